//! The connector for HTTP APIs: from an operation and its arguments to bytes on the wire, and back.

mod body;
mod credential;
mod destination;
mod mask;
mod oauth;
mod page;
mod paging;
mod reply;
mod request;
mod response;
mod send;
mod style;

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use ipnet::IpNet;
use stator_bundle::arguments::{bind, check_values};
use stator_bundle::{Bundle, Operation};
use stator_policy::Access;
use stator_proto::{ControlLink, ErrorCode, Failure, RunInfo};
use stator_sandbox::Call;
use tokio::sync::OnceCell;
use tokio::time::Instant;

pub(crate) use paging::Walk;
pub(crate) use send::Exchange;

use crate::WorkerError;
use crate::egress::Guard;
use crate::ledger::Budget;
use credential::Credential;
use request::Request;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Under the five seconds after which many servers close an idle connection. A write that meets a
/// closing connection could not be sent again.
const IDLE_TIMEOUT: Duration = Duration::from_secs(4);

/// What all runs on a worker share: connections and OAuth tokens.
pub(crate) struct Connector {
    /// For uploaded sources, and for one given on the command line. They never share a connection.
    routes: [Route; 2],
    certificates: Vec<reqwest::Certificate>,
    tokens: oauth::Tokens,
}

struct Route {
    guard: Guard,
    /// Made on first use, since reading the system's certificates is slow.
    client: OnceLock<Result<reqwest::Client, String>>,
}

impl Connector {
    pub(crate) fn new(allowed: Vec<IpNet>, extra_ca_pem: Option<&[u8]>) -> Result<Self, WorkerError> {
        let certificates = match extra_ca_pem.map(reqwest::Certificate::from_pem_bundle) {
            None => Vec::new(),
            Some(Ok(certificates)) if !certificates.is_empty() => certificates,
            Some(_) => return Err(WorkerError::Certificates("the file holds no PEM certificate".into())),
        };
        let everything = vec![ipnet::Ipv4Net::default().into(), ipnet::Ipv6Net::default().into()];
        let routes = [allowed, everything]
            .map(|ranges| Route { guard: Guard(ranges.into()), client: OnceLock::new() });
        Ok(Self { routes, certificates, tokens: oauth::Tokens::default() })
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
        builder.tls_certs_merge(self.certificates.clone()).build().map_err(|error| send::causes(&error))
    }
}

/// One run's use of its API.
pub(crate) struct Session {
    pub bundle: Arc<Bundle>,
    pub budget: Budget,
    pub deadline: Instant,
    connector: Arc<Connector>,
    run: Arc<RunInfo>,
    access: Access,
    link: Arc<dyn ControlLink>,
    credential: OnceCell<Credential>,
}

/// A call that is ready to be sent.
pub(crate) struct Plan {
    pub warnings: Vec<String>,
    request: Request,
    /// What the spec requires and the call left out. The API decides whether it minds.
    omitted: Vec<String>,
    /// Set when the script is walking pages.
    walk: Option<Walk>,
}

impl Plan {
    pub(crate) fn path(&self) -> &str {
        self.request.url.path()
    }
}

fn invalid(message: impl ToString) -> Failure {
    ErrorCode::InvalidArguments.with(message.to_string())
}

impl Session {
    pub(crate) fn new(
        connector: Arc<Connector>,
        bundle: Arc<Bundle>,
        run: Arc<RunInfo>,
        access: Access,
        link: Arc<dyn ControlLink>,
    ) -> Self {
        let limits = run.limits.unwrap_or_default();
        Self {
            budget: Budget::new(limits.memory_bytes.max(limits.response_bytes + (1 << 20)) as usize),
            deadline: Instant::now() + Duration::from_millis(limits.timeout_ms),
            credential: OnceCell::new(),
            bundle,
            connector,
            run,
            access,
            link,
        }
    }

    /// The client that may dial `url`.
    fn client_for(&self, url: &url::Url) -> Result<&reqwest::Client, Failure> {
        let route = &self.connector.routes[usize::from(self.run.local)];
        route.guard.check_literal(url).map_err(send::egress_denied)?;
        let client = route.client.get_or_init(|| self.connector.client(&route.guard));
        client.as_ref().map_err(|cause| {
            ErrorCode::UpstreamUnreachable.with(format!("No HTTP client could be made: {cause}."))
        })
    }

    /// Does all that can fail without sending anything, so that a write is journalled only if it can go.
    pub(crate) async fn plan(
        &self,
        operation: &Operation,
        call: Call,
        previous: Option<Arc<Walk>>,
    ) -> Result<Plan, Failure> {
        if let Some(problem) = &call.problem {
            return Err(invalid(problem));
        }
        let parse = || {
            serde_json::from_slice(&call.arguments)
                .map_err(|error| invalid(format!("The arguments cannot be read: {error}.")))
        };
        let walk = match (previous, call.paging) {
            (Some(previous), _) => Some(previous.onward(operation)?),
            (None, true) => Some(Walk::begin(self, operation, parse()?, call.arguments.len())?),
            (None, false) => None,
        };
        let arguments = walk.as_ref().map_or_else(parse, |walk| Ok(walk.arguments().clone()))?;
        let mut bound = bind(&self.bundle.types, operation, arguments).map_err(invalid)?;
        walk.iter().for_each(|walk| walk.select_page(operation, &mut bound));
        check_values(&bound).map_err(invalid)?;
        let mut request =
            request::build(&self.bundle, operation, self.server(operation)?, &mut bound, &call.attachments)?;
        if let Some(url) = walk.as_ref().and_then(Walk::next_url) {
            self.follow(operation, &mut request, url.clone())?;
        }
        self.client_for(&request.url)?;
        self.credential().await?;
        let omitted = request::omitted(&self.bundle.types, operation, &bound);
        Ok(Plan { warnings: bound.warnings, request, omitted, walk })
    }
}
