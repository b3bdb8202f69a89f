//! The issuer's public keys: cached, and fetched again when a token names a new one.

use std::sync::Arc;
use std::time::Duration;

use jsonwebtoken::DecodingKey;
use parking_lot::Mutex;
use serde_json::Value;
use stator_bundle::text::one_line;
use tokio::time::Instant;
use url::Url;

use super::OAuthSettings;
use crate::error::{Error, Kind, Result};

/// A key that the issuer withdraws works for this long, or until `USABLE` if the issuer is away.
const FRESH: Duration = Duration::from_secs(300);
const USABLE: Duration = Duration::from_secs(3600);
/// Made-up key ids cannot make the issuer be asked more often.
const BETWEEN_FETCHES: Duration = Duration::from_secs(1);
const FETCH_TIME: Duration = Duration::from_secs(5);

type Listed = Vec<(Option<String>, Arc<DecodingKey>)>;

#[derive(Default)]
pub(super) struct Keys {
    known: Mutex<Option<(Listed, Instant)>>,
    /// Why the last fetch failed.
    failure: Mutex<Option<Error>>,
    /// Held during a fetch. It keeps when the last one began.
    fetching: tokio::sync::Mutex<Option<Instant>>,
}

fn away() -> Error {
    Kind::Unavailable.with("The token's issuer cannot be reached. Try again shortly.")
}

/// The issuer answers, so waiting will not help.
fn misconfigured(why: impl std::fmt::Display) -> Error {
    Kind::Internal
        .with(format!("Tokens cannot be verified until an operator checks the OAuth settings: {why}."))
}

/// Nothing if the address answers, but has no JSON document.
async fn get(settings: &OAuthSettings, url: &str) -> Result<Option<Value>> {
    let request = settings.client.get(url).timeout(FETCH_TIME);
    let response = request.send().await.map_err(|error| away().because(error))?;
    let status = response.status();
    if status.is_server_error() || matches!(status.as_u16(), 408 | 429) {
        return Err(away().because(format_args!("{url} answered {status}")));
    }
    if !status.is_success() {
        return Ok(None);
    }
    let body = response.bytes().await.map_err(|error| away().because(error))?;
    Ok(serde_json::from_slice(&body).ok())
}

/// The address of the key set, from the first metadata that is the issuer's own.
async fn discover(settings: &OAuthSettings) -> Result<String> {
    let own = &settings.issuer;
    let issuer = Url::parse(own).map_err(|_| misconfigured("STATOR_OAUTH_ISSUER is not a URL"))?;
    let origin = issuer.origin().ascii_serialization();
    let path = issuer.path().trim_end_matches('/');
    let mut places = vec![
        format!("{origin}{path}/.well-known/openid-configuration"),
        format!("{origin}/.well-known/oauth-authorization-server{path}"),
    ];
    if !path.is_empty() {
        places.push(format!("{origin}/.well-known/openid-configuration{path}"));
    }
    let mut mismatch = None;
    let mut outage = None;
    for place in places {
        match get(settings, &place).await.map(Option::unwrap_or_default) {
            Err(error) => outage = Some(error),
            Ok(metadata) => match (metadata["issuer"].as_str(), metadata["jwks_uri"].as_str()) {
                (Some(named), Some(url)) if named == own => return Ok(url.into()),
                (Some(named), _) if named != own => mismatch = mismatch.or(Some(one_line(named, 200))),
                _ => {}
            },
        }
    }
    if let Some(named) = mismatch {
        return Err(misconfigured(format_args!(
            "STATOR_OAUTH_ISSUER is \"{own}\", and must be exactly what the issuer calls itself, \"{named}\""
        )));
    }
    Err(outage
        .unwrap_or_else(|| misconfigured(format_args!("\"{own}\" publishes no metadata with a jwks_uri"))))
}

pub(super) fn decoding_key(listed: &Value) -> Option<DecodingKey> {
    let mut fields = listed.as_object()?.clone();
    // jsonwebtoken does not use it, and need not know its name.
    fields.remove("alg");
    DecodingKey::from_jwk(&serde_json::from_value(fields.into()).ok()?).ok()
}

async fn fetch(settings: &OAuthSettings) -> Result<Listed> {
    let url = match &settings.jwks_url {
        Some(url) => url.to_string(),
        None => discover(settings).await?,
    };
    let set = get(settings, &url).await?.unwrap_or_default();
    let keys = set["keys"]
        .as_array()
        .ok_or_else(|| misconfigured("the issuer's key set is missing").because(&url))?;
    let signing = keys.iter().filter(|key| key["use"] != "enc" && key["kty"] != "oct");
    let read = |key: &Value| Some((key["kid"].as_str().map(Into::into), Arc::new(decoding_key(key)?)));
    Ok(signing.filter_map(read).collect())
}

impl Keys {
    fn cached(&self, id: Option<&str>, within: Duration) -> Option<Vec<Arc<DecodingKey>>> {
        let known = self.known.lock();
        let (keys, _) = known.as_ref().filter(|(_, at)| at.elapsed() < within)?;
        Some(
            keys.iter()
                .filter(|(own, _)| id.is_none() || own.as_deref() == id)
                .map(|(_, key)| key.clone())
                .collect(),
        )
    }

    /// The keys with that id, or all of them for a token that names none.
    pub(super) async fn named(
        &self,
        settings: &OAuthSettings,
        id: Option<&str>,
    ) -> Result<Vec<Arc<DecodingKey>>> {
        let (asked, found) =
            (Instant::now(), |within| self.cached(id, within).filter(|keys| !keys.is_empty()));
        if let Some(keys) =
            found(FRESH).or_else(|| found(USABLE).filter(|_| self.fetching.try_lock().is_err()))
        {
            return Ok(keys);
        }
        let mut began = self.fetching.lock().await;
        if began.is_none_or(|began| began < asked) {
            tokio::time::sleep_until(began.map_or(asked, |began| began + BETWEEN_FETCHES)).await;
            *began = Some(Instant::now());
            match fetch(settings).await {
                Ok(keys) => *self.known.lock() = Some((keys, Instant::now())),
                Err(error) => {
                    tracing::warn!("the keys of STATOR_OAUTH_ISSUER cannot be fetched: {error}");
                    *self.failure.lock() = Some(error);
                }
            }
        }
        self.cached(id, USABLE).ok_or_else(|| self.failure.lock().clone().unwrap_or_else(away))
    }
}
