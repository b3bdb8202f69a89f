//! Volume, errors, latency and frustration over time.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::{Query as Params, State};
use serde::{Deserialize, Serialize};
use stator_proto::{Outcome, RunInfo};
use utoipa::{IntoParams, ToSchema};

use crate::db::{Moment, Query, sql};
use crate::error::{Kind, Result};
use crate::http::Shared;
use crate::keys::Viewer;
use crate::sources;

const SLOT_MS: i64 = 300_000;
const MAX_HOURS: i64 = 2160;
const MAX_POINTS: i64 = 96;

/// The row of `run_counts` that a run is counted in. Rows are written in this order, so that
/// replicas never wait on each other in a circle.
#[derive(Clone, Eq, Ord, PartialEq, PartialOrd)]
pub(crate) struct Tally {
    org_id: String,
    at: i64,
    source: String,
    environment: String,
    error: String,
    latency: i64,
    frustrated: bool,
}

impl Tally {
    pub(super) fn of(run: &RunInfo, outcome: &Outcome, duration_ms: i64) -> Self {
        let level = run.frustration_level.as_deref().unwrap_or_default().to_lowercase();
        Self {
            org_id: run.org_id.clone(),
            at: run.started_at_ms / SLOT_MS * SLOT_MS,
            source: run.source.clone(),
            environment: run.environment.clone(),
            // A pause is the policy at work, and no error.
            error: (outcome
                .failure
                .as_ref()
                .filter(|failure| !failure.is(stator_proto::ErrorCode::ApprovalRequired)))
            .map(|failure| failure.code.clone())
            .unwrap_or_default(),
            latency: (2.0 * (duration_ms.max(1) as f64).log2()).round() as i64,
            frustrated: level.starts_with("medium") || level.starts_with("high"),
        }
    }

    pub(crate) fn add(&self, runs: i64) -> Query {
        sql!(
            "INSERT INTO run_counts (org_id, at, source, environment, error, latency, runs, frustrated) VALUES ($1, $2, $3, $4, $5, $6, $7, $8)
             ON CONFLICT (org_id, at, source, environment, error, latency)
             DO UPDATE SET runs = run_counts.runs + excluded.runs, frustrated = run_counts.frustrated + excluded.frustrated",
            &self.org_id,
            self.at,
            &self.source,
            &self.environment,
            &self.error,
            self.latency,
            runs,
            runs * i64::from(self.frustrated),
        )
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Period {
    /// A source's slug.
    source: Option<String>,
    environment: Option<String>,
    /// How far back, from 1 to 2160. Default: 24.
    hours: Option<i64>,
}

#[derive(Default, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Point {
    at: Moment,
    runs: i64,
    failed: i64,
    /// Runs whose `@frustration_level` was medium or high.
    frustrated: i64,
    /// Within a fifth.
    p50_ms: Option<f64>,
    p95_ms: Option<f64>,
    #[serde(skip)]
    latencies: BTreeMap<i64, i64>,
}

impl Point {
    fn percentile(&self, percent: i64) -> Option<f64> {
        let mut passed = 0;
        let (step, _) = self.latencies.iter().find(|(_, runs)| {
            passed += **runs;
            passed * 100 >= self.runs * percent
        })?;
        Some((*step as f64 / 2.0).exp2().round())
    }
}

#[derive(Serialize, ToSchema)]
struct ErrorCount {
    code: String,
    count: i64,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct Stats {
    step_ms: i64,
    /// Oldest first.
    points: Vec<Point>,
    /// Most frequent first.
    errors: Vec<ErrorCount>,
}

/// Count runs over time.
#[utoipa::path(get, path = "/api/stats", tag = "runs", operation_id = "getStats", params(Period), responses((status = 200, body = Stats)))]
pub(super) async fn stats(
    State(plane): Shared,
    Viewer(caller): Viewer,
    Params(period): Params<Period>,
) -> Result<Json<Stats>> {
    let hours = Some(period.hours.unwrap_or(24)).filter(|hours| (1..=MAX_HOURS).contains(hours));
    let slots = 12
        * hours
            .ok_or_else(|| Kind::InvalidRequest.with(format!("`hours` must be from 1 to {MAX_HOURS}.")))?;
    let [source, environment] =
        [period.source, period.environment].map(|name| name.filter(|name| !name.is_empty()));
    if let Some(slug) = &source {
        sources::find(&plane, &caller, slug).await?;
    }
    plane.recorder.flush().await?;
    let step_ms = SLOT_MS * ((slots + MAX_POINTS - 1) / MAX_POINTS);
    let count = slots * SLOT_MS / step_ms;
    let first = Moment::now().0 / step_ms - count + 1;
    let query = sql!(
        "SELECT at / $1 AS step, error, latency, CAST(SUM(runs) AS BIGINT), CAST(SUM(frustrated) AS BIGINT) FROM run_counts WHERE org_id = $2 AND at >= $3",
        step_ms,
        &caller.org_id,
        first * step_ms
    );
    let query = query
        .among(" AND source IN ", caller.sources.as_deref())
        .when(" AND source = ", source)
        .when(" AND environment = ", environment);
    let rows: Vec<(i64, String, i64, i64, i64)> = query.then(" GROUP BY 1, 2, 3").all(plane.pool()).await?;
    let mut points: Vec<_> =
        (first..first + count).map(|step| Point { at: Moment(step * step_ms), ..Point::default() }).collect();
    let mut errors: BTreeMap<String, i64> = BTreeMap::new();
    for (step, error, latency, runs, frustrated) in rows {
        let Some(point) = points.get_mut((step - first) as usize) else { continue };
        (point.runs, point.frustrated) = (point.runs + runs, point.frustrated + frustrated);
        *point.latencies.entry(latency).or_default() += runs;
        if !error.is_empty() {
            point.failed += runs;
            *errors.entry(error).or_default() += runs;
        }
    }
    points
        .iter_mut()
        .for_each(|point| (point.p50_ms, point.p95_ms) = (point.percentile(50), point.percentile(95)));
    let mut errors: Vec<_> = errors.into_iter().map(|(code, count)| ErrorCount { code, count }).collect();
    errors.sort_by_key(|error| -error.count);
    Ok(Json(Stats { step_ms, points, errors }))
}
