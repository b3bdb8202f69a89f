//! How a client learns where to get a token: RFC 9728 metadata, and the challenge that points to it.

use axum::Json;
use axum::extract::State;
use axum::response::Response;
use http::header::WWW_AUTHENTICATE;
use http::{StatusCode, Uri};
use serde_json::{Value, json};
use stator_policy::Role;

use super::{Issuer, SCOPE};
use crate::error::{Kind, Result};
use crate::http::Shared;

pub(crate) const PATH: &str = "/.well-known/oauth-protected-resource";

/// Each MCP endpoint is a resource of its own. Everything else is the server as a whole.
fn endpoint(path: &str) -> &str {
    let is_plain = path.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/-_".contains(&byte));
    if is_plain && (path.starts_with("/product-mcp/") || path.trim_end_matches('/') == "/mcp") {
        path.trim_end_matches('/')
    } else {
        ""
    }
}

pub(crate) async fn document(State(plane): Shared, uri: Uri) -> Result<Json<Value>> {
    let issuer =
        plane.issuer.as_ref().ok_or_else(|| Kind::NotFound.with("This server takes API keys only."))?;
    Ok(Json(json!({
        "resource": format!("{}{}", issuer.resource, endpoint(uri.path().trim_start_matches(PATH))),
        "resource_name": "Stator",
        "authorization_servers": [issuer.settings.issuer],
        // A client asks for all of these. An admin's scope is asked for only when a request needs it.
        "scopes_supported": ([Role::Viewer, Role::Editor].map(|role| format!("{SCOPE}{role}"))),
        "bearer_methods_supported": ["header"],
    })))
}

/// Tells a client whose request was refused how to get a token that would do.
pub(crate) fn challenge(issuer: &Issuer, path: &str, had_token: bool, response: &mut Response) {
    let problem = match (response.status(), response.extensions().get::<Option<Role>>().copied().flatten()) {
        (StatusCode::UNAUTHORIZED, _) if had_token => r#"error="invalid_token", "#.into(),
        (StatusCode::UNAUTHORIZED, _) => String::new(),
        (_, Some(role)) => format!(r#"error="insufficient_scope", scope="{SCOPE}{role}", "#),
        _ => return,
    };
    let value = format!(r#"Bearer {problem}resource_metadata="{}{PATH}{}""#, issuer.resource, endpoint(path));
    if let Ok(value) = value.try_into() {
        response.headers_mut().insert(WWW_AUTHENTICATE, value);
    }
}
