//! Starts a run on the thread that read its request, and hands it to a pool when it first has to wait.
//!
//! A short run costs less than changing threads would. A long one gets every core, and does not stand
//! between the server and its next request.

use std::future::Future;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};

use async_trait::async_trait;
use stator_proto::{ControlLink, Declined, Executor, Job, Outcome};
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;
use tracing::Instrument;

use crate::threads::{self, Pool};

pub(crate) struct Handover {
    worker: Arc<dyn Executor>,
    pool: Pool,
}

impl Handover {
    pub(crate) fn new(worker: Arc<dyn Executor>) -> io::Result<Self> {
        Ok(Self { worker, pool: Pool::new(threads::cores())? })
    }
}

#[async_trait]
impl Executor for Handover {
    async fn execute(
        &self,
        job: Job,
        link: Arc<dyn ControlLink>,
        cancel: CancellationToken,
    ) -> Result<Outcome, Declined> {
        let worker = self.worker.clone();
        here_until_it_waits(&self.pool, async move { worker.execute(job, link, cancel).await }).await
    }
}

#[derive(Default)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::Relaxed);
    }
}

async fn here_until_it_waits<T: Send + 'static>(
    pool: &Pool,
    work: impl Future<Output = T> + Send + 'static,
) -> T {
    let (mut work, woken) = (Box::pin(work), Arc::new(Woken::default()));
    let waker = Waker::from(woken.clone());
    let ended = std::future::poll_fn(|context| {
        // Its sockets, timers and tasks belong to the pool from the start.
        let _entered = pool.handle.enter();
        match work.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(value) => Poll::Ready(Some(value)),
            // It woke itself, so it is only letting others go first.
            Poll::Pending if woken.0.swap(false, Ordering::Relaxed) => {
                context.waker().wake_by_ref();
                Poll::Pending
            }
            Poll::Pending => Poll::Ready(None),
        }
    });
    if let Some(value) = ended.await {
        return value;
    }
    // The pool outlives its callers, so only a panic ends the task early, and that is the caller's.
    let moved = AbortOnDropHandle::new(pool.handle.spawn(work.in_current_span()));
    moved.await.unwrap_or_else(|error| {
        std::panic::resume_unwind(error.try_into_panic().unwrap_or_else(|error| Box::new(error)))
    })
}

#[cfg(test)]
mod tests {
    use std::thread::current;
    use std::time::Duration;

    use super::*;

    #[test]
    fn work_changes_threads_only_when_it_waits_or_has_used_its_slice() {
        let (pool, front) = (Pool::new(1).unwrap(), tokio::runtime::Builder::new_current_thread().build());
        let (front, here) = (front.unwrap(), current().id());
        let ends_here = |work: std::pin::Pin<Box<dyn Future<Output = ()> + Send>>| {
            front.block_on(here_until_it_waits(&pool, async move {
                work.await;
                current().id() == here
            }))
        };
        let mut turns = 0..3;
        assert!(ends_here(Box::pin(std::future::poll_fn(move |context| {
            context.waker().wake_by_ref();
            turns.next().map_or(Poll::Ready(()), |_| Poll::Pending)
        }))));
        assert!(!ends_here(Box::pin(tokio::task::yield_now())));
        // `front` has no timers, so this one is the pool's.
        assert!(!ends_here(Box::pin(async move {
            while current().id() == here {
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
        })));
    }

    #[test]
    fn dropping_the_caller_stops_work_that_has_moved() {
        let pool = Pool::new(1).unwrap();
        let (held, released) = tokio::sync::oneshot::channel::<()>();
        let work = here_until_it_waits(&pool, async move {
            let _held = held;
            std::future::pending::<()>().await;
        });
        assert!(futures_util::FutureExt::now_or_never(work).is_none());
        assert!(released.blocking_recv().is_err());
    }
}
