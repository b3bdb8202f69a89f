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
use stator_bundle::text::clip;
use stator_proto::Failure;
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
        let (mut status, mut reply) = self.ask_for_token(true).await?;
        // The standard prefers Basic authentication, and some servers take the client only in the body.
        if matches!(status, StatusCode::BAD_REQUEST | StatusCode::UNAUTHORIZED) {
            (status, reply) = self.ask_for_token(false).await?;
        }
        let Some(token) = reply["access_token"].as_str().filter(|_| status.is_success()) else {
            let reason = self.masked(reply["error"].as_str().unwrap_or("no access token"));
            let failure = misconfigured(format!(
                "The API's token endpoint answered {}: {}.",
                status.as_u16(),
                clip(&reason, 100)
            ));
            return Err(Failure { retryable: status.is_server_error(), ..failure });
        };
        let lifetime = reply["expires_in"].as_f64().or_else(|| reply["expires_in"].as_str()?.parse().ok());
        let lifetime =
            lifetime.filter(|seconds| seconds.is_finite()).unwrap_or(DEFAULT_LIFETIME_S).clamp(0.0, 86_400.0);
        Ok((token.into(), Instant::now() + Duration::from_secs_f64(lifetime - (lifetime / 5.0).min(60.0))))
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
