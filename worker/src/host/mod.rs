//! One run's calls: resolved, checked against policy, limited, journalled and recorded.

mod answer;
mod gate;
mod notes;
mod recorder;
mod results;
mod send;
mod writes;

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use serde_json::{Value, json};
use stator_bundle::text::{clip, squash};
use stator_bundle::{Category, Operation};
use stator_proto::{CallRecord, ErrorCode, Failure, Image, trace};
use stator_sandbox::{Answer, Attachment, Call, Host, Refusal};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;
use tokio_util::task::TaskTracker;
use tracing::Instrument;

pub(crate) use answer::SIGNATURE_CHARS;
use answer::Settled;
pub(crate) use notes::Notes;
use recorder::Course;
pub(crate) use recorder::Recorder;
pub(crate) use writes::Intent;

use crate::connector::{Connector, Payload, Plan, Request, invalid};
use crate::ledger::{Held, Ledger};
use crate::resolved::{Arguments, Effect};
use crate::session::{Run, Session, denied};
use crate::values::undefined_filters;

/// One of the script's globals.
pub(crate) struct Client {
    pub session: Arc<Session>,
    pub connector: Arc<dyn Connector>,
}

pub(crate) struct RunHost {
    run: Arc<Run>,
    clients: Vec<Client>,
    /// If any are listed, the only members that may be called.
    allowed: Vec<String>,
    recorder: Mutex<Recorder>,
    started: Instant,
    turns: Arc<Semaphore>,
    /// For `call_tool`, which would wait for ever behind calls that have their turns and have not begun.
    blocking_turns: Arc<Semaphore>,
    ledger: Mutex<Ledger>,
    /// The way on from each page that a script is walking.
    walks: Mutex<HashMap<u32, (Value, Held)>>,
    /// Writes outlive the script, so that their fate is known when it fails.
    writes: TaskTracker,
    results: Arc<results::Results>,
}

/// Parsed, every value takes far more room than its text.
fn parsed_size(json: &[u8]) -> usize {
    json.len() + memchr::memchr_iter(b',', json).count() * size_of::<Value>()
}

impl RunHost {
    pub(crate) fn new(run: Arc<Run>, clients: Vec<Client>, allowed: Vec<String>, recorder: Recorder) -> Self {
        Self {
            allowed,
            recorder: recorder.into(),
            turns: Arc::new(Semaphore::new(run.limits.calls_in_flight as usize)),
            blocking_turns: Arc::new(Semaphore::new(run.limits.calls_in_flight as usize)),
            results: results::Results::new(run.link.clone()),
            run,
            clients,
            started: Instant::now(),
            ledger: Mutex::default(),
            walks: Mutex::default(),
            writes: TaskTracker::new(),
        }
    }

    /// Drops the calls that still wait their turn, waits for the writes under way, and gives the ledger.
    pub(crate) async fn close(&self) -> (Ledger, Recorder) {
        self.turns.close();
        self.writes.close();
        self.writes.wait().await;
        self.results.discard();
        (std::mem::take(&mut self.ledger.lock()), std::mem::take(&mut self.recorder.lock()))
    }

