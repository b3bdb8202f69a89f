//! Turns the calls that a worker held back into an approval.

use http::HeaderValue;
use serde::Serialize;
use serde_json::json;
use serde_json::value::{RawValue, to_raw_value};
use stator_bundle::text::clip;
use stator_proto::{ErrorCode, Failure, Gate, Outcome, RunInfo};

use super::{GatedCall, Request};
use crate::audit::Actor;
use crate::db::{Moment, Stored, sql};
use crate::error::Result;
use crate::{Plane, recordings};

/// The agent sees this much. The person who decides sees all.
const CALLS_SHOWN: usize = 10;
const ARGUMENT_CHARS: usize = 1500;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Told<'a> {
    id: &'a str,
    url: &'a str,
    expires_at: Moment,
    calls: Vec<GatedCall>,
}

fn link(plane: &Plane, host: Option<&HeaderValue>, id: &str) -> String {
    let asked = || Some(format!("http://{}", host?.to_str().ok()?));
    let base = plane.settings.public_url.as_ref().map(ToString::to_string).or_else(asked).unwrap_or_default();
    format!("{}/console/#/approvals/{id}", base.trim_end_matches('/'))
}

/// What the agent is told while nobody has decided.
pub(super) fn required(
    plane: &Plane,
    host: Option<&HeaderValue>,
    id: &str,
    expires_at: Moment,
    calls: &[GatedCall],
) -> Failure {
    let url = link(plane, host, id);
    let first = calls.first().map_or("", |call| &call.description);
    let more = if calls.len() > 1 { format!(", and {} more", calls.len() - 1) } else { String::new() };
    let message = format!(
        "Not sent until a person approves: {first}{more}. Give the user {url}, then call resume_script with approvalId \"{id}\". Do not run the script again."
    );
    let short = |arguments: &RawValue| match clip(arguments.get(), ARGUMENT_CHARS) {
        whole if whole == arguments.get() => Some(arguments.to_owned()),
        beginning => to_raw_value(&beginning).ok(),
    };
    let calls = calls
        .iter()
        .take(CALLS_SHOWN)
        .map(|call| GatedCall { arguments: call.arguments.as_deref().and_then(short), ..call.clone() });
    Failure {
        approval: Some(Stored(Told { id, url: &url, expires_at, calls: calls.collect() }).text()),
        ..ErrorCode::ApprovalRequired.with(message)
    }
}

async fn open(plane: &Plane, run: &RunInfo, gates: Vec<Gate>, host: Option<&HeaderValue>) -> Result<Failure> {
    let (id, now) = (super::id_for(&run.id), Moment::now());
    let expires_at = now.plus(plane.settings.approval_lifetime);
    let call = |Gate { source, operation, method, path, description, arguments }| GatedCall {
        source,
        operation,
        method,
        path,
        description,
        arguments: RawValue::from_string(arguments).ok(),
    };
    let mut calls: Vec<GatedCall> = gates.into_iter().map(call).collect();
    let failure = required(plane, host, &id, expires_at, &calls);
    let arguments = Stored(calls.iter_mut().map(|call| call.arguments.take()).collect::<Vec<_>>()).text();
    let caller = json!(Actor { id: &run.caller_id, name: &run.caller_name, role: &run.role });
    let row = sql!(
        "INSERT INTO approvals (id, org_id, source, environment, run_id, caller_id, request, status, created_at, expires_at)
         VALUES ($1, $2, $3, $4, $5, $6, $7, 'pending', $8, $9)",
        &id,
        &run.org_id,
        &run.source,
        &run.environment,
        &run.id,
        &run.caller_id,
        Stored(Request { caller, bundle_id: run.bundle_id.clone(), intent: run.intent.clone(), calls }).text(),
        now,
        expires_at,
    );
    let mut tx = plane.db.begin().await?;
    row.run(&mut *tx).await?;
    let kept_until = expires_at.max(now.plus(plane.settings.recording_lifetime));
    recordings::put(plane, &id, 0, arguments.as_bytes(), Some(kept_until))?.run(&mut *tx).await?;
    sql!("UPDATE recordings SET expires_at = $1 WHERE id = $2", kept_until, &run.id).run(&mut *tx).await?;
    tx.commit().await?;
    Ok(failure)
}

/// The outcome of a run that paused or was resumed, once its approvals are up to date.
pub(crate) async fn settle(
    plane: &Plane,
    run: &RunInfo,
    mut outcome: Outcome,
    host: Option<HeaderValue>,
) -> Outcome {
    let gates = std::mem::take(&mut outcome.gates);
    if gates.is_empty() {
        return super::resume::release_if_unused(plane, run, outcome).await;
    }
    let failure = open(plane, run, gates, host.as_ref()).await.unwrap_or_else(|error| {
        let failure = ErrorCode::AtCapacity.with(format!(
            "A call needs approval, which could not be asked for, so it was not sent. {}",
            error.disclose()
        ));
        Failure { retryable: run.replay.is_none() && outcome.calls.iter().all(|call| !call.write), ..failure }
    });
    Outcome { failure: Some(failure), ..outcome }
}
