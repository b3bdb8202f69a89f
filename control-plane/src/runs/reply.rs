//! What the caller of a run is told.

use std::fmt::Write;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::Serialize;
use serde_json::value::RawValue;
use stator_bundle::text::clip;
use stator_proto::{CallRecord, Failure, Image};
use utoipa::ToSchema;

use super::Finished;
use super::record::Call;
use super::writes::Summary;
use crate::db::Stored;

/// Why a run failed, and what to do about it.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Explanation<'a> {
    code: &'a str,
    message: &'a str,
    /// In the text that was sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    line: Option<u32>,
    /// Whether sending the same script again is safe, and could work.
    retryable: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    retry_after_ms: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    operation: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    signature: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    status: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Value>)]
    body: Option<&'a RawValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    stack: Option<&'a str>,
    /// What a paused run waits for: `id`, `url`, `expiresAt` and `calls`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    approval: Option<&'a RawValue>,
    /// The writes, when the worker that made them was lost.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    writes: Vec<Call<'a>>,
}

impl<'a> From<&'a Failure> for Explanation<'a> {
    fn from(failure: &'a Failure) -> Self {
        Self {
            code: &failure.code,
            message: &failure.message,
            line: failure.line,
            retryable: failure.retryable,
            retry_after_ms: failure.retry_after_ms,
            operation: failure.operation.as_deref(),
            signature: failure.signature.as_deref(),
            status: failure.status,
            body: failure.body.as_deref().and_then(|body| serde_json::from_str(body).ok()),
            approval: failure.approval.as_deref().and_then(|json| serde_json::from_str(json).ok()),
            stack: None,
            writes: Vec::new(),
        }
    }
}

/// The end of a run, for programs.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct RunReply<'a> {
    ok: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Value>)]
    value: Option<&'a RawValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<Explanation<'a>>,
    logs: &'a [String],
    warnings: &'a [String],
    calls: Vec<Call<'a>>,
    /// The writes as an agent reads of them, with the API's reasons and those that were not sent.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    writes: Vec<String>,
    /// The images in the value.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    images: Vec<ReplyImage<'a>>,
    run_id: &'a str,
}

/// An image, in base64.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct ReplyImage<'a> {
    mime_type: &'a str,
    data: String,
}

impl<'a> From<&'a Image> for ReplyImage<'a> {
    fn from(image: &'a Image) -> Self {
        Self { mime_type: &image.media_type, data: STANDARD.encode(&image.data) }
    }
}

impl<'a> From<&'a Finished> for RunReply<'a> {
    fn from(Finished { run, outcome }: &'a Finished) -> Self {
        Self {
            ok: outcome.failure.is_none(),
            value: outcome.value.as_deref().and_then(|value| serde_json::from_str(value).ok()),
            error: outcome
                .failure
                .as_ref()
                .map(|failure| Explanation { stack: Some(&failure.stack), ..failure.into() }),
            logs: &outcome.logs,
            warnings: &outcome.warnings,
            calls: outcome.calls.iter().map(Call::from).collect(),
            writes: Summary::of(outcome, run.limits.unwrap_or_default().note_chars as usize).lines,
            images: outcome.images.iter().map(ReplyImage::from).collect(),
            run_id: &run.id,
        }
    }
}

/// For an agent: a refusal that came before any run.
pub(crate) fn explanation(failure: &Failure) -> String {
    Stored(Explanation::from(failure)).text()
}

/// For `code_execution`: `{ok, value}` or `{ok, error}`.
pub(crate) fn verdict(outcome: &stator_proto::Outcome) -> String {
    match &outcome.failure {
        Some(failure) => format!(
            r#"{{"ok":false,"error":{}}}"#,
            Stored(Explanation { stack: Some(&failure.stack), ..failure.into() }).text()
        ),
        None => format!(r#"{{"ok":true,"value":{}}}"#, outcome.value.as_deref().unwrap_or("null")),
    }
}

/// For an agent: the value or the error as JSON, and notes if there are any.
pub(crate) fn blocks(Finished { run, outcome }: Finished) -> (String, Option<String>) {
    let writes: Vec<&CallRecord> = outcome.calls.iter().filter(|call| call.write).collect();
    let budget = run.limits.unwrap_or_default().note_chars as usize;
    let mut notes = String::new();
    section(&mut notes, "Warnings:", &outcome.warnings, budget * 2 / 5);
    let first = outcome.failure.as_ref().map(|failure| {
        let lost = failure.is(stator_proto::ErrorCode::WorkerLost);
        let listed = writes.iter().rev().take(if lost { 100 } else { 0 }).rev().map(|call| Call::from(*call));
        Stored(Explanation { writes: listed.collect(), ..failure.into() }).text()
    });
    let room = if outcome.logs.is_empty() { budget } else { budget * 3 / 4 };
    let summary = Summary::of(&outcome, room.saturating_sub(notes.chars().count() + 100));
    section(&mut notes, &summary.title, &summary.lines, room);
    section(&mut notes, "Logs:", &outcome.logs, budget);
    (first.or(outcome.value).unwrap_or_else(|| "null".into()), Some(notes).filter(|notes| !notes.is_empty()))
}

/// Adds `lines` under `title`, until `notes` has `limit` characters.
fn section(notes: &mut String, title: &str, lines: &[String], limit: usize) {
    const MARK: usize = "\n… 000000 more, truncated".len();
    if lines.is_empty() {
        return;
    }
    let _ = write!(notes, "{}{title}", if notes.is_empty() { "" } else { "\n" });
    let mut room = limit.saturating_sub(notes.chars().count() + MARK);
    for (index, line) in lines.iter().enumerate() {
        let shown = clip(line, room.saturating_sub(1));
        if room > 40 || shown == *line {
            let _ = write!(notes, "\n{shown}");
        }
        if shown != *line {
            let _ = write!(notes, "\n… {} more, truncated", lines.len() - index);
            return;
        }
        room = room.saturating_sub(line.chars().count() + 1);
    }
}
