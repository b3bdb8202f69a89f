//! Jobs over NATS. Nothing is redelivered blindly: a silent worker is fenced first, and the journal
//! then says whether another may start the script again.

mod images;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use async_nats::connection::State;
use futures_util::StreamExt;
use parking_lot::Mutex;
use prost::Message;
use stator_proto::token::Signer;
use stator_proto::worker_message::Event;
use stator_proto::{ErrorCode, HEARTBEAT, Job, JobMessage, Outcome, Subjects, WorkerMessage};
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;

use super::dispatch::at_capacity;
use super::journal;
use crate::db::{Moment, new_id};
use crate::error::{Error, Kind, Result};
use crate::{Keyring, Plane};

const SILENCE: Duration = HEARTBEAT.saturating_mul(4);
/// A script that takes workers down with it must not reach them all.
const ATTEMPTS: u32 = 3;
/// Workers that are asked for a free place before one is asked to queue the job.
const OFFERS_WITHOUT_QUEUE: u32 = 2;
const OFFERS: u32 = 4;

/// The time after which a run is over, whatever became of it.
pub(super) fn longest_run(timeout: Duration, queue_wait: Duration) -> Duration {
    (timeout + 2 * SILENCE) * ATTEMPTS + queue_wait
}

type Waiting = Arc<Mutex<HashMap<String, mpsc::UnboundedSender<async_nats::Message>>>>;

pub(crate) struct Cluster {
    pub nats: async_nats::Client,
    pub subjects: Subjects,
    signer: Signer,
    replies: String,
    sent: AtomicU64,
    /// By reply subject.
    waiting: Waiting,
}

enum Answer {
    Finished(Box<Outcome>),
    Declined(String),
    /// The job reached nobody.
    Undelivered(&'static str),
    Silent,
}

impl Cluster {
    pub(super) async fn join(
        nats: async_nats::Client,
        subjects: Subjects,
        keyring: &Keyring,
    ) -> Result<Self> {
        let (replies, waiting) = (subjects.replies(&new_id("replica")), Waiting::default());
        let failed = |error| Kind::Unavailable.with("cannot subscribe on NATS").because(error);
        let (mut inbox, routes) =
            (nats.subscribe(format!("{replies}.*")).await.map_err(failed)?, waiting.clone());
        tokio::spawn(async move {
            while let Some(message) = inbox.next().await {
                if let Some(run) = routes.lock().get(message.subject.as_str()) {
                    let _ = run.send(message);
                }
            }
        });
        let signer = keyring.current.job_signer().map_err(Error::internal)?;
        Ok(Self { nats, subjects, signer, replies, sent: AtomicU64::new(0), waiting })
    }

    pub(super) async fn run(&self, plane: &Plane, job: Job, cancel: CancellationToken) -> Outcome {
        let allowed = Duration::from_millis(
            job.run.ends_by_ms.saturating_sub(Moment::now().0).try_into().unwrap_or_default(),
        );
        let deadline = Instant::now() + allowed;
        for attempt in 0..ATTEMPTS {
            let message = match self.signer.sign(&job, attempt, allowed) {
                Ok(message) => message,
                Err(error) => return at_capacity(&error.to_string()).into(),
            };
            match self.place(message, deadline, &cancel).await {
                Answer::Finished(outcome) => return *outcome,
                Answer::Declined(why) => return at_capacity(&why).into(),
                Answer::Undelivered(why) => return at_capacity(why).into(),
                Answer::Silent => tracing::warn!(run = job.run.id, attempt, "a worker went silent"),
            }
            if let Some(outcome) = journal::after_loss(plane, &job.run, attempt).await {
                return outcome;
            }
            if cancel.is_cancelled() || Instant::now() >= deadline {
                break;
            }
        }
        ErrorCode::WorkerLost.with("The workers that took the script went silent. It made no writes.").into()
    }

    /// Offers the job until a worker takes it.
    async fn place(&self, mut message: JobMessage, deadline: Instant, cancel: &CancellationToken) -> Answer {
        let mut offers = 0;
        loop {
            message.may_queue = offers >= OFFERS_WITHOUT_QUEUE;
            let (asked, answer) = (Instant::now(), self.offer(&message, deadline, cancel).await);
            offers += 1;
            // A job that has waited in one queue does not start over in another.
            if !matches!(answer, Answer::Declined(_))
                || offers == OFFERS
                || (message.may_queue && asked.elapsed() > HEARTBEAT)
            {
                return answer;
            }
        }
    }

    async fn offer(&self, message: &JobMessage, deadline: Instant, cancel: &CancellationToken) -> Answer {
        if self.nats.connection_state() != State::Connected {
            return Answer::Undelivered("the queue is not available");
        }
        let reply = format!("{}.{}", self.replies, self.sent.fetch_add(1, Ordering::Relaxed));
        let (sender, mut inbox) = mpsc::unbounded_channel();
        self.waiting.lock().insert(reply.clone(), sender);
        let publish =
            self.nats.publish_with_reply(self.subjects.jobs(), reply.clone(), message.encode_to_vec().into());
        let answer = match timeout(SILENCE, publish).await {
            Ok(Ok(())) => self.listen(&mut inbox, &reply, deadline, cancel).await,
            _ => Answer::Undelivered("the queue did not take it"),
        };
        self.waiting.lock().remove(&reply);
        if matches!(answer, Answer::Silent) {
            self.stop(&reply).await;
        }
        answer
    }

    async fn listen(
        &self,
        inbox: &mut mpsc::UnboundedReceiver<async_nats::Message>,
        reply: &str,
        deadline: Instant,
        cancel: &CancellationToken,
    ) -> Answer {
        let mut pieces = images::Pieces::default();
        loop {
            // Said again at each heartbeat, since it can overtake the job or be lost.
            let cancelled = cancel.is_cancelled();
            if cancelled {
                self.stop(reply).await;
            }
            let heard = tokio::select! {
                heard = tokio::time::timeout_at(deadline.min(Instant::now() + SILENCE), inbox.recv()) => heard,
                () = cancel.cancelled(), if !cancelled => continue,
            };
            let Ok(Some(message)) = heard else { return Answer::Silent };
            if message.status == Some(async_nats::StatusCode::NO_RESPONDERS) {
                return Answer::Undelivered("no worker is up");
            }
            match WorkerMessage::decode(message.payload).ok().and_then(|message| message.event) {
                Some(Event::ImagePiece(piece)) => pieces.add(&piece),
                Some(Event::Finished(mut outcome)) => {
                    pieces.complete(&mut outcome);
                    return Answer::Finished(Box::new(outcome));
                }
                Some(Event::Declined(why)) => return Answer::Declined(why),
                Some(Event::Heartbeat(_)) | None => {}
            }
        }
    }

    async fn stop(&self, reply: &str) {
        let _ = timeout(HEARTBEAT, self.nats.publish(self.subjects.cancel(), reply.to_owned().into())).await;
    }
}
