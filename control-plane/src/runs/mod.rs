//! Runs, from the request to the record.

mod cluster;
mod compare;
mod describe;
mod dispatch;
mod fairness;
mod journal;
mod limits;
mod record;
mod reply;
mod routes;
pub(crate) mod stats;
pub(crate) mod usage;
mod writes;

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use stator_bundle::manifest::Tool;
use stator_proto::{ErrorCode, Failure, Job, Outcome, Replay, RunInfo, trace};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;
use utoipa::ToSchema;

pub(crate) use describe::{blank, seal_token};
pub(crate) use dispatch::{Attempt, Dispatcher};
pub(crate) use fairness::Fairness;
pub(crate) use journal::{close_abandoned, is_unaccounted};
pub(crate) use record::{Summary, read, told};
pub(crate) use reply::{RunReply, blocks, explanation, verdict};
pub(crate) use routes::routes;

use crate::audit::Origin;
use crate::error::{Kind, Result};
use crate::keys::Caller;
use crate::sources::Active;
use crate::{Plane, approvals};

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
    /// At most the operator's ceiling, and an uploaded manifest's `limits.maxCalls`. Zero means that most.
    pub max_calls: Option<u64>,
    /// Refuses every call that is not a read.
    #[serde(default)]
    pub read_only: bool,
    /// If any are listed, the only sources that it may call.
    #[serde(default)]
    pub allowed_servers: Vec<String>,
}

/// A request, with what only the server may set.
#[derive(Default)]
pub(crate) struct Order {
    pub request: RunRequest,
    /// The only operations that it may call, as `<slug>/<method>`.
    pub validated: Option<Vec<String>>,
    /// In place of the operator's default.
    pub usual_timeout_ms: Option<u64>,
    /// Keeps the recording of a success too.
    pub records: bool,
    /// The pause that it goes on from.
    pub resumes: Option<Replay>,
}

impl From<RunRequest> for Order {
    fn from(request: RunRequest) -> Self {
        Self { request, ..Self::default() }
    }
}

impl Order {
    /// For a route, which must not do what the source's tools would not.
    pub(crate) fn within_tools(mut self, active: &Active) -> Result<Self> {
        let manifest = &active.loaded.bundle.manifest;
        let writes = describe::writes_directly(manifest);
        if !writes && !manifest.offered_tools().contains(&Tool::ExecuteReadonlyScript) {
            return Err(
                Kind::Forbidden.with("This source's manifest offers no tool that runs a script directly.")
            );
        }
        self.request.read_only |= !writes;
        Ok(self)
    }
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
    order: Order,
    mut origin: Origin,
    cancel: CancellationToken,
) -> Finished {
    let span = tracing::info_span!(target: trace::TARGET, "run", stator.run.id = tracing::field::Empty, error.r#type = tracing::field::Empty, otel.status_code = tracing::field::Empty);
    if origin.transport == "api" {
        trace::continue_from(&span, origin.traceparent.as_deref());
    }
    let host = origin.host.take();
    let run =
        Arc::new(span.in_scope(|| describe::describe(plane, caller, active.as_deref(), &order, origin)));
    let request = order.request;
    span.record("stator.run.id", &run.id);
    let admitted = admit(plane, active.as_deref(), &request)
        .and_then(|()| plane.fairness.enter(&caller.org_id, &caller.id));
    let share = match admitted {
        Ok(share) => share,
        Err(failure) => {
            let outcome = failure.into();
            span.in_scope(|| report(plane, &run, &outcome));
            if !plane.recorder.is_full() {
                plane.recorder.add(record::finished(&run, &outcome));
            }
            return Finished { run, outcome };
        }
    };
    let input = request.input.map(|input| Box::<str>::from(input).into());
    let job = Job { run: run.clone(), script: request.code, input, may_queue: false };
    let _cancel_on_drop = cancel.clone().drop_guard();
    let shared = plane.clone();
    // A task of its own, so that the record is written even if the client goes away.
    // Boxed, or its kilobytes are copied ten times on the way there and back.
    let task = plane.runs.spawn(Box::pin(async move {
        let _share = share;
        supervise(&shared, job, active, host, cancel).instrument(span).await
    }));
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
    host: Option<http::HeaderValue>,
    cancel: CancellationToken,
) -> Outcome {
    let run = job.run.clone();
    let mut running = std::pin::pin!(async {
        if run.replay.is_some()
            && let Err(refusal) = Box::pin(approvals::claim(plane, &run)).await
        {
            return refusal.into();
        }
        let outcome = plane.dispatcher.run(plane, job, active.as_deref(), cancel).await;
        if run.replay.is_none() && outcome.gates.is_empty() {
            return outcome;
        }
        Box::pin(approvals::settle(plane, &run, outcome, host)).await
    });
    let outcome = match tokio::time::timeout(LISTED_AFTER, &mut running).await {
        Ok(outcome) => outcome,
        Err(_) => {
            plane.recorder.add(record::under_way(&run, 0));
            running.await
        }
    };
    let wrote = outcome.calls.iter().any(|call| call.write);
    // Without the list of writes, the journal is all there is, and upkeep makes the record from it.
    if !journal::is_unaccounted(&outcome) {
        let entry = record::finished(&run, &outcome);
        if wrote {
            // Whoever is told of a write can rely on its record.
            Box::pin(plane.recorder.add_now(entry)).await;
        } else {
            plane.recorder.add(entry);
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

/// Runs a job that calls no operation, and so has no record: a replay, or the reading of a catalogue.
pub(crate) async fn off_the_record(
    plane: &Arc<Plane>,
    run: RunInfo,
    script: String,
    input: Option<String>,
) -> Result<Outcome> {
    let (job, cancel) =
        (Job { run: Arc::new(run), script, input, may_queue: false }, CancellationToken::new());
    let (shared, _cancel_on_drop) = (plane.clone(), cancel.clone().drop_guard());
    Ok(plane.runs.spawn(async move { shared.dispatcher.run(&shared, job, None, cancel).await }).await?)
}

/// The time limit of a run whose request does not choose one.
pub(crate) fn usual_timeout_ms(plane: &Plane, active: &Active) -> u64 {
    limits::choose(&plane.settings.run, Some(active), &Order::default()).timeout_ms
}

/// Whether a kill switch is on: the operator's, the source's, or that of a source it composes.
pub(crate) fn is_disabled(plane: &Plane, active: Option<&Active>) -> bool {
    let mut sources = active.into_iter().flat_map(|active| active.members().iter().chain([active]));
    plane.settings.execute_disabled || sources.any(|one| one.source.execute_disabled.0)
}

fn admit(plane: &Plane, active: Option<&Active>, request: &RunRequest) -> Result<(), Failure> {
    if is_disabled(plane, active) {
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
