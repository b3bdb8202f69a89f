//! Running a script against its recording. Nothing is sent.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Path, State};
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use serde_json::json;
use stator_policy::Role;
use stator_proto::{Member, Recording, Replay, RunInfo};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::error::{Kind, Result};
use crate::http::body::Sent;
use crate::http::{Routes, Shared};
use crate::keys::{Caller, Viewer};
use crate::runs::{self, Finished, RunReply, Summary};
use crate::{Plane, audit, bundles, sources};

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(replay))
}

/// A recording holds what the API told one caller, so only that caller and admins may open it.
pub(crate) fn may_open(caller: &Caller, run: &Summary) -> Result<()> {
    if run.caller["id"] == caller.id { Ok(()) } else { caller.require(Role::Admin) }
}

/// The bundle `id`, to take the place of one that `recording` was made with.
pub(crate) async fn substitute(
    plane: &Plane,
    caller: &Caller,
    recording: &Recording,
    id: &str,
) -> Result<Member> {
    let pin = bundles::find(plane, caller, id).await?.pin(plane);
    if recording.run.iter().flat_map(|run| &run.members).all(|member| member.source_id != pin.source_id) {
        return Err(Kind::InvalidRequest
            .with(format!("The bundle is of \"{}\", which the recorded script could not call.", pin.slug)));
    }
    Ok(pin)
}

/// Follows the recording stored as `id`, as the caller who made it. Each of `pins` takes the place of
/// the recorded bundle of its source.
pub(crate) async fn rehearse(
    plane: &Arc<Plane>,
    caller: &Caller,
    id: &str,
    recording: &Recording,
    pins: &[Member],
) -> Result<Finished> {
    let mut recorded = recording.run.clone().unwrap_or_default();
    for slug in recorded.members.iter().map(|member| &member.slug).chain([&recorded.source]) {
        if sources::find(plane, caller, slug).await?.execute_disabled.0 || runs::is_disabled(plane, None) {
            return Err(Kind::Conflict.with("An operator has turned scripts off."));
        }
    }
    for member in &mut recorded.members {
        if let Some(pin) = pins.iter().find(|pin| pin.source_id == member.source_id) {
            *member = Member { read_only: member.read_only, ..pin.clone() };
        }
    }
    let RunInfo { id: new_id, traceparent, started_at_ms, ends_by_ms, .. } =
        runs::blank(plane, caller, recorded.limits.unwrap_or_default());
    let replay = Some(Replay { run_id: id.into(), decision: None });
    let run = RunInfo { id: new_id, traceparent, started_at_ms, ends_by_ms, replay, ..recorded.clone() };
    let outcome = runs::off_the_record(plane, run, recording.script.clone(), recording.input.clone()).await?;
    Ok(Finished { run: Arc::new(recorded), outcome })
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct ReplayRequest {
    /// Default: the bundle that the run had.
    bundle_id: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Replayed<'a> {
    /// Whether it ended as the run did.
    matches: bool,
    #[serde(flatten)]
    reply: RunReply<'a>,
}

/// Replay a run from its recording. For the run's own caller, and for admins.
#[utoipa::path(post, path = "/api/runs/{id}/replay", tag = "runs", operation_id = "replayRun", params(("id" = String, Path)),
    request_body = ReplayRequest, responses((status = 200, body = Replayed)))]
async fn replay(
    State(plane): Shared,
    Viewer(caller): Viewer,
    Path(id): Path<String>,
    Sent(wanted): Sent<ReplayRequest>,
) -> Result<Response> {
    let run: Summary = runs::read(&plane, &caller, &id).await?;
    may_open(&caller, &run)?;
    let missing = "The run has no recording. It has expired or was too large, or the manifest's `record` does not keep such runs.";
    let recording = super::load(&plane, &id).await?.ok_or_else(|| Kind::NotFound.with(missing))?;
    let mut pins = Vec::new();
    if let Some(id) = &wanted.bundle_id {
        pins.push(substitute(&plane, &caller, &recording, id).await?);
    }
    let _share = plane
        .fairness
        .enter(&caller.org_id, &caller.id)
        .map_err(|failure| Kind::TooSoon.with(failure.message))?;
    let mut tx = plane.db.begin().await?;
    audit::change(
        &mut tx,
        &caller,
        "run.replay",
        run.source.as_deref(),
        run.environment.as_deref(),
        json!({ "runId": id }),
    )
    .await?;
    tx.commit().await?;
    let finished = rehearse(&plane, &caller, &id, &recording, &pins).await?;
    let [now, then] = [&finished.outcome.failure, &recording.failure]
        .map(|failure| failure.as_ref().map(|failure| (&failure.code, &failure.message)));
    let matches = now == then && finished.outcome.value == recording.value;
    Ok(Json(Replayed { matches, reply: RunReply::from(&finished) }).into_response())
}
