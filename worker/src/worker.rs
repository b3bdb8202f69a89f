//! From a job to its outcome.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use ipnet::IpNet;
use stator_bundle::Bundle;
use stator_policy::{Access, Role};
use stator_proto::{ControlLink, Declined, ErrorCode, Executor, Failure, Job, Outcome};
use stator_sandbox::{Sandbox, SandboxError, Script};
use stator_script::{Client, Prepared};
use tokio::sync::{Semaphore, watch};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use crate::admission::Admission;
use crate::bundles::Bundles;
use crate::host::RunHost;
use crate::http::Connector;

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
    connector: Arc<Connector>,
    preparing: Semaphore,
}

impl Worker {
    /// Returns at once. The engine is prepared in the background, and the first runs wait for it.
    pub fn new(settings: Settings) -> Result<Self, WorkerError> {
        let connector = Arc::new(Connector::new(settings.egress_allow, settings.extra_ca_pem.as_deref())?);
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
            connector,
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

    async fn prepare(
        &self,
        script: String,
        bundle: Option<Arc<Bundle>>,
        access: Access,
    ) -> Result<Prepared, Failure> {
        let inline = script.len() <= INLINE_SCRIPT_BYTES;
        let prepare = move || {
            let visible = |operation: &_| access.allows(operation);
            let client = bundle.as_deref().map(|bundle| Client { bundle, visible: &visible });
            stator_script::prepare(&script, client)
                .map_err(|rejection| crate::ending::rejected(rejection, bundle.as_deref()))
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

    async fn run(
        &self,
        sandbox: &Sandbox,
        job: Job,
        link: Arc<dyn ControlLink>,
        cancel: &CancellationToken,
    ) -> Result<Outcome, Failure> {
        let Job { run, script, input, .. } = job;
        let limits = run.limits.unwrap_or_default();
        // A role from a newer release gets the least.
        let access = Access { role: run.role.parse().unwrap_or(Role::Viewer), read_only: run.read_only };
        let bundle = match run.bundle_digest.as_str() {
            "" => None,
            digest => Some(self.bundles.get(digest, &*link).await?),
        };
        let Prepared { code, probes, lines } = self.prepare(script, bundle.clone(), access).await?;
        let client = bundle.as_ref().map(|bundle| bundle.manifest.client().to_owned());
        let sandbox_limits = stator_sandbox::Limits {
            timeout: Duration::from_millis(limits.timeout_ms),
            fuel: limits.fuel,
            memory_bytes: limits.memory_bytes as usize,
            value_chars: limits.value_chars as usize,
            log_chars: limits.note_chars as usize,
        };
        let host = Arc::new(RunHost::new(run, access, bundle, link, self.connector.clone()));
        let script = Script { code, input, client: client.clone(), probes };
        let ended = sandbox.run(script, sandbox_limits, host.clone(), cancel.cancelled()).await;
        let ledger = host.close().await;
        Ok(crate::ending::outcome(ended, ledger, &lines, client.as_deref(), &limits))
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
        let outcome = self.run(&sandbox, job, link, &cancel).await.unwrap_or_else(Outcome::from);
        Ok(Outcome {
            queue_us: (started - arrived).as_micros() as u64,
            run_us: started.elapsed().as_micros() as u64,
            ..outcome
        })
    }
}
