//! OAuth 2.0 tokens: fetched once and renewed early. One from client credentials is shared by a
//! source's runs, and one from an exchange (RFC 8693) only by runs with the same caller's token.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use http::header::{ACCEPT, CONTENT_TYPE};
use parking_lot::Mutex;
use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;
use stator_bundle::manifest::AuthKind;
use stator_bundle::text::{clip, one_line};
use stator_proto::{ErrorCode, Failure};
use tokio::time::Instant;
use url::{Url, form_urlencoded};

use super::Session;
use super::credential::misconfigured;

/// For a token that does not say how long it lasts.
const DEFAULT_LIFETIME_S: f64 = 300.0;
const MAX_REPLY_BYTES: usize = 256 << 10;

type Slot = Arc<tokio::sync::Mutex<Option<(SecretString, Instant)>>>;

#[derive(Default)]
pub(crate) struct Tokens(Mutex<HashMap<String, Slot>>);

/// Whether a refusal may be about how the client was named. Some servers call a missing `client_id` an
/// `invalid_request`, and only their description tells.
fn may_blame_client(status: StatusCode, reply: &Value) -> bool {
    let description = reply["error_description"].as_str().unwrap_or("client").to_ascii_lowercase();
    match reply["error"].as_str() {
        Some("invalid_grant" | "invalid_scope" | "invalid_target" | "access_denied") => false,
        Some("invalid_request") => status == StatusCode::UNAUTHORIZED || description.contains("client"),
        _ => true,
    }
}

impl Session {
    /// A changed secret, endpoint or scope has another key, and so never gets an old token.
    async fn slot(&self) -> Result<Slot, Failure> {
        let key = self.identity().await?;
        let mut slots = self.run.network.tokens.0.lock();
        if !slots.contains_key(&key) {
            slots.retain(|_, slot| {
                slot.try_lock()
                    .map_or(true, |token| token.as_ref().is_some_and(|(_, until)| *until > Instant::now()))
            });
        }
        Ok(slots.entry(key).or_default().clone())
    }

    pub(super) async fn token(&self) -> Result<SecretString, Failure> {
        let slot = self.slot().await?;
        let mut slot = slot.lock().await;
        let token = match &*slot {
            Some((token, until)) if *until > Instant::now() => token.clone(),
            _ => slot.insert(self.fetch_token().await?).0.clone(),
        };
        self.credential().await?.mask.write().add(token.expose_secret());
        Ok(token)
    }

    /// Drops the token in `authorization`, which the API refused. Says whether a new one is worth a try.
    pub(crate) async fn discard_token(&self, authorization: Option<&http::HeaderValue>) -> bool {
        let (true, Some(sent), Ok(slot)) =
            (self.bundle.manifest.auth.kind.is_oauth(), authorization, self.slot().await)
        else {
            return false;
        };
        slot.lock().await.take_if(|(token, _)| sent.as_bytes().ends_with(token.expose_secret().as_bytes()));
        true
    }

    async fn fetch_token(&self) -> Result<(SecretString, Instant), Failure> {
        let exchanges = self.bundle.manifest.auth.kind == AuthKind::TokenExchange;
        let (mut status, mut reply) = self.ask_for_token(true).await?;
        // The standard prefers Basic authentication, and some servers take the client only in the body.
        // An exchange that was refused for the caller's sake would only be refused again.
        if matches!(status, StatusCode::BAD_REQUEST | StatusCode::UNAUTHORIZED)
            && (!exchanges || may_blame_client(status, &reply))
        {
            let second = self.ask_for_token(false).await?;
            // A server that takes only Basic gave its real reason the first time.
            if second.1["error"] != "invalid_client" || !reply["error"].is_string() {
                (status, reply) = second;
            }
        }
        let Some(token) = reply["access_token"].as_str().filter(|_| status.is_success()) else {
            return Err(self.token_refusal(exchanges, status, &reply));
        };
        let lifetime = reply["expires_in"].as_f64().or_else(|| reply["expires_in"].as_str()?.parse().ok());
        let lifetime =
            lifetime.filter(|seconds| seconds.is_finite()).unwrap_or(DEFAULT_LIFETIME_S).clamp(0.0, 86_400.0);
        Ok((token.into(), Instant::now() + Duration::from_secs_f64(lifetime - (lifetime / 5.0).min(60.0))))
    }

    fn token_refusal(&self, exchanges: bool, status: StatusCode, reply: &Value) -> Failure {
        let error = self.masked(reply["error"].as_str().unwrap_or("no access token"));
        let answer = format!("answered {}: {}.", status.as_u16(), clip(&error, 100));
        let is_refusal = matches!(status.as_u16(), 400 | 401 | 403) && reply["error"].is_string();
        let mut failure = if exchanges && is_refusal {
            ErrorCode::Api.with(format!("The caller's token was not exchanged. The token endpoint {answer}"))
        } else {
            misconfigured(format!("The API's token endpoint {answer}"))
        };
        failure.retryable = status.is_server_error();
        if let Some(description) = reply["error_description"].as_str() {
            failure.quote(&one_line(&self.masked(description), 300));
        }
        failure
    }

    async fn ask_for_token(&self, basic: bool) -> Result<(StatusCode, Value), Failure> {
        let auth = &self.bundle.manifest.auth;
        let stored = self.credential().await?.secret.expose_secret();
        let (id, secret) = (auth.client_id.as_deref().map(|id| (id, stored)).or(stored.split_once(':')))
            .ok_or_else(|| {
                misconfigured("Without `auth.clientId`, the stored secret must be `id:secret`.".into())
            })?;
        let base = self
            .bundle
            .base_url(&self.place.environment)
            .and_then(|base| Url::parse(&format!("{base}/")).ok());
        let url = Url::options().base_url(base.as_ref()).parse(auth.token_url.as_deref().unwrap_or_default());
        let url = url.map_err(|_| misconfigured("`auth.tokenUrl` is not a URL.".into()))?;
        let (scope, exchanges) = (auth.scopes.join(" "), auth.kind == AuthKind::TokenExchange);
        let subject_token = self.credential().await?.subject_token.expose_secret();
        let fields = [
            Some((
                "grant_type",
                if exchanges {
                    "urn:ietf:params:oauth:grant-type:token-exchange"
                } else {
                    "client_credentials"
                },
            )),
            exchanges.then_some(("subject_token", subject_token)),
            exchanges.then_some(("subject_token_type", "urn:ietf:params:oauth:token-type:access_token")),
            (!scope.is_empty()).then_some(("scope", &scope)),
            auth.audience.as_deref().map(|audience| ("audience", audience)),
            (!basic).then_some(("client_id", id)),
            (!basic).then_some(("client_secret", secret)),
        ];
        let form = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(fields.into_iter().flatten())
            .finish();
        let mut request = self.client_for(&url)?.post(url.clone()).body(form);
        request = request
            .header(CONTENT_TYPE, "application/x-www-form-urlencoded")
            .header(ACCEPT, "application/json");
        if basic {
            let encoded = |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
            request = request.basic_auth(encoded(id), Some(encoded(secret)));
        }
        let response = request.send().await.map_err(|error| self.unreachable(&url, error))?;
        let status = response.status();
        let (body, _held) = self.read_body(response, MAX_REPLY_BYTES, None).await?;
        Ok((status, serde_json::from_slice(&body).unwrap_or_default()))
    }
}
