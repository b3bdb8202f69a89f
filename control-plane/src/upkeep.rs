//! Work that every replica repeats, and that is safe to do twice.

use std::sync::Arc;
use std::time::Duration;

use crate::db::{Moment, sql};
use crate::error::Result;
use crate::{Plane, audit, runs};

const INTERVAL: Duration = Duration::from_secs(5);
const ROUNDS_BETWEEN_PRUNING: u64 = 60;

pub(crate) async fn run(plane: Arc<Plane>) {
    for round in 0.. {
        tokio::time::sleep(INTERVAL).await;
        let mut done = runs::close_abandoned(&plane).await;
        if round % ROUNDS_BETWEEN_PRUNING == 0 {
            done = done.and(prune(&plane).await);
        }
        if let Err(error) = done {
            tracing::warn!("upkeep failed, and will be tried again: {error}");
        }
    }
}

async fn prune(plane: &Plane) -> Result<()> {
    sql!("DELETE FROM spent WHERE expires_at < $1", Moment::now()).run(plane.pool()).await?;
    crate::recordings::prune(plane).await?;
    crate::approvals::prune(plane).await?;
    crate::workflows::proposals::prune(plane).await?;
    runs::usage::prune(plane).await?;
    crate::bundles::prune(plane).await?;
    audit::prune(plane).await
}
