//! The OAuth 2.1 resource server: access tokens of one issuer, beside API keys.

mod audience;
mod jwks;
mod jwt;
pub(crate) mod metadata;

use serde_json::Value;
use stator_bundle::text::one_line;
use stator_policy::Role;
use url::Url;

use crate::Plane;
use crate::cache::Recent;
use crate::error::{Error, Kind, Result};
use crate::keys::Caller;

const SCOPE: &str = "stator:";

/// Whose tokens are accepted, and how their claims are read. A claim's name may be a dotted path.
#[derive(Clone, Debug)]
pub struct OAuthSettings {
    /// The `iss` of its tokens.
    pub issuer: String,
    /// Accepted beside the public URL and the addresses of the MCP endpoints.
    pub audiences: Vec<String>,
    /// Default: from the issuer's metadata.
    pub jwks_url: Option<Url>,
    /// The slug of the callers' organization, unless `org_claim` is set.
    pub org: String,
    /// The claim with the slug of the organization.
    pub org_claim: Option<String>,
    /// The claim with the role. Without it, scopes give the role.
    pub role_claim: Option<String>,
    /// The claim with the slugs of the sources that the caller is limited to.
    pub sources_claim: Option<String>,
    /// For requests to the issuer.
    pub client: reqwest::Client,
}

pub(crate) struct Issuer {
    pub settings: OAuthSettings,
    /// The public URL, without a trailing slash.
    pub resource: String,
    keys: jwks::Keys,
    /// Ids by slug.
    orgs: Recent<String, String>,
}

fn refuse(why: impl std::fmt::Display) -> Error {
    Kind::Unauthenticated.with(format!("The token {why}."))
}

/// The values of a claim, which is one text or a list. Only scopes are separated by spaces: a group
/// called "Product owner" is one name.
fn values<'a>(claims: &'a Value, name: &str) -> Vec<&'a str> {
    let claim =
        claims.get(name).unwrap_or_else(|| name.split('.').fold(claims, |parent, step| &parent[step]));
    let items = claim.as_array().map_or(std::slice::from_ref(claim), Vec::as_slice);
    let texts = items.iter().filter_map(Value::as_str);
    if matches!(name, "scope" | "scp") {
        texts.flat_map(str::split_whitespace).collect()
    } else {
        texts.collect()
    }
}

fn highest_role<'a>(names: impl IntoIterator<Item = &'a str>) -> Option<Role> {
    names.into_iter().filter_map(|name| name.parse().ok()).max()
}

impl Issuer {
    pub(crate) fn new(settings: OAuthSettings, public_url: Option<&Url>) -> Result<Self> {
        let url = public_url.ok_or_else(|| {
            Kind::InvalidRequest.with("STATOR_OAUTH_ISSUER needs STATOR_PUBLIC_URL, which names the resource")
        })?;
        Ok(Self {
            settings,
            resource: url.as_str().trim_end_matches('/').into(),
            keys: jwks::Keys::default(),
            orgs: Recent::default(),
        })
    }

    /// Whether a caller's token may be shown to `token_url`: only its own issuer may see it.
    pub(crate) fn exchanges_at(&self, token_url: &str) -> bool {
        matches!([token_url, &self.settings.issuer].map(Url::parse), [Ok(given), Ok(own)] if given.origin() == own.origin())
    }

    async fn claims(&self, token: &str) -> Result<Value> {
        let token = jwt::Jwt::read(token)?;
        let keys = self.keys.named(&self.settings, token.key_id()).await?;
        token.verify(&keys, &self.settings.issuer)
    }

    /// The token's role, and the highest that another scope could give the same person.
    fn roles(&self, claims: &Value, granted: Option<Role>) -> Result<(Role, Role)> {
        let Some(claim) = &self.settings.role_claim else {
            let missing = || {
                Kind::Forbidden
                    .with(format!("The token needs a scope such as {SCOPE}viewer."))
                    .needing(Role::Viewer)
            };
            return Ok((granted.ok_or_else(missing)?, Role::Owner));
        };
        // The claim is what the person may do, and a scope what they let this client do.
        let names = values(claims, claim).into_iter().map(|name| name.strip_prefix(SCOPE).unwrap_or(name));
        let own = highest_role(names)
            .ok_or_else(|| Kind::Forbidden.with(format!("The token's claim `{claim}` names no role.")))?;
        Ok((granted.map_or(own, |granted| own.min(granted)), own))
    }

    pub(crate) async fn caller(&self, plane: &Plane, token: &str) -> Result<Caller> {
        let (claims, settings) = (self.claims(token).await?, &self.settings);
        let scopes = [values(&claims, "scope"), values(&claims, "scp")].concat();
        let scopes = || scopes.iter().filter_map(|scope| scope.strip_prefix(SCOPE));
        let scoped: Vec<_> = scopes().filter_map(|scope| scope.strip_prefix("source:")).collect();
        let claimed = settings
            .sources_claim
            .as_ref()
            .map(|claim| values(&claims, claim))
            .filter(|slugs| !slugs.contains(&"*"));
        let reach = audience::reach(&values(&claims, "aud"), &self.resource, &settings.audiences)
            .ok_or_else(|| refuse("is for another audience"))?;
        let limits = [reach.sources, claimed, Some(scoped).filter(|slugs| !slugs.is_empty())];
        let sources = limits
            .into_iter()
            .flatten()
            .reduce(|all, limit| all.into_iter().filter(|slug| limit.contains(slug)).collect());

        let (role, highest_role) = self.roles(&claims, highest_role(scopes()))?;
        let org = match settings.org_claim.as_ref().map(|claim| values(&claims, claim)).as_deref() {
            None => settings.org.as_str(),
            Some([org]) => org,
            Some(_) => return Err(Kind::Forbidden.with("The token does not name one organization.")),
        };
        let db = plane.db.clone();
        let org_id =
            self.orgs.get(org.into(), async move |slug: String| db.org_id(&slug).await).await.map_err(
                |error| match error.kind {
                    Kind::NotFound => Kind::Forbidden.with("The token's organization does not exist here."),
                    _ => error,
                },
            )?;
        let subject = claims["sub"].as_str().unwrap_or_default();
        let name = ["email", "preferred_username"]
            .into_iter()
            .find_map(|claim| claims[claim].as_str())
            .unwrap_or(subject);
        Ok(Caller {
            id: format!("oauth:{subject}"),
            name: one_line(name, 200),
            org_id,
            role,
            highest_role,
            environments: reach.environments,
            sources: sources.map(|slugs| slugs.into_iter().map(Into::into).collect()),
            expires_at: None,
            token: Some(token.into()),
        })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::values;

    #[test]
    fn only_scopes_are_split_at_spaces() {
        let claims =
            json!({ "scope": "a b", "scp": ["c", "d"], "groups": ["Product owner"], "team": "Site admin" });
        assert_eq!(values(&claims, "scope"), ["a", "b"]);
        assert_eq!(values(&claims, "scp"), ["c", "d"]);
        assert_eq!(values(&claims, "groups"), ["Product owner"]);
        assert_eq!(values(&claims, "team"), ["Site admin"]);
    }
}
