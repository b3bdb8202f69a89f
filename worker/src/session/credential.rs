//! Leases a source's secret, once in a run, and adds it to requests.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::header::{AUTHORIZATION, COOKIE};
use http::{HeaderName, HeaderValue};
use parking_lot::RwLock;
use secrecy::{ExposeSecret, SecretString};
use stator_bundle::manifest::{AuthKind, KeyPlace};
use stator_proto::{ErrorCode, Failure, LinkError};

use super::Session;
use super::mask::Mask;
use crate::http::request::Request;
use crate::http::style::Escape;

#[derive(Default)]
pub(crate) struct Credential {
    pub secret: SecretString,
    pub subject_token: SecretString,
    pub mask: RwLock<Mask>,
}

pub(crate) fn misconfigured(message: String) -> Failure {
    Failure { retryable: false, ..ErrorCode::UpstreamUnreachable.with(message) }
}

/// Hides every form in which `secret` is sent, and each part that is a secret by itself.
fn mask_for(kind: AuthKind, secret: &str) -> Mask {
    let mut mask = Mask::default();
    mask.add(secret);
    // A server drops the spaces around a header's value.
    mask.add(secret.trim());
    if let Some(("Token" | "token" | "Bearer" | "Basic" | "Bot" | "Key" | "ApiKey" | "SSWS", key)) =
        secret.trim().split_once(' ')
    {
        mask.add(key.trim());
    }
    if let Some(password) = url::Url::parse(secret).ok().as_ref().and_then(url::Url::password) {
        mask.add(&percent_encoding::percent_decode_str(password).decode_utf8_lossy());
    }
    if kind == AuthKind::Basic || kind.is_oauth() {
        mask.add(basic(secret).trim_start_matches("Basic ").trim_end_matches('='));
        // Some APIs take their key as the user, with a password that is empty or a fixed word.
        let (user, password) = secret.split_once(':').unwrap_or((secret, ""));
        let is_fixed = password.len() <= 1 || ["api_token", "x-oauth-basic"].contains(&password.trim());
        let is_key =
            kind == AuthKind::Basic && !user.contains('@') && user.contains(|c: char| c.is_ascii_digit());
        if user.len() >= 16 && (is_fixed || is_key) {
            mask.add(user.trim());
        }
        if !is_fixed {
            mask.add(password.trim());
        }
    }
    mask
}

impl Session {
    pub(crate) async fn credential(&self) -> Result<&Credential, Failure> {
        let kind = self.bundle.manifest.auth.kind;
        let lease = async || {
            if kind == AuthKind::None || self.run.dry {
                return Ok(Credential::default());
            }
            let leased = self.run.link.credential(self.place.index).await.map_err(|error| match error {
                LinkError::Unavailable(cause) => {
                    ErrorCode::AtCapacity.with(format!("The API's credential could not be fetched: {cause}."))
                }
                LinkError::Refused(cause) => {
                    misconfigured(format!("The API's credential is not available: {cause}."))
                }
            })?;
            let [leased, subject_token] = [leased.secret, leased.subject_token].map(SecretString::from);
            // A secret that was piped in often ends in a line break.
            let secret = leased.expose_secret().trim_end_matches(['\r', '\n']);
            let mut mask = mask_for(kind, secret);
            mask.add(subject_token.expose_secret());
            Ok(Credential { secret: secret.into(), subject_token, mask: mask.into() })
        };
        self.credential.get_or_try_init(lease).await
    }

    /// Runs `hide` with the run's secrets.
    pub(crate) fn with_mask<T>(&self, hide: impl FnOnce(&Mask) -> T) -> T {
        match self.credential.get() {
            Some(credential) => hide(&credential.mask.read()),
            None => hide(&Mask::default()),
        }
    }

    /// The stored secret that the manifest's `auth` names, or nothing.
    pub async fn secret(&self) -> Result<&SecretString, Failure> {
        Ok(&self.credential().await?.secret)
    }

    /// `text` with the run's secrets hidden.
    pub fn masked(&self, text: &str) -> String {
        self.with_mask(|mask| mask.text(text))
    }

