//! One run's calls: resolved, checked against policy, limited, journalled and recorded.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use serde_json::json;
use stator_bundle::text::clip;
use stator_bundle::typescript::signature;
use stator_bundle::{Bundle, Category, Operation};
use stator_policy::Access;
use stator_proto::{CallOutcome, CallRecord, ControlLink, ErrorCode, Failure, LinkError, RunInfo};
use stator_sandbox::{Answer, Call, Host, Refusal};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;
use tokio_util::task::TaskTracker;

use crate::http::{Connector, Exchange, Plan, Session, Walk};
use crate::ledger::{Held, Ledger};

pub(crate) const SIGNATURE_CHARS: usize = 1200;
/// How long a write's result may take to reach the journal. The run's own record has it either way.
const JOURNAL_GRACE: Duration = Duration::from_secs(1);

pub(crate) struct RunHost {
    /// Absent for a script without an API.
    session: Option<Session>,
    link: Arc<dyn ControlLink>,
    access: Access,
    started: Instant,
    max_calls: u32,
    turns: Arc<Semaphore>,
    ledger: Mutex<Ledger>,
    /// The way on from each page that a script is walking.
    walks: Mutex<HashMap<u32, Arc<Walk>>>,
    /// Writes outlive the script, so that their fate is known when it fails.
    writes: TaskTracker,
}

impl RunHost {
    pub(crate) fn new(
        run: Arc<RunInfo>,
        access: Access,
        bundle: Option<Arc<Bundle>>,
        link: Arc<dyn ControlLink>,
        connector: Arc<Connector>,
    ) -> Self {
        let limits = run.limits.unwrap_or_default();
        Self {
            session: bundle.map(|bundle| Session::new(connector, bundle, run, access, link.clone())),
            link,
            access,
            started: Instant::now(),
            max_calls: limits.max_calls,
            turns: Arc::new(Semaphore::new(limits.calls_in_flight as usize)),
            ledger: Mutex::default(),
            walks: Mutex::default(),
            writes: TaskTracker::new(),
        }
    }

    /// Drops the calls that still wait their turn, waits for the writes under way, and gives the ledger.
    pub(crate) async fn close(&self) -> Ledger {
        self.turns.close();
        self.writes.close();
        self.writes.wait().await;
        std::mem::take(&mut self.ledger.lock())
    }

    async fn perform(
        &self,
        session: &Session,
        operation: &Operation,
        call: Call,
        turn: Option<OwnedSemaphorePermit>,
    ) -> Result<Answer, Failure> {
        let denied = |denial| ErrorCode::PolicyDenied.with(format!("{} {denial}.", operation.name));
        self.access.check(operation).map_err(denied)?;
        let (id, walk) = (call.id, call.after.and_then(|page| self.walks.lock().get(&page).cloned()));
        let _turn = match turn {
            Some(turn) => turn,
            None => self.turns.clone().acquire_owned().await.map_err(|_| crate::ending::cancelled())?,
        };
        let mut plan = session.plan(operation, call, walk).await?;
        plan.warnings
            .drain(..)
            .for_each(|warning| self.ledger.lock().warn(format!("{}: {warning}", operation.name)));
        let exchange = self.send(session, operation, id, &plan).await;
        let (answer, walk) = exchange.result?.into_answer(session, operation, plan, id, |failure| {
            self.fail(id, operation, session, failure)
        })?;
        self.walks.lock().extend(walk.map(|walk| (id, Arc::new(walk))));
        Ok(answer)
    }

    async fn send(&self, session: &Session, operation: &Operation, id: u32, plan: &Plan) -> Exchange {
        let began = Instant::now();
        let mut record = CallRecord {
            seq: id,
            operation: operation.name.clone(),
            method: operation.method.clone(),
            path: clip(plan.path(), 200).into_owned(),
            write: operation.category != Category::Read,
            start_us: (began - self.started).as_micros() as u64,
            ..CallRecord::default()
        };
        if record.write
            && let Err(error) = self.link.journal(&record).await
        {
            let code = if matches!(error, LinkError::Refused(_)) {
                ErrorCode::WorkerLost
            } else {
                ErrorCode::AtCapacity
            };
            let failure = code.with(format!(
                "{} was not sent, because it could not be journalled: {error}.",
                operation.name
            ));
            return Exchange { outcome: CallOutcome::Failed, status: None, result: Err(failure) };
        }
        self.ledger.lock().calls.insert(id, record.clone());
        let exchange = session.send(operation, plan).await;
        record.set_outcome(exchange.outcome);
        (record.status, record.duration_us) =
            (exchange.status.map(u32::from), began.elapsed().as_micros() as u64);
        self.ledger.lock().calls.insert(id, record.clone());
        if record.write && exchange.outcome != CallOutcome::Unknown {
            let _ = tokio::time::timeout(JOURNAL_GRACE, self.link.journal(&record)).await;
        }
        exchange
    }

