//! How the control plane and a worker see each other.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use tokio_util::sync::CancellationToken;

use crate::{CallRecord, CredentialReply, Outcome, RunInfo};

/// How often a worker says that a job is still alive.
pub const HEARTBEAT: Duration = Duration::from_millis(750);

/// A script to run.
#[derive(Clone, Debug)]
pub struct Job {
    /// Who runs it, against what, under which limits.
    pub run: Arc<RunInfo>,
    /// As the agent sent it.
    pub script: String,
    /// The global `input`, as JSON.
    pub input: Option<String>,
    /// Whether a busy worker should queue it instead of declining.
    pub may_queue: bool,
}

/// Why a worker did not take a job. Nothing has run.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Declined(pub String);

/// Runs jobs: the worker, as the control plane sees it.
#[async_trait]
pub trait Executor: Send + Sync + 'static {
    /// Runs `job` to its end, or until `cancel` fires.
    async fn execute(
        &self,
        job: Job,
        link: Arc<dyn ControlLink>,
        cancel: CancellationToken,
    ) -> Result<Outcome, Declined>;
}

/// Why the control plane did not give what was asked.
#[derive(Clone, Debug, thiserror::Error)]
pub enum LinkError {
    /// It, or a store behind it, is away. Trying later may work.
    #[error("{0}")]
    Unavailable(String),
    /// It will not.
    #[error("{0}")]
    Refused(String),
}

/// The control plane, as one attempt at one run sees it.
#[async_trait]
pub trait ControlLink: Send + Sync + 'static {
    /// The stored form of a member's bundle.
    async fn bundle(&self, member: u32) -> Result<Bytes, LinkError>;

    /// The secret that the bundle's manifest names.
    async fn credential(&self, member: u32) -> Result<CredentialReply, LinkError>;

    /// Keeps the run's recording, or the catalogue that it read.
    async fn keep(&self, data: Bytes) -> Result<(), LinkError>;

    /// The recording that the run replays.
    async fn recording(&self) -> Result<Bytes, LinkError>;

    /// Records a write durably. A write must not be sent until this has succeeded for it.
    async fn journal(&self, call: &CallRecord) -> Result<(), LinkError>;
}

/// The NATS subjects of one installation, under a prefix.
#[derive(Clone, Debug)]
pub struct Subjects(pub String);

impl Subjects {
    /// Jobs, for the workers' queue group.
    pub fn jobs(&self) -> String {
        format!("{}.jobs", self.0)
    }

    /// The reply subjects of jobs to stop, for every worker.
    pub fn cancel(&self) -> String {
        format!("{}.cancel", self.0)
    }

    /// Notices that something cached has changed, for every control plane.
    pub fn changes(&self) -> String {
        format!("{}.changes", self.0)
    }

    /// Where one control plane hears from workers.
    pub fn replies(&self, replica: &str) -> String {
        format!("{}.replies.{replica}", self.0)
    }
}

impl std::fmt::Debug for CredentialReply {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("CredentialReply([REDACTED])")
    }
}
