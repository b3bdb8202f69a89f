//! How two runs differ.

use axum::Json;
use axum::extract::{Path, Query, State};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::{IntoParams, ToSchema};

use crate::error::Result;
use crate::http::Shared;
use crate::keys::Viewer;

/// Pointers into a record. Times always differ, and are given apart.
const FIELDS: [&str; 9] = [
    "/status",
    "/error/code",
    "/error/message",
    "/source",
    "/environment",
    "/bundleId",
    "/caller/id",
    "/codeSha256",
    "/bytesOut",
];
const CALL_FIELDS: [&str; 6] = ["source", "operation", "method", "path", "outcome", "status"];

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Other {
    /// The id of the run to compare with.
    against: String,
}

#[derive(Serialize, ToSchema)]
struct Difference {
    /// A JSON pointer into the records.
    at: String,
    run: Value,
    against: Value,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct RunComparison {
    differences: Vec<Difference>,
    /// Of the run, and of the other.
    duration_ms: Vec<Value>,
}

fn calls(record: &Value) -> Vec<Value> {
    let brief = |call: &Value| CALL_FIELDS.into_iter().map(|field| (field, call[field].clone())).collect();
    record["calls"].as_array().into_iter().flatten().map(brief).collect()
}

/// Compare two runs: their outcome, bundle, script and each call.
#[utoipa::path(get, path = "/api/runs/{id}/comparison", tag = "runs", operation_id = "compareRuns",
    params(("id" = String, Path), Other), responses((status = 200, body = RunComparison)))]
pub(super) async fn compare(
    State(plane): Shared,
    Viewer(caller): Viewer,
    Path(id): Path<String>,
    Query(other): Query<Other>,
) -> Result<Json<RunComparison>> {
    let (run, against): (Value, Value) =
        (super::read(&plane, &caller, &id).await?, super::read(&plane, &caller, &other.against).await?);
    let (ours, theirs) = (calls(&run), calls(&against));
    let fields = FIELDS.into_iter().map(|at| (at.to_owned(), run.pointer(at), against.pointer(at)));
    let calls =
        (0..ours.len().max(theirs.len())).map(|at| (format!("/calls/{at}"), ours.get(at), theirs.get(at)));
    let differences = fields.chain(calls).filter(|(_, run, against)| run != against);
    Ok(Json(RunComparison {
        differences: differences
            .map(|(at, run, against)| Difference { at, run: json!(run), against: json!(against) })
            .collect(),
        duration_ms: vec![run["durationMs"].clone(), against["durationMs"].clone()],
    }))
}