    /// Completes a failure and keeps it, in case the script does not catch it.
    fn fail(&self, id: u32, operation: &Operation, session: &Session, mut failure: Failure) -> Failure {
        failure.operation = Some(operation.name.clone());
        if failure.is(ErrorCode::InvalidArguments) || matches!(failure.status, Some(400 | 422)) {
            failure.signature = Some(signature(&session.bundle, operation, SIGNATURE_CHARS));
        }
        self.ledger.lock().failures.insert(id, failure.clone());
        failure
    }

    async fn answer(self: Arc<Self>, call: Call, turn: Option<OwnedSemaphorePermit>, _held: Held) -> Answer {
        let Some(session) = &self.session else { return Answer::default() };
        let id = call.id;
        let failure = match session.bundle.operation(&call.operation) {
            Some(operation) => match self.perform(session, operation, call, turn).await {
                Ok(answer) => return answer,
                Err(failure) => self.fail(id, operation, session, failure),
            },
            None => {
                let explanation = session
                    .bundle
                    .explain_unknown(&call.operation, &|operation| self.access.allows(operation));
                self.ledger
                    .lock()
                    .failures
                    .entry(id)
                    .or_insert(ErrorCode::UnknownOperation.with(explanation))
                    .clone()
            }
        };
        let details =
            json!({ "code": failure.code, "message": failure.message, "retryable": failure.retryable });
        Answer { refused: true, details: details.to_string(), ..Answer::default() }
    }

    fn admit(&self, session: &Session, call: &Call) -> Result<Held, Failure> {
        if call.id >= self.max_calls {
            let message = format!(
                "The script made more than {} calls. Ask for larger pages, filter in the API, or split the work.",
                self.max_calls
            );
            return Err(ErrorCode::MaxToolCallsExceeded.with(message));
        }
        // Parsed, every value takes far more room than its text.
        let parsed = memchr::memchr_iter(b',', &call.arguments).count() * size_of::<serde_json::Value>();
        let attached: usize = call.attachments.iter().map(|attachment| attachment.bytes.len()).sum();
        let mut held = session.budget.share();
        held.grow(call.operation.len() + call.arguments.len() + parsed + attached).map(|()| held)
    }
}

impl Host for RunHost {
    fn list(&self, namespace: Option<&str>) -> Vec<String> {
        let Some(Session { bundle, .. }) = &self.session else { return Vec::new() };
        match namespace {
            Some(namespace) => bundle
                .members(namespace)
                .filter(|op| self.access.allows(op))
                .map(|op| op.member().to_owned())
                .collect(),
            None => bundle
                .namespaces(&|op| self.access.allows(op))
                .into_iter()
                .map(|(name, _)| name.to_owned())
                .collect(),
        }
    }

    fn has(&self, name: &str) -> bool {
        self.session.as_ref().is_some_and(|Session { bundle, .. }| match name.contains('.') {
            true => bundle.operation(name).is_some_and(|operation| self.access.allows(operation)),
            false => bundle.members(name).any(|operation| self.access.allows(operation)),
        })
    }

    fn call(self: Arc<Self>, call: Call) -> Result<BoxFuture<'static, Answer>, Refusal> {
        let session = self.session.as_ref().ok_or(Refusal)?;
        let held = self.admit(session, &call).map_err(|failure| {
            self.ledger.lock().fatal = Some(failure);
            Refusal
        })?;
        // Taken now, so that whether a call is sent does not depend on when its task is first polled.
        let turn = self.turns.clone().try_acquire_owned().ok();
        if session
            .bundle
            .operation(&call.operation)
            .is_none_or(|operation| operation.category == Category::Read)
        {
            return Ok(self.answer(call, turn, held).boxed());
        }
        let (deadline, writes) = (session.deadline, self.writes.clone());
        let task = writes.spawn(tokio::time::timeout_at(deadline, self.answer(call, turn, held)));
        Ok(async move {
            match task.await {
                Ok(Ok(answer)) => answer,
                // The run's own deadline is the same, and ends it.
                _ => std::future::pending().await,
            }
        }
        .boxed())
    }
}
