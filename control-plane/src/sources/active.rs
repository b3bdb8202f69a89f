//! What an environment of a source is serving now.

use std::sync::Arc;

use secrecy::ExposeSecret;
use stator_bundle::manifest::Tool;
use stator_proto::Member;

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
    pub timeout_ms: Option<u64>,
    /// Tells one credential from another in records, without giving it away.
    pub credential_fingerprint: Option<String>,
    /// The sources that it composes, as they were when it was read.
    composed: Vec<Active>,
}

impl Active {
    /// The sources that a script can call: those that it composes, or else itself.
    pub(crate) fn members(&self) -> &[Self] {
        if self.composed.is_empty() { std::slice::from_ref(self) } else { &self.composed }
    }

    pub(crate) fn is_composed(&self) -> bool {
        !self.composed.is_empty()
    }

    /// The tools that its manifest offers, and `resume_script` if a call can wait for a person.
    pub(crate) fn tools(&self) -> impl Iterator<Item = Tool> {
        let pauses =
            self.members().iter().any(|member| !member.loaded.bundle.manifest.policy.approve.is_empty());
        self.loaded
            .bundle
            .manifest
            .offered_tools()
            .iter()
            .copied()
            .chain(pauses.then_some(Tool::ResumeScript))
    }

    /// How a job names it.
    pub(crate) fn pin(&self) -> Member {
        Member {
            slug: self.source.slug.clone(),
            source_id: self.source.id.clone(),
            bundle_id: self.bundle_id.clone(),
            digest: self.loaded.digest.clone(),
            local: self.local,
            read_only: false,
        }
    }
}

pub(crate) async fn active(
    plane: &Arc<Plane>,
    caller: &Caller,
    slug: &str,
    environment: &str,
) -> Result<Arc<Active>> {
    caller.require_source(slug)?;
    caller.require_environment(slug, environment)?;
    let key = (caller.org_id.clone(), slug.to_owned(), environment.to_owned());
    let active = plane.active.get(key, |key| read(plane.clone(), key)).await?;
    if let Some(member) =
        active.composed.iter().find(|member| caller.require_source(&member.source.slug).is_err())
    {
        return Err(Kind::Forbidden.with(format!(
            "\"{slug}\" composes \"{}\", and the caller is limited to other sources.",
            member.source.slug
        )));
    }
    for member in &active.composed {
        caller.require_environment(&member.source.slug, environment)?;
    }
    Ok(active)
}

async fn read(
    plane: Arc<Plane>,
    (org_id, slug, environment): (String, String, String),
) -> Result<Arc<Active>> {
    let active = alone(&plane, &org_id, &slug, environment).await?;
    let composed = compose(&plane, &org_id, &active.loaded.bundle.members, &active.environment).await?;
    Ok(Arc::new(Active { composed, ..active }))
}

/// The members of a composed source, or why they cannot share a script.
pub(crate) async fn compose(
    plane: &Plane,
    org_id: &str,
    slugs: &[String],
    environment: &str,
) -> Result<Vec<Active>> {
    let mut members: Vec<Active> = Vec::new();
    for slug in slugs {
        let member = alone(plane, org_id, slug, environment.into()).await?;
        let client = member.loaded.bundle.manifest.client();
        if !member.loaded.bundle.members.is_empty() {
            return Err(
                Kind::Conflict.with(format!("\"{slug}\" composes sources itself. List those instead."))
            );
        }
        if let Some(other) = members.iter().find(|other| other.loaded.bundle.manifest.client() == client) {
            let other = &other.source.slug;
            return Err(Kind::Conflict.with(format!(
                "\"{other}\" and \"{slug}\" are both `{client}` in scripts. Give each its own `clientName`."
            )));
        }
        members.push(member);
    }
    Ok(members)
}

async fn alone(plane: &Plane, org_id: &str, slug: &str, environment: String) -> Result<Active> {
    let source = super::in_org(plane, org_id, slug).await?;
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
    let local = plane.local.has(&bundle_id);
    let manifest = &loaded.bundle.manifest;
    let value = async |name: &Option<String>| match name {
        Some(name) => secrets::read(plane, &source.id, &environment, name, &bundle_id).await,
        None => Ok(None),
    };
    let timeout = value(&manifest.script_timeout_env).await?;
    let timeout_ms = timeout.as_ref().and_then(|text| text.expose_secret().trim().parse().ok());
    if let (Some(name), Some(_), None) = (&manifest.script_timeout_env, timeout, timeout_ms) {
        tracing::warn!(
            source = slug,
            environment,
            "{name} is ignored: it is not a whole number of milliseconds"
        );
    }
    // A credential that cannot be opened fails the calls that need it, and leaves search working.
    let credential_fingerprint = (value(&manifest.auth.secret).await.ok().flatten()).map(|secret| {
        hex::encode(&plane.keyring.current.derive("fingerprint", &[secret.expose_secret().as_bytes()])[..8])
    });
    Ok(Active {
        source,
        environment,
        bundle_id,
        loaded,
        local,
        timeout_ms,
        credential_fingerprint,
        composed: Vec::new(),
    })
}
