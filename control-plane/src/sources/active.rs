//! What an environment of a source is serving now.

use std::sync::Arc;

use secrecy::ExposeSecret;

use super::Source;
use crate::bundles::Loaded;
use crate::db::sql;
use crate::error::{Kind, Result};
use crate::keys::Caller;
use crate::{Plane, secrets};

/// All that a search or a run needs to know of its source.
pub(crate) struct Active {
    pub source: Source,
    pub environment: String,
    pub bundle_id: String,
    pub loaded: Arc<Loaded>,
    /// The bundle was given on this process's command line.
    pub local: bool,
    /// The value that `scriptTimeoutEnv` names.
    pub timeout: Option<String>,
    /// Tells one credential from another in records, without giving it away.
    pub credential_fingerprint: Option<String>,
}

pub(crate) async fn active(
    plane: &Arc<Plane>,
    caller: &Caller,
    slug: &str,
    environment: &str,
) -> Result<Arc<Active>> {
    caller.require_source(slug)?;
    let key = (caller.org_id.clone(), slug.to_owned(), environment.to_owned());
    plane.active.get(key, |key| read(plane.clone(), key)).await
}

async fn read(
    plane: Arc<Plane>,
    (org_id, slug, environment): (String, String, String),
) -> Result<Arc<Active>> {
    let source = super::in_org(&plane, &org_id, &slug).await?;
    let row = sql!(
        "SELECT id, digest FROM bundles WHERE source_id = $1 AND environment = $2 AND status = 'active'",
        &source.id,
        &environment
    );
    let (bundle_id, digest): (String, String) = row.first(plane.pool()).await?.ok_or_else(|| {
        Kind::NotFound
            .with(format!("\"{slug}\" has no active bundle in {environment}. Upload a spec and promote it."))
    })?;
    let loaded = plane.bundles.load(&digest).await?;
    let local = plane.is_local(&bundle_id);
    let manifest = &loaded.bundle.manifest;
    let value = async |name: &Option<String>| match name {
        Some(name) => secrets::read(&plane, &source.id, &environment, name, local).await,
        None => Ok(None),
    };
    let timeout = value(&manifest.script_timeout_env).await?.map(|text| text.expose_secret().to_owned());
    // A credential that cannot be opened fails the calls that need it, and leaves search working.
    let credential_fingerprint = (value(&manifest.auth.secret).await.ok().flatten()).map(|secret| {
        hex::encode(&plane.keyring.current.derive("fingerprint", &[secret.expose_secret().as_bytes()])[..8])
    });
    Ok(Arc::new(Active { source, environment, bundle_id, loaded, local, timeout, credential_fingerprint }))
}
