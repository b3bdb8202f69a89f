//! Who has called which operation lately.

use std::collections::BTreeMap;
use std::time::Duration;

use stator_proto::{Outcome, RunInfo};

use crate::Plane;
use crate::db::{Moment, Query, sql};
use crate::error::Result;

const DAY_MS: i64 = 86_400_000;
pub(crate) const LATELY_DAYS: u32 = 30;

/// One row, with its fields in the order of the table's key.
#[derive(Eq, Ord, PartialEq, PartialOrd)]
pub(crate) struct Use {
    source_id: String,
    environment: String,
    day: i64,
    operation: String,
    caller_id: String,
}

pub(crate) struct Count {
    pub calls: i64,
    caller_name: String,
    run_id: String,
}

pub(super) fn of(run: &RunInfo, outcome: &Outcome) -> Vec<(Use, Count)> {
    let mut counts: BTreeMap<(&str, &str), i64> = BTreeMap::new();
    for call in &outcome.calls {
        [&call.operation]
            .into_iter()
            .chain(&call.amounts_to)
            .for_each(|name| *counts.entry((&call.source, name)).or_default() += 1);
    }
    let row = |((slug, operation), calls): ((&str, &str), i64)| {
        let source_id = run.members.iter().find(|member| member.slug == slug)?.source_id.clone();
        let day = run.started_at_ms - run.started_at_ms % DAY_MS;
        let key = Use {
            source_id,
            environment: run.environment.clone(),
            day,
            operation: operation.into(),
            caller_id: run.caller_id.clone(),
        };
        Some((key, Count { calls, caller_name: run.caller_name.clone(), run_id: run.id.clone() }))
    };
    counts.into_iter().filter_map(row).collect()
}

/// Adds calls to rows, each of which comes once.
pub(crate) fn add(rows: &[(&Use, (i64, &Count))]) -> Query {
    let start = sql!(
        "INSERT INTO call_counts (source_id, environment, day, operation, caller_id, caller_name, calls, last_run_id) VALUES "
    );
    let values = rows.iter().enumerate().fold(start, |query, (index, (key, (calls, last)))| {
        (query.with(if index == 0 { "(" } else { ", (" }, &key.source_id))
            .with(", ", &key.environment)
            .with(", ", key.day)
            .with(", ", &key.operation)
            .with(", ", &key.caller_id)
            .with(", ", &last.caller_name)
            .with(", ", *calls)
            .with(", ", &last.run_id)
            .then(")")
    });
    values.then(
        " ON CONFLICT (source_id, environment, day, operation, caller_id)
         DO UPDATE SET calls = call_counts.calls + excluded.calls, last_run_id = excluded.last_run_id",
    )
}

/// One caller's use of one operation.
#[derive(sqlx::FromRow)]
pub(crate) struct Usage {
    pub operation: String,
    pub caller_id: String,
    pub caller_name: String,
    pub calls: i64,
    pub last_run_id: String,
}

pub(crate) fn since() -> Moment {
    Moment::now().minus(Duration::from_millis(DAY_MS.unsigned_abs()) * LATELY_DAYS)
}

/// The busiest first.
pub(crate) async fn lately(plane: &Plane, source_id: &str, environment: &str) -> Result<Vec<Usage>> {
    plane.recorder.flush().await?;
    let usage = sql!(
        "SELECT operation, caller_id, MAX(caller_name) AS caller_name, CAST(SUM(calls) AS BIGINT) AS calls, MAX(last_run_id) AS last_run_id
         FROM call_counts WHERE source_id = $1 AND environment = $2 AND day >= $3 GROUP BY operation, caller_id ORDER BY 4 DESC, 1, 2",
        source_id,
        environment,
        since()
    );
    usage.all(plane.pool()).await
}

pub(crate) async fn prune(plane: &Plane) -> Result<()> {
    sql!("DELETE FROM call_counts WHERE day < $1", since()).run(plane.pool()).await.map(drop)
}
