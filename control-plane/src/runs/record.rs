//! The record of a run. It holds no secret, input, log or result.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use stator_bundle::text::clip;
use stator_proto::{CallOutcome, CallRecord, ErrorCode, Failure, Outcome, RunInfo};
use utoipa::ToSchema;

use crate::Plane;
use crate::audit::{self, Actor, Entry};
use crate::db::{Moment, Stored, sql};
use crate::error::{Kind, Result};
use crate::keys::Caller;

const PAUSED: &str = "paused";
const MESSAGE_CHARS: usize = 500;

fn millis(micros: u64) -> f64 {
    micros as f64 / 1000.0
}

/// One upstream request.
#[derive(Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct Call<'a> {
    seq: u32,
    /// The slug of the source that was called.
    source: Cow<'a, str>,
    operation: Cow<'a, str>,
    /// The other operations that a statement or a document amounts to.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    #[schema(value_type = Vec<String>)]
    amounts_to: Cow<'a, [String]>,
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
            source: (&call.source).into(),
            amounts_to: (&call.amounts_to).into(),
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
            source: call.source.into(),
            amounts_to: call.amounts_to.into(),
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
        Self { code: &failure.code, message: told(failure), line: failure.line }
    }
}

/// What others than the caller are told of a failure. The full message can quote the API's answer.
pub(crate) fn told(failure: &Failure) -> Cow<'_, str> {
    match (&failure.operation, failure.status) {
        (Some(operation), Some(status)) => format!("{operation} answered {status}.").into(),
        (Some(operation), None) if failure.is(ErrorCode::Api) => format!("{operation} was refused.").into(),
        _ if failure.is(ErrorCode::ApprovalRequired) => "A call waits for a person's approval.".into(),
        _ => clip(failure.unquoted_message(), MESSAGE_CHARS),
    }
}

/// One execution of a script.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct Run<'a> {
    id: &'a str,
    kind: &'a str,
    /// `running`, `succeeded`, `failed`, `paused` or `cancelled`.
    status: &'a str,
    error: Option<RunError<'a>>,
    source: Option<&'a str>,
    environment: Option<&'a str>,
    bundle_id: Option<&'a str>,
    caller: Actor<'a>,
    /// `mcp`, `stdio`, `api`, `workflow` or `cli`.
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
    /// Whether it can be replayed, until the recording expires.
    recorded: bool,
    /// The approval that it waits for.
    #[serde(skip_serializing_if = "Option::is_none")]
    approval_id: Option<String>,
    /// The paused run that it went on from.
    #[serde(skip_serializing_if = "Option::is_none")]
    resumes: Option<&'a str>,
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
        recorded: outcome.recorded,
        approval_id: (status == PAUSED).then(|| crate::approvals::id_for(&run.id)),
        resumes: run.replay.as_ref().map(|replay| replay.run_id.as_str()),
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
        usage: super::usage::of(run, outcome),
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
        Some(failure) if failure.is(ErrorCode::ApprovalRequired) => PAUSED,
        Some(_) => audit::FAILED,
    };
    entry(run, status, outcome, Some(Moment::now()))
}

/// A stored record, as far as other features read it.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Summary {
    pub id: String,
    pub source: Option<String>,
    pub environment: Option<String>,
    pub caller: serde_json::Value,
    pub intent: Option<String>,
    code: String,
    pub code_sha256: String,
}

impl Summary {
    /// Nothing if the record has only its beginning.
    pub(crate) fn script(&self) -> Option<&str> {
        Some(self.code.as_str()).filter(|code| stator_bundle::digest(code.as_bytes()) == self.code_sha256)
    }
}

/// The record of a run that `caller` may see.
pub(crate) async fn read<T: serde::de::DeserializeOwned + Send + Unpin>(
    plane: &Plane,
    caller: &Caller,
    id: &str,
) -> Result<T> {
    plane.recorder.flush().await?;
    let row = sql!(
        "SELECT source, record FROM audit WHERE id = $1 AND org_id = $2 AND kind = $3",
        id,
        &caller.org_id,
        audit::RUN
    );
    let (source, Stored(record)): (Option<String>, Stored<T>) = row
        .first(plane.pool())
        .await?
        .ok_or_else(|| Kind::NotFound.with(format!("There is no run \"{}\".", clip(id, 80))))?;
    caller.require_source(&source.unwrap_or_default()).map(|()| record)
}
