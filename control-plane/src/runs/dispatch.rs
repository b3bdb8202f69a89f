//! Hands a job to a worker, and answers what the worker asks for.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use stator_proto::{
    CallRecord, ControlLink, CredentialReply, Declined, ErrorCode, Executor, Failure, Job, LinkError, Member,
    Outcome, RunInfo, Subjects,
};
use tokio_util::sync::CancellationToken;

use super::cluster::Cluster;
use super::journal;
use crate::error::{Error, Kind, Result};
use crate::plane::Preload;
use crate::sources::Active;
use crate::{Keyring, Plane, Workers, recordings, secrets};

pub(crate) enum Dispatcher {
    Local(Arc<dyn Executor>, Preload),
    Cluster(Box<Cluster>),
}

pub(super) fn at_capacity(why: &str) -> Failure {
    let message = format!("The script was not run: {why}. Try again shortly.");
    Failure { retry_after_ms: Some(1000), ..ErrorCode::AtCapacity.with(message) }
}

impl Dispatcher {
    pub(crate) async fn new(workers: Workers, keyring: &Keyring) -> Result<Self> {
        Ok(match workers {
            Workers::Local { executor, preload } => Self::Local(executor, preload),
            Workers::Cluster { nats, subjects } => {
                Self::Cluster(Box::new(Cluster::join(nats, subjects, keyring).await?))
            }
        })
    }

    pub(crate) fn nats(&self) -> Option<(&async_nats::Client, &Subjects)> {
        match self {
            Self::Local(..) => None,
            Self::Cluster(cluster) => Some((&cluster.nats, &cluster.subjects)),
        }
    }

    pub(super) async fn run(
        &self,
        plane: &Arc<Plane>,
        job: Job,
        active: Option<&Active>,
        cancel: CancellationToken,
    ) -> Outcome {
        match self {
            Self::Cluster(cluster) => cluster.run(plane, job, cancel).await,
            Self::Local(executor, preload) => {
                for Active { loaded, .. } in active.into_iter().flat_map(Active::members) {
                    preload(&loaded.digest, loaded.bundle.clone());
                }
                let link = Arc::new(Attempt { plane: plane.clone(), run: job.run.clone(), number: 0 });
                let ended = executor.execute(Job { may_queue: true, ..job }, link, cancel).await;
                ended.unwrap_or_else(|Declined(why)| at_capacity(&why).into())
            }
        }
    }
}

/// One attempt at a run, as its worker may use it.
pub(crate) struct Attempt {
    pub plane: Arc<Plane>,
    pub run: Arc<RunInfo>,
    pub number: u32,
}

fn link_error(error: Error) -> LinkError {
    let wrap = if error.kind == Kind::Unavailable { LinkError::Unavailable } else { LinkError::Refused };
    wrap(error.disclose().trim_end_matches('.').into())
}

impl Attempt {
    fn member(&self, index: u32) -> Result<&Member, LinkError> {
        self.run
            .members
            .get(index as usize)
            .ok_or_else(|| LinkError::Refused("the run has no such source".into()))
    }
}

#[async_trait]
impl ControlLink for Attempt {
    async fn bundle(&self, member: u32) -> Result<Bytes, LinkError> {
        self.plane.bundles.bytes(&self.member(member)?.digest).await.map_err(link_error)
    }

    async fn credential(&self, member: u32) -> Result<CredentialReply, LinkError> {
        secrets::lease(&self.plane, &self.run, self.member(member)?).await.map_err(link_error)
    }

    async fn keep(&self, data: Bytes) -> Result<(), LinkError> {
        recordings::keep(&self.plane, &self.run, self.number, &data).await.map_err(link_error)
    }

    async fn recording(&self) -> Result<Bytes, LinkError> {
        let id = self.run.replay.as_ref().map_or("", |replay| &replay.run_id);
        let found = recordings::read(&self.plane, id).await.map_err(link_error)?;
        let stored = found.ok_or_else(|| LinkError::Refused("it has expired".into()))?;
        // A run that goes on from a pause has the bundles that it began with.
        if !self.run.is_dry() {
            return Ok(stored);
        }
        recordings::without_blocked(&self.plane, &self.run, stored).await.map_err(link_error)
    }

    async fn journal(&self, call: &CallRecord) -> Result<(), LinkError> {
        journal::write(&self.plane, &self.run, self.number, call).await.map_err(link_error)
    }
}