    /// The call as its connector would send it, if policy allows it, and all that it amounts to.
    async fn plan<'a>(
        &self,
        Client { session, connector }: &'a Client,
        operation: &'a Operation,
        call: Call,
    ) -> Result<(Plan, Vec<&'a Operation>), Failure> {
        let (bundle, guard) = (&session.bundle, &session.guard);
        guard.check(operation).map_err(|denial| denied(operation, denial))?;
        if let Some(problem) = call.problem {
            return Err(invalid(problem));
        }
        let request = Request {
            arguments: serde_json::from_slice(&call.arguments)
                .map_err(|error| invalid(format!("The arguments cannot be read: {error}.")))?,
            attachments: call.attachments,
            paging: call.paging,
            whole: call.server.is_some(),
            dates: call.dates,
            raw: call.raw,
            after: call.after.and_then(|page| self.walks.lock().get(&page).map(|(state, _)| state.clone())),
        };
        let mut plan = connector.plan(session, operation, request).await?;
        if plan.effects.is_empty() {
            let names = [&operation.name].into_iter().chain(&plan.amounts_to);
            let arguments = Arguments::of_fields(&plan.arguments);
            let effect = |name: &String| Effect {
                typed_by: Some(operation.name.clone()),
                ..Effect::new(name, arguments.clone())
            };
            plan.effects = names.map(effect).collect();
        }
        let find = |name: &str| {
            bundle
                .operation(name)
                .ok_or_else(|| ErrorCode::PolicyDenied.with(format!("There is no operation {name}.")))
        };
        let mut effects: Vec<&Operation> = Vec::new();
        for Effect { operation: name, typed_by, arguments } in &plan.effects {
            let effect = find(name)?;
            let typed_by = find(typed_by.as_ref().unwrap_or(name))?;
            arguments.check(session, effect, typed_by).map_err(|denial| denied(effect, denial))?;
            if effect.name != operation.name || effects.is_empty() {
                effects.push(effect);
            }
        }
        effects.extend(plan.waits_like.as_ref().and_then(|name| bundle.operation(name)));
        if !call.absent.is_empty() {
            plan.warnings.extend(undefined_filters(operation, &bundle.plan(operation), &call.absent));
        }
        for warning in plan.warnings.drain(..) {
            self.ledger.lock().warn(format!("{}: {warning}", operation.name));
        }
        Ok((plan, effects))
    }

    async fn perform(
        self: &Arc<Self>,
        client: &Client,
        operation: &Operation,
        call: Call,
        turn: Option<OwnedSemaphorePermit>,
        approved: bool,
    ) -> Result<Settled, Failure> {
        let (id, turns) = (call.id, if call.server.is_some() { &self.blocking_turns } else { &self.turns });
        let turn = match turn {
            Some(turn) => turn,
            None => turns.clone().acquire_owned().await.map_err(|_| crate::ending::cancelled())?,
        };
        let files = call.attachments.clone();
        let (plan, effects) = self.plan(client, operation, call).await?;
        let (source, write) = (
            client.session.place.member.slug.clone(),
            effects.iter().any(|effect| effect.category != Category::Read),
        );
        if !approved && effects.iter().any(|effect| effect.gated) {
            let gate = gate::describe(source, operation, &effects, plan, &files)?;
            self.recorder.lock().note(id, |call| call.gated = true);
            self.ledger.lock().gates.push(gate);
            return Ok(Settled::held());
        }
        self.recorder.lock().note(id, |call| (call.sent, call.write) = (true, write));
        let record = CallRecord {
            seq: id,
            operation: operation.name.clone(),
            method: operation.method.clone(),
            path: clip(&plan.path, 200).into_owned(),
            write,
            source,
            amounts_to: effects
                .iter()
                .filter(|effect| effect.name != operation.name)
                .map(|effect| effect.name.clone())
                .collect(),
            ..CallRecord::default()
        };
        let span = tracing::info_span!(target: trace::TARGET, "call", otel.kind = "client", otel.name = operation.name, http.request.method = operation.method, url.template = operation.path, http.response.status_code = tracing::field::Empty);
        let call = send::Allowed { session: client.session.clone(), record, plan, _turn: turn };
        let sending = self.clone().send(call).instrument(span);
        if !write {
            return sending.await;
        }
        match self.writes.spawn(tokio::time::timeout_at(self.run.deadline, sending)).await {
            Ok(Ok(settled)) => settled,
            // The run's own deadline is the same, and ends it.
            _ => std::future::pending().await,
        }
    }

    /// The client that `call` is for. `call_tool` names a server, whose slug may be spelt otherwise.
    fn client(&self, call: &Call) -> Option<&Client> {
        match &call.server {
            Some(server) => {
                self.clients.iter().find(|client| squash(&client.session.place.member.slug) == squash(server))
            }
            None => self.clients.get(call.client),
        }
    }

    async fn settle(
        self: &Arc<Self>,
        call: Call,
        turn: Option<OwnedSemaphorePermit>,
        course: Course,
    ) -> Result<Settled, Failure> {
        let no_server = || {
            ErrorCode::UnknownOperation
                .with(format!("There is no server {}.", clip(call.server.as_deref().unwrap_or_default(), 80)))
        };
        let client = self.client(&call).ok_or_else(no_server)?;
        let Session { bundle, guard, .. } = &*client.session;
        let unknown = || {
            ErrorCode::UnknownOperation
                .with(bundle.explain_unknown(&call.operation, &|operation| guard.allows(operation)))
        };
        let operation = bundle.operation(&call.operation).ok_or_else(unknown)?;
        let settled = match course {
            // A dry run may have another bundle than its recording, which must still take the call.
            Course::Answered(settled, true) if self.run.dry => {
                self.plan(client, operation, call).await.map(|_| *settled)
            }
            Course::Answered(settled, _) => Ok(*settled),
            _ if self.run.dry => Ok(Settled::held()),
            course => self.perform(client, operation, call, turn, matches!(course, Course::Approved)).await,
        };
        settled.map_err(|failure| answer::completed(bundle, operation, failure))
    }

    async fn answer(
        self: Arc<Self>,
        call: Call,
        turn: Option<OwnedSemaphorePermit>,
        course: Course,
        _held: Held,
    ) -> Answer {
        let id = call.id;
        let session = self.client(&call).map(|client| client.session.clone());
        let goes_on = self.ledger.lock().sightings.goes_on(&call.arguments);
        let mut settled = self.settle(call, turn, course).await.unwrap_or_else(Settled::from);
        for sighting in settled.notes.sightings.iter_mut().filter(|_| goes_on) {
            sighting.warning = None;
        }
        if !settled.answer.held {
            self.recorder.lock().answered(id, &settled);
        }
        self.take_notes(session.as_deref(), std::mem::take(&mut settled.notes));
        self.deliver(id, settled)
    }

    fn take_notes(&self, session: Option<&Session>, notes: Notes) {
        let mut ledger = self.ledger.lock();
        for warning in notes.warnings {
            ledger.warn_of_result(warning);
        }
        for sighting in notes.sightings {
            ledger.sightings.add(sighting);
        }
        // A live call's cookies are in the jar already, and setting them again could undo a later one.
        if let Some(session) = session.filter(|_| notes.is_recorded) {
            for (url, header) in notes.cookies {
                if let Ok(url) = url.parse() {
                    session.cookies.lock().set(&url, &header);
                }
            }
        }
    }

    /// Keeps what the host must remember of a call, and gives what the script gets.
    fn deliver(&self, id: u32, Settled { answer, failure, onward, .. }: Settled) -> Answer {
        if let Payload::Json(json) = &answer.body {
            self.run.decimals.lock().read(json);
        }
        if let Some(onward) = onward {
            let mut held = self.run.budget.share();
            if let Err(failure) = held.grow(parsed_size(onward.to_string().as_bytes())) {
                return self.deliver(id, failure.into());
            }
            self.walks.lock().insert(id, (onward, held));
        }
        if let Some(failure) = failure {
            self.ledger.lock().failures.insert(id, failure);
        }
        answer
    }

    fn admit(&self, call: &Call) -> Result<(Held, Course), Failure> {
        let most = self.run.limits.max_calls;
        let server = call
            .server
            .as_deref()
            .or_else(|| Some(&self.clients.get(call.client)?.session.place.member.slug))
            .unwrap_or_default();
        if !self.allowed.is_empty() && !self.allowed.iter().any(|allowed| squash(allowed) == squash(server)) {
            return Err(ErrorCode::ServerNotAllowed
                .with(format!("The server {} is not among the allowed servers.", clip(server, 80))));
        }
        if call.id >= most {
            let message = format!(
                "The script made more than {most} calls. Ask for larger pages, filter in the API, or split the work."
            );
            return Err(ErrorCode::MaxToolCallsExceeded.with(message));
        }
        let attached: usize = call.attachments.iter().map(|attachment| attachment.bytes.len()).sum();
        let mut held = self.run.budget.share();
        held.grow(call.operation.len() + parsed_size(&call.arguments) + attached)?;
        let course = self.recorder.lock().begin(call)?;
        self.note_intent(call, &course);
        Ok((held, course))
    }

    /// Notes a write as soon as it is asked for, since the run may end before it has its turn.
    fn note_intent(&self, call: &Call, course: &Course) {
        let Some(Client { session, .. }) = self.client(call) else { return };
        let operation = session.bundle.operation(&call.operation);
        let Some(operation) = operation.filter(|operation| operation.category != Category::Read) else {
            return;
        };
        match course {
            Course::Answered(_, true) => self.run.count_write(),
            Course::New | Course::Approved if !self.run.dry && !call.paging => {
                let source = session.place.member.slug.clone();
                let intent = Intent::new(session.bundle.clone(), source, operation, &call.arguments);
                self.ledger.lock().intents.insert(call.id, intent);
            }
            _ => {}
        }
    }
}

