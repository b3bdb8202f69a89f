//! One run's use of one source: its bundle, policy, credential and limits.

mod credential;
mod mask;
mod oauth;

use std::sync::Arc;

use stator_bundle::{Bundle, Operation};
use stator_policy::{Denial, Guard};
use stator_proto::{ControlLink, ErrorCode, Failure, Limits};
use tokio::sync::OnceCell;
use tokio::time::Instant;

pub(crate) use mask::Mask;
pub(crate) use oauth::Tokens;

use crate::ledger::Budget;
use crate::network::Network;

/// Which source a bundle is serving.
pub(crate) struct Place {
    pub source_id: String,
    pub environment: String,
    /// Given on the operator's command line, so it may reach private addresses.
    pub local: bool,
}

/// What all sessions of a run share.
pub(crate) struct Run {
    pub limits: Limits,
    pub budget: Budget,
    pub deadline: Instant,
    pub network: Arc<Network>,
    pub link: Arc<dyn ControlLink>,
}

/// What a connector can use during one run.
pub struct Session {
    pub(crate) bundle: Arc<Bundle>,
    pub(crate) place: Place,
    pub(crate) guard: Guard,
    pub(crate) run: Arc<Run>,
    credential: OnceCell<credential::Credential>,
}

pub(crate) fn denied(operation: &Operation, denial: Denial) -> Failure {
    ErrorCode::PolicyDenied.with(format!("{} {denial}.", operation.name))
}

impl Session {
    pub(crate) fn new(run: Arc<Run>, bundle: Arc<Bundle>, place: Place, guard: Guard) -> Self {
        Self { bundle, place, guard, run, credential: OnceCell::new() }
    }

    /// The source's active bundle.
    pub fn bundle(&self) -> &Bundle {
        &self.bundle
    }

    /// Whether policy will look at a plan's arguments.
    pub fn inspects_arguments(&self) -> bool {
        self.guard.reads_arguments() || !self.bundle.manifest.policy.blocked_fields.is_empty()
    }

    /// An HTTP client whose every connection passes the egress guard, if it may dial `url`.
    pub fn client_for(&self, url: &url::Url) -> Result<&reqwest::Client, Failure> {
        self.run.network.client_for(url, self.place.local)
    }
}
