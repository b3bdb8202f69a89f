//! Liveness and readiness.

use axum::Json;
use axum::extract::State;
use serde_json::{Value, json};

use super::Shared;
use crate::db::sql;
use crate::error::{Kind, Result};

pub(super) async fn health() -> Json<Value> {
    Json(json!({ "status": "ok", "version": env!("CARGO_PKG_VERSION") }))
}

/// Workers and NATS are left out: without them, search and the API still work.
pub(super) async fn ready(State(plane): Shared) -> Result<Json<Value>> {
    if plane.draining.is_cancelled() {
        return Err(Kind::Unavailable.with("This replica is shutting down."));
    }
    sql!("SELECT 1").run(plane.pool()).await?;
    Ok(Json(json!({ "status": "ready" })))
}
