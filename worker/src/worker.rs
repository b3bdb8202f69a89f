//! A worker: its settings, and taking a job.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use ipnet::IpNet;
use stator_bundle::Bundle;
use stator_bundle::kinds;
use stator_policy::Evaluator;
use stator_proto::{ControlLink, Declined, Executor, Job, Outcome, trace};
use stator_sandbox::{Sandbox, SandboxError};
use tokio::sync::{Semaphore, watch};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use crate::admission::Admission;
use crate::bundles::Bundles;
use crate::connector::Connector;
use crate::network::Network;
use crate::{graphql, http, mcp, sql};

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
    /// Variables for local programs, as `<slug>.<name>`, which win over the process's.
    pub variables: HashMap<String, secrecy::SecretString>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_runs: 256,
            max_queued: 2560,
            queue_wait: Duration::from_secs(30),
            max_memory_bytes: 128 << 20,
            egress_allow: Vec::new(),
            extra_ca_pem: None,
            engine_cache: None,
            bundle_cache: None,
            variables: HashMap::new(),
        }
    }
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
    pub(crate) bundles: Bundles,
    pub(crate) network: Arc<Network>,
    pub(crate) evaluators: Vec<Arc<dyn Evaluator>>,
    pub(crate) connectors: HashMap<String, Arc<dyn Connector>>,
    pub(crate) preparing: Semaphore,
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
        let connectors: [(_, Arc<dyn Connector>); 4] = [
            (kinds::HTTP, Arc::new(http::Http)),
            (kinds::MCP, Arc::new(mcp::Mcp::new(settings.variables))),
            (kinds::GRAPHQL, Arc::new(graphql::Graphql)),
            (kinds::SQL, Arc::new(sql::Sql::default())),
        ];
        Ok(Self {
            connectors: connectors.into_iter().map(|(kind, connector)| (kind.into(), connector)).collect(),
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

    /// Serves the bundles of `kind` with `connector`.
    pub fn with_connector(mut self, kind: &str, connector: Arc<dyn Connector>) -> Self {
        self.connectors.insert(kind.into(), connector);
        self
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
