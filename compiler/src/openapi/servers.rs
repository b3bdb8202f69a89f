//! Where the spec says its API is.

use url::Url;

use super::{Node, Reader, text};

/// The spec's main server as it is written, and as a URL if it is one.
pub(super) struct Servers {
    written: String,
    url: Option<Url>,
}

impl Servers {
    pub(super) fn usable(&self) -> Option<String> {
        self.url.as_ref().map(|url| url.as_str().trim_end_matches('/').to_owned())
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

/// Each server of a list, with its variables at their defaults.
fn listed(servers: &Node<'_>) -> Vec<String> {
    let expand = |server: Node<'_>| {
        let url = server.str("url").or(server.value.as_str())?.trim().to_owned();
        let expanded = server.get("variables").entries().take(64).fold(url, |url, (name, variable)| {
            match variable.value.get("default").or(variable.value["enum"].get(0)).map(text) {
                Some(value) if url.len() + value.len() < 2048 => url.replace(&format!("{{{name}}}"), &value),
                _ => url,
            }
        });
        Some(expanded.trim_end_matches('/').to_owned())
    };
    servers.items().filter_map(expand).collect()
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
        let usable = candidates.iter().find_map(|written| Some((written, absolute(written, spec_url)?)));
        if usable.is_none() && self.manifest.base_url.is_none() && self.manifest.base_urls.is_empty() {
            self.warn(
                &root.get("servers"),
                "the spec names no full URL for its server, so calls fail until the manifest sets `baseUrl`",
            );
        }
        let (written, url) = usable.map_or((&candidates[0], None), |(written, url)| (written, Some(url)));
        Servers { written: written.clone(), url }
    }

    /// The server of a path or an operation, where it differs from the main one. A server on the main
    /// one's origin is kept relative, so that it follows the manifest's base URL.
    pub(super) fn own_server(&mut self, servers: &Node<'a>, main: &Servers) -> Option<String> {
        let own = listed(servers);
        let written = own.first().filter(|_| !own.contains(&main.written))?;
        if written.contains('{') {
            self.warn(servers, "a variable of this server has no default, so the base URL is used");
            return None;
        }
        let Some(url) = absolute(written, None) else {
            return Some(if written.starts_with('/') { written.clone() } else { format!("/{written}") });
        };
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
        Some(url.into())
    }
}
