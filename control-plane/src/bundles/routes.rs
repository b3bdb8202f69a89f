//! Listing, comparing, promoting and rolling back.

use axum::Json;
use axum::extract::{Path, Query, State};
use serde::{Deserialize, Serialize};
use stator_bundle::Warning;
use stator_bundle::diff::{ApiDiff, Impact};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::release::{self, Release, Released};
use super::{BundleInfo, lapses, upload};
use crate::error::Result;
use crate::http::listing::{Page, Paging};
use crate::http::{Routes, Shared};
use crate::keys::{Admin, Viewer};
use crate::sources::{self, InEnvironment};

pub(crate) fn routes() -> Routes {
    (Routes::new().routes(routes!(upload::upload)))
        .routes(routes!(list))
        .routes(routes!(get))
        .routes(routes!(diff))
        .routes(routes!(impact))
        .routes(routes!(promote))
        .routes(routes!(rollback))
}

/// List the bundles of one environment.
#[utoipa::path(get, path = "/api/sources/{slug}/bundles", tag = "bundles", operation_id = "listBundles",
    params(("slug" = String, Path), InEnvironment, Paging), responses((status = 200, body = Page<BundleInfo>)))]
async fn list(
    State(plane): Shared,
    Viewer(caller): Viewer,
    Path(slug): Path<String>,
    Query(place): Query<InEnvironment>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<BundleInfo>>> {
    let source = sources::find(&plane, &caller, &slug).await?;
    let query = BundleInfo::select(&caller.org_id)
        .with(" AND source_id = ", source.id)
        .with(" AND environment = ", place.name()?);
    let rows = paging.bound(query, "b.created_at", "b.id")?.all(plane.pool()).await?;
    Ok(Json(paging.page(rows, |bundle: &BundleInfo| (bundle.created_at, &bundle.id))))
}

#[derive(Serialize, ToSchema)]
struct BundleDetail {
    #[serde(flatten)]
    info: BundleInfo,
    #[schema(value_type = Vec<Object>)]
    warnings: Vec<Warning>,
}

/// Show a bundle, with the compiler's warnings.
#[utoipa::path(get, path = "/api/bundles/{id}", tag = "bundles", operation_id = "getBundle", params(("id" = String, Path)),
    responses((status = 200, body = BundleDetail)))]
async fn get(
    State(plane): Shared,
    Viewer(caller): Viewer,
    Path(id): Path<String>,
) -> Result<Json<BundleDetail>> {
    let info = super::find(&plane, &caller, &id).await?;
    Ok(Json(BundleDetail { info, warnings: lapses::recorded(&plane, &id).await? }))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Against {
    /// The id of the older bundle. Default: the active one of the same environment.
    against: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Comparison {
    bundle_id: String,
    against_bundle_id: Option<String>,
    #[schema(value_type = Object)]
    api_diff: ApiDiff,
    /// Origins that get a credential from this bundle, and not from the other.
    new_credential_origins: Vec<String>,
    /// This bundle's rules that match nothing.
    #[schema(value_type = Vec<Object>)]
    warnings: Vec<Warning>,
}

/// Compare two bundles.
#[utoipa::path(get, path = "/api/bundles/{id}/diff", tag = "bundles", operation_id = "diffBundle",
    params(("id" = String, Path), Against), responses((status = 200, body = Comparison)))]
async fn diff(
    State(plane): Shared,
    Viewer(caller): Viewer,
    Path(id): Path<String>,
    Query(other): Query<Against>,
) -> Result<Json<Comparison>> {
    let info = super::find(&plane, &caller, &id).await?;
    let against = match other.against.filter(|id| !id.is_empty()) {
        Some(id) => Some(super::find(&plane, &caller, &id).await?).map(|old| (old.id, old.digest)),
        None => {
            let active: Option<Released> =
                release::top(&info.source_id, &info.environment).first(plane.pool()).await?;
            active.map(|active| (active.bundle_id, active.digest))
        }
    };
    let new = plane.bundles.load(&info.digest).await?;
    let old = match &against {
        Some((_, digest)) => Some(plane.bundles.load(digest).await?),
        None => None,
    };
    Ok(Json(Comparison {
        warnings: lapses::find(&plane, &id, new.clone()).await?,
        bundle_id: id,
        against_bundle_id: against.map(|(id, _)| id),
        new_credential_origins: new
            .bundle
            .new_credential_origins(old.as_ref().map(|old| &*old.bundle), &info.environment),
        api_diff: super::compare(&plane, old, new).await?,
    }))
}

/// Show whom a bundle would break, were it promoted. Nothing is sent to the API.
#[utoipa::path(get, path = "/api/bundles/{id}/impact", tag = "bundles", operation_id = "getImpact",
    params(("id" = String, Path)), responses((status = 200, body = Object)))]
