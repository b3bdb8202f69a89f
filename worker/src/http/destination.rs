//! Where a call may go: its server, and the addresses that the API may send it on to.

use stator_bundle::{Location, Operation};
use stator_proto::{ErrorCode, Failure};
use url::Url;

use super::request::Request;
use crate::resolved::Arguments;
use crate::session::Session;

impl Session {
    pub(crate) fn base_url(&self) -> Result<Url, Failure> {
        let environment = &self.place.environment;
        let base = self.base.get_or_init(|| Url::parse(self.bundle.base_url(environment)?).ok());
        base.clone().ok_or_else(|| Failure {
            retryable: false,
            ..ErrorCode::UpstreamUnreachable.with(format!(
                "This API has no address in {environment}: an admin must set `baseUrl` (or `baseUrls.{environment}`) in its manifest."
            ))
        })
    }

    fn is_extra_origin(&self, url: &Url) -> bool {
        self.bundle.manifest.extra_origins.contains(&url.origin().ascii_serialization())
    }

    /// The URL that the operation's path is appended to.
    pub(super) fn server(&self, operation: &Operation) -> Result<Url, Failure> {
        let mut base = self.base_url()?;
        let Some(own) = &operation.server else { return Ok(base) };
        base.set_path(&format!("{}/", base.path().trim_end_matches('/')));
        let server = base
            .join(own)
            .ok()
            .filter(|server| server.origin() == base.origin() || self.is_extra_origin(server));
        server.ok_or_else(|| {
            ErrorCode::EgressDenied.with(format!(
                "{} has its own server, {own}, whose origin is not in the manifest's `extraOrigins`.",
                operation.name
            ))
        })
    }

    /// Where a link to the next page leads. A server behind a proxy names itself by its own address and
    /// path, so a link that is outside `server`, and is for the resource that was asked for, is moved there.
    pub(super) fn next_page(&self, server: &Url, first: &Url, link: Url) -> Url {
        let is_home = |home: &Url| below(home, &link).is_some();
        if is_home(server) || self.base_url().is_ok_and(|base| is_home(&base)) {
            return link;
        }
        let own = below(server, first).unwrap_or_default().trim_end_matches('/');
        let path = link.path();
        let is_same = path.trim_end_matches('/').ends_with(own) && !own.is_empty();
        // Another origin that the manifest allows may well serve the other pages itself.
        let resource = own.split('/').nth(1).filter(|_| !self.is_extra_origin(&link));
        let related = resource.and_then(|resource| path.find(&format!("/{resource}/")));
        let from = if is_same { Some(path.trim_end_matches('/').len() - own.len()) } else { related };
        let Some(rest) = from.and_then(|from| path.get(from..)) else { return link };
        let mut moved = server.clone();
        moved.set_path(&format!("{}{rest}", server.path().trim_end_matches('/')));
        moved.set_query(link.query());
        moved
    }

    /// Points `request` at an address that the API named, if it may go there.
    pub(super) fn follow(
        &self,
        operation: &Operation,
        request: &mut Request,
        mut url: Url,
    ) -> Result<(), Failure> {
        url.set_fragment(None);
        let homes = [self.base_url()?, self.server(operation)?];
        let inside = homes.iter().find_map(|home| below(home, &url));
        if (inside.is_none() && !self.is_extra_origin(&url))
            || !url.username().is_empty()
            || url.password().is_some()
        {
            let shown = format!("{}{}", url.origin().ascii_serialization(), url.path());
            let shown = self.masked(stator_bundle::text::clip(&shown, 200).as_ref());
            return Err(ErrorCode::EgressDenied.with(format!(
                "The API points to {shown}, which is outside the base URL and `extraOrigins`."
            )));
        }
        // The same path with another query is the call that was allowed, a page further on.
        if let Some(path) = inside.filter(|_| url.path() != request.url.path())
            && let Some(target) = self.operation_at(request.method.as_str(), path)
        {
            let denied = |denial| {
                ErrorCode::PolicyDenied.with(format!("The API points to {}, which {denial}.", target.route()))
            };
            if target.gated && target.name != operation.name {
                return Err(denied(stator_policy::Denial::Rule("it needs approval".into())));
            }
            let mut arguments = Arguments::default();
            for (name, text) in path_values(target, path) {
                arguments.add_parameter(Location::Path, &name, text.into());
            }
            for (name, text) in url.query_pairs() {
                arguments.add_parameter(Location::Query, &name, text.into());
            }
            arguments.check(self, target, target).map_err(denied)?;
        }
        // Once it has left the API, another server chooses where it goes, so it stays without credentials.
        request.trusted &= inside.is_some();
        request.url = url;
        Ok(())
    }

    /// The operation that a concrete path belongs to. Of equals, one that is denied or gated.
    fn operation_at(&self, method: &str, path: &str) -> Option<&Operation> {
        let path = percent_encoding::percent_decode_str(path).decode_utf8_lossy();
        let candidates = self.bundle.operations_at(method, &path).into_iter();
        candidates.min_by_key(|operation| {
            (operation.generality(), self.guard.allows(operation), !operation.gated, &operation.name)
        })
    }

    /// Another operation that the server would take `url` for, as `/users/{id}` is `/users/all` for one id,
    /// and the parameters that the path gives it.
    pub(super) fn mistaken_for(
        &self,
        operation: &Operation,
        server: &Url,
        url: &Url,
    ) -> Option<(&Operation, Vec<(String, String)>)> {
        let path = below(server, url).filter(|_| operation.path.contains('{'))?;
        self.operation_at(&operation.method, path)
            .filter(|other| other.name != operation.name)
            .filter(|other| other.generality() < operation.generality() && other.server == operation.server)
            .map(|other| (other, path_values(other, path)))
    }
}

/// The rest of `url`'s path, if it is at or under `home`.
fn below<'a>(home: &Url, url: &'a Url) -> Option<&'a str> {
    let rest = url.path().strip_prefix(home.path().trim_end_matches('/'))?;
    (url.origin() == home.origin() && (rest.is_empty() || rest.starts_with('/'))).then_some(rest)
}

/// The parameters that a path gives to `operation`.
fn path_values(operation: &Operation, path: &str) -> Vec<(String, String)> {
    operation.path_values(&percent_encoding::percent_decode_str(path).decode_utf8_lossy())
}
