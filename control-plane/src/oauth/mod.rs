//! The OAuth 2.1 resource server: access tokens of one issuer, beside API keys.

mod jwks;
pub(crate) mod metadata;

use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Algorithm, Validation};
use serde_json::Value;
use stator_bundle::text::one_line;
use stator_policy::Role;
use url::Url;

use crate::Plane;
use crate::cache::Recent;
use crate::error::{Error, Kind, Result};
use crate::keys::Caller;

const ALGORITHMS: [Algorithm; 9] = {
    use Algorithm::{ES256, ES384, EdDSA, PS256, PS384, PS512, RS256, RS384, RS512};
    [RS256, RS384, RS512, PS256, PS384, PS512, ES256, ES384, EdDSA]
};
const LEEWAY_SECONDS: u64 = 5;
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

/// The words of a claim, which is text with spaces or a list.
fn words<'a>(claims: &'a Value, name: &str) -> Vec<&'a str> {
    let claim =
        claims.get(name).unwrap_or_else(|| name.split('.').fold(claims, |parent, step| &parent[step]));
    let texts = claim.as_array().map_or(std::slice::from_ref(claim), Vec::as_slice);
    texts.iter().filter_map(Value::as_str).flat_map(str::split_whitespace).collect()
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
        let header =
            jsonwebtoken::decode_header(token).map_err(|_| refuse("is neither a key nor a signed JWT"))?;
        if !ALGORITHMS.contains(&header.alg) {
            return Err(refuse("is signed with an algorithm that is not accepted"));
        }
        let mut validation = Validation::new(header.alg);
        validation.set_required_spec_claims(&["exp", "iss", "aud", "sub"]);
        validation.set_issuer(&[&self.settings.issuer]);
        (validation.leeway, validation.validate_nbf, validation.validate_aud) = (LEEWAY_SECONDS, true, false);
        let keys = self.keys.named(&self.settings, header.kid.as_deref()).await?;
        let verified =
            keys.iter().map(|key| jsonwebtoken::decode::<Value>(token, key, &validation)).reduce(Result::or);
        let verified =
            verified.ok_or_else(|| refuse("is signed with a key that the issuer does not list"))?;
        verified.map(|token| token.claims).map_err(|error| match error.kind() {
            ErrorKind::ExpiredSignature => refuse("has expired"),
            ErrorKind::InvalidIssuer => refuse("is from another issuer"),
            _ => refuse(format_args!("is not valid ({error})")),
        })
    }

    /// The sources that the audience limits a token to. One for a single MCP endpoint is for that source.
    fn audience_limit<'a>(&self, claims: &'a Value) -> Result<Option<Vec<&'a str>>> {
        let audiences = words(claims, "aud");
        let paths = || {
            audiences.iter().filter_map(|audience| {
                Some(audience.strip_prefix(&self.resource)?.split('?').next()?.trim_end_matches('/'))
            })
        };
        if paths().any(|path| matches!(path, "" | "/mcp"))
            || self.settings.audiences.iter().any(|own| audiences.contains(&own.as_str()))
        {
            return Ok(None);
        }
        let slugs: Vec<_> = paths().filter_map(|path| path.strip_prefix("/product-mcp/")).collect();
        if slugs.is_empty() { Err(refuse("is for another audience")) } else { Ok(Some(slugs)) }
    }

    pub(crate) async fn caller(&self, plane: &Plane, token: &str) -> Result<Caller> {
        let (claims, settings) = (self.claims(token).await?, &self.settings);
        let scopes = [words(&claims, "scope"), words(&claims, "scp")].concat();
        let scopes = || scopes.iter().filter_map(|scope| scope.strip_prefix(SCOPE));
        let scoped: Vec<_> = scopes().filter_map(|scope| scope.strip_prefix("source:")).collect();
        let claimed = settings
            .sources_claim
            .as_ref()
            .map(|claim| words(&claims, claim))
            .filter(|slugs| !slugs.contains(&"*"));
        let limits = [self.audience_limit(&claims)?, claimed, Some(scoped).filter(|slugs| !slugs.is_empty())];
        let sources = limits
            .into_iter()
            .flatten()
            .reduce(|all, limit| all.into_iter().filter(|slug| limit.contains(slug)).collect());

        let granted = highest_role(scopes());
        let role = match &settings.role_claim {
            // The claim is what the person may do, and a scope what they let this client do.
            Some(claim) => highest_role(
                words(&claims, claim).into_iter().map(|name| name.strip_prefix(SCOPE).unwrap_or(name)),
            )
            .map(|own| granted.map_or(own, |granted| own.min(granted)))
            .ok_or_else(|| Kind::Forbidden.with(format!("The token's claim `{claim}` names no role.")))?,
            None => granted.ok_or_else(|| {
                Kind::Forbidden
                    .with(format!("The token needs a scope such as {SCOPE}viewer."))
                    .needing(Role::Viewer)
            })?,
        };
        let org = match settings.org_claim.as_ref().map(|claim| words(&claims, claim)).as_deref() {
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
            sources: sources.map(|slugs| slugs.into_iter().map(Into::into).collect()),
            expires_at: None,
            token: Some(token.into()),
        })
    }
}
