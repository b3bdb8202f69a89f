//! Runs, from the request to the record.

mod cluster;
mod dispatch;
mod fairness;
mod journal;
mod limits;
mod record;
mod reply;
mod routes;
pub(crate) mod stats;

use std::sync::Arc;
use std::time::Duration;

use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use stator_bundle::manifest::AuthKind;
use stator_proto::{ErrorCode, Failure, Job, Outcome, RunInfo, trace};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;
use utoipa::ToSchema;

pub(crate) use dispatch::{Attempt, Dispatcher};
pub(crate) use fairness::Fairness;
pub(crate) use journal::close_abandoned;
pub(crate) use reply::{RunReply, blocks, explanation};
pub(crate) use routes::routes;

use crate::Plane;
use crate::audit::Origin;
use crate::db::{Moment, new_id};
use crate::keys::Caller;
use crate::sources::Active;

/// How much of a script its record keeps.
const RECORDED_CODE_BYTES: usize = 8 << 10;
/// A run that takes longer is listed while it is still under way.
const LISTED_AFTER: Duration = Duration::from_secs(1);

/// A script to run, and the limits that its caller chooses.
#[derive(Default, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct RunRequest {
    /// TypeScript or JavaScript, as the body of an async function.
    pub code: String,
    /// The global `input`.
    #[schema(value_type = Option<Value>)]
    pub input: Option<Box<RawValue>>,
    /// At most the operator's ceiling.
    pub timeout_ms: Option<u64>,
    /// At most the operator's ceiling. Zero means the ceiling.
    pub max_calls: Option<u64>,
    /// Refuses every call that is not a read.
    #[serde(default)]
    pub read_only: bool,
    /// The only operations that it may call.
    #[serde(skip)]
    pub validated: Option<Vec<String>>,
}

/// A run that is over.
pub(crate) struct Finished {
    pub run: Arc<RunInfo>,
    pub outcome: Outcome,
}

