//! Where the spec says its API is.

use stator_bundle::manifest::AuthKind;
use stator_bundle::text::squash;
use url::{Host, Url};

use super::{Node, Reader, text};

/// The spec's main server as it is written, and as a URL if it is one.
pub(super) struct Servers {
    written: String,
    url: Option<Url>,
    /// The plain HTTP twin that the spec lists before it.
    passed_over: Option<String>,
}

impl Servers {
    pub(super) fn usable(&self) -> Option<String> {
        self.url.as_ref().map(|url| url.as_str().trim_end_matches('/').to_owned())
    }

    /// `written`, moved to the main server's origin if it is on the one that was passed over.
    fn secured(&self, written: String) -> String {
        let origin = |written: &str| Some(absolute(written, None)?.origin());
        let moved = || {
            let url = absolute(&written, None)?;
            if Some(url.origin()) != origin(self.passed_over.as_deref()?) {
                return None;
            }
            let secure = self.url.as_ref()?.join(url.path()).ok()?;
            Some(secure.as_str().trim_end_matches('/').to_owned())
        };
        moved().unwrap_or(written)
    }
}

fn absolute(written: &str, base: Option<&Url>) -> Option<Url> {
    let url = match base {
        Some(base) => base.join(if written.is_empty() { "/" } else { written }),
        None if written.starts_with("//") => Url::parse(&format!("https:{written}")),
        None => Url::parse(written),
    };
    url.ok().filter(|url| {
        matches!(url.scheme(), "http" | "https") && url.username().is_empty() && !written.contains('{')
    })
}

fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost" || name.ends_with(".localhost"),
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

/// The server among `candidates` that is `plain` over HTTPS.
fn secure_twin<'s>(plain: &Url, candidates: &'s [String]) -> Option<(&'s String, Url)> {
    let is_twin = |other: &Url| {
        // Another port of one's own machine is another program, or has a certificate that nobody trusts.
        let same_program = other.port() == plain.port() || !is_loopback(plain);
        other.scheme() == "https"
            && other.host() == plain.host()
            && other.path() == plain.path()
            && same_program
    };
    let mut urls = candidates.iter().filter_map(|written| Some((written, absolute(written, None)?)));
    urls.find(|(_, url)| plain.scheme() == "http" && is_twin(url))
}

/// Whether a server variable's default only shows where the reader's own value goes.
fn is_placeholder(name: &str, default: &str) -> bool {
    let words = ["changeme", "example", "placeholder", "replaceme", "tbd", "todo", "unknown", "xxx", "xxxx"];
    let name = squash(name);
    let value = squash(default);
    default.contains(['<', '['])
        || value.starts_with("your")
        || words.contains(&value.as_str())
        || default == "example.com"
        || default.ends_with(".example.com")
        || (value == name && value != "api")
        || value.strip_prefix("my").is_some_and(|rest| rest.len() > 2 && name.starts_with(rest))
}

/// Each server of a list, with its variables at their defaults.
fn listed(servers: &Node<'_>) -> Vec<String> {
    servers.items().filter_map(|server| expanded(&server)).collect()
}

fn expanded(server: &Node<'_>) -> Option<String> {
    let mut url = server.str("url").or(server.value.as_str())?.trim().to_owned();
    for (name, variable) in server.get("variables").entries().take(64) {
        let value = variable.value.get("default").or(variable.value["enum"].get(0)).map(text);
        if let Some(value) = value.filter(|value| url.len() + value.len() < 2048) {
            url = url.replace(&format!("{{{name}}}"), &value);
        }
    }
    Some(url.trim_end_matches('/').to_owned())
}