    /// Adds the manifest's headers and the credential.
    pub(crate) async fn authorise(&self, request: &mut Request) -> Result<(), Failure> {
        let manifest = &self.bundle.manifest;
        let header = |name: &str, text: &str| {
            let mut value = HeaderValue::try_from(text).ok()?;
            value.set_sensitive(true);
            Some((HeaderName::try_from(name).ok()?, value))
        };
        for (name, value) in manifest.headers.iter().filter_map(|(name, text)| header(name, text)) {
            if name == COOKIE
                && let Some(own) = request.headers.get(COOKIE)
            {
                let both = HeaderValue::from_bytes(&[own.as_bytes(), b"; ", value.as_bytes()].concat());
                request.headers.insert(COOKIE, both.unwrap_or(value));
            } else if name != http::header::CONTENT_TYPE || request.body.is_none() {
                request.headers.insert(name, value);
            }
        }
        let (secret, key) = (
            self.credential().await?.secret.expose_secret(),
            manifest.auth.name.as_deref().unwrap_or_default(),
        );
        let added = match (manifest.auth.kind, manifest.auth.place) {
            (AuthKind::None | AuthKind::ConnectionString, _) => return Ok(()),
            (AuthKind::Bearer, _) => header(AUTHORIZATION.as_str(), &format!("Bearer {secret}")),
            (AuthKind::Basic, _) => header(AUTHORIZATION.as_str(), &basic(secret)),
            (AuthKind::Oauth2ClientCredentials | AuthKind::TokenExchange, _) => {
                header(AUTHORIZATION.as_str(), &format!("Bearer {}", self.token().await?.expose_secret()))
            }
            (AuthKind::ApiKey, KeyPlace::Header) => header(key, secret),
            (AuthKind::ApiKey, KeyPlace::Cookie) => {
                let others = request
                    .headers
                    .get(COOKIE)
                    .and_then(|value| value.to_str().ok())
                    .map(|others| format!("{others}; "));
                header(COOKIE.as_str(), &format!("{}{key}={secret}", others.unwrap_or_default()))
            }
            (AuthKind::ApiKey, KeyPlace::Query) => {
                let prefix = format!("{}=", Escape::Component.apply(key));
                let ours = format!("{prefix}{}", Escape::Component.apply(secret));
                // A next-page link may carry the key already.
                let others = request
                    .url
                    .query()
                    .unwrap_or_default()
                    .split('&')
                    .filter(|pair| !pair.is_empty() && !pair.starts_with(&prefix));
                let query = others.chain([ours.as_str()]).collect::<Vec<_>>().join("&");
                request.url.set_query(Some(&query));
                return Ok(());
            }
        };
        let (name, value) = added.ok_or_else(|| {
            misconfigured("The API's stored credential has characters that a header cannot hold.".into())
        })?;
        request.headers.insert(name, value);
        Ok(())
    }
}

fn basic(secret: &str) -> String {
    format!(
        "Basic {}",
        STANDARD.encode(if secret.contains(':') { secret.to_owned() } else { format!("{secret}:") })
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_sent_is_masked_and_a_user_s_name_is_not() {
        for secret in
            ["sk_test_4eC39HqLyjWDab", "1971800d4d82861d8f2c:api_token", "ann@example.com:hunter22 "]
        {
            let masked = mask_for(AuthKind::Basic, secret).text(&basic(secret));
            assert_eq!(masked.trim_end_matches('='), "Basic [redacted]", "{secret}");
        }
        let echo = "1971800d4d82861d8f2c api_token ann.example@example.com";
        assert_eq!(
            mask_for(AuthKind::Basic, "1971800d4d82861d8f2c:api_token").text(echo),
            "[redacted] api_token ann.example@example.com"
        );
        assert_eq!(mask_for(AuthKind::Basic, "ann.example@example.com:hunter22").text(echo), echo);
        assert_eq!(mask_for(AuthKind::ApiKey, "Token tok-4711 ").text("tok-4711"), "[redacted]");
    }
}
