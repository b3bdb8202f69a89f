//! The stored values of a source: sealed at rest, and opened only for a run of a promoted bundle.

mod routes;

use std::sync::Arc;

use secrecy::{ExposeSecret, SecretString};
use stator_bundle::manifest::AuthKind;
use stator_proto::{CredentialReply, Member, RunInfo};

pub(crate) use routes::routes;

use crate::db::{Database, sql};
use crate::error::{Kind, Result};
use crate::{Keyring, Plane};

/// A stored value. For a bundle from the command line, what came with it wins.
pub(crate) async fn read(
    plane: &Plane,
    source_id: &str,
    environment: &str,
    name: &str,
    bundle_id: &str,
) -> Result<Option<SecretString>> {
    if let Some(value) = plane.local.value(bundle_id, name) {
        return Ok(Some(value));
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

async fn credential(
    plane: Arc<Plane>,
    member: Member,
    environment: String,
    needs_promotion: bool,
) -> Result<Arc<SecretString>> {
    let promoted =
        sql!("SELECT id FROM bundles WHERE id = $1 AND promoted_at IS NOT NULL", &member.bundle_id);
    if needs_promotion && promoted.first::<(String,)>(plane.pool()).await?.is_none() {
        return Err(Kind::Forbidden.with("no admin has promoted this bundle"));
    }
    let loaded = plane.bundles.load(&member.digest).await?;
    let name = loaded.bundle.manifest.auth.secret.as_deref().unwrap_or_default();
    let value = read(&plane, &member.source_id, &environment, name, &member.bundle_id).await?;
    value.map(Arc::new).ok_or_else(|| {
        let remedy = if member.local {
            "set that variable and start again"
        } else {
            "an admin can store it with `stator secret set`"
        };
        Kind::NotFound.with(format!("the secret {name} has no value in {environment}; {remedy}"))
    })
}

/// A member's credential. Its uploader chose where a bundle sends it, so an admin must have agreed:
/// by promoting the bundle, or by naming the address that a sync reads.
pub(crate) async fn lease(plane: &Arc<Plane>, run: &RunInfo, member: &Member) -> Result<CredentialReply> {
    if run.is_dry() {
        return Err(Kind::Forbidden.with("a replay gets no credential"));
    }
    let fetch = |_| credential(plane.clone(), member.clone(), run.environment.clone(), !run.introspects);
    let key = member.bundle_id.clone();
    let secret = if run.introspects { fetch(key).await? } else { plane.credentials.get(key, fetch).await? };
    Ok(CredentialReply {
        secret: secret.expose_secret().into(),
        subject_token: subject_token(plane, run, member).await?,
    })
}

async fn subject_token(plane: &Plane, run: &RunInfo, member: &Member) -> Result<String> {
    let loaded = plane.bundles.load(&member.digest).await?;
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
        let mut count = crate::recordings::reseal(self, keyring).await?;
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
