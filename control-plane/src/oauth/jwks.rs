//! The issuer's public keys: cached, and fetched again when a token names a new one.

use std::sync::Arc;
use std::time::Duration;

use jsonwebtoken::DecodingKey;
use parking_lot::Mutex;
use serde_json::Value;
use tokio::time::Instant;
use url::Url;

use super::OAuthSettings;
use crate::error::{Kind, Result};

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
    /// Held during a fetch. It keeps when the last one began.
    fetching: tokio::sync::Mutex<Option<Instant>>,
}

async fn get(settings: &OAuthSettings, url: &str) -> Result<Value, String> {
    let read = async {
        settings.client.get(url).timeout(FETCH_TIME).send().await?.error_for_status()?.bytes().await
    };
    serde_json::from_slice(&read.await.map_err(|error| error.to_string())?)
        .map_err(|_| format!("{url} is not JSON"))
}

async fn discover(settings: &OAuthSettings) -> Result<String, String> {
    let issuer = Url::parse(&settings.issuer).map_err(|error| error.to_string())?;
    let (origin, path) = (issuer.origin().ascii_serialization(), issuer.path().trim_end_matches('/'));
    let metadata = match get(settings, &format!("{origin}{path}/.well-known/openid-configuration")).await {
        Ok(metadata) => metadata,
        Err(_) => get(settings, &format!("{origin}/.well-known/oauth-authorization-server{path}")).await?,
    };
    let url = metadata["jwks_uri"].as_str().filter(|_| metadata["issuer"] == *settings.issuer);
    url.map(Into::into)
        .ok_or_else(|| "its metadata has no jwks_uri, or another issuer than STATOR_OAUTH_ISSUER".into())
}

async fn fetch(settings: &OAuthSettings) -> Result<Listed, String> {
    let url = match &settings.jwks_url {
        Some(url) => url.to_string(),
        None => discover(settings).await?,
    };
    let set = get(settings, &url).await?;
    let signing = set["keys"]
        .as_array()
        .ok_or("its key set has no keys")?
        .iter()
        .filter(|key| key["use"] != "enc" && key["kty"] != "oct");
    let read = |key: &Value| {
        Some((
            key["kid"].as_str().map(Into::into),
            Arc::new(DecodingKey::from_jwk(&serde_json::from_value(key.clone()).ok()?).ok()?),
        ))
    };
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
                Err(cause) => tracing::warn!("the keys of STATOR_OAUTH_ISSUER cannot be fetched: {cause}"),
            }
        }
        self.cached(id, USABLE)
            .ok_or_else(|| Kind::Unavailable.with("The token's issuer cannot be reached. Try again shortly."))
    }
}
