//! Running a workflow: live, or against its recording.

use std::sync::Arc;
use std::time::Instant;

use axum::Json;
use axum::extract::{Path, Query, State};
use http::HeaderMap;
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};
use stator_proto::{ErrorCode, Member, Outcome, Recording};
use tokio_util::sync::CancellationToken;
use utoipa::ToSchema;

use super::{Workflow, recording_id};
use crate::audit::Origin;
use crate::error::{Kind, Result};
use crate::http::Shared;
use crate::http::body::Sent;
use crate::keys::{Caller, Editor};
use crate::runs::{self, Order, RunRequest};
use crate::sources::{self, Active, InEnvironment};
use crate::{Plane, recordings};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub(super) struct WorkflowRun {
    /// Runs against the recording of the last passing run, and sends nothing.
    #[serde(default)]
    replay: bool,
    /// Replays with this bundle in place of the active one.
    bundle_id: Option<String>,
}

/// How a workflow did.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct Verdict {
    source: String,
    name: String,
    version: i64,
    passed: bool,
    problems: Vec<String>,
    /// The run's own, such as that `value` was truncated.
    warnings: Vec<String>,
    #[schema(value_type = Option<Value>)]
    value: Option<Box<RawValue>>,
    /// Null for a replay.
    run_id: Option<String>,
    duration_ms: u64,
}

/// Nothing if no run of this script and input has been recorded.
async fn recording(plane: &Plane, workflow: &Workflow) -> Result<Option<Recording>> {
    let definition = &workflow.definition.0;
    let input =
        |recording: &Recording| recording.input.as_deref().and_then(|json| serde_json::from_str(json).ok());
    let found = recordings::load(plane, &recording_id(&workflow.source_id, &workflow.name)).await?;
    Ok(found.filter(|found| found.script == definition.code && input(found) == definition.input))
}

async fn follow(
    plane: &Arc<Plane>,
    caller: &Caller,
    workflow: &Workflow,
    recording: &Recording,
    pins: &[Member],
) -> Result<Outcome> {
    let outcome = recordings::rehearse(
        plane,
        caller,
        &recording_id(&workflow.source_id, &workflow.name),
        recording,
        pins,
    )
    .await?
    .outcome;
    match outcome
        .failure
        .as_ref()
        .filter(|failure| failure.is(ErrorCode::AtCapacity) || failure.is(ErrorCode::WorkerLost))
    {
        Some(failure) => Err(Kind::Unavailable.with(&failure.message)),
        None => Ok(outcome),
    }
}

/// What goes wrong when the workflow is replayed with `pins`. Nothing if it has no recording.
pub(crate) async fn rehearse(
    plane: &Arc<Plane>,
    caller: &Caller,
    workflow: &Workflow,
    pins: &[Member],
) -> Result<Option<Vec<String>>> {
    let Some(recording) = recording(plane, workflow).await? else { return Ok(None) };
    Ok(Some(workflow.definition.0.problems(&follow(plane, caller, workflow, &recording, pins).await?)))
}

async fn replay(
    plane: &Arc<Plane>,
    caller: &Caller,
    workflow: &Workflow,
    active: &Active,
    bundle_id: Option<&str>,
) -> Result<Outcome> {
    let missing = || {
        Kind::Conflict.with(format!(
            "\"{}\" has no recording of its present script and input. A live run that passes makes one, unless the manifest has `record: paused`.",
            workflow.name
        ))
    };
    let recording = recording(plane, workflow).await?.ok_or_else(missing)?;
    let mut pins: Vec<_> = active.members().iter().map(Active::pin).collect();
    if let Some(id) = bundle_id {
        pins.insert(0, recordings::substitute(plane, caller, &recording, id).await?);
    }
    let _share = plane
        .fairness
        .enter(&caller.org_id, &caller.id)
        .map_err(|failure| Kind::TooSoon.with(failure.message))?;
    follow(plane, caller, workflow, &recording, &pins).await
}

async fn live(
    plane: &Arc<Plane>,
    caller: &Caller,
    workflow: &Workflow,
    active: Arc<Active>,
    origin: Origin,
) -> Result<(Outcome, Option<String>)> {
    let definition = &workflow.definition.0;
    let input = definition.input.as_ref().and_then(|input| to_raw_value(input).ok());
    let order = Order {
        records: true,
        ..RunRequest { code: definition.code.clone(), input, ..RunRequest::default() }.into()
    };
    let order = order.within_tools(&active)?;
    let runs::Finished { run, outcome } =
        runs::execute(plane, caller, Some(active), order, origin, CancellationToken::new()).await;
    // The run has happened, so its verdict is given even if its recording cannot be kept.
    if outcome.recorded
        && definition.problems(&outcome).is_empty()
        && let Ok(Some(data)) = recordings::read(plane, &run.id).await
    {
        let kept =
            recordings::put(plane, &recording_id(&workflow.source_id, &workflow.name), 0, &data, None)?
                .run(plane.pool())
                .await;
        kept.err().map(crate::Error::disclose);
    }
    Ok((outcome, Some(run.id.clone())))
}

/// Run a workflow. One that fails is still a 200, with `passed` false.
#[utoipa::path(post, path = "/api/sources/{slug}/workflows/{name}/runs", tag = "workflows", operation_id = "runWorkflow",
    params(("slug" = String, Path), ("name" = String, Path), InEnvironment), request_body = WorkflowRun, responses((status = 200, body = Verdict)))]
pub(super) async fn run(
    State(plane): Shared,
    Editor(caller): Editor,
    Path((slug, name)): Path<(String, String)>,
    Query(place): Query<InEnvironment>,
    headers: HeaderMap,
    Sent(wanted): Sent<WorkflowRun>,
) -> Result<Json<Verdict>> {
    let (source, started) = (sources::find(&plane, &caller, &slug).await?, Instant::now());
    let workflow = super::find(&plane, &caller, &source, &name, None).await?;
    let active =
        sources::active(&plane, &caller, &slug, place.given().unwrap_or(&workflow.definition.0.environment))
            .await?;
    let (outcome, run_id) = if wanted.replay || wanted.bundle_id.is_some() {
        (replay(&plane, &caller, &workflow, &active, wanted.bundle_id.as_deref()).await?, None)
    } else {
        live(&plane, &caller, &workflow, active, Origin { transport: "workflow", ..Origin::api(&headers) })
            .await?
    };
    let problems = workflow.definition.0.problems(&outcome);
    Ok(Json(Verdict {
        source: slug,
        name,
        version: workflow.version,
        passed: problems.is_empty(),
        problems,
        warnings: outcome.warnings,
        value: outcome.value.and_then(|json| RawValue::from_string(json).ok()),
        run_id,
        duration_ms: started.elapsed().as_millis() as u64,
    }))
}
