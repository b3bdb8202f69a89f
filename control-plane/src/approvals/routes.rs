//! Listing, deciding and resuming.

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::response::{IntoResponse, Response};
use http::HeaderMap;
use serde::Deserialize;
use tokio_util::sync::CancellationToken;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Approval;
use crate::audit::Origin;
use crate::error::{Kind, Result};
use crate::http::body::Sent;
use crate::http::listing::{Page, Paging};
use crate::http::{Routes, Shared};
use crate::keys::{Admin, Caller, Viewer};
use crate::runs::RunReply;
use crate::{Plane, sources};

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list))
        .routes(routes!(get))
        .routes(routes!(approve))
        .routes(routes!(deny))
        .routes(routes!(resume))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Filter {
    /// A source's slug.
    source: Option<String>,
    /// `pending`, `approved`, `denied` or `expired`.
    status: Option<String>,
}

/// List approvals: for an admin all, and for others their own.
#[utoipa::path(get, path = "/api/approvals", tag = "approvals", operation_id = "listApprovals", params(Filter, Paging),
    responses((status = 200, body = Page<Approval>)))]
async fn list(
    State(plane): Shared,
    Viewer(caller): Viewer,
    Query(filter): Query<Filter>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Approval>>> {
    let [source, status] = [filter.source, filter.status].map(|text| text.filter(|text| !text.is_empty()));
    if status.as_deref().is_some_and(|status| !["pending", "approved", "denied", "expired"].contains(&status))
    {
        return Err(Kind::InvalidRequest.with("`status` is pending, approved, denied or expired."));
    }
    if let Some(slug) = &source {
        sources::find(&plane, &caller, slug).await?;
    }
    let query = Approval::select(&caller).when(" AND source = ", source).when(" AND status = ", status);
    let rows = paging.bound(query, "created_at", "id")?.all(plane.pool()).await?;
    Ok(Json(paging.page(rows, |approval: &Approval| (approval.created_at, &approval.id))))
}

/// Show an approval, with the arguments of its calls.
#[utoipa::path(get, path = "/api/approvals/{id}", tag = "approvals", operation_id = "getApproval", params(("id" = String, Path)),
    responses((status = 200, body = Approval)))]
async fn get(State(plane): Shared, Viewer(caller): Viewer, Path(id): Path<String>) -> Result<Json<Approval>> {
    super::find(&plane, &caller, &id).await.map(Json)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Answer {
    /// With a denial, the script is told it.
    reason: Option<String>,
}

async fn answer(
    plane: &std::sync::Arc<Plane>,
    caller: &Caller,
    id: &str,
    approved: bool,
    Answer { reason }: Answer,
) -> Result<Json<Approval>> {
    let approval = super::find(plane, caller, id).await?;
    if approved && approval.caller_id == caller.id {
        return Err(
            Kind::Forbidden.with("The caller that ran the script cannot approve it. Ask another admin.")
        );
    }
    let is_current = async || {
        Ok::<_, crate::Error>(
            sources::active(plane, caller, &approval.source, &approval.environment).await?.bundle_id
                == approval.request.0.bundle_id,
        )
    };
    if approved && approval.is_pending() && !is_current().await? {
        return Err(Kind::Conflict.with(
            "The run's bundle is no longer active, so it cannot go on. Its caller must run the script again.",
        ));
    }
    super::decide(plane, caller, &approval, approved, reason.as_deref(), "api").await?;
    super::find(plane, caller, id).await.map(Json)
}

/// Approve the calls of a paused run. They are sent when its caller resumes it.
#[utoipa::path(post, path = "/api/approvals/{id}/approve", tag = "approvals", operation_id = "approve", params(("id" = String, Path)),
    request_body = Answer, responses((status = 200, body = Approval)))]
async fn approve(
    State(plane): Shared,
    Admin(caller): Admin,
    Path(id): Path<String>,
    Sent(given): Sent<Answer>,
) -> Result<Json<Approval>> {
    answer(&plane, &caller, &id, true, given).await
}

/// Deny the calls of a paused run.
#[utoipa::path(post, path = "/api/approvals/{id}/deny", tag = "approvals", operation_id = "deny", params(("id" = String, Path)),
    request_body = Answer, responses((status = 200, body = Approval)))]
async fn deny(
    State(plane): Shared,
    Admin(caller): Admin,
    Path(id): Path<String>,
    Sent(given): Sent<Answer>,
) -> Result<Json<Approval>> {
    answer(&plane, &caller, &id, false, given).await
}

/// Go on with a paused run of one's own. One that is undecided, expired or used is a 409.
#[utoipa::path(post, path = "/api/approvals/{id}/resume", tag = "approvals", operation_id = "resumeRun", params(("id" = String, Path)),
    responses((status = 200, body = RunReply)))]
async fn resume(
    State(plane): Shared,
    Viewer(caller): Viewer,
    Path(id): Path<String>,
    headers: HeaderMap,
) -> Result<Response> {
    let approval = super::find(&plane, &caller, &id).await?;
    if approval.is_pending() {
        return Err(
            Kind::Conflict.with("Nobody has decided yet. An admin can, with `stator approval approve`.")
        );
    }
    let resumed =
        super::resume(&plane, &caller, &approval, Origin::api(&headers), CancellationToken::new()).await?;
    let finished = resumed.map_err(|failure| Kind::Conflict.with(failure.message))?;
    Ok(Json(RunReply::from(&finished)).into_response())
}
