//! A worker in a cluster: jobs come over NATS, and all else goes to the control plane over gRPC.

mod images;
mod link;

use std::collections::HashMap;
use std::sync::Arc;

use async_nats::{Message as NatsMessage, Subject};
use futures_util::StreamExt;
use parking_lot::Mutex;
use prost::Message;
use stator_proto::worker_message::Event;
use stator_proto::{Declined, Executor, HEARTBEAT, JobMessage, Outcome, Subjects, WorkerMessage};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use link::ControlPlane;

use crate::{Worker, WorkerError};

const QUEUE_GROUP: &str = "workers";

/// A worker that is subscribed to jobs.
pub struct Member {
    shared: Arc<Shared>,
    jobs: async_nats::Subscriber,
    cancels: async_nats::Subscriber,
}

struct Shared {
    worker: Worker,
    nats: async_nats::Client,
    control: ControlPlane,
    /// The jobs under way, by their reply subject.
    running: Mutex<HashMap<String, CancellationToken>>,
}

impl Member {
    /// Subscribes once the worker can run a job, so that none is taken and then left waiting.
    pub async fn join(
        worker: Worker,
        control: ControlPlane,
        nats: async_nats::Client,
        subjects: &Subjects,
    ) -> Result<Self, WorkerError> {
        control.greet().await?;
        worker.ready().await?;
        let failed = |error: &dyn std::error::Error| WorkerError::Subscribe(error.to_string());
        let cancels = nats.subscribe(subjects.cancel()).await.map_err(|error| failed(&error))?;
        let jobs = nats
            .queue_subscribe(subjects.jobs(), QUEUE_GROUP.into())
            .await
            .map_err(|error| failed(&error))?;
        // A round trip, after which the server is sure to have the subscription.
        let _ = nats.request(nats.new_inbox(), "".into()).await;
        Ok(Self {
            shared: Arc::new(Shared { worker, nats, control, running: Mutex::default() }),
            jobs,
            cancels,
        })
    }

    /// Takes jobs until `shutdown`, then finishes those that it has.
    pub async fn serve(mut self, shutdown: CancellationToken) {
        let tasks = TaskTracker::new();
        let mut draining = false;
        loop {
            tokio::select! {
                biased;
                job = self.jobs.next(), if !tasks.is_closed() => match job {
                    Some(job) => self.shared.start(job, &tasks),
                    None => drop(tasks.close()),
                },
                Some(cancel) = self.cancels.next() => {
                    let subject = String::from_utf8_lossy(&cancel.payload);
                    self.shared.running.lock().get(subject.as_ref()).inspect(|token| token.cancel());
                }
                () = shutdown.cancelled(), if !draining => {
                    draining = true;
                    // Jobs already on their way still arrive, and are run. With NATS away, none is.
                    let connected = self.shared.nats.connection_state() == async_nats::connection::State::Connected;
                    if !connected || self.jobs.drain().await.is_err() {
                        tasks.close();
                    }
                }
                () = tasks.wait() => break,
            }
        }
        let _ = tokio::time::timeout(HEARTBEAT, self.shared.nats.flush()).await;
    }
}

impl Shared {
    fn start(self: &Arc<Self>, message: NatsMessage, tasks: &TaskTracker) {
        let Some(reply) = message.reply else { return };
        let (shared, cancel) = (self.clone(), CancellationToken::new());
        self.running.lock().insert(reply.to_string(), cancel.clone());
        tasks.spawn(async move {
            let heartbeats = async {
                loop {
                    tokio::time::sleep(HEARTBEAT).await;
                    shared.send(&reply, Event::Heartbeat(true)).await;
                }
            };
            let ended = tokio::select! {
                biased;
                ended = shared.run(message.payload, cancel) => ended,
                never = heartbeats => never,
            };
            shared.running.lock().remove(reply.as_str());
            match ended {
                Ok(outcome) => shared.finish(&reply, outcome).await,
                Err(Declined(reason)) => shared.send(&reply, Event::Declined(reason)).await,
            }
        });
    }

    async fn run(&self, payload: bytes::Bytes, cancel: CancellationToken) -> Result<Outcome, Declined> {
        let message = JobMessage::decode(payload)
            .map_err(|error| Declined(format!("the job cannot be read: {error}")))?;
        let (job, link) = self.control.accept(message).await?;
        self.worker.execute(job, link, cancel).await
    }

    async fn finish(&self, reply: &Subject, mut outcome: Outcome) {
        let max_bytes = self.nats.server_info().max_payload;
        for piece in images::take_pieces(&mut outcome, max_bytes) {
            self.send(reply, Event::ImagePiece(piece)).await;
        }
        self.send(reply, Event::Finished(fitted(outcome, max_bytes))).await;
    }

    async fn send(&self, reply: &Subject, event: Event) {
        let message = WorkerMessage { event: Some(event) }.encode_to_vec();
        if let Err(error) = self.nats.publish(reply.clone(), message.into()).await {
            tracing::warn!("the control plane could not be answered: {error}");
        }
    }
}

/// Drops detail, the least needed first, until the outcome fits in a NATS message.
fn fitted(mut outcome: Outcome, max_bytes: usize) -> Outcome {
    let steps: [fn(&mut Outcome); 4] = [
        |outcome| outcome.calls.retain(|call| call.write),
        |outcome| outcome.logs.truncate(10),
        |outcome| outcome.calls.truncate(1000),
        |outcome| {
            let failure = stator_proto::ErrorCode::LimitExceeded
                .with("The result is larger than a NATS message may be. Return less.");
            *outcome = Outcome::failed(failure, std::mem::take(&mut outcome.calls));
        },
    ];
    for step in steps {
        if outcome.encoded_len() + 64 > max_bytes {
            step(&mut outcome);
        }
    }
    outcome
}
