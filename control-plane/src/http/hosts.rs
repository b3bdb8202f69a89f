//! Refuses requests that a web page could send by DNS rebinding, or from another site.

use std::net::IpAddr;

use http::HeaderMap;
use http::header::{HOST, ORIGIN};
use stator_bundle::text::clip;
use url::Url;

use crate::Settings;
use crate::error::{Kind, Result};

/// The host of `host:port`, without the brackets of an IPv6 address.
fn without_port(authority: &str) -> &str {
    match authority.strip_prefix('[') {
        Some(rest) => rest.split(']').next().unwrap_or(rest),
        None => authority.split(':').next().unwrap_or(authority).trim_end_matches('.'),
    }
}

fn is_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost")
        || host.parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
}

fn allows_host(settings: &Settings, authority: &str) -> bool {
    let host = without_port(authority);
    let named = settings.allowed_hosts.iter().map(|allowed| without_port(allowed));
    let mut named = named.chain(settings.public_url.as_ref().and_then(Url::host_str));
    // Rebinding needs a name, so a literal address is always safe.
    host.parse::<IpAddr>().is_ok()
        || is_loopback(host)
        || named.any(|name| name == "*" || name.eq_ignore_ascii_case(host))
}

fn allows_origin(settings: &Settings, origin: &str, host: &str) -> bool {
    let authority = origin.split_once("://").map_or("", |(_, authority)| authority);
    (!authority.is_empty() && authority.eq_ignore_ascii_case(host))
        || is_loopback(without_port(authority))
        || settings.public_url.as_ref().is_some_and(|url| url.origin().ascii_serialization() == origin)
        || settings
            .allowed_origins
            .iter()
            .any(|allowed| allowed.trim_end_matches('/').eq_ignore_ascii_case(origin))
}

pub(super) fn check(settings: &Settings, headers: &HeaderMap) -> Result<()> {
    let text = |name| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()));
    let host = text(HOST).unwrap_or_default();
    if !allows_host(settings, &host) {
        return Err(Kind::Forbidden.with(format!(
            "The host \"{}\" is not this server's. Set STATOR_PUBLIC_URL, or add it to STATOR_ALLOWED_HOSTS.",
            clip(&host, 100)
        )));
    }
    match text(ORIGIN).filter(|origin| !allows_origin(settings, origin, &host)) {
        Some(origin) => Err(Kind::Forbidden.with(format!(
            "Pages from \"{}\" may not call this server. Add the origin to STATOR_ALLOWED_ORIGINS.",
            clip(&origin, 100)
        ))),
        None => Ok(()),
    }
}
