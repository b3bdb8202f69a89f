//! Builds a request from bound arguments. The credential is added later, for each hop.

use bytes::Bytes;
use http::header::{ACCEPT, CONTENT_TYPE, COOKIE};
use http::{HeaderMap, HeaderName, HeaderValue, Method};
use serde_json::Value;
use stator_bundle::arguments::{Bound, plain_object};
use stator_bundle::manifest::{AuthKind, KeyPlace, Manifest, is_transport_header};
use stator_bundle::plan::PathRule;
use stator_bundle::text::clip;
use stator_bundle::{Direction, Location, Media, Operation, Parameter, Style, Types};
use stator_proto::Failure;
use url::Url;

use super::body::{self, Encoder};
use super::path::{self, Filling};
use super::style::{self, Escape, Unwritable};
use crate::connector::invalid;

/// With any of these a server may treat the request as another method or path than the one that policy saw.
const REROUTING: [&str; 8] = [
    "_method",
    "x-http-method-override",
    "x-http-method",
    "x-method-override",
    "x-original-url",
    "x-rewrite-url",
    "x-forwarded-host",
    "forwarded",
];

#[derive(Clone)]
pub(crate) struct Request {
    pub method: Method,
    pub url: Url,
    pub headers: HeaderMap,
    pub body: Option<Bytes>,
    /// Whether it goes to the API itself, and so gets the credential and the manifest's headers.
    pub trusted: bool,
    /// Sees each piece of the answer as it arrives, and says whether the rest can be done without.
    pub watch: Option<Watch>,
}

pub(crate) type Watch = std::sync::Arc<dyn Fn(&[u8]) -> bool + Send + Sync>;

#[derive(Default)]
struct Parts {
    path: Vec<Filling>,
    query: Vec<String>,
    cookies: Vec<String>,
    headers: HeaderMap,
}

pub(super) fn build(encoder: &Encoder<'_>, server: Url, bound: &mut Bound<'_>) -> Result<Request, Failure> {
    let Encoder { bundle, operation, plan, .. } = *encoder;
    let escaped = PathRule::default();
    let mut parts = Parts::default();
    for (parameter, value) in &bound.parameters {
        let declared = matches!(parameter, std::borrow::Cow::Borrowed(_));
        let placed = if !declared && is_the_hosts(&bundle.manifest, parameter.location, &parameter.name) {
            Err("is set by the host, not by scripts")
        } else {
            let rule = plan.parameter(operation, parameter).map_or(&escaped, |own| &own.path);
            parts.place(&bundle.manifest, parameter, rule, value)
        };
        placed.map_err(|problem| invalid(format!("`{}` {problem}.", clip(&parameter.name, 80))))?;
    }
    let url = path::url(server, &operation.path, &parts.path, &parts.query)?;
    let Parts { mut headers, cookies, .. } = parts;
    let mut set = |name, text: &str| {
        HeaderValue::try_from(text).map(|value| drop(headers.insert(name, value))).map_err(invalid)
    };
    if !cookies.is_empty() {
        set(COOKIE, &cookies.join("; "))?;
    }
    let mut body = None;
    if let Some(value) = &bound.body {
        let (media_type, bytes) = encoder
            .encode(value, &mut bound.warnings)
            .map_err(|problem| invalid(format!("{}.", clip(&problem, 300))))?;
        headers.insert(CONTENT_TYPE, HeaderValue::try_from(media_type).map_err(invalid)?);
        body = Some(bytes);
    }
    if let Ok(accept) = HeaderValue::try_from(operation.accept()) {
        headers.entry(ACCEPT).or_insert(accept);
    }
    Ok(Request {
        method: Method::try_from(operation.method.as_str()).map_err(invalid)?,
        url,
        headers,
        body,
        trusted: true,
        watch: None,
    })
}