async fn impact(
    State(plane): Shared,
    Viewer(caller): Viewer,
    Path(id): Path<String>,
) -> Result<Json<Impact>> {
    let info = super::find(&plane, &caller, &id).await?;
    let source = sources::find(&plane, &caller, &info.source).await?;
    let active: Option<Released> = release::top(&source.id, &info.environment).first(plane.pool()).await?;
    let old = plane.bundles.load(active.as_ref().map_or(&info.digest, |active| &active.digest)).await?;
    let new = plane.bundles.load(&info.digest).await?;
    let diff = super::compare(&plane, Some(old.clone()), new.clone()).await?;
    let change =
        crate::impact::Change { source: &source, environment: &info.environment, old, new, diff: &diff };
    crate::impact::assess(&plane, &caller, change).await.map(Json)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(rename_all = "camelCase")]
struct Expected {
    /// Answers 409 unless this bundle is still the active one. Empty means that none is.
    if_active: Option<String>,
}

impl Expected {
    fn check(&self, release: &Release<'_>) -> Result<()> {
        self.if_active.as_deref().map_or(Ok(()), |id| release.expect(Some(id).filter(|id| !id.is_empty())))
    }
}

/// What an environment serves after a promotion or a rollback.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Activated {
    bundle_id: String,
    source: String,
    environment: String,
    /// Always `active`.
    status: &'static str,
    /// The bundle that it replaced.
    previous_bundle_id: Option<String>,
    /// Origins that get a credential now, and did not before.
    new_credential_origins: Vec<String>,
}

#[derive(Serialize, ToSchema)]
struct Promoted {
    #[serde(flatten)]
    activated: Activated,
    /// The bundle's rules that match nothing.
    #[schema(value_type = Vec<Object>)]
    warnings: Vec<Warning>,
}

/// Reads the two bundles after the change, which holds even if one of them cannot be read.
async fn new_origins(
    plane: &crate::Plane,
    digest: &str,
    replaced: Option<&Released>,
    environment: &str,
) -> Vec<String> {
    let Ok(new) = plane.bundles.load(digest).await else { return Vec::new() };
    let old = match replaced {
        Some(replaced) => plane.bundles.load(&replaced.digest).await.ok(),
        None => None,
    };
    new.bundle.new_credential_origins(old.as_ref().map(|old| &*old.bundle), environment)
}

/// Other replicas will need the stored copy, whatever this one has in memory.
async fn check_stored(plane: &crate::Plane, digest: &str) -> Result<std::sync::Arc<super::Loaded>> {
    plane.bundles.bytes(digest).await?;
    plane.bundles.load(digest).await
}

/// Make a bundle the active one of its environment.
#[utoipa::path(post, path = "/api/bundles/{id}/promote", tag = "bundles", operation_id = "promoteBundle",
    params(("id" = String, Path), Expected), responses((status = 200, body = Promoted)))]
async fn promote(
    State(plane): Shared,
    Admin(caller): Admin,
    Path(id): Path<String>,
    Query(expected): Query<Expected>,
) -> Result<Json<Promoted>> {
    let info = super::find(&plane, &caller, &id).await?;
    let loaded = check_stored(&plane, &info.digest).await?;
    let warnings = lapses::find(&plane, &id, loaded).await?;
    let mut tx = plane.db.begin().await?;
    let release = Release::lock(&mut tx, &info.source_id, &info.source, &info.environment).await?;
    expected.check(&release)?;
    release.promote(&mut tx, &caller, &id).await?;
    plane.commit(tx).await?;
    let activated = Activated {
        new_credential_origins: new_origins(&plane, &info.digest, release.active.as_ref(), &info.environment)
            .await,
        previous_bundle_id: release.previous(&id),
        bundle_id: id,
        source: info.source,
        environment: info.environment,
        status: "active",
    };
    Ok(Json(Promoted { activated, warnings }))
}

/// Go back to the bundle that was active before.
#[utoipa::path(post, path = "/api/sources/{slug}/rollback", tag = "bundles", operation_id = "rollBack",
    params(("slug" = String, Path), InEnvironment, Expected), responses((status = 200, body = Activated)))]
async fn rollback(
    State(plane): Shared,
    Admin(caller): Admin,
    Path(slug): Path<String>,
    Query(place): Query<InEnvironment>,
    Query(expected): Query<Expected>,
) -> Result<Json<Activated>> {
    let (source, environment) = (sources::find(&plane, &caller, &slug).await?, place.name()?);
    let mut tx = plane.db.begin().await?;
    let release = Release::lock(&mut tx, &source.id, &source.slug, environment).await?;
    expected.check(&release)?;
    let restored = release.roll_back(&mut tx, &caller).await?;
    // Only under the lock is it known which bundle comes back.
    check_stored(&plane, &restored.digest).await?;
    plane.commit(tx).await?;
    Ok(Json(Activated {
        new_credential_origins: new_origins(&plane, &restored.digest, release.active.as_ref(), environment)
            .await,
        previous_bundle_id: release.active_id().map(Into::into),
        bundle_id: restored.bundle_id.clone(),
        source: slug,
        environment: environment.into(),
        status: "active",
    }))
}
