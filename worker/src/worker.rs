//! From a job to its outcome.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use ipnet::IpNet;
use stator_bundle::Bundle;
use stator_policy::{Evaluator, Guard, Role, Subject};
use stator_proto::{ControlLink, Declined, ErrorCode, Executor, Failure, Job, Outcome, RunInfo, trace};
use stator_sandbox::{Sandbox, SandboxError, Script};
use stator_script::Prepared;
use tokio::sync::{Semaphore, watch};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use crate::admission::Admission;
use crate::bundles::Bundles;
use crate::host::{Client, RunHost};
use crate::http::Http;
use crate::ledger::Budget;
use crate::network::Network;
use crate::session::{Place, Run, Session};

/// A script this short is prepared in less time than it takes to change threads.
const INLINE_SCRIPT_BYTES: usize = 4096;
/// Deeply nested text takes much memory to parse, so few long scripts are prepared at once.
const PARALLEL_PREPARATIONS: usize = 2;

/// How a worker is set up.
#[derive(Clone, Debug)]
pub struct Settings {
    /// Runs at once.
    pub max_runs: u32,
    /// Jobs that may wait for a free place.
    pub max_queued: u32,
    /// How long one may wait.
    pub queue_wait: Duration,
    /// The most memory that any run gets, whatever its job asks for.
    pub max_memory_bytes: usize,
    /// Private ranges that calls may reach.
    pub egress_allow: Vec<IpNet>,
    /// PEM certificates to trust beside the system's.
    pub extra_ca_pem: Option<Vec<u8>>,
    /// Where the compiled engine is kept between starts.
    pub engine_cache: Option<PathBuf>,
    /// Where fetched bundles are kept between starts.
    pub bundle_cache: Option<PathBuf>,
}

/// A worker could not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum WorkerError {
    #[error("the extra certificates cannot be used: {0}")]
    Certificates(String),
    #[error("the control plane does not accept this worker's token")]
    TokenRefused,
    #[error("cannot subscribe to jobs: {0}")]
    Subscribe(String),
    #[error(transparent)]
    Sandbox(#[from] SandboxError),
}

/// Runs jobs.
pub struct Worker {
    sandbox: watch::Receiver<Option<Result<Arc<Sandbox>, SandboxError>>>,
    admission: Admission,
    bundles: Bundles,
    network: Arc<Network>,
    evaluators: Vec<Arc<dyn Evaluator>>,
    preparing: Semaphore,
}

impl Worker {
    /// Returns at once. The engine is prepared in the background, and the first runs wait for it.
    pub fn new(settings: Settings) -> Result<Self, WorkerError> {
        let network = Arc::new(Network::new(settings.egress_allow, settings.extra_ca_pem.as_deref())?);
        let (prepared, sandbox) = watch::channel(None);
        let engine = stator_sandbox::Settings {
            slots: settings.max_runs,
            max_memory_bytes: settings.max_memory_bytes,
            cache_dir: settings.engine_cache,
        };
        std::thread::spawn(move || prepared.send(Some(Sandbox::new(&engine).map(Arc::new))));
        Ok(Self {
            sandbox,
            admission: Admission::new(settings.max_runs, settings.max_queued, settings.queue_wait),
            bundles: Bundles::new(settings.bundle_cache),
            network,
            evaluators: Vec::new(),
            preparing: Semaphore::new(PARALLEL_PREPARATIONS),
        })
    }

    /// Waits until runs can start.
    pub async fn ready(&self) -> Result<(), WorkerError> {
        self.sandbox().await.map(drop)
    }

    /// Saves fetching and decoding a bundle that this process already has.
    pub fn preload(&self, digest: &str, bundle: Arc<Bundle>) {
        self.bundles.insert(digest, bundle);
    }

    async fn sandbox(&self) -> Result<Arc<Sandbox>, WorkerError> {
        let prepared =
            self.sandbox.clone().wait_for(Option::is_some).await.ok().and_then(|state| state.clone());
        Ok(prepared.unwrap_or_else(|| Err(SandboxError::interrupted()))?)
    }

    /// Adds rules that every call on this worker must pass.
    pub fn with_evaluator(mut self, evaluator: Arc<dyn Evaluator>) -> Self {
        self.evaluators.push(evaluator);
        self
    }

