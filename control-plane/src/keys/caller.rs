//! Who is asking. A handler gets a caller only by naming the least role that it needs.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use http::HeaderMap;
use http::header::AUTHORIZATION;
use http::request::Parts;
use secrecy::SecretString;
use stator_bundle::text::clip;
use stator_policy::Role;

use crate::Plane;
use crate::db::Moment;
use crate::error::{Error, Kind, Result};

/// An authenticated person or program.
#[derive(Clone, Debug)]
pub(crate) struct Caller {
    pub id: String,
    pub name: String,
    pub org_id: String,
    pub role: Role,
    /// The role that a token with a higher scope could give it. For a key, its own.
    pub highest_role: Role,
    /// The slugs that it is limited to.
    pub sources: Option<Vec<String>>,
    /// A slug and an environment, for each source that it reaches only in some.
    pub environments: Vec<(String, String)>,
    pub expires_at: Option<Moment>,
    /// The OAuth token that it came with.
    pub token: Option<SecretString>,
}

impl Caller {
    /// Whoever has the command line, and so the database.
    pub(crate) fn operator(org_id: &str, role: Role) -> Self {
        let name = "operator".to_owned();
        Self {
            id: name.clone(),
            name,
            org_id: org_id.into(),
            role,
            highest_role: role,
            sources: None,
            environments: Vec::new(),
            expires_at: None,
            token: None,
        }
    }

    pub(crate) fn require(&self, role: Role) -> Result<()> {
        if self.role < role {
            let refusal = Kind::Forbidden
                .with(format!("This needs the role {role}, and the caller's is {}.", self.role));
            return Err(if role <= self.highest_role { refusal.needing(role) } else { refusal });
        }
        Ok(())
    }

    pub(crate) fn require_source(&self, slug: &str) -> Result<()> {
        if self.sources.as_ref().is_some_and(|sources| !sources.iter().any(|source| source == slug)) {
            return Err(Kind::Forbidden
                .with(format!("The caller is limited to other sources than \"{}\".", clip(slug, 80))));
        }
        Ok(())
    }

    pub(crate) fn require_environment(&self, slug: &str, environment: &str) -> Result<()> {
        let limits = self.environments.iter().filter(|(source, _)| source == slug);
        let allowed: Vec<_> = limits.map(|(_, name)| name.as_str()).collect();
        if allowed.is_empty() || allowed.contains(&environment) {
            return Ok(());
        }
        let allowed = allowed.join(", ");
        Err(Kind::Forbidden.with(format!(
            "The token is for \"{slug}\" in {}, and not in {environment}.",
            clip(&allowed, 200)
        )))
    }

    /// The other routes show or change what all environments share, such as keys, workflows and the audit log.
    fn require_route(&self, path: &str) -> Result<()> {
        if self.environments.is_empty() || path.starts_with("/product-mcp/") || path == "/api/me" {
            return Ok(());
        }
        Err(Kind::Forbidden.with("The token is for one environment's MCP endpoint, and works only there."))
    }

    /// Whether it reaches every source that a key with this limit does.
    pub(crate) fn covers(&self, sources: Option<&[String]>) -> bool {
        self.sources.is_none()
            || sources.is_some_and(|sources| sources.iter().all(|slug| self.require_source(slug).is_ok()))
    }
}

/// The token in `Authorization: Bearer`.
pub(crate) fn bearer(headers: &HeaderMap) -> Result<&str> {
    (headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' ')))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        .map(|(_, token)| token.trim())
        .ok_or_else(|| Kind::Unauthenticated.with("Send a key as `Authorization: Bearer amt_…`."))
}

pub(crate) async fn authenticate(plane: &Arc<Plane>, headers: &HeaderMap) -> Result<Arc<Caller>> {
    match (bearer(headers)?, &plane.issuer) {
        (token, Some(issuer)) if !token.starts_with("amt_") => {
            issuer.caller(plane, token).await.map(Arc::new)
        }
        (key, _) => super::verify(plane, key).await,
    }
}

macro_rules! at_least {
    ($($role:ident),*) => {$(
        pub(crate) struct $role(pub Arc<Caller>);

        impl FromRequestParts<Arc<Plane>> for $role {
            type Rejection = Error;

            async fn from_request_parts(parts: &mut Parts, plane: &Arc<Plane>) -> Result<Self> {
                let caller = authenticate(plane, &parts.headers).await?;
                caller.require_route(parts.uri.path())?;
                caller.require(Role::$role).map(|()| Self(caller))
            }
        }
    )*};
}

at_least!(Viewer, Editor, Admin);
