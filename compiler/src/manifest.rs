//! Reads a manifest, and refuses one that could not work as written.

use http::{HeaderName, HeaderValue};
use serde_json::Value;
use stator_bundle::manifest::{Auth, AuthKind, Exposure, KeyPlace, Manifest, Tool};
use stator_bundle::paging::PagingKind;
use stator_bundle::text::{is_identifier, nearest};
use url::Url;

use crate::{CompileError, Part};

/// Words that cannot name a variable, and globals that scripts cannot do without.
const TAKEN_NAMES: &str = "arguments await break case catch class const continue debugger default delete do else enum \
    eval export extends false finally for function if implements import in instanceof interface let new null package \
    private protected public return static super switch this throw true try typeof undefined var void while with yield \
    call_tool call_tools console globalThis input crypto Array Error JSON Map Math Object Promise Set String";

fn error(key: &str, reason: impl Into<String>) -> CompileError {
    CompileError::at(Part::Manifest, key, reason)
}

pub(crate) fn read(
    document: Option<Value>,
    base_url: Option<String>,
    local: bool,
) -> Result<Manifest, CompileError> {
    let mut manifest = match document {
        None => Manifest::default(),
        Some(document) if document.is_object() => {
            serde_path_to_error::deserialize(tidy(document)).map_err(explain)?
        }
        Some(_) => return Err(CompileError::new(Part::Manifest, "it must be a mapping of keys to values")),
    };
    if base_url.is_some() {
        manifest.base_url = base_url;
        manifest.base_urls.clear();
    }
    if manifest.command.is_some() && !local {
        return Err(error(
            "command",
            "an upload cannot name a program; serve it over HTTP, or start it from the command line",
        ));
    }
    if manifest.command.as_ref().is_some_and(|command| command.program.is_empty()) {
        return Err(error("command.program", "name the program to start"));
    }
    check_addresses(&mut manifest)?;
    check_auth(&manifest.auth)?;
    check_rest(&manifest)?;
    Ok(manifest)
}

/// A key with no value counts as absent, and `X-Api-Version: 2` means the text `2`.
fn tidy(mut document: Value) -> Value {
    if let Some(fields) = document.as_object_mut() {
        let optional = [
            "auth",
            "policy",
            "limits",
            "headers",
            "operations",
            "analyticsTags",
            "extraOrigins",
            "baseUrls",
        ];
        fields
            .retain(|key, value| key != "$schema" && !(value.is_null() && optional.contains(&key.as_str())));
    }
    for key in ["headers", "analyticsTags"] {
        let values = document
            .get_mut(key)
            .and_then(Value::as_object_mut)
            .into_iter()
            .flat_map(|fields| fields.values_mut());
        values
            .filter(|value| value.is_number() || value.is_boolean())
            .for_each(|value| *value = value.to_string().into());
    }
    document
}

/// Rewords serde's list of every known key as the one that was probably meant.
fn explain(failure: serde_path_to_error::Error<serde_json::Error>) -> CompileError {
    let message = failure.inner().to_string();
    let quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
    let reason = match (message.split(' ').take(2).collect::<Vec<_>>().as_slice(), quoted.split_first()) {
        (["unknown", sort], Some((wrong, known))) => {
            let what = if *sort == "field" { "key" } else { "value" };
            match nearest(wrong, known.iter().copied(), 1).first() {
                Some(near) => format!("unknown {what} `{wrong}`; did you mean `{near}`?"),
                None => format!("unknown {what} `{wrong}`; the known ones are {}", known.join(", ")),
            }
        }
        _ => message.clone(),
    };
    error(&failure.path().to_string(), reason)
}

fn http_url(key: &str, text: &str) -> Result<Url, CompileError> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    match url {
        Some(url) if !url.username().is_empty() || url.password().is_some() => {
            Err(error(key, "a URL must not hold a user or password; use `auth` with a stored secret"))
        }
        Some(url) if !text.contains(['{', '}']) => Ok(url),
        _ => Err(error(key, format!("`{text}` is not a full http or https URL"))),
    }
}

fn check_addresses(manifest: &mut Manifest) -> Result<(), CompileError> {
    let single = manifest.base_url.iter_mut().map(|url| ("baseUrl".to_owned(), url));
    for (key, url) in
        single.chain(manifest.base_urls.iter_mut().map(|(name, url)| (format!("baseUrls.{name}"), url)))
    {
        *url = http_url(&key, url)?.as_str().trim_end_matches('/').to_owned();
    }
    for origin in &mut manifest.extra_origins {
        let url = http_url("extraOrigins", origin)?;
        if url.path() != "/" || url.query().is_some() {
            return Err(error(
                "extraOrigins",
                format!("`{origin}` has a path; an origin is only scheme, host and port"),
            ));
        }
        *origin = url.origin().ascii_serialization();
    }
    manifest.auth.token_url.iter().try_for_each(|url| http_url("auth.tokenUrl", url).map(drop))
}