impl<'a> Reader<'a> {
    pub(super) fn servers(&mut self, spec_url: Option<&Url>) -> Servers {
        let root = self.root.clone();
        let mut candidates = listed(&root.get("servers"));
        if root.has("host") || root.has("basePath") {
            let schemes = root.get("schemes").strings();
            let scheme = match spec_url {
                _ if schemes.iter().any(|scheme| scheme == "https") => "https",
                _ if schemes.iter().any(|scheme| scheme == "http") => "http",
                Some(url) => url.scheme(),
                None => "https",
            };
            let host = root.str("host").map(|host| {
                if host.contains("://") { host.to_owned() } else { format!("{scheme}://{host}") }
            });
            let (host, path) =
                (host.unwrap_or_default(), root.str("basePath").unwrap_or_default().trim_matches('/'));
            candidates
                .push(format!("{}/{path}", host.trim_end_matches('/')).trim_end_matches('/').to_owned());
        }
        if candidates.is_empty() {
            // Some specs name their server on every path and nowhere else.
            let items = root.get("paths").entries().map(|(_, item)| item);
            let mut lists = items.flat_map(|item| {
                [item.clone()].into_iter().chain(item.entries().map(|(_, operation)| operation))
            });
            candidates = lists
                .find_map(|layer| Some(listed(&layer.get("servers"))).filter(|list| !list.is_empty()))
                .unwrap_or_default();
        }
        if candidates.is_empty() {
            candidates.push(String::new());
        }
        let first = candidates.iter().find_map(|written| Some((written, absolute(written, spec_url)?)));
        let servers = match first {
            None => Servers { written: candidates[0].clone(), url: None, passed_over: None },
            Some((written, url)) => match secure_twin(&url, &candidates) {
                Some((twin, url)) => {
                    Servers { written: twin.clone(), url: Some(url), passed_over: Some(written.clone()) }
                }
                None => Servers { written: written.clone(), url: Some(url), passed_over: None },
            },
        };
        if self.manifest.base_url.is_none() && self.manifest.base_urls.is_empty() {
            self.check_main_server(&servers);
        }
        servers
    }

    fn check_main_server(&mut self, main: &Servers) {
        let list = self.root.get("servers");
        let Some(url) = &main.url else {
            let message =
                "the spec names no full URL for its server, so calls fail until the manifest sets `baseUrl`";
            return self.warn(&list, message);
        };
        self.check_encryption(&list, url, "set an https `baseUrl` in the manifest, or this one to accept it");
        let is_main = |server: &Node<'a>| expanded(server).as_ref() == Some(&main.written);
        let Some(server) = list.items().find(is_main) else { return };
        for (name, variable) in server.get("variables").entries() {
            let default = text(&variable.value["default"]);
            let is_used = server.str("url").is_some_and(|url| url.contains(&format!("{{{name}}}")));
            if is_used && !variable.has("enum") && is_placeholder(name, &default) {
                let message = format!(
                    "the default `{default}` of {{{name}}} looks like a placeholder, so calls go to {} until the \
                     manifest sets `baseUrl`",
                    main.written
                );
                self.warn(&variable, message);
            }
        }
    }

    fn check_encryption(&mut self, at: &Node<'a>, url: &Url, advice: &str) {
        let sends_credential =
            !matches!(self.manifest.auth.kind, AuthKind::None | AuthKind::ConnectionString);
        if sends_credential && url.scheme() == "http" && !is_loopback(url) {
            let origin = url.origin().ascii_serialization();
            self.warn(at, format!("the credential goes to {origin} unencrypted; {advice}"));
        }
    }

    /// The server of a path or an operation, where it differs from the main one. A server on the main
    /// one's origin is kept relative, so that it follows the manifest's base URL.
    pub(super) fn own_server(&mut self, servers: &Node<'a>, main: &Servers) -> Option<String> {
        let own: Vec<String> = listed(servers).into_iter().map(|written| main.secured(written)).collect();
        let written = own.first().filter(|_| !own.contains(&main.written))?;
        if written.contains('{') {
            self.warn(servers, "a variable of this server has no default, so the base URL is used");
            return None;
        }
        let Some(url) = absolute(written, None) else {
            return Some(if written.starts_with('/') { written.clone() } else { format!("/{written}") });
        };
        let is_allowed =
            |url: &Url| self.manifest.extra_origins.contains(&url.origin().ascii_serialization());
        // A manifest that allows only the plain origin has chosen it.
        let twin = secure_twin(&url, &own).filter(|(_, twin)| is_allowed(twin) || !is_allowed(&url));
        let (written, url) = twin.unwrap_or((written, url));
        if let Some(below) =
            written.strip_prefix(&main.written).filter(|below| below.starts_with('/') && main.url.is_some())
        {
            return Some(format!(".{below}"));
        }
        if main.url.as_ref().is_some_and(|main| main.origin() == url.origin()) {
            return Some(url.path().to_owned());
        }
        let origin = url.origin().ascii_serialization();
        if !self.manifest.extra_origins.contains(&origin) {
            self.warn(
                servers,
                format!(
                    "calls to this server are refused until the manifest lists {origin} in `extraOrigins`"
                ),
            );
        }
        self.check_encryption(servers, &url, "an overlay can change this server");
        Some(url.into())
    }
}
