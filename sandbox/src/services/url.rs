//! The parser behind `URL` and `URLSearchParams`.

use url::{Url, form_urlencoded, quirks};

use super::{Served, json, string};
use crate::Payload;

/// The parts of `href`, after `change`: `base <url>`, or the name of a part and its new value.
pub(super) fn parse(href: &str, change: &str) -> Payload {
    let (part, value) = change.split_once(' ').unwrap_or_default();
    let parsed =
        if part == "base" { Url::parse(value).and_then(|base| base.join(href)) } else { Url::parse(href) };
    let Ok(mut url) = parsed else { return Payload::Nothing };
    // The standard has a setter ignore a value that it cannot use.
    match part {
        "protocol" => _ = quirks::set_protocol(&mut url, value),
        "username" => _ = quirks::set_username(&mut url, value),
        "password" => _ = quirks::set_password(&mut url, value),
        "host" => _ = quirks::set_host(&mut url, value),
        "hostname" => _ = quirks::set_hostname(&mut url, value),
        "port" => _ = quirks::set_port(&mut url, value),
        "pathname" => quirks::set_pathname(&mut url, value),
        "search" => quirks::set_search(&mut url, value),
        "hash" => quirks::set_hash(&mut url, value),
        _ => {}
    }
    json(&serde_json::json!({
        "href": quirks::href(&url),
        "origin": quirks::origin(&url),
        "protocol": quirks::protocol(&url),
        "username": quirks::username(&url),
        "password": quirks::password(&url),
        "host": quirks::host(&url),
        "hostname": quirks::hostname(&url),
        "port": quirks::port(&url),
        "pathname": quirks::pathname(&url),
        "search": quirks::search(&url),
        "hash": quirks::hash(&url),
    }))
}

pub(super) fn parse_query(query: &str) -> Payload {
    json(&form_urlencoded::parse(query.as_bytes()).collect::<Vec<_>>())
}

pub(super) fn write_query(pairs: &str) -> Served {
    let pairs: Vec<(String, String)> = serde_json::from_str(pairs).map_err(|error| error.to_string())?;
    Ok(string(form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()))
}
