//! Going on from a pause, once.

use std::sync::Arc;

use serde_json::value::RawValue;
use stator_bundle::text::clip;
use stator_proto::{Decision, ErrorCode, Failure, Outcome, RecordedCall, Replay, RunInfo};
use tokio_util::sync::CancellationToken;

use super::{APPROVED, Approval, pause};
use crate::audit::Origin;
use crate::db::{Moment, sql};
use crate::error::{Kind, Result};
use crate::keys::Caller;
use crate::runs::{self, Finished, Order, RunRequest};
use crate::{Plane, recordings, sources};

fn refusal(why: &str) -> Failure {
    ErrorCode::PolicyDenied.with(format!("The approval {why}. Nothing was sent."))
}

/// Replays the paused run and goes on. The inner error is why no run began.
pub(crate) async fn resume(
    plane: &Arc<Plane>,
    caller: &Caller,
    approval: &Approval,
    origin: Origin,
    cancel: CancellationToken,
) -> Result<Result<Finished, Failure>> {
    if approval.caller_id != caller.id {
        return Err(Kind::Forbidden.with("The approval is another caller's. Nothing was sent."));
    }
    if let Some(run) = &approval.resumed_run_id {
        return Ok(Err(refusal(&format!("has already been used, by {run}"))));
    }
    if approval.expires_at <= Moment::now() {
        return Ok(Err(refusal("has expired")));
    }
    if approval.is_pending() {
        return Ok(Err(pause::required(
            plane,
            origin.host.as_ref(),
            &approval.id,
            approval.expires_at,
            &approval.request.0.calls,
        )));
    }
    let active = sources::active(plane, caller, &approval.source, &approval.environment).await?;
    let recording = match recordings::load(plane, &approval.run_id).await {
        Ok(Some(recording)) => recording,
        Ok(None) => {
            return Ok(Err(ErrorCode::ReplayDiverged.with("The run's recording is gone. Nothing was sent.")));
        }
        Err(error) if error.kind == Kind::Conflict => {
            return Ok(Err(ErrorCode::ReplayDiverged.with(error.disclose())));
        }
        Err(error) => return Err(error),
    };
    let paused = recording.run.unwrap_or_default();
    let is_same = active
        .members()
        .iter()
        .map(|member| &member.bundle_id)
        .eq(paused.members.iter().map(|member| &member.bundle_id));
    if !is_same || active.bundle_id != paused.bundle_id {
        return Ok(Err(refusal("is for a bundle that is no longer active")));
    }
    let request = RunRequest {
        code: recording.script,
        input: recording.input.and_then(|input| RawValue::from_string(input).ok()),
        timeout_ms: paused.limits.map(|limits| limits.timeout_ms),
        max_calls: paused.limits.map(|limits| limits.max_calls.into()),
        read_only: paused.read_only,
        allowed_servers: paused.allowed_servers,
    };
    let decision = Decision {
        approved: approval.status == APPROVED,
        reason: approval.reason.clone().unwrap_or_default(),
    };
    let resumes = Some(Replay { run_id: approval.run_id.clone(), decision: Some(decision) });
    let order = Order {
        validated: paused.validated.map(|validated| validated.operations),
        resumes,
        ..request.into()
    };
    let mut finished = runs::execute(plane, caller, Some(active), order, origin, cancel).await;
    remind(&mut finished.outcome, &approval.id, &recording.calls);
    Ok(Ok(finished))
}

/// However the run ended, even before it began, the agent must not take it for one that did nothing.
fn remind(outcome: &mut Outcome, approval_id: &str, earlier: &[RecordedCall]) {
    let writes: Vec<_> =
        earlier.iter().filter(|call| call.write).map(|call| call.operation.as_str()).collect();
    if !writes.is_empty() {
        let (count, names) = (writes.len(), writes.join(", "));
        outcome.warnings.insert(
            0,
            format!("Before its pause, the script had sent {count} write(s): {}.", clip(&names, 300)),
        );
    }
    if let Some(failure) =
        outcome.failure.as_mut().filter(|failure| failure.retryable || failure.is(ErrorCode::ExecuteDisabled))
    {
        failure.message += &format!(
            " The approval still holds: call resume_script with {approval_id}, and do not run the script again."
        );
    }
}

/// Makes `run` the one that goes on from its pause, unless another was first.
pub(crate) async fn claim(plane: &Plane, run: &RunInfo) -> Result<(), Failure> {
    let take = sql!(
        "UPDATE approvals SET resumed_run_id = $1 WHERE run_id = $2 AND status <> 'pending' AND resumed_run_id IS NULL AND expires_at > $3",
        &run.id,
        run.replay.as_ref().map(|replay| replay.run_id.as_str()),
        Moment::now()
    );
    match take.run(plane.pool()).await {
        Ok(1) => Ok(()),
        Ok(_) => Err(refusal("has already been used")),
        Err(error) if error.kind == Kind::Internal => Err(ErrorCode::Internal.with(error.disclose())),
        Err(error) => Err(ErrorCode::AtCapacity.with(error.disclose())),
    }
}

/// Gives the approval back if Stator, and not the script, ended the run before any write.
pub(super) async fn release_if_unused(plane: &Plane, run: &RunInfo, mut outcome: Outcome) -> Outcome {
    let wrote = outcome.calls.iter().any(|call| call.write) || runs::is_unaccounted(&outcome);
    let Some(failure) = &mut outcome.failure else { return outcome };
    let release = sql!(
        "UPDATE approvals SET resumed_run_id = NULL WHERE run_id = $1 AND resumed_run_id = $2",
        run.replay.as_ref().map(|replay| replay.run_id.as_str()),
        &run.id
    );
    let is_ours = [ErrorCode::AtCapacity, ErrorCode::WorkerLost, ErrorCode::Cancelled]
        .into_iter()
        .any(|code| failure.is(code));
    failure.retryable = is_ours && !wrote && release.run(plane.pool()).await.is_ok();
    outcome
}