fn is_the_hosts(manifest: &Manifest, location: Location, name: &str) -> bool {
    let (auth, lower) = (&manifest.auth, name.to_ascii_lowercase());
    let key_place = match location {
        Location::Header => KeyPlace::Header,
        Location::Cookie => KeyPlace::Cookie,
        _ => KeyPlace::Query,
    };
    let is_key = auth.kind == AuthKind::ApiKey
        && auth.place == key_place
        && auth.name.as_ref().is_some_and(|key| key.eq_ignore_ascii_case(name));
    let fixed = manifest.headers.keys().any(|fixed| fixed.eq_ignore_ascii_case(name))
        && lower != "accept"
        && lower != "content-type";
    let header = is_transport_header(&lower)
        || fixed
        || lower == "cookie"
        || (lower == "authorization" && auth.kind != AuthKind::None);
    is_key || REROUTING.contains(&lower.as_str()) || (location == Location::Header && header)
}

impl Parts {
    fn place(
        &mut self,
        manifest: &Manifest,
        parameter: &Parameter,
        rule: &PathRule,
        value: &Value,
    ) -> Result<(), Unwritable> {
        let Parameter { name, encoding, location, .. } = parameter;
        let pairs = |escape| {
            let pairs = style::pairs(name, value, encoding, escape)?;
            // An exploded object chooses its own names.
            let smuggled =
                pairs.iter().any(|(other, _)| other != name && is_the_hosts(manifest, *location, other));
            if smuggled { Err("has a field that is set by the host, not by scripts") } else { Ok(pairs) }
        };
        match location {
            Location::Path => self.path.push(Filling::new(parameter, rule, value)?),
            Location::Query => {
                let pairs =
                    pairs(if encoding.allow_reserved { Escape::Reserved } else { Escape::Component })?;
                self.query.extend((!pairs.is_empty()).then(|| style::join(&pairs, "&")));
            }
            Location::QueryString => {
                self.query.push(match (plain_object(value), encoding.media_type.as_deref()) {
                    (Some(fields), _)
                        if fields.keys().any(|name| is_the_hosts(manifest, *location, name)) =>
                    {
                        return Err("has a field that is set by the host, not by scripts");
                    }
                    (Some(fields), media_type)
                        if media_type.is_none_or(|name| Media::of(name) == Media::Form) =>
                    {
                        body::form(fields, None).map_err(|_| "cannot be written as a form")?
                    }
                    (_, media_type) => {
                        Escape::Component.apply(&style::serialised(value, media_type.unwrap_or_default())?)
                    }
                })
            }
            Location::Header => {
                let name = HeaderName::try_from(name).map_err(|_| "cannot be the name of a header")?;
                let text = style::text("", value, encoding, Escape::None)?;
                self.headers.insert(
                    name,
                    HeaderValue::from_bytes(text.as_bytes())
                        .map_err(|_| "has a line break or control character, which a header cannot hold")?,
                );
            }
            Location::Cookie => {
                let pairs =
                    pairs(if encoding.style == Style::Cookie { Escape::None } else { Escape::Component })?;
                if pairs.iter().any(|(name, value)| {
                    name.contains('=')
                        || format!("{name}{value}").contains(|c: char| c == ';' || c.is_control())
                }) {
                    return Err("has a character that a cookie cannot hold");
                }
                self.cookies.extend((!pairs.is_empty()).then(|| style::join(&pairs, "; ")));
            }
        }
        Ok(())
    }
}

/// The required parameters and body fields that the call does not have.
pub(super) fn omitted(types: &Types, operation: &Operation, bound: &Bound<'_>) -> Vec<String> {
    let given =
        |wanted: &Parameter| bound.parameters.iter().any(|(parameter, _)| parameter.name == wanted.name);
    let mut names: Vec<String> =
        operation.parameters.iter().filter(|p| p.required && !given(p)).map(|p| p.name.clone()).collect();
    if let Some((content, body)) = operation.request_content().zip(bound.body.as_ref().and_then(plain_object))
    {
        let shape = types.shape([&content.schema]);
        let lacks = |name: &&String| {
            !body.contains_key(*name)
                && types
                    .shape(shape.parts.iter().filter_map(|part| part.properties.get(*name)))
                    .travels(Direction::Request)
        };
        names.extend(shape.parts.iter().flat_map(|part| &part.required).filter(lacks).cloned());
    }
    names
}
