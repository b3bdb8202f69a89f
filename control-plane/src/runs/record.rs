//! The record of a run. It holds no secret, input, log or result.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use stator_bundle::text::clip;
use stator_proto::{CallOutcome, CallRecord, ErrorCode, Failure, Outcome, RunInfo};
use utoipa::ToSchema;

use crate::audit::{self, Actor, Entry};
use crate::db::{Moment, Stored};

const MESSAGE_CHARS: usize = 500;

fn millis(micros: u64) -> f64 {
    micros as f64 / 1000.0
}

/// One upstream request.
#[derive(Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct Call<'a> {
    seq: u32,
    operation: Cow<'a, str>,
    method: Cow<'a, str>,
    /// Without the query.
    path: Cow<'a, str>,
    write: bool,
    /// `done`, `failed` or `unknown`.
    outcome: Cow<'a, str>,
    status: Option<u32>,
    /// From the start of the script.
    start_ms: f64,
    duration_ms: f64,
}

impl<'a> From<&'a CallRecord> for Call<'a> {
    fn from(call: &'a CallRecord) -> Self {
        Self {
            seq: call.seq,
            operation: (&call.operation).into(),
            method: (&call.method).into(),
            path: (&call.path).into(),
            write: call.write,
            outcome: call.outcome().name().into(),
            status: call.status,
            start_ms: millis(call.start_us),
            duration_ms: millis(call.duration_us),
        }
    }
}

impl From<Call<'_>> for CallRecord {
    fn from(call: Call<'_>) -> Self {
        let outcome = [CallOutcome::Done, CallOutcome::Failed]
            .into_iter()
            .find(|outcome| outcome.name() == call.outcome);
        Self {
            seq: call.seq,
            operation: call.operation.into(),
            method: call.method.into(),
            path: call.path.into(),
            write: call.write,
            outcome: outcome.unwrap_or(CallOutcome::Unknown).into(),
            status: call.status,
            start_us: (call.start_ms * 1000.0).round() as u64,
            duration_us: (call.duration_ms * 1000.0).round() as u64,
        }
    }
}

/// Why a run failed.
#[derive(Serialize, ToSchema)]
pub(super) struct RunError<'a> {
    code: &'a str,
    message: Cow<'a, str>,
    line: Option<u32>,
}

impl<'a> From<&'a Failure> for RunError<'a> {
    fn from(failure: &'a Failure) -> Self {
        // The full message quotes the API's answer, which is a result.
        let message = match (&failure.operation, failure.status) {
            (Some(operation), Some(status)) => format!("{operation} answered {status}.").into(),
            _ => clip(&failure.message, MESSAGE_CHARS),
        };
        Self { code: &failure.code, message, line: failure.line }
    }
}

/// One execution of a script.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct Run<'a> {
    id: &'a str,
    kind: &'a str,
    /// `running`, `succeeded`, `failed` or `cancelled`.
    status: &'a str,
    error: Option<RunError<'a>>,
    source: Option<&'a str>,
    environment: Option<&'a str>,
    bundle_id: Option<&'a str>,
    caller: Actor<'a>,
    /// `mcp`, `stdio`, `api` or `cli`.
    transport: &'a str,
    client: Option<&'a str>,
    session_id: Option<&'a str>,
    intent: Option<&'a str>,
    context: Option<&'a str>,
    frustration_level: Option<&'a str>,
    #[schema(value_type = Option<Object>)]
    analytics_tags: Option<&'a RawValue>,
    /// The first 8 KiB of the script.
    code: &'a str,
    code_sha256: &'a str,
    credential_fingerprint: Option<&'a str>,
    started_at: Moment,
    finished_at: Option<Moment>,
    duration_ms: Option<i64>,
    /// The wait for a free place on a worker.
    queue_ms: f64,
    /// The time on the worker.
    run_ms: f64,
    fuel: u64,
    memory_bytes: u64,
    /// The size of the returned value.
    bytes_out: usize,
    calls: Vec<Call<'a>>,
}

fn entry(run: &RunInfo, status: &'static str, outcome: &Outcome, finished_at: Option<Moment>) -> Entry {
    let given = |text| Some(String::as_str(text)).filter(|text| !text.is_empty());
    let record = Run {
        id: &run.id,
        kind: audit::RUN,
        status,
        error: outcome.failure.as_ref().map(RunError::from),
        source: given(&run.source),
        environment: given(&run.environment),
        bundle_id: given(&run.bundle_id),
        caller: Actor { id: &run.caller_id, name: &run.caller_name, role: &run.role },
        transport: &run.transport,
        client: run.client.as_deref(),
        session_id: run.session_id.as_deref(),
        intent: run.intent.as_deref(),
        context: run.context.as_deref(),
        frustration_level: run.frustration_level.as_deref(),
        analytics_tags: serde_json::from_str(&run.tags).ok(),
        code: &run.code,
        code_sha256: &run.code_sha256,
        credential_fingerprint: run.credential_fingerprint.as_deref(),
        started_at: Moment(run.started_at_ms),
        finished_at,
        duration_ms: finished_at.map(|end| (end.0 - run.started_at_ms).max(0)),
        queue_ms: millis(outcome.queue_us),
        run_ms: millis(outcome.run_us),
        fuel: outcome.fuel,
        memory_bytes: outcome.memory_bytes,
        bytes_out: outcome.value.as_ref().map_or(0, String::len),
        calls: outcome.calls.iter().map(Call::from).collect(),
    };
    Entry {
        id: run.id.clone(),
        org_id: run.org_id.clone(),
        kind: audit::RUN,
        source: record.source.map(Into::into),
        environment: record.environment.map(Into::into),
        caller_id: run.caller_id.clone(),
        status,
        at: record.started_at,
        ends_by: finished_at.is_none().then_some(Moment(run.ends_by_ms)),
        attempt: 0,
        tally: record.duration_ms.map(|duration| super::stats::Tally::of(run, outcome, duration)),
        record: Stored(record).text(),
    }
}

pub(super) fn under_way(run: &RunInfo, attempt: u32) -> Entry {
    Entry { attempt, ..entry(run, "running", &Outcome::default(), None) }
}

pub(super) fn finished(run: &RunInfo, outcome: &Outcome) -> Entry {
    let status = match &outcome.failure {
        None => audit::SUCCEEDED,
        Some(failure) if failure.is(ErrorCode::Cancelled) => "cancelled",
        Some(_) => audit::FAILED,
    };
    entry(run, status, outcome, Some(Moment::now()))
}
