//! From a job to its outcome.

use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use stator_policy::{Guard, Role, Subject};
use stator_proto::{
    ControlLink, ErrorCode, Failure, Job, LinkError, Outcome, RECORDING_VERSION, Recording, RunInfo,
};
use stator_sandbox::{Ending, Replay, Sandbox, Script, Tape};
use stator_script::Prepared;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use crate::host::{Client, Recorder, RunHost};
use crate::ledger::Budget;
use crate::session::{Place, Run, Session};
use crate::values::Decimals;
use crate::{Worker, ending};

/// A script this short is prepared in less time than it takes to change threads.
const INLINE_SCRIPT_BYTES: usize = 4096;
/// The calls of one pause must fit in a message, and in a person's attention.
const MAX_GATED_BYTES: usize = 512 << 10;

fn unavailable(what: &str) -> impl Fn(LinkError) -> Failure {
    move |error| ErrorCode::AtCapacity.with(format!("{what}: {error}."))
}

fn tape_of(recording: &Recording) -> Tape {
    Tape {
        seed: (*recording.seed).try_into().unwrap_or_default(),
        wall: recording.wall.clone(),
        elapsed: recording.elapsed.clone(),
        order: recording.order.iter().map(|event| u32::try_from(*event).ok()).collect(),
    }
}

