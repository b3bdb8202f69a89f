//! Bounds the runs at once, and the queue behind them.

use std::time::Duration;

use stator_proto::Declined;
use tokio::sync::{Semaphore, SemaphorePermit};

pub(crate) struct Admission {
    running: Semaphore,
    waiting: Semaphore,
    wait: Duration,
}

impl Admission {
    pub(crate) fn new(max_runs: u32, max_queued: u32, wait: Duration) -> Self {
        Self {
            running: Semaphore::new(max_runs as usize),
            waiting: Semaphore::new(max_queued as usize),
            wait,
        }
    }

    /// A place to run, held until it is dropped.
    pub(crate) async fn enter(&self, may_queue: bool) -> Result<SemaphorePermit<'_>, Declined> {
        if let Ok(place) = self.running.try_acquire() {
            return Ok(place);
        }
        let _queued = self
            .waiting
            .try_acquire()
            .ok()
            .filter(|_| may_queue)
            .ok_or_else(|| Declined("every worker is full".into()))?;
        let place = tokio::time::timeout(self.wait, self.running.acquire()).await.ok().and_then(Result::ok);
        place.ok_or_else(|| Declined(format!("no worker came free within {:?}", self.wait)))
    }
}
