//! Stores a compiled bundle, and says what it would change.

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use stator_bundle::Warning;
use stator_bundle::diff::{ApiDiff, Impact};
use stator_compiler::Compiled;
use utoipa::ToSchema;

use super::loaded::storage_path;
use super::release::{self, Release, Released};
use super::{Candidate, Provenance, signature};
use crate::db::{Moment, sql};
use crate::error::{Error, Result};
use crate::keys::Caller;
use crate::sources::{self, Source};
use crate::{Plane, impact};

pub(crate) struct Intake<'a> {
    pub source: &'a Source,
    pub environment: &'a str,
    pub compiled: Compiled,
    pub provenance: Provenance,
    /// Set to promote: the request's signature, which does so once.
    pub promotion: Option<String>,
    /// A breaking diff holds the promotion back.
    pub gated: bool,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Received {
    pub bundle_id: String,
    /// `generated`, `active` or `superseded`.
    status: String,
    storage_path: String,
    /// The SHA-256 of the spec as it was sent.
    openapi_hash: Option<String>,
    overlay_hash: Option<String>,
    #[schema(value_type = Vec<Object>)]
    warnings: Vec<Warning>,
    #[schema(value_type = Object)]
    api_diff: ApiDiff,
    /// Origins that get a credential from this bundle, and not from the one that was active.
    new_credential_origins: Vec<String>,
    /// Whom it breaks among those who use the active bundle. Null if there is no other.
    #[schema(value_type = Option<Object>)]
    impact: Option<Impact>,
    #[schema(inline)]
    rollback: Rollback,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Rollback {
    previous_bundle_id: Option<String>,
}

fn warning(what: &str, error: Error) -> Warning {
    Warning { pointer: String::new(), message: format!("{what} {}", error.disclose()) }
}

pub(crate) async fn receive(plane: &Arc<Plane>, caller: &Caller, intake: Intake<'_>) -> Result<Received> {
    let Intake { source, environment, mut compiled, provenance, promotion, gated } = intake;
    let mut warnings = std::mem::take(&mut compiled.warnings);
    compiled.bundle.members.iter().try_for_each(|slug| caller.require_source(slug))?;
    if let Err(error) = sources::compose(plane, &caller.org_id, &compiled.bundle.members, environment).await {
        warnings.push(warning("Its sources cannot be composed yet.", error));
    }
    let loaded = plane.bundles.save(compiled).await?;

    let active: Option<Released> = release::top(&source.id, environment).first(plane.pool()).await?;
    let old = match &active {
        Some(active) => plane.bundles.load(&active.digest).await.map(Some),
        None => Ok(None),
    };
    // A damaged release must not keep its replacement out.
    let old = old.or_else(|error| {
        if gated {
            return Err(error);
        }
        warnings.push(warning("The diff is against nothing.", error));
        Ok(None)
    })?;
    let new_credential_origins =
        loaded.bundle.new_credential_origins(old.as_ref().map(|old| &*old.bundle), environment);
    let api_diff = super::compare(plane, old.clone(), loaded.clone()).await?;
    let mut impact = None;
    if let Some(old) = old.filter(|old| old.digest != loaded.digest) {
        let change = impact::Change { source, environment, old, new: loaded.clone(), diff: &api_diff };
        impact = impact::assess(plane, caller, change)
            .await
            .map_err(|error| warnings.push(warning("The impact is not known.", error)))
            .ok();
    }

    let mut tx = plane.db.begin().await?;
    let release = Release::lock(&mut tx, &source.id, &source.slug, environment).await?;
    let (openapi_hash, overlay_hash) = (provenance.openapi_hash.clone(), provenance.overlay_hash.clone());
    let candidate = Candidate { source, environment, loaded: &loaded, provenance, warnings: &warnings };
    let bundle_id = super::insert(&mut tx, caller, candidate).await?;
    // Kept well past the window, for slow uploads and for replicas whose clocks differ.
    let forget_at = Moment::now().plus(Duration::from_secs(12 * signature::WINDOW_SECONDS));
    let spend = |signature| {
        sql!(
            "INSERT INTO spent (id, expires_at) VALUES ($1, $2) ON CONFLICT (id) DO NOTHING",
            signature,
            forget_at
        )
    };
    if let Some(signature) = promotion
        && spend(signature).run(&mut *tx).await? == 1
        && !(gated && api_diff.breaking)
    {
        if gated {
            release.expect(active.as_ref().map(|active| active.bundle_id.as_str()))?;
        }
        release.promote(&mut tx, caller, &bundle_id).await?;
    }
    let (status,) = sql!("SELECT status FROM bundles WHERE id = $1", &bundle_id)
        .first(&mut *tx)
        .await?
        .unwrap_or_default();
    plane.commit(tx).await?;
    crate::search::vectors::prepare_in_background(plane, &loaded);
    Ok(Received {
        rollback: Rollback { previous_bundle_id: release.previous(&bundle_id) },
        storage_path: storage_path(&loaded.digest),
        bundle_id,
        status,
        openapi_hash,
        overlay_hash,
        warnings,
        api_diff,
        impact,
        new_credential_origins,
    })
}
