//! Journals a call that was allowed, sends it, and reads its answer.

use std::sync::Arc;

use stator_proto::{CallOutcome, CallRecord, Failure};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::Instant;

use super::answer::{self, Settled};
use super::{RunHost, writes};
use crate::connector::Plan;
use crate::session::Session;

/// A call that policy has allowed. It owns all that it needs, since a write outlives its script.
pub(super) struct Allowed {
    pub session: Arc<Session>,
    pub record: CallRecord,
    pub plan: Plan,
    pub _turn: OwnedSemaphorePermit,
}

impl RunHost {
    pub(super) async fn send(self: Arc<Self>, call: Allowed) -> Result<Settled, Failure> {
        let Allowed { session, mut record, plan, _turn } = call;
        let began = Instant::now();
        self.results.save().await;
        record.start_us = (began - self.started).as_micros() as u64;
        if record.write {
            self.run.journal(&record).await?;
            self.run.count_write();
        }
        self.ledger.lock().calls.insert(record.seq, record.clone());
        let mut exchange = match record.write {
            true => self.run.send_write(record.clone(), plan.send).await,
            false => plan.send.await,
        };
        // Trying again would write twice, whatever the connector made of the failure.
        if record.write && exchange.outcome != CallOutcome::Failed {
            let failure = exchange.result.as_mut().map_or_else(Some, |response| response.refusal.as_mut());
            failure.into_iter().for_each(|failure| failure.retryable = false);
        }
        record.set_outcome(exchange.outcome);
        record.status = exchange.status.map(u32::from);
        record.duration_us = began.elapsed().as_micros() as u64;
        tracing::Span::current().record("http.response.status_code", exchange.status.map(i64::from));

        let bundle = &session.bundle;
        let other = plan.taken_for.and_then(|name| bundle.operation(&name));
        let settled = exchange.result.and_then(|mut response| {
            response.notes.cookies = session.cookies.lock().take_unrecorded();
            let operation = bundle.operation(&record.operation).ok_or_else(crate::ending::cancelled)?;
            answer::settle(bundle, operation, other, record.seq, response)
        });
        let mut ledger = self.ledger.lock();
        if record.write {
            let answered = settled.clone().unwrap_or_else(Settled::from);
            let seq = record.seq;
            let note = writes::judge(&mut record, &answered, ledger.intents.get(&seq), bundle);
            ledger.write_notes.insert(seq, note);
            if record.outcome() != CallOutcome::Unknown {
                self.results.defer(record.clone());
            }
        }
        ledger.calls.insert(record.seq, record);
        settled
    }
}