/// Lets the thread's other runs catch up, so that they pass through each stage together while its code is
/// in the CPU's cache. Tokio's `yield_now` would also wait for a look at the sockets.
async fn next_stage() {
    let mut has_waited = false;
    std::future::poll_fn(|context| {
        if std::mem::replace(&mut has_waited, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

impl Worker {
    async fn prepare(&self, script: String, sessions: Vec<Arc<Session>>) -> Result<Prepared, Failure> {
        let inline = script.len() <= INLINE_SCRIPT_BYTES;
        let prepare = move || {
            let visible: Vec<_> =
                sessions.iter().map(|session| |operation: &_| session.guard.allows(operation)).collect();
            let bundles: Vec<_> = sessions.iter().map(|session| &*session.bundle).collect();
            let clients: Vec<_> = bundles
                .iter()
                .zip(&visible)
                .map(|(bundle, visible)| stator_script::Client { bundle, visible })
                .collect();
            stator_script::prepare(&script, &clients)
                .map_err(|rejection| ending::rejected(rejection, &bundles))
        };
        // The parser is another project's code, and its panic must cost only this run.
        let prepared = if inline {
            std::panic::catch_unwind(std::panic::AssertUnwindSafe(prepare)).ok()
        } else {
            let _turn = self.preparing.acquire().await;
            tokio::task::spawn_blocking(prepare).await.ok()
        };
        prepared.unwrap_or_else(|| Err(ErrorCode::Syntax.with("The script could not be parsed.")))
    }

    async fn clients(&self, info: &RunInfo, run: &Arc<Run>) -> Result<Vec<Client>, Failure> {
        let mut clients = Vec::new();
        for (index, member) in (0..).zip(&info.members) {
            let bundle = self.bundles.get(&member.digest, async { run.link.bundle(index).await }).await?;
            let unknown = || {
                ErrorCode::AtCapacity
                    .with(format!("This worker has no connector for sources of the kind {:?}.", bundle.kind))
            };
            let connector = self.connectors.get(&bundle.kind).ok_or_else(unknown)?.clone();
            let subject = Subject {
                id: info.caller_id.clone(),
                name: info.caller_name.clone(),
                // A role from a newer release gets the least.
                role: info.role.parse().unwrap_or(Role::Viewer),
                environment: info.environment.clone(),
                read_only: info.read_only || member.read_only,
            };
            let own = |name: &String| Some(name.strip_prefix(&member.slug)?.strip_prefix('/')?.to_owned());
            let validated = info
                .validated
                .as_ref()
                .map(|validated| validated.operations.iter().filter_map(own).collect());
            let guard = Guard::new(&bundle, subject).with(&self.evaluators).only(validated);
            let place = Place { index, member: member.clone(), environment: info.environment.clone() };
            clients.push(Client {
                session: Arc::new(Session::new(run.clone(), bundle, place, guard)),
                connector,
            });
        }
        Ok(clients)
    }

    pub(crate) async fn run(
        &self,
        sandbox: &Sandbox,
        job: Job,
        link: Arc<dyn ControlLink>,
        cancel: &CancellationToken,
    ) -> Result<Outcome, Failure> {
        let Job { run: info, script: text, input, .. } = job;
        let (limits, decision) =
            (info.limits.unwrap_or_default(), info.replay.as_ref().map(|replay| replay.decision.clone()));
        let (timeout, dry) = (Duration::from_millis(limits.timeout_ms), matches!(decision, Some(None)));
        let budget = Budget::new(limits.memory_bytes.max(limits.response_bytes + (1 << 20)) as usize);
        let mut decimals = Decimals::default();
        decimals.read(text.as_bytes());
        decimals.read(input.as_deref().unwrap_or_default().as_bytes());
        let run = Arc::new(Run {
            limits,
            budget,
            deadline: Instant::now() + timeout,
            cancel: cancel.clone(),
            network: self.network.clone(),
            link,
            dry,
            decimals: decimals.into(),
            writes: 0.into(),
        });
        let clients = self.clients(&info, &run).await?;
        if let (true, [client]) = (info.introspects, clients.as_slice()) {
            return Box::pin(introspect(client, &run)).await;
        }
        let sessions: Vec<_> = clients.iter().map(|client| client.session.clone()).collect();
        let names: Vec<String> =
            sessions.iter().map(|session| session.bundle.manifest.client().into()).collect();
        let can_pause = sessions.iter().any(|session| !session.bundle.manifest.policy.approve.is_empty());
        let Prepared { code, probes, lines, .. } = self.prepare(text.clone(), sessions).await?;

        let (mut recorder, mut replay, mut earlier) = (
            Recorder::new(!dry && (can_pause || info.records_failure || info.records_success)),
            None,
            Recording::default(),
        );
        if let Some(decision) = decision {
            earlier = Recording::from_bytes(
                run.link.recording().await.map_err(unavailable("The recording could not be fetched"))?,
            )?;
            replay = Some(Replay { tape: tape_of(&earlier), then_live: !dry });
            recorder = recorder.following(earlier.calls.clone(), decision);
        }
        let sandbox_limits = stator_sandbox::Limits {
            timeout,
            fuel: limits.fuel,
            memory_bytes: limits.memory_bytes as usize,
            value_chars: limits.value_chars as usize,
            log_chars: limits.note_chars as usize,
        };
        let (host, client) = (
            Arc::new(RunHost::new(run.clone(), clients, info.allowed_servers.clone(), recorder)),
            names.first().cloned(),
        );
        let script = Script { code, input: input.clone(), clients: names, probes, replay };
        next_stage().await;
        let mut ended = sandbox.run(script, sandbox_limits, host.clone(), cancel.cancelled()).await;
        next_stage().await;
        let (ledger, recorder) = host.close().await;

        let (tape, ran_out) = (
            std::mem::take(&mut ended.tape),
            dry && matches!(ended.ending, Ending::TapeEnded | Ending::Paused),
        );
        let mut outcome = ending::outcome(ended, ledger, &lines, client.as_deref(), &run);
        // The earlier run was waiting here too, when a pause or its deadline ended it.
        if ran_out && earlier.failure.is_some() {
            outcome.failure = earlier.failure;
        }
        if let Some(failure) =
            outcome.failure.as_mut().filter(|_| earlier.calls.iter().any(|call| call.write))
        {
            failure.retryable = false;
        }
        let is_paused = !outcome.gates.is_empty();
        if !is_paused
            && (dry || !if outcome.failure.is_some() { info.records_failure } else { info.records_success })
        {
            return Ok(outcome);
        }
        let recording = recorder.into_calls().map(|calls| Recording {
            version: RECORDING_VERSION,
            script: text,
            input,
            run: Some(RunInfo { sealed_token: Default::default(), ..RunInfo::clone(&info) }),
            seed: tape.seed.to_vec().into(),
            wall: tape.wall,
            elapsed: tape.elapsed,
            order: tape.order.iter().map(|event| event.map_or(-1, i64::from)).collect(),
            calls,
            value: outcome.value.clone(),
            failure: outcome.failure.clone(),
        });
        Ok(Box::pin(keep(outcome, recording, &*run.link)).await)
    }
}

/// A run cannot pause without its recording. Any other ends the same either way.
async fn keep(mut outcome: Outcome, recording: Option<Recording>, link: &dyn ControlLink) -> Outcome {
    let too_large = "The run cannot wait for approval: its responses, or the calls that wait, are too large to keep. Do less in one script.";
    let kept = match recording.filter(|_| {
        outcome.gates.iter().map(|gate| gate.arguments.len() + 400).sum::<usize>() <= MAX_GATED_BYTES
    }) {
        Some(recording) => link
            .keep(recording.to_bytes())
            .await
            .map_err(unavailable("The run cannot wait for approval, since it could not be recorded")),
        None => Err(ErrorCode::LimitExceeded.with(too_large)),
    };
    outcome.recorded = kept.is_ok();
    match kept {
        Err(failure) if !outcome.gates.is_empty() => {
            Outcome { logs: outcome.logs, ..Outcome::failed(failure, outcome.calls) }
        }
        _ => outcome,
    }
}

async fn introspect(Client { session, connector }: &Client, run: &Run) -> Result<Outcome, Failure> {
    let catalogue = tokio::time::timeout_at(run.deadline, connector.introspect(session)).await;
    let catalogue = catalogue
        .map_err(|_| ErrorCode::Timeout.with("The back end did not give its catalogue in time."))??;
    run.link
        .keep(catalogue.to_string().into())
        .await
        .map_err(unavailable("The catalogue could not be handed over"))?;
    Ok(Outcome { value: Some("null".into()), ..Outcome::default() })
}
