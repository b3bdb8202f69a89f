//! One run's use of one source: its bundle, policy, credential and limits.

mod cookies;
mod credential;
mod fence;
mod mask;
mod oauth;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use stator_bundle::{Bundle, Operation};
use stator_policy::{Denial, Guard};
use stator_proto::{ControlLink, ErrorCode, Failure, Limits};
use tokio::sync::OnceCell;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

pub(crate) use cookies::SetCookie;
pub(crate) use mask::Mask;
pub(crate) use oauth::Tokens;

use crate::ledger::Budget;
use crate::network::Network;
use crate::paging;
use crate::values::Decimals;

/// Which source a bundle is serving.
pub(crate) struct Place {
    /// Its position among the run's members.
    pub index: u32,
    pub member: stator_proto::Member,
    pub environment: String,
}

/// What all sessions of a run share.
pub(crate) struct Run {
    pub limits: Limits,
    pub budget: Budget,
    pub deadline: Instant,
    pub cancel: CancellationToken,
    pub network: Arc<Network>,
    pub link: Arc<dyn ControlLink>,
    /// Calls are planned and never sent, so no credential is leased.
    pub dry: bool,
    pub decimals: Mutex<Decimals>,
    /// How many writes have been begun.
    pub writes: AtomicU64,
}

impl Run {
    pub(crate) fn count_write(&self) {
        self.writes.fetch_add(1, Ordering::Relaxed);
    }

    pub(crate) fn writes(&self) -> u64 {
        self.writes.load(Ordering::Relaxed)
    }
}

/// What a connector can use during one run.
pub struct Session {
    pub(crate) bundle: Arc<Bundle>,
    pub(crate) place: Place,
    pub(crate) guard: Guard,
    pub(crate) run: Arc<Run>,
    /// Parsed for the first call.
    pub(crate) base: OnceLock<Option<url::Url>>,
    pub(crate) pages: Mutex<paging::Memory>,
    pub(crate) cookies: Mutex<cookies::Jar>,
    credential: OnceCell<credential::Credential>,
}

pub(crate) fn denied(operation: &Operation, denial: Denial) -> Failure {
    ErrorCode::PolicyDenied.with(format!("{} {denial}.", operation.name))
}

impl Session {
    pub(crate) fn new(run: Arc<Run>, bundle: Arc<Bundle>, place: Place, guard: Guard) -> Self {
        Self {
            bundle,
            place,
            guard,
            run,
            base: OnceLock::new(),
            pages: Mutex::default(),
            cookies: Mutex::default(),
            credential: OnceCell::new(),
        }
    }

    /// The source's active bundle.
    pub fn bundle(&self) -> &Bundle {
        &self.bundle
    }

    /// Whether policy will look at a plan's arguments.
    pub fn inspects_arguments(&self) -> bool {
        let policy = &self.bundle.manifest.policy;
        self.guard.reads_arguments() || !policy.blocked_fields.is_empty() || !policy.approve.is_empty()
    }

    /// Tells this source, environment, bundle and secret from all others, for caches that runs share.
    pub async fn identity(&self) -> Result<String, Failure> {
        use secrecy::ExposeSecret;
        let (credential, Place { member, environment, .. }) = (self.credential().await?, &self.place);
        let parts = [
            &member.source_id,
            environment,
            &member.digest,
            credential.secret.expose_secret(),
            credential.subject_token.expose_secret(),
        ];
        Ok(stator_bundle::digest(parts.join("\0").as_bytes()))
    }

    /// An address of `host` that passes the egress guard. Dial that address, and not the name.
    pub async fn resolve(&self, host: &str) -> Result<std::net::IpAddr, Failure> {
        let found = tokio::net::lookup_host((host.trim_matches(['[', ']']), 0)).await;
        let found = found
            .map_err(|_| ErrorCode::UpstreamUnreachable.with("The source's host name cannot be resolved."))?;
        let allowed = &self.run.network.guard(self.place.member.local).0;
        let judged = found.map(|address| {
            crate::egress::verdict(address.ip(), allowed)
                .map(|()| address.ip())
                .map_err(crate::network::egress_denied)
        });
        judged
            .min_by_key(|verdict| verdict.as_ref().map_or(2, |address| u8::from(address.is_ipv6())))
            .unwrap_or_else(|| Err(crate::connector::nonsense("an address")))
    }

    /// An HTTP client whose every connection passes the egress guard, if it may dial `url`.
    pub fn client_for(&self, url: &url::Url) -> Result<&reqwest::Client, Failure> {
        self.run.network.client_for(url, self.place.member.local)
    }
}
