//! Calls that wait for a person. A paused run is a row and a recording, so it outlives any process.

mod pause;
mod resume;
mod routes;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Value, json};
use stator_bundle::text::{clip, one_line};
use stator_policy::Role;
use utoipa::ToSchema;

pub(crate) use pause::settle;
pub(crate) use resume::{claim, resume};
pub(crate) use routes::routes;

use crate::db::{Moment, Query, Stored, sql};
use crate::error::{Kind, Result};
use crate::keys::Caller;
use crate::{Plane, audit, recordings};

const PENDING: &str = "pending";
const APPROVED: &str = "approved";

pub(crate) fn id_for(run_id: &str) -> String {
    run_id.replacen("run_", "apr_", 1)
}

/// A call that has not been sent.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
pub(crate) struct GatedCall {
    pub source: String,
    operation: String,
    method: String,
    path: String,
    /// In plain words.
    pub description: String,
    /// As they will be sent. Absent from lists, and once the approval has expired.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Value>)]
    pub arguments: Option<Box<RawValue>>,
}

/// Who asks for what.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Request {
    /// `id`, `name` and `role`.
    caller: Value,
    bundle_id: String,
    /// The script's own `@intent`.
    intent: Option<String>,
    /// They are approved or denied together.
    pub calls: Vec<GatedCall>,
}

/// One pause of one run.
#[derive(Serialize, sqlx::FromRow, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Approval {
    pub id: String,
    source: String,
    environment: String,
    run_id: String,
    /// `pending`, `approved`, `denied` or `expired`.
    status: String,
    #[serde(flatten)]
    #[schema(value_type = Request)]
    pub request: Stored<Request>,
    decided_by: Option<String>,
    decided_at: Option<Moment>,
    reason: Option<String>,
    /// The run that went on from the pause.
    resumed_run_id: Option<String>,
    created_at: Moment,
    expires_at: Moment,
    #[serde(skip)]
    caller_id: String,
}

impl Approval {
    /// Those that `caller` may see: an admin all, and anyone else their own.
    fn select(caller: &Caller) -> Query {
        let all = sql!(
            "SELECT * FROM (SELECT id, source, environment, run_id, request, decided_by, decided_at, reason, resumed_run_id, created_at,
             expires_at, caller_id, CASE WHEN expires_at <= $1 AND resumed_run_id IS NULL AND status <> 'denied' THEN 'expired' ELSE status END AS status
             FROM approvals WHERE org_id = $2) a WHERE true",
            Moment::now(),
            &caller.org_id
        );
        all.among(" AND source IN ", caller.sources.as_deref())
            .when(" AND caller_id = ", (caller.role < Role::Admin).then_some(&caller.id))
    }

    /// Whether it is `caller`'s own, undecided, and for the bundle that `active` serves.
    pub(crate) fn is_open_for(&self, caller: &Caller, active: &crate::sources::Active) -> bool {
        self.is_pending() && self.caller_id == caller.id && self.request.0.bundle_id == active.bundle_id
    }

    pub(crate) fn is_pending(&self) -> bool {
        self.status == PENDING
    }
}

/// With the arguments of its calls.
pub(crate) async fn find(plane: &Plane, caller: &Caller, id: &str) -> Result<Approval> {
    let found: Option<Approval> = Approval::select(caller).with(" AND id = ", id).first(plane.pool()).await?;
    let mut found = found
        .ok_or_else(|| Kind::NotFound.with(format!("This caller has no approval \"{}\".", clip(id, 80))))?;
    found.request.0.calls.iter().try_for_each(|call| caller.require_source(&call.source))?;
    let arguments: Vec<Box<RawValue>> = recordings::read(plane, id)
        .await?
        .and_then(|json| serde_json::from_slice(&json).ok())
        .unwrap_or_default();
    found
        .request
        .0
        .calls
        .iter_mut()
        .zip(arguments)
        .for_each(|(call, arguments)| call.arguments = Some(arguments));
    Ok(found)
}

/// Records a person's answer. `way` is how it came: `api` or `elicitation`.
pub(crate) async fn decide(
    plane: &Plane,
    caller: &Caller,
    approval: &Approval,
    approved: bool,
    reason: Option<&str>,
    way: &str,
) -> Result<()> {
    let (reason, now) = (reason.map(|reason| one_line(reason, 500)), Moment::now());
    let (status, action) =
        if approved { (APPROVED, "approval.approve") } else { ("denied", "approval.deny") };
    let answer = sql!(
        "UPDATE approvals SET status = $1, decided_by = $2, decided_at = $3, reason = $4 WHERE id = $5 AND status = 'pending' AND expires_at > $3",
        status,
        &caller.name,
        now,
        reason.as_deref(),
        &approval.id
    );
    let mut tx = plane.db.begin().await?;
    if answer.run(&mut *tx).await? == 0 {
        let state = if approval.expires_at <= now { "has expired" } else { "has been decided already" };
        return Err(Kind::Conflict.with(format!("The approval {state}.")));
    }
    let detail = json!({ "approvalId": approval.id, "runId": approval.run_id, "reason": reason, "way": way });
    audit::change(&mut tx, caller, action, Some(&approval.source), Some(&approval.environment), detail)
        .await?;
    Ok(tx.commit().await?)
}

/// Approvals last as long as the records of their runs.
pub(crate) async fn prune(plane: &Plane) -> Result<()> {
    let Some(before) = plane.settings.run_retention.map(|kept| Moment::now().minus(kept)) else {
        return Ok(());
    };
    sql!("DELETE FROM approvals WHERE expires_at < $1", before).run(plane.pool()).await.map(drop)
}