    async fn prepare(&self, script: String, session: Option<Arc<Session>>) -> Result<Prepared, Failure> {
        let inline = script.len() <= INLINE_SCRIPT_BYTES;
        let prepare = move || {
            let visible =
                |operation: &_| session.as_ref().is_some_and(|session| session.guard.allows(operation));
            let bundle = session.as_ref().map(|session| &*session.bundle);
            let client = bundle.map(|bundle| stator_script::Client { bundle, visible: &visible });
            stator_script::prepare(&script, client.as_slice())
                .map_err(|rejection| crate::ending::rejected(rejection, bundle))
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
        if info.bundle_digest.is_empty() {
            return Ok(Vec::new());
        }
        let bundle = self.bundles.get(&info.bundle_digest, &*run.link).await?;
        let subject = Subject {
            id: info.caller_id.clone(),
            name: info.caller_name.clone(),
            // A role from a newer release gets the least.
            role: info.role.parse().unwrap_or(Role::Viewer),
            environment: info.environment.clone(),
            read_only: info.read_only,
        };
        let guard = Guard::new(&bundle, subject)
            .with(&self.evaluators)
            .only(info.validated.clone().map(|validated| validated.operations));
        let place = Place {
            source_id: info.source_id.clone(),
            environment: info.environment.clone(),
            local: info.local,
        };
        Ok(vec![Client {
            session: Arc::new(Session::new(run.clone(), bundle, place, guard)),
            connector: Arc::new(Http),
        }])
    }

    async fn run(
        &self,
        sandbox: &Sandbox,
        job: Job,
        link: Arc<dyn ControlLink>,
        cancel: &CancellationToken,
    ) -> Result<Outcome, Failure> {
        let Job { run: info, script, input, .. } = job;
        let limits = info.limits.unwrap_or_default();
        let timeout = Duration::from_millis(limits.timeout_ms);
        let budget = Budget::new(limits.memory_bytes.max(limits.response_bytes + (1 << 20)) as usize);
        let run = Arc::new(Run {
            limits,
            budget,
            deadline: Instant::now() + timeout,
            network: self.network.clone(),
            link,
        });
        let clients = self.clients(&info, &run).await?;
        let Prepared { code, probes, lines, .. } =
            self.prepare(script, clients.first().map(|client| client.session.clone())).await?;
        let names: Vec<String> =
            clients.iter().map(|client| client.session.bundle.manifest.client().into()).collect();
        let sandbox_limits = stator_sandbox::Limits {
            timeout,
            fuel: limits.fuel,
            memory_bytes: limits.memory_bytes as usize,
            value_chars: limits.value_chars as usize,
            log_chars: limits.note_chars as usize,
        };
        let (host, client) = (Arc::new(RunHost::new(run, clients)), names.first().cloned());
        let script = Script { code, input, clients: names, probes };
        let ended = sandbox.run(script, sandbox_limits, host.clone(), cancel.cancelled()).await;
        Ok(crate::ending::outcome(ended, host.close().await, &lines, client.as_deref(), &limits))
    }
}

#[async_trait]
impl Executor for Worker {
    async fn execute(
        &self,
        job: Job,
        link: Arc<dyn ControlLink>,
        cancel: CancellationToken,
    ) -> Result<Outcome, Declined> {
        let arrived = Instant::now();
        let Some(place) = cancel.run_until_cancelled(self.admission.enter(job.may_queue)).await else {
            return Ok(crate::ending::cancelled().into());
        };
        let _place = place?;
        let sandbox = self.sandbox().await.map_err(|error| Declined(error.to_string()))?;
        let started = Instant::now();
        let span = tracing::info_span!(target: trace::TARGET, "sandbox", otel.kind = "consumer", stator.run.id = job.run.id);
        trace::continue_from(&span, Some(&job.run.traceparent));
        let outcome =
            self.run(&sandbox, job, link, &cancel).instrument(span).await.unwrap_or_else(Outcome::from);
        Ok(Outcome {
            queue_us: (started - arrived).as_micros() as u64,
            run_us: started.elapsed().as_micros() as u64,
            ..outcome
        })
    }
}
