//! The connections that all runs on a worker share.

use std::error::Error;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use ipnet::IpNet;
use stator_proto::{ErrorCode, Failure};

use crate::WorkerError;
use crate::egress::{Denied, Guard};
use crate::session::Tokens;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Under the five seconds after which many servers close an idle connection. A write that meets a
/// closing connection could not be sent again.
const IDLE_TIMEOUT: Duration = Duration::from_secs(4);

/// What all runs on a worker share: connections and OAuth tokens.
pub(crate) struct Network {
    /// For uploaded sources, and for one given on the command line. They never share a connection.
    routes: [Route; 2],
    certificates: Vec<reqwest::Certificate>,
    /// The same certificates, for the database driver. Empty if there are none.
    pub extra_ca_pem: Vec<u8>,
    pub tokens: Tokens,
}

struct Route {
    guard: Guard,
    /// Made on first use, since reading the system's certificates is slow.
    client: OnceLock<Result<reqwest::Client, String>>,
}

impl Network {
    pub(crate) fn new(allowed: Vec<IpNet>, extra_ca_pem: Option<&[u8]>) -> Result<Self, WorkerError> {
        let certificates = match extra_ca_pem.map(reqwest::Certificate::from_pem_bundle) {
            None => Vec::new(),
            Some(Ok(certificates)) if !certificates.is_empty() => certificates,
            Some(_) => return Err(WorkerError::Certificates("the file holds no PEM certificate".into())),
        };
        let everything = vec![ipnet::Ipv4Net::default().into(), ipnet::Ipv6Net::default().into()];
        let routes = [allowed, everything]
            .map(|ranges| Route { guard: Guard(ranges.into()), client: OnceLock::new() });
        let extra_ca_pem = extra_ca_pem.unwrap_or_default().to_vec();
        Ok(Self { routes, certificates, extra_ca_pem, tokens: Tokens::default() })
    }

    fn client(&self, guard: &Guard) -> Result<reqwest::Client, String> {
        let builder = reqwest::Client::builder()
            .dns_resolver(Arc::new(guard.clone()))
            // A proxy would resolve names itself, past the guard.
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(CONNECT_TIMEOUT)
            .pool_idle_timeout(IDLE_TIMEOUT)
            .user_agent(concat!("stator/", env!("CARGO_PKG_VERSION")));
        builder.tls_certs_merge(self.certificates.clone()).build().map_err(|error| causes(&error))
    }

    /// The guard of an uploaded source, or of a `local` one.
    pub(crate) fn guard(&self, local: bool) -> &Guard {
        &self.routes[usize::from(local)].guard
    }

    /// The client that may dial `url`.
    pub(crate) fn client_for(&self, url: &url::Url, local: bool) -> Result<&reqwest::Client, Failure> {
        let route = &self.routes[usize::from(local)];
        route.guard.check_literal(url).map_err(egress_denied)?;
        let client = route.client.get_or_init(|| self.client(&route.guard));
        client.as_ref().map_err(|cause| {
            ErrorCode::UpstreamUnreachable.with(format!("No HTTP client could be made: {cause}."))
        })
    }
}

pub(crate) fn egress_denied(denied: Denied) -> Failure {
    ErrorCode::EgressDenied.with(format!("The call was not sent: {denied}."))
}

pub(crate) fn chain<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |error| (*error).source())
}

/// The innermost cause, which is the one that says something.
pub(crate) fn causes(error: &reqwest::Error) -> String {
    chain(error).last().map(ToString::to_string).unwrap_or_default()
}
