//! The record of every change, run and search.

mod recorder;
mod routes;

use serde::Serialize;
use serde_json::{Value, json};
use stator_policy::Role;
use utoipa::ToSchema;

pub(crate) use recorder::Recorder;
pub(crate) use routes::{Filter, Record, list, routes};

use crate::Plane;
use crate::db::{Moment, Query, Transaction, new_id, sql};
use crate::error::Result;
use crate::keys::Caller;
use crate::runs::usage;

pub(crate) const CHANGE: &str = "change";
pub(crate) const RUN: &str = "run";
pub(crate) const SEARCH: &str = "search";
pub(crate) const SUCCEEDED: &str = "succeeded";
pub(crate) const FAILED: &str = "failed";

const PRUNE_ROWS: i64 = 5000;

/// One row.
pub(crate) struct Entry {
    pub id: String,
    pub org_id: String,
    pub kind: &'static str,
    pub source: Option<String>,
    pub environment: Option<String>,
    pub caller_id: String,
    pub status: &'static str,
    pub at: Moment,
    /// Set while a run is under way.
    pub ends_by: Option<Moment>,
    pub attempt: u32,
    /// Where a finished run is counted.
    pub tally: Option<crate::runs::stats::Tally>,
    pub usage: Vec<(usage::Use, usage::Count)>,
    /// JSON.
    pub record: String,
}

/// The statement that inserts `entries`, to which a conflict clause can be added.
pub(crate) fn insert<'a>(entries: impl IntoIterator<Item = &'a Entry>) -> Query {
    let start = sql!(
        "INSERT INTO audit (id, org_id, kind, source, environment, caller_id, status, at, ends_by, attempt, record) VALUES "
    );
    entries.into_iter().enumerate().fold(start, |query, (index, entry)| {
        (query.with(if index == 0 { "(" } else { ", (" }, &entry.id))
            .with(", ", &entry.org_id)
            .with(", ", entry.kind)
            .with(", ", entry.source.as_deref())
            .with(", ", entry.environment.as_deref())
            .with(", ", &entry.caller_id)
            .with(", ", entry.status)
            .with(", ", entry.at)
            .with(", ", entry.ends_by)
            .with(", ", i64::from(entry.attempt))
            .with(", ", &entry.record)
            .then(")")
    })
}

/// Who did it.
#[derive(Serialize, ToSchema)]
pub(crate) struct Actor<'a> {
    pub id: &'a str,
    pub name: &'a str,
    pub role: &'a str,
}

impl<'a> From<&'a Caller> for Actor<'a> {
    fn from(caller: &'a Caller) -> Self {
        Self { id: &caller.id, name: &caller.name, role: Role::name(caller.role) }
    }
}

/// How a run or a search arrived.
#[derive(Clone, Default)]
pub(crate) struct Origin {
    pub transport: &'static str,
    pub client: Option<String>,
    pub session_id: Option<String>,
    pub traceparent: Option<String>,
    /// The `Host` that was asked, for links where no public URL is set.
    pub host: Option<http::HeaderValue>,
}

impl Origin {
    pub(crate) fn api(headers: &http::HeaderMap) -> Self {
        let agent = headers.get(http::header::USER_AGENT).and_then(|agent| agent.to_str().ok());
        Self {
            transport: "api",
            client: agent.map(|agent| stator_bundle::text::one_line(agent, 100)),
            session_id: None,
            host: headers.get(http::header::HOST).cloned(),
            traceparent: headers.get("traceparent").and_then(|value| value.to_str().ok()).map(Into::into),
        }
    }
}

/// Records a change in the transaction that makes it.
pub(crate) async fn change(
    tx: &mut Transaction,
    caller: &Caller,
    action: &str,
    source: Option<&str>,
    environment: Option<&str>,
    detail: Value,
) -> Result<()> {
    let (id, at) = (new_id("chg"), Moment::now());
    let record = json!({
        "id": id, "kind": CHANGE, "at": at, "action": action, "status": SUCCEEDED, "caller": Actor::from(caller),
        "source": source, "environment": environment, "detail": detail,
    });
    let entry = Entry {
        id,
        org_id: caller.org_id.clone(),
        kind: CHANGE,
        source: source.map(Into::into),
        environment: environment.map(Into::into),
        caller_id: caller.id.clone(),
        status: SUCCEEDED,
        at,
        ends_by: None,
        attempt: 0,
        tally: None,
        usage: Vec::new(),
        record: record.to_string(),
    };
    insert([&entry]).run(&mut **tx).await.map(drop)
}

/// Deletes what is past its retention, in steps that hold no lock for long.
pub(crate) async fn prune(plane: &Plane) -> Result<()> {
    let settings = &plane.settings;
    for org in plane.db.orgs().await? {
        for (kind, retention) in [
            (RUN, settings.run_retention),
            (SEARCH, settings.run_retention),
            (CHANGE, settings.change_retention),
        ] {
            let Some(before) = retention.map(|kept| Moment::now().minus(kept)) else { continue };
            let step = || {
                sql!(
                    "DELETE FROM audit WHERE id IN
                     (SELECT id FROM audit WHERE org_id = $1 AND kind = $2 AND at < $3 AND ends_by IS NULL LIMIT $4)",
                    &org.id,
                    kind,
                    before,
                    PRUNE_ROWS
                )
            };
            while step().run(plane.pool()).await? > 0 {}
            if kind == RUN {
                sql!("DELETE FROM run_counts WHERE org_id = $1 AND at < $2", &org.id, before)
                    .run(plane.pool())
                    .await?;
            }
        }
    }
    Ok(())
}
