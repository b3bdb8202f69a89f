//! How a client learns where to get a token: RFC 9728 metadata, and the challenge that points to it.

use axum::Json;
use axum::extract::State;
use axum::response::Response;
use http::header::WWW_AUTHENTICATE;
use http::{StatusCode, Uri};
use serde_json::{Value, json};
use stator_policy::Role;
use url::form_urlencoded;

use super::{Issuer, SCOPE};
use crate::error::{Kind, Result};
use crate::http::Shared;

pub(crate) const PATH: &str = "/.well-known/oauth-protected-resource";

/// Each MCP endpoint is a resource of its own, spelled as the client asked for it, since a client
/// compares the two (RFC 9728, 3.3). Everything else is the server as a whole.
fn endpoint(path: &str, query: Option<&str>) -> String {
    // The result goes between quotes in a header.
    let is_plain = |text: &str, marks: &[u8]| {
        text.bytes().all(|byte| byte.is_ascii_alphanumeric() || marks.contains(&byte))
    };
    let is_source = path.starts_with("/product-mcp/");
    if !is_plain(path, b"/-_") || !(is_source || path.trim_end_matches('/') == "/mcp") {
        return String::new();
    }
    match query.filter(|_| is_source) {
        Some(query) if is_plain(query, b"-._~%&=+,;:@/?!$'()*") => format!("{path}?{query}"),
        Some(query) => {
            let fields = form_urlencoded::parse(query.as_bytes());
            format!(
                "{path}?{}",
                form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish()
            )
        }
        None => path.into(),
    }
}

pub(crate) async fn document(State(plane): Shared, uri: Uri) -> Result<Json<Value>> {
    let issuer =
        plane.issuer.as_ref().ok_or_else(|| Kind::NotFound.with("This server takes API keys only."))?;
    Ok(Json(json!({
        "resource": format!("{}{}", issuer.resource, endpoint(uri.path().trim_start_matches(PATH), uri.query())),
        "resource_name": "Stator",
        "authorization_servers": [issuer.settings.issuer],
        // A client asks for all of these. An admin's scope is asked for only when a request needs it.
        "scopes_supported": ([Role::Viewer, Role::Editor].map(|role| format!("{SCOPE}{role}"))),
        "bearer_methods_supported": ["header"],
    })))
}

/// Tells a client whose request was refused how to get a token that would do.
pub(crate) fn challenge(issuer: &Issuer, uri: &Uri, had_token: bool, response: &mut Response) {
    let problem = match (response.status(), response.extensions().get::<Option<Role>>().copied().flatten()) {
        (StatusCode::UNAUTHORIZED, _) if had_token => r#"error="invalid_token", "#.into(),
        (StatusCode::UNAUTHORIZED, _) => String::new(),
        (_, Some(role)) => format!(r#"error="insufficient_scope", scope="{SCOPE}{role}", "#),
        _ => return,
    };
    let value = format!(
        r#"Bearer {problem}resource_metadata="{}{PATH}{}""#,
        issuer.resource,
        endpoint(uri.path(), uri.query())
    );
    if let Ok(value) = value.try_into() {
        response.headers_mut().insert(WWW_AUTHENTICATE, value);
    }
}