impl Host for RunHost {
    fn list(&self, client: usize, namespace: Option<&str>) -> Vec<String> {
        let Some(Session { bundle, guard, .. }) = self.clients.get(client).map(|client| &*client.session)
        else {
            return Vec::new();
        };
        match namespace {
            Some(namespace) => bundle
                .members(namespace)
                .filter(|op| guard.allows(op))
                .map(|op| op.member().to_owned())
                .collect(),
            None => bundle
                .namespaces(&|op| guard.allows(op))
                .into_iter()
                .map(|(name, _)| name.to_owned())
                .collect(),
        }
    }

    fn has(&self, client: usize, name: &str) -> bool {
        let Some(Session { bundle, guard, .. }) = self.clients.get(client).map(|client| &*client.session)
        else {
            return false;
        };
        match name.contains('.') {
            true => bundle.operation(name).is_some_and(|operation| guard.allows(operation)),
            false => bundle.members(name).any(|operation| guard.allows(operation)),
        }
    }

    fn warn(&self, warning: &str) {
        self.ledger.lock().warn_of_result(warning.to_owned());
    }

    fn xml_form(&self, client: usize, operation: &str) -> Option<String> {
        let bundle = &self.clients.get(client)?.session.bundle;
        let plan = bundle.plan(bundle.operation(operation)?);
        let form = plan.xml_answer.as_ref()?;
        Some(json!({ "form": form, "named": bundle.forms_below([form]) }).to_string())
    }

    fn show(&self, Attachment { media_type, bytes, .. }: Attachment) {
        self.ledger.lock().images.push(Image { media_type, size: bytes.len() as u32, data: bytes });
    }

    fn call(self: Arc<Self>, call: Call) -> Result<BoxFuture<'static, Answer>, Refusal> {
        let (held, course) = self.admit(&call).map_err(|failure| {
            self.ledger.lock().fatal = Some(failure);
            Refusal
        })?;
        // Taken now, so that calls get their turns in the order in which they were made.
        let turn = call.server.is_none().then(|| self.turns.clone().try_acquire_owned().ok()).flatten();
        Ok(self.answer(call, turn, course, held).boxed())
    }
}
