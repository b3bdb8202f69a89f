//! Bounds the runs at once, and the queue behind them.

use std::sync::Arc;
use std::time::Duration;

use stator_proto::Declined;
use tokio::sync::{Semaphore, SemaphorePermit};

pub(crate) struct Admission {
    running: Arc<Semaphore>,
    waiting: Arc<Semaphore>,
    wait: Duration,
}

impl Admission {
    pub(crate) fn new(max_runs: u32, max_queued: u32, wait: Duration) -> Self {
        let [running, waiting] =
            [max_runs, max_queued].map(|places| Arc::new(Semaphore::new(places as usize)));
        let gauges = [
            ("active", "Runs under way", Some(running.clone()), max_runs),
            ("queued", "Runs that wait for a place", Some(waiting.clone()), max_queued),
            ("capacity", "The most runs at once", None, max_runs),
        ];
        for (name, about, free, places) in gauges {
            let taken =
                move || u64::from(places) - free.as_ref().map_or(0, |free| free.available_permits() as u64);
            let meter = opentelemetry::global::meter("stator");
            meter
                .u64_observable_gauge(format!("stator.worker.runs.{name}"))
                .with_description(about)
                .with_callback(move |gauge| gauge.observe(taken(), &[]))
                .build();
        }
        Self { running, waiting, wait }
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
