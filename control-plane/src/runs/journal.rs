//! The journal of writes, and what it settles when a worker or a control plane is lost.

use serde_json::{Value, json};
use stator_policy::Role;
use stator_proto::{CallOutcome, CallRecord, ErrorCode, Failure, Outcome, RunInfo};

use super::record::{self, Call, RunError};
use crate::db::{Moment, Query, Stored, sql};
use crate::error::{Kind, Result};
use crate::{Plane, audit};

const UNACCOUNTED: &str = "The worker went silent, and the journal cannot be read now, so the script may have made writes. \
    Check before running it again; the run's record will list them.";

/// Makes `attempt` the run's current one, and locks its row. It changes nothing once a later attempt
/// has begun or the run is over.
fn claim(run: &RunInfo, attempt: u32) -> Query {
    audit::insert([&record::under_way(run, attempt)])
        .then(" ON CONFLICT (id) DO UPDATE SET attempt = excluded.attempt WHERE audit.attempt <= excluded.attempt AND audit.ends_by IS NOT NULL")
}

pub(super) fn entries(run_id: &str) -> Query {
    sql!("SELECT entry FROM journal WHERE run_id = $1 ORDER BY seq", run_id)
}

/// Records a write: before it is sent, as unknown, and again with how it ended.
pub(super) async fn write(plane: &Plane, run: &RunInfo, attempt: u32, call: &CallRecord) -> Result<()> {
    if run.is_dry() {
        return Err(Kind::Forbidden.with("a replay sends nothing"));
    }
    let (seq, entry) = (i64::from(call.seq), Stored(Call::from(call)).text());
    if call.outcome() != CallOutcome::Unknown {
        let ended = sql!("UPDATE journal SET entry = $1 WHERE run_id = $2 AND seq = $3", entry, &run.id, seq);
        return ended.run(plane.pool()).await.map(drop);
    }
    let mut tx = plane.db.begin().await?;
    if claim(run, attempt).run(&mut *tx).await? == 0 {
        return Err(Kind::Conflict.with("this attempt at the run has been given up"));
    }
    let row = sql!(
        "INSERT INTO journal (run_id, seq, entry) VALUES ($1, $2, $3) ON CONFLICT (run_id, seq) DO NOTHING",
        &run.id,
        seq,
        entry
    );
    row.run(&mut *tx).await?;
    Ok(tx.commit().await?)
}

/// Keeps `attempt` from writing any more, and gives the writes that it journalled.
async fn fence(plane: &Plane, run: &RunInfo, attempt: u32) -> Result<Vec<CallRecord>> {
    let mut tx = plane.db.begin().await?;
    claim(run, attempt + 1).run(&mut *tx).await?;
    let rows: Vec<(Stored<Call<'static>>,)> = entries(&run.id).all(&mut *tx).await?;
    tx.commit().await?;
    Ok(rows.into_iter().map(|(call,)| call.0.into()).collect())
}

/// How the run ends now that its worker is silent. `None` means that it is safe to start again.
pub(super) async fn after_loss(plane: &Plane, run: &RunInfo, attempt: u32) -> Option<Outcome> {
    if run.read_only || run.is_dry() || run.role == Role::Viewer.name() {
        return None;
    }
    match fence(plane, run, attempt).await {
        Ok(writes) if writes.is_empty() => None,
        Ok(writes) => {
            let message = "The worker went silent after the script had begun to write, so it was not run again. \
                Check each write marked unknown, then run only what is left.";
            Some(Outcome::failed(ErrorCode::WorkerLost.with(message), writes))
        }
        Err(error) => {
            tracing::warn!(run = run.id, "the attempt could not be fenced: {error}");
            Some(Failure { retryable: false, ..ErrorCode::WorkerLost.with(UNACCOUNTED) }.into())
        }
    }
}

pub(crate) fn is_unaccounted(outcome: &Outcome) -> bool {
    outcome
        .failure
        .as_ref()
        .is_some_and(|failure| failure.is(ErrorCode::WorkerLost) && failure.message == UNACCOUNTED)
}

/// Gives a final status to the runs whose control plane never did.
pub(crate) async fn close_abandoned(plane: &Plane) -> Result<()> {
    let overdue =
        sql!("SELECT id FROM audit WHERE ends_by IS NOT NULL AND ends_by < $1 LIMIT 500", Moment::now());
    for (id,) in overdue.all::<(String,)>(plane.pool()).await? {
        let mut tx = plane.db.begin().await?;
        let close = sql!(
            "UPDATE audit SET status = $1, ends_by = NULL WHERE id = $2 AND ends_by IS NOT NULL RETURNING record",
            audit::FAILED,
            &id
        );
        let Some((Stored(mut record),)) = close.first::<(Stored<Value>,)>(&mut *tx).await? else { continue };
        let writes: Vec<(Stored<Value>,)> = entries(&id).all(&mut *tx).await?;
        let failure = ErrorCode::WorkerLost
            .with("Nothing was heard of the run's end. Its calls are the writes that it journalled.");
        record["status"] = audit::FAILED.into();
        record["error"] = json!(RunError::from(&failure));
        record["calls"] = writes.into_iter().map(|(call,)| call.0).collect();
        sql!("UPDATE audit SET record = $1 WHERE id = $2", record.to_string(), &id).run(&mut *tx).await?;
        sql!("DELETE FROM journal WHERE run_id = $1", &id).run(&mut *tx).await?;
        tx.commit().await?;
    }
    Ok(())
}
