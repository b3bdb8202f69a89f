//! Saving, reading and deleting workflows.

use axum::Json;
use axum::extract::{Path, Query, State};
use http::StatusCode;
use serde::Deserialize;
use serde_json::json;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{Definition, Workflow, coverage, proposals, running};
use crate::db::sql;
use crate::error::Result;
use crate::http::body::Sent;
use crate::http::listing::{Page, Paging};
use crate::http::{Routes, Shared};
use crate::keys::{Editor, Viewer};
use crate::{audit, recordings, sources};

pub(crate) fn routes() -> Routes {
    (Routes::new().routes(routes!(list)).routes(routes!(get, put, delete)))
        .routes(routes!(running::run))
        .routes(routes!(coverage::get))
        .merge(proposals::routes())
}

/// List a source's workflows.
#[utoipa::path(get, path = "/api/sources/{slug}/workflows", tag = "workflows", operation_id = "listWorkflows",
    params(("slug" = String, Path), Paging), responses((status = 200, body = Page<Workflow>)))]
async fn list(
    State(plane): Shared,
    Viewer(caller): Viewer,
    Path(slug): Path<String>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Workflow>>> {
    let query = Workflow::select(&caller, None)
        .with(" AND source_id = ", sources::find(&plane, &caller, &slug).await?.id);
    let rows = paging.bound(query, "saved_at", "name")?.all(plane.pool()).await?;
    Ok(Json(paging.page(rows, |workflow: &Workflow| (workflow.saved_at, &workflow.name))))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct AtVersion {
    /// Default: the newest.
    version: Option<i64>,
}

/// Show a workflow.
#[utoipa::path(get, path = "/api/sources/{slug}/workflows/{name}", tag = "workflows", operation_id = "getWorkflow",
    params(("slug" = String, Path), ("name" = String, Path), AtVersion), responses((status = 200, body = Workflow)))]
async fn get(
    State(plane): Shared,
    Viewer(caller): Viewer,
    Path((slug, name)): Path<(String, String)>,
    Query(at): Query<AtVersion>,
) -> Result<Json<Workflow>> {
    super::find(&plane, &caller, &sources::find(&plane, &caller, &slug).await?, &name, at.version)
        .await
        .map(Json)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(rename_all = "camelCase")]
struct Base {
    /// Answers 409 unless this is still the newest version. 0 means that there is none.
    if_version: Option<i64>,
}

/// Save a new version of a workflow.
#[utoipa::path(put, path = "/api/sources/{slug}/workflows/{name}", tag = "workflows", operation_id = "saveWorkflow",
    params(("slug" = String, Path), ("name" = String, Path), Base), request_body = Definition, responses((status = 200, body = Workflow)))]
async fn put(
    State(plane): Shared,
    Editor(caller): Editor,
    Path((slug, name)): Path<(String, String)>,
    Query(base): Query<Base>,
    Sent(definition): Sent<Definition>,
) -> Result<Json<Workflow>> {
    let source = sources::find(&plane, &caller, &slug).await?;
    definition.check(&plane, &name)?;
    let mut tx = plane.db.begin().await?;
    let version = super::save(&mut tx, &caller, &source, &name, base.if_version, &definition).await?;
    tx.commit().await?;
    super::find(&plane, &caller, &source, &name, Some(version)).await.map(Json)
}

/// Delete a workflow, with its versions, proposals and recording.
#[utoipa::path(delete, path = "/api/sources/{slug}/workflows/{name}", tag = "workflows", operation_id = "deleteWorkflow",
    params(("slug" = String, Path), ("name" = String, Path)), responses((status = 204)))]
async fn delete(
    State(plane): Shared,
    Editor(caller): Editor,
    Path((slug, name)): Path<(String, String)>,
) -> Result<StatusCode> {
    let source = sources::find(&plane, &caller, &slug).await?;
    super::find(&plane, &caller, &source, &name, None).await?;
    let mut tx = plane.db.begin().await?;
    sql!("DELETE FROM workflows WHERE source_id = $1 AND name = $2", &source.id, &name).run(&mut *tx).await?;
    sql!("DELETE FROM proposals WHERE source_id = $1 AND name = $2", &source.id, &name).run(&mut *tx).await?;
    recordings::delete(&super::recording_id(&source.id, &name)).run(&mut *tx).await?;
    audit::change(&mut tx, &caller, "workflow.delete", Some(&slug), None, json!({ "name": name })).await?;
    tx.commit().await?;
    Ok(StatusCode::NO_CONTENT)
}
