//! The stored values of a source: sealed at rest, and opened only for a run of a promoted bundle.

mod routes;

use std::sync::Arc;

use secrecy::{ExposeSecret, SecretString};
use stator_bundle::manifest::AuthKind;
use stator_proto::{CredentialReply, RunInfo};

pub(crate) use routes::routes;

use crate::db::{Database, sql};
use crate::error::{Kind, Result};
use crate::{Keyring, Plane};

/// A stored value. For a `local` bundle the process's variable of that name comes first.
pub(crate) async fn read(
    plane: &Plane,
    source_id: &str,
    environment: &str,
    name: &str,
    local: bool,
) -> Result<Option<SecretString>> {
    if local && let Some(value) = std::env::var(name).ok().filter(|value| !value.is_empty()) {
        return Ok(Some(value.into()));
    }
    let row = sql!(
        "SELECT sealed FROM secrets WHERE source_id = $1 AND environment = $2 AND name = $3",
        source_id,
        environment,
        name
    );
    let Some((sealed,)) = row.first::<(Vec<u8>,)>(plane.pool()).await? else { return Ok(None) };
    let plain = plane.keyring.open(&[source_id, environment, name], &sealed)?;
    Ok(Some(String::from_utf8_lossy(plain.expose_secret()).as_ref().into()))
}

/// The credential for `run`. Its uploader chose where a bundle sends it, so an admin must have agreed.
pub(crate) async fn lease(plane: &Arc<Plane>, run: &RunInfo) -> Result<CredentialReply> {
    let fetch = |bundle_id: String| {
        let plane = plane.clone();
        async move {
            let row = sql!(
                "SELECT source_id, environment, digest FROM bundles WHERE id = $1 AND promoted_at IS NOT NULL",
                &bundle_id
            );
            let (source_id, environment, digest): (String, String, String) =
                row.first(plane.pool())
                    .await?
                    .ok_or_else(|| Kind::Forbidden.with("no admin has promoted this bundle"))?;
            let loaded = plane.bundles.load(&digest).await?;
            let name = loaded.bundle.manifest.auth.secret.as_deref().unwrap_or_default();
            let local = plane.is_local(&bundle_id);
            let value = read(&plane, &source_id, &environment, name, local).await?;
            value.map(Arc::new).ok_or_else(|| {
                let remedy = if local {
                    "set that variable and start again"
                } else {
                    "an admin can store it with `stator secret set`"
                };
                Kind::NotFound.with(format!("the secret {name} has no value in {environment}; {remedy}"))
            })
        }
    };
    let secret = plane.credentials.get(run.bundle_id.clone(), fetch).await?.expose_secret().into();
    Ok(CredentialReply { secret, subject_token: subject_token(plane, run).await? })
}

async fn subject_token(plane: &Plane, run: &RunInfo) -> Result<String> {
    let loaded = plane.bundles.load(&run.bundle_digest).await?;
    let auth = &loaded.bundle.manifest.auth;
    if auth.kind != AuthKind::TokenExchange {
        return Ok(String::new());
    }
    if run.sealed_token.is_empty() {
        return Err(Kind::Forbidden
            .with("this source calls its API as the caller, who must sign in with OAuth and not a key"));
    }
    if !plane
        .issuer
        .as_ref()
        .zip(auth.token_url.as_ref())
        .is_some_and(|(issuer, url)| issuer.exchanges_at(url))
    {
        return Err(Kind::Forbidden
            .with("`auth.tokenUrl` is not at STATOR_OAUTH_ISSUER, which alone may see a caller's token"));
    }
    Ok(String::from_utf8_lossy(plane.keyring.open(&[&run.id], &run.sealed_token)?.expose_secret()).into())
}

impl Database {
    /// Seals everything again under the current key, and gives how many values that was.
    pub async fn reseal(&self, keyring: &Keyring) -> Result<u64> {
        let stale = sql!(
            "SELECT source_id, environment, name, sealed FROM secrets WHERE key_id <> $1",
            keyring.current.id()
        );
        let mut count = 0;
        for (source_id, environment, name, sealed) in
            stale.all::<(String, String, String, Vec<u8>)>(&self.pool).await?
        {
            let place = [source_id.as_str(), &environment, &name];
            // A value that an admin has replaced meanwhile is left alone.
            let swap = sql!(
                "UPDATE secrets SET sealed = $1, key_id = $2 WHERE source_id = $3 AND environment = $4 AND name = $5 AND sealed = $6",
                keyring.seal(&place, keyring.open(&place, &sealed)?.expose_secret())?,
                keyring.current.id(),
                &source_id,
                &environment,
                &name,
                sealed,
            );
            count += swap.run(&self.pool).await?;
        }
        Ok(count)
    }

    /// Refuses a key that does not open the stored secrets, before a run finds that out.
    pub(crate) async fn check_keyring(&self, keyring: &Keyring) -> Result<()> {
        let known: Vec<String> = keyring.all().map(|key| key.id()).collect();
        let used: Vec<(String,)> = sql!("SELECT DISTINCT key_id FROM secrets").all(&self.pool).await?;
        if used.iter().any(|(id,)| !known.contains(id)) {
            return Err(Kind::InvalidRequest.with(
                "STATOR_SECRET_KEY is not the key that sealed the stored secrets; use that one, or add it to STATOR_OTHER_SECRET_KEYS",
            ));
        }
        Ok(())
    }
}
