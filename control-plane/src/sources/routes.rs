//! Making, listing and switching sources.

use axum::Json;
use axum::extract::{Path, Query, State};
use http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Source;
use crate::db::{Flag, Moment, sql};
use crate::error::Result;
use crate::http::body::Sent;
use crate::http::listing::{Page, Paging};
use crate::http::{Routes, Shared};
use crate::keys::{Admin, Viewer};
use crate::{Plane, audit};

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create, list))
        .routes(routes!(get, update))
        .routes(routes!(super::sync::route))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewSource {
    slug: String,
}

/// Make a source.
#[utoipa::path(post, path = "/api/sources", tag = "sources", operation_id = "createSource", request_body = NewSource,
    responses((status = 201, body = Source)))]
async fn create(
    State(plane): Shared,
    Admin(caller): Admin,
    Sent(new): Sent<NewSource>,
) -> Result<(StatusCode, Json<Source>)> {
    Ok((StatusCode::CREATED, Json(super::create(&plane, &caller, &new.slug).await?)))
}

/// A source, with what each of its environments serves.
#[derive(Serialize, ToSchema)]
struct SourceOverview {
    #[serde(flatten)]
    source: Source,
    environments: Vec<Environment>,
}

#[derive(Serialize, sqlx::FromRow, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Environment {
    #[serde(skip)]
    source_id: String,
    name: String,
    active_bundle_id: Option<String>,
    promoted_at: Option<Moment>,
    /// Where a rollback would go.
    previous_bundle_id: Option<String>,
}

async fn environments(plane: &Plane, sources: &[Source]) -> Result<Vec<Environment>> {
    let ids: Vec<String> = sources.iter().map(|source| source.id.clone()).collect();
    let query = sql!(
        "SELECT source_id, environment AS name, MAX(CASE WHEN status = 'active' THEN id END) AS active_bundle_id,
         MAX(CASE WHEN status = 'active' THEN promoted_at END) AS promoted_at,
         (SELECT bundle_id FROM releases r WHERE r.source_id = b.source_id AND r.environment = b.environment
          ORDER BY revision DESC LIMIT 1 OFFSET 1) AS previous_bundle_id FROM bundles b"
    );
    query
        .among(" WHERE source_id IN ", Some(&ids))
        .then(" GROUP BY source_id, environment ORDER BY environment")
        .all(plane.pool())
        .await
}

/// List sources.
#[utoipa::path(get, path = "/api/sources", tag = "sources", operation_id = "listSources", params(Paging),
    responses((status = 200, body = Page<SourceOverview>)))]
async fn list(
    State(plane): Shared,
    Viewer(caller): Viewer,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<SourceOverview>>> {
    let query = Source::select(&caller.org_id).among(" AND slug IN ", caller.sources.as_deref());
    let rows = paging.bound(query, "created_at", "id")?.all(plane.pool()).await?;
    let page = paging.page(rows, |source: &Source| (source.created_at, &source.id));
    let mut all = environments(&plane, &page.items).await?;
    Ok(Json(page.map(|source| SourceOverview {
        environments: all.extract_if(.., |environment| environment.source_id == source.id).collect(),
        source,
    })))
}

/// Show a source.
#[utoipa::path(get, path = "/api/sources/{slug}", tag = "sources", operation_id = "getSource", params(("slug" = String, Path)),
    responses((status = 200, body = SourceOverview)))]
async fn get(
    State(plane): Shared,
    Viewer(caller): Viewer,
    Path(slug): Path<String>,
) -> Result<Json<SourceOverview>> {
    let source = super::find(&plane, &caller, &slug).await?;
    Ok(Json(SourceOverview {
        environments: environments(&plane, std::slice::from_ref(&source)).await?,
        source,
    }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct SourceChange {
    /// Refuses new scripts in every environment. Search keeps working.
    execute_disabled: bool,
}

/// Turn a source's scripts off or on.
#[utoipa::path(patch, path = "/api/sources/{slug}", tag = "sources", operation_id = "updateSource",
    params(("slug" = String, Path)), request_body = SourceChange, responses((status = 200, body = Source)))]
async fn update(
    State(plane): Shared,
    Admin(caller): Admin,
    Path(slug): Path<String>,
    Sent(change): Sent<SourceChange>,
) -> Result<Json<Source>> {
    let (source, disabled) = (super::find(&plane, &caller, &slug).await?, change.execute_disabled);
    let mut tx = plane.db.begin().await?;
    sql!("UPDATE sources SET execute_disabled = $1 WHERE id = $2", i64::from(disabled), &source.id)
        .run(&mut *tx)
        .await?;
    audit::change(
        &mut tx,
        &caller,
        "source.update",
        Some(&slug),
        None,
        json!({ "executeDisabled": disabled }),
    )
    .await?;
    plane.commit(tx).await?;
    Ok(Json(Source { execute_disabled: Flag(disabled), ..source }))
}