fn check_auth(auth: &Auth) -> Result<(), CompileError> {
    match (&auth.secret, auth.kind) {
        (None, AuthKind::None) => {}
        (Some(_), AuthKind::None) => {
            return Err(error("auth.secret", "a secret is never sent with `type: none`"));
        }
        (None, _) => return Err(error("auth.secret", "name the stored secret that holds the credential")),
        (Some(name), _) => check_secret_name("auth.secret", name)?,
    }
    if auth.kind == AuthKind::TokenExchange && auth.token_url.is_none() {
        return Err(error(
            "auth.tokenUrl",
            "`type: tokenExchange` needs the token endpoint of the callers' issuer",
        ));
    }
    match (&auth.name, auth.kind) {
        (None, AuthKind::ApiKey) => {
            Err(error("auth.name", "`type: apiKey` needs the name of its header, parameter or cookie"))
        }
        (Some(name), AuthKind::ApiKey)
            if auth.place != KeyPlace::Query && HeaderName::try_from(name).is_err() =>
        {
            Err(error("auth.name", format!("`{name}` cannot name a header or cookie")))
        }
        (Some(_), kind) if kind != AuthKind::ApiKey => {
            Err(error("auth.name", "only `type: apiKey` takes a name"))
        }
        _ => Ok(()),
    }
}

fn check_secret_name(key: &str, name: &str) -> Result<(), CompileError> {
    if stator_bundle::manifest::is_secret_name(name) {
        return Ok(());
    }
    // The value is not repeated: it may be the credential itself, pasted by mistake.
    Err(error(key, "this must be the name of a stored value (letters, digits, _ . and -), not the value"))
}

/// A `clientName` for the source `slug`.
pub fn client_name_for(slug: &str) -> String {
    let camel =
        |text: String| crate::names::camel(stator_bundle::text::words(&text).map(Into::into).collect());
    camel(slug.into())
        .filter(|name| is_client_name(name))
        .or_else(|| camel(format!("{slug:.50} client")))
        .unwrap_or_default()
}

fn is_client_name(name: &str) -> bool {
    is_identifier(name) && name.len() <= 64 && TAKEN_NAMES.split(' ').all(|taken| taken != name)
}

fn check_rest(manifest: &Manifest) -> Result<(), CompileError> {
    let client = manifest.client();
    if !is_client_name(client) {
        return Err(error("clientName", format!("`{client}` cannot be the name of a global in scripts")));
    }
    for (name, value) in &manifest.headers {
        let usable = HeaderName::try_from(name)
            .is_ok_and(|name| !stator_bundle::manifest::is_transport_header(name.as_str()));
        if !usable || HeaderValue::try_from(value).is_err() {
            return Err(error(&format!("headers.{name}"), "this header cannot be sent"));
        }
    }
    manifest.script_timeout_env.iter().try_for_each(|name| check_secret_name("scriptTimeoutEnv", name))?;
    let limits = &manifest.limits;
    for (key, value, least) in [
        ("timeoutMs", limits.timeout_ms, 1),
        ("memoryMb", limits.memory_mb, 4),
        ("maxCalls", limits.max_calls, 1),
    ] {
        if value.is_some_and(|value| value < least) {
            return Err(error(&format!("limits.{key}"), format!("it must be at least {least}")));
        }
    }
    let offers = |tool| manifest.offered_tools().contains(&tool);
    if offers(Tool::ExecuteCode) && !offers(Tool::ValidateCode) {
        return Err(error("tools", "`execute_code` needs the token that `validate_code` gives"));
    }
    if let Some(policies) = &manifest.policy.cedar {
        stator_policy::Cedar::parse(policies).map_err(|why| error("policy.cedar", why.to_string()))?;
    }
    if manifest.tools.as_ref().is_some_and(Vec::is_empty) {
        return Err(error("tools", "list at least one tool, or leave the key out"));
    }
    if (manifest.policy.exposure == Exposure::Allowlist) == manifest.policy.allow.is_empty() {
        return Err(error("policy.allow", "`allow` and `exposure: allowlist` go together"));
    }
    for (pattern, paging) in
        manifest.operations.iter().filter_map(|(pattern, rule)| Some((pattern, rule.paging.as_ref()?)))
    {
        if paging.param.is_none()
            && !matches!(paging.kind, PagingKind::None | PagingKind::Link | PagingKind::NextUrl)
        {
            return Err(error(&format!("operations.{pattern}.paging"), "this kind of paging needs `param`"));
        }
    }
    Ok(())
}