/// Runs a script against `active`, or against no API. Dropping the future cancels the run, as `cancel` does.
pub(crate) async fn execute(
    plane: &Arc<Plane>,
    caller: &Caller,
    active: Option<Arc<Active>>,
    request: RunRequest,
    origin: Origin,
    cancel: CancellationToken,
) -> Finished {
    let span = tracing::info_span!(target: trace::TARGET, "run", stator.run.id = tracing::field::Empty, error.r#type = tracing::field::Empty, otel.status_code = tracing::field::Empty);
    if origin.transport == "api" {
        trace::continue_from(&span, origin.traceparent.as_deref());
    }
    let run = Arc::new(span.in_scope(|| describe(plane, caller, active.as_deref(), &request, origin)));
    span.record("stator.run.id", &run.id);
    let admitted = admit(plane, active.as_deref(), &request)
        .and_then(|()| plane.fairness.enter(&caller.org_id, &caller.id));
    let share = match admitted {
        Ok(share) => share,
        Err(failure) => {
            let outcome = failure.into();
            span.in_scope(|| report(plane, &run, &outcome));
            if !plane.recorder.is_full() {
                plane.recorder.add(record::finished(&run, &outcome), false);
            }
            return Finished { run, outcome };
        }
    };
    let input = request.input.map(|input| Box::<str>::from(input).into());
    let job = Job { run: run.clone(), script: request.code, input, may_queue: false };
    let _cancel_on_drop = cancel.clone().drop_guard();
    let shared = plane.clone();
    // A task of its own, so that the record is written even if the client goes away.
    let task = plane.runs.spawn(async move {
        let _share = share;
        supervise(&shared, job, active, cancel).instrument(span).await
    });
    let outcome = task.await.unwrap_or_else(|error| {
        tracing::error!(run = run.id, "the run's task failed: {error}");
        Failure {
            retryable: false,
            ..ErrorCode::WorkerLost.with("The run broke off. Its record shows any writes that it made.")
        }
        .into()
    });
    Finished { run, outcome }
}

async fn supervise(
    plane: &Arc<Plane>,
    job: Job,
    active: Option<Arc<Active>>,
    cancel: CancellationToken,
) -> Outcome {
    let run = job.run.clone();
    let mut running = std::pin::pin!(plane.dispatcher.run(plane, job, active.as_deref(), cancel));
    let outcome = match tokio::time::timeout(LISTED_AFTER, &mut running).await {
        Ok(outcome) => outcome,
        Err(_) => {
            plane.recorder.add(record::under_way(&run, 0), false);
            running.await
        }
    };
    let wrote = outcome.calls.iter().any(|call| call.write);
    // Without the list of writes, the journal is all there is, and upkeep makes the record from it.
    if !journal::is_unaccounted(&outcome) {
        plane.recorder.add(record::finished(&run, &outcome), wrote);
        // Whoever is told of a write can rely on its record. After a failure the batch is tried again.
        if wrote {
            let _ = plane.recorder.flush().await;
        }
    }
    report(plane, &run, &outcome);
    outcome
}

/// Tells the metrics, the trace and the log.
fn report(plane: &Plane, run: &RunInfo, outcome: &Outcome) {
    plane.metrics.ran(run, outcome);
    let code = outcome.failure.as_ref().map(|failure| failure.code.as_str());
    if code.is_some() {
        tracing::Span::current().record("error.type", code).record("otel.status_code", "error");
    }
    tracing::info!(target: "stator::runs", run = run.id, source = run.source, caller = run.caller_id, error = code, calls = outcome.calls.len(), "run ended");
}

fn admit(plane: &Plane, active: Option<&Active>, request: &RunRequest) -> Result<(), Failure> {
    if plane.settings.execute_disabled || active.is_some_and(|active| active.source.execute_disabled.0) {
        return Err(
            ErrorCode::ExecuteDisabled.with("An operator has turned scripts off. Search still works.")
        );
    }
    let limit = plane.settings.run.script_bytes;
    for (part, size) in [
        ("script", request.code.len()),
        ("input", request.input.as_ref().map_or(0, |input| input.get().len())),
    ] {
        if size > limit {
            return Err(ErrorCode::LimitExceeded.with(format!(
                "The {part} is {size} bytes, over the limit of {limit}. Split the work over several runs."
            )));
        }
    }
    if plane.recorder.is_full() {
        return Err(dispatch::at_capacity("runs cannot be recorded while the database is away"));
    }
    Ok(())
}

fn describe(
    plane: &Plane,
    caller: &Caller,
    active: Option<&Active>,
    request: &RunRequest,
    origin: Origin,
) -> RunInfo {
    let (code, settings) = (&request.code, &plane.settings.run);
    let notes = stator_script::annotations(code);
    let (limits, started) = (limits::choose(settings, active, request), Moment::now());
    let run = RunInfo {
        id: new_id("run"),
        org_id: caller.org_id.clone(),
        caller_id: caller.id.clone(),
        caller_name: caller.name.clone(),
        role: caller.role.name().into(),
        read_only: request.read_only,
        validated: request.validated.clone().map(|operations| stator_proto::Validated { operations }),
        traceparent: trace::traceparent().unwrap_or_default(),
        limits: Some(limits),
        started_at_ms: started.0,
        ends_by_ms: started
            .plus(cluster::longest_run(Duration::from_millis(limits.timeout_ms), settings.queue_wait))
            .0,
        transport: origin.transport.into(),
        client: origin.client,
        session_id: origin.session_id,
        intent: notes.intent,
        context: notes.context,
        frustration_level: notes.frustration_level,
        code: code.get(..code.floor_char_boundary(RECORDED_CODE_BYTES)).unwrap_or_default().into(),
        code_sha256: hex::encode(crate::keyring::sha256(code.as_bytes())),
        ..RunInfo::default()
    };
    let Some(active) = active else { return run };
    let exchanges = active.loaded.bundle.manifest.auth.kind == AuthKind::TokenExchange;
    let sealed = caller
        .token
        .as_ref()
        .filter(|_| exchanges)
        .and_then(|token| plane.keyring.seal(&[&run.id], token.expose_secret().as_bytes()).ok());
    RunInfo {
        sealed_token: sealed.unwrap_or_default().into(),
        source: active.source.slug.clone(),
        source_id: active.source.id.clone(),
        environment: active.environment.clone(),
        bundle_id: active.bundle_id.clone(),
        bundle_digest: active.loaded.digest.clone(),
        local: active.local,
        tags: active.loaded.tags.clone(),
        credential_fingerprint: active.credential_fingerprint.clone(),
        ..run
    }
}
