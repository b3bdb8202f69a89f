//! Starting runs, and reading their records.

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::response::{IntoResponse, Response};
use http::HeaderMap;
use serde_json::Value;
use tokio_util::sync::CancellationToken;
use utoipa_axum::routes;

use super::record::Run;
use super::{RunReply, RunRequest, journal};
use crate::audit::{self, Filter, Origin, Record};
use crate::db::Stored;
use crate::error::Result;
use crate::http::body::Sent;
use crate::http::listing::{Page, Paging};
use crate::http::{Routes, Shared};
use crate::keys::Viewer;
use crate::sources::{self, InEnvironment};

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(start))
        .routes(routes!(list))
        .routes(routes!(get))
        .routes(routes!(super::compare::compare))
        .routes(routes!(super::stats::stats))
}

/// Run a script. A script that fails is still a 200, with `ok` false.
#[utoipa::path(post, path = "/api/sources/{slug}/runs", tag = "runs", operation_id = "runScript",
    params(("slug" = String, Path), InEnvironment), request_body = RunRequest, responses((status = 200, body = RunReply)))]
async fn start(
    State(plane): Shared,
    Viewer(caller): Viewer,
    Path(slug): Path<String>,
    Query(place): Query<InEnvironment>,
    headers: HeaderMap,
    Sent(request): Sent<RunRequest>,
) -> Result<Response> {
    let active = sources::active(&plane, &caller, &slug, place.name()?).await?;
    let order = super::Order::from(request).within_tools(&active)?;
    let finished =
        super::execute(&plane, &caller, Some(active), order, Origin::api(&headers), CancellationToken::new())
            .await;
    Ok(Json(RunReply::from(&finished)).into_response())
}

/// List runs.
#[utoipa::path(get, path = "/api/runs", tag = "runs", operation_id = "listRuns", params(Filter, Paging),
    responses((status = 200, body = Page<Run>)))]
async fn list(
    State(plane): Shared,
    Viewer(caller): Viewer,
    Query(filter): Query<Filter>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Record>>> {
    audit::list(&plane, &caller, audit::RUN, &filter, &paging).await.map(Json)
}

/// Show a run. While it is under way, its calls are the writes so far.
#[utoipa::path(get, path = "/api/runs/{id}", tag = "runs", operation_id = "getRun", params(("id" = String, Path)),
    responses((status = 200, body = Run)))]
async fn get(State(plane): Shared, Viewer(caller): Viewer, Path(id): Path<String>) -> Result<Json<Value>> {
    let mut record: Value = super::read(&plane, &caller, &id).await?;
    if record["status"] == "running" {
        let writes: Vec<(Stored<Value>,)> = journal::entries(&id).all(plane.pool()).await?;
        record["calls"] = writes.into_iter().map(|(call,)| call.0).collect();
    }
    Ok(Json(record))
}
