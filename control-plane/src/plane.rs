//! The state that every request shares, from start to shutdown.

use std::sync::Arc;

use secrecy::SecretString;
use stator_bundle::Bundle;
use stator_embedding::Model;
use stator_proto::{Executor, Subjects};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::audit::Recorder;
use crate::bundles::{BundleStore, Bundles};
use crate::cache::Recent;
use crate::db::{Database, Transaction};
use crate::error::Result;
use crate::keys::{Caller, Key};
use crate::metrics::Metrics;
use crate::notices::{self, Notice};
use crate::oauth::Issuer;
use crate::runs::{Dispatcher, Fairness};
use crate::sources::Active;
use crate::{Keyring, Settings, grpc, http, mcp, upkeep};

pub(crate) type Preload = Box<dyn Fn(&str, Arc<Bundle>) + Send + Sync>;

/// Where runs go.
pub enum Workers {
    /// A worker in this process.
    Local {
        /// The worker.
        executor: Arc<dyn Executor>,
        /// Hands it a bundle by digest, so that the process holds one copy.
        preload: Preload,
    },
    /// Workers that listen on NATS.
    Cluster {
        /// The connection.
        nats: async_nats::Client,
        /// This installation's subjects.
        subjects: Subjects,
    },
}

/// What a control plane is made of.
#[allow(missing_docs)]
pub struct Parts {
    pub settings: Settings,
    /// Already migrated.
    pub db: Database,
    pub keyring: Keyring,
    pub store: BundleStore,
    pub workers: Workers,
    /// Adds meaning to search.
    pub model: Option<Model>,
}

pub(crate) struct Plane {
    pub settings: Settings,
    pub db: Database,
    pub keyring: Keyring,
    pub issuer: Option<Issuer>,
    pub metrics: Metrics,
    pub bundles: Bundles,
    pub model: Option<Arc<Model>>,
    pub keys: Recent<String, (Arc<Caller>, Arc<Key>)>,
    /// By organization, slug and environment.
    pub active: Recent<(String, String, String), Arc<Active>>,
    /// By bundle id.
    pub credentials: Recent<String, Arc<SecretString>>,
    pub recorder: Recorder,
    pub dispatcher: Dispatcher,
    pub fairness: Fairness,
    pub cancellable: mcp::Cancellable,
    pub questions: mcp::Questions,
    pub local: crate::local::LocalBundles,
    pub draining: CancellationToken,
    pub stopped: CancellationToken,
    pub runs: TaskTracker,
}

impl Plane {
    pub(crate) fn pool(&self) -> &sqlx::AnyPool {
        &self.db.pool
    }

    /// Commits a change to something that replicas cache.
    pub(crate) async fn commit(&self, tx: Transaction) -> Result<()> {
        // A commit whose answer is lost may still have happened.
        let committed = tx.commit().await;
        notices::announce(self, Notice::Changed).await;
        Ok(committed?)
    }

    /// Runs `task` until the plane has stopped.
    pub(crate) fn background(&self, task: impl Future<Output = ()> + Send + 'static) {
        tokio::spawn(self.stopped.clone().run_until_cancelled_owned(task));
    }
}

/// One replica.
#[derive(Clone)]
pub struct ControlPlane(pub(crate) Arc<Plane>);

impl ControlPlane {
    /// Checks the parts, and starts the background work.
    pub async fn start(Parts { settings, db, keyring, store, workers, model }: Parts) -> Result<Self> {
        db.check_keyring(&keyring).await?;
        let plane = Arc::new(Plane {
            issuer: settings
                .oauth
                .clone()
                .map(|oauth| Issuer::new(oauth, settings.public_url.as_ref()))
                .transpose()?,
            metrics: Metrics::new(),
            bundles: Bundles::new(store),
            model: model.map(Arc::new),
            keys: Recent::default(),
            active: Recent::default(),
            credentials: Recent::default(),
            recorder: Recorder::new(db.clone()),
            dispatcher: Dispatcher::new(workers, &keyring).await?,
            fairness: Fairness::new(settings.caller),
            cancellable: mcp::Cancellable::default(),
            questions: mcp::Questions::default(),
            local: Default::default(),
            draining: CancellationToken::new(),
            stopped: CancellationToken::new(),
            runs: TaskTracker::new(),
            settings,
            db,
            keyring,
        });
        notices::listen(&plane).await?;
        Metrics::watch(&plane);
        let recording = plane.clone();
        plane.background(async move { recording.recorder.write_batches().await });
        plane.background(upkeep::run(plane.clone()));
        Ok(Self(plane))
    }

    /// The HTTP API, the MCP endpoints and the console. `metrics` gives the text that admins get at `/metrics`.
    pub fn router(&self, metrics: impl Fn() -> String + Clone + Send + Sync + 'static) -> axum::Router {
        http::router(self.0.clone(), metrics)
    }

    /// The service that workers call with one of `worker_tokens`.
    pub fn grpc(&self, worker_tokens: &[SecretString]) -> Result<tonic::service::Routes> {
        grpc::routes(self.0.clone(), worker_tokens)
    }

    /// Waits for the runs under way, and writes their records.
    pub async fn finish(&self) {
        let plane = &self.0;
        plane.draining.cancel();
        plane.runs.close();
        plane.runs.wait().await;
        if let Err(error) = plane.recorder.flush().await {
            tracing::error!("the last records could not be written: {error}");
        }
    }

    /// Stops the background work and closes the database. Call [`finish`](Self::finish) first.
    pub async fn close(&self) {
        self.0.stopped.cancel();
        self.0.db.close().await;
    }
}
