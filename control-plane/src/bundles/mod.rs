//! Bundles: uploading them, and choosing the one that each environment serves.

mod intake;
mod lapses;
mod loaded;
mod release;
mod routes;
pub mod signature;
mod store;
mod upload;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::json;
use stator_bundle::Warning;
use stator_bundle::diff::ApiDiff;
use stator_bundle::text::clip;
use utoipa::ToSchema;

pub(crate) use intake::{Intake, Received, receive};
pub(crate) use loaded::{Bundles, Loaded};
pub(crate) use release::Release;
pub(crate) use routes::routes;
pub use store::BundleStore;
pub(crate) use upload::document;

use crate::db::{Moment, Query, Stored, Transaction, sql};
use crate::error::{Kind, Result};
use crate::keys::Caller;
use crate::sources::Source;
use crate::{Plane, audit};

/// What a bundle was first made from, and by whom.
#[derive(Clone, Default, Deserialize, Serialize, ToSchema)]
#[serde(default, rename_all = "camelCase")]
pub(crate) struct Provenance {
    pub uploaded_by: String,
    pub repository: Option<String>,
    pub commit_sha: Option<String>,
    pub branch: Option<String>,
    pub pull_request_number: Option<u64>,
    pub openapi_hash: Option<String>,
    pub overlay_hash: Option<String>,
    /// The spec's `info.title`.
    pub title: String,
    /// The spec's `info.version`.
    pub version: String,
    pub operations: usize,
}

/// A bundle in one environment of one source.
#[derive(Serialize, sqlx::FromRow, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct BundleInfo {
    id: String,
    pub source: String,
    pub environment: String,
    pub digest: String,
    /// `generated`, `active` or `superseded`.
    status: String,
    #[serde(flatten)]
    #[schema(value_type = Provenance)]
    provenance: Stored<Provenance>,
    created_at: Moment,
    promoted_at: Option<Moment>,
    #[serde(skip)]
    source_id: String,
}

impl BundleInfo {
    /// How a job names it.
    pub(crate) fn pin(&self, plane: &Plane) -> stator_proto::Member {
        stator_proto::Member {
            slug: self.source.clone(),
            source_id: self.source_id.clone(),
            bundle_id: self.id.clone(),
            digest: self.digest.clone(),
            local: plane.local.has(&self.id),
            read_only: false,
        }
    }

    fn select(org_id: &str) -> Query {
        sql!(
            "SELECT b.id, s.slug AS source, environment, digest, status, provenance, b.created_at, promoted_at, source_id
             FROM bundles b JOIN sources s ON s.id = b.source_id WHERE s.org_id = $1",
            org_id
        )
    }
}

pub(crate) async fn find(plane: &Plane, caller: &Caller, id: &str) -> Result<BundleInfo> {
    let found: Option<BundleInfo> =
        BundleInfo::select(&caller.org_id).with(" AND b.id = ", id).first(plane.pool()).await?;
    let found =
        found.ok_or_else(|| Kind::NotFound.with(format!("There is no bundle \"{}\".", clip(id, 80))))?;
    caller.require_source(&found.source).map(|()| found)
}

/// A compiled bundle whose bytes are in the store.
pub(crate) struct Candidate<'a> {
    pub source: &'a Source,
    pub environment: &'a str,
    pub loaded: &'a Loaded,
    pub provenance: Provenance,
    pub warnings: &'a [Warning],
}

/// Lists the bundle unless it is known, and gives its id. The id depends only on the place and the contents.
pub(crate) async fn insert(
    tx: &mut Transaction,
    caller: &Caller,
    candidate: Candidate<'_>,
) -> Result<String> {
    let Candidate { source, environment, loaded, provenance, warnings } = candidate;
    let identity = [caller.org_id.as_str(), &source.slug, environment, &loaded.digest].join("\n");
    let id = format!("bnd_{:.32}", stator_bundle::digest(identity.as_bytes()));
    let provenance = Provenance {
        uploaded_by: caller.name.clone(),
        title: clip(&loaded.bundle.title, 200).into(),
        version: clip(&loaded.bundle.version, 100).into(),
        operations: loaded.bundle.operations.len(),
        ..provenance
    };
    let row = sql!(
        "INSERT INTO bundles (id, source_id, environment, digest, status, provenance, warnings, created_at)
         VALUES ($1, $2, $3, $4, 'generated', $5, $6, $7) ON CONFLICT (id) DO NOTHING",
        &id,
        &source.id,
        environment,
        &loaded.digest,
        Stored(&provenance).text(),
        Stored(warnings).text(),
        Moment::now(),
    );
    let is_new = row.run(&mut **tx).await? == 1;
    if !is_new {
        // Specs that differ only in a blocked field give the same bundle, and different warnings.
        let warnings = Stored(warnings).text();
        sql!("UPDATE bundles SET warnings = $1 WHERE id = $2", warnings, &id).run(&mut **tx).await?;
    }
    let detail = json!({ "bundleId": id, "new": is_new, "provenance": provenance });
    audit::change(tx, caller, "bundle.upload", Some(&source.slug), Some(environment), detail).await?;
    Ok(id)
}

async fn compare(plane: &Plane, old: Option<Arc<Loaded>>, new: Arc<Loaded>) -> Result<ApiDiff> {
    let _turn = plane.bundles.compiling.acquire().await;
    let diff = move || stator_bundle::diff::diff(old.as_ref().map(|old| &**old.bundle), &new.bundle);
    Ok(tokio::task::spawn_blocking(diff).await?)
}

/// Deletes old bundles that are neither active nor the next that a rollback would go to.
pub(crate) async fn prune(plane: &Plane) -> Result<()> {
    let Some(before) = plane.settings.bundle_retention.map(|kept| Moment::now().minus(kept)) else {
        return Ok(());
    };
    let old = sql!(
        "SELECT id, source_id, environment, digest FROM bundles WHERE status <> 'active' AND COALESCE(promoted_at, created_at) < $1",
        before
    );
    for (id, source_id, environment, digest) in
        old.all::<(String, String, String, String)>(plane.pool()).await?
    {
        let mut tx = plane.db.begin().await?;
        let release = Release::lock(&mut tx, &source_id, "", &environment).await?;
        if [&release.active, &release.before].into_iter().flatten().any(|kept| kept.bundle_id == id) {
            continue;
        }
        sql!("DELETE FROM bundles WHERE id = $1", &id).run(&mut *tx).await?;
        let shared = sql!("SELECT id FROM bundles WHERE digest = $1 LIMIT 1", &digest)
            .first::<(String,)>(&mut *tx)
            .await?;
        tx.commit().await?;
        if shared.is_none() {
            plane.bundles.store.delete_unless_fresh(&loaded::storage_path(&digest)).await?;
        }
    }
    Ok(())
}
