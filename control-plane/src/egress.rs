//! The origins that active bundles need, for a firewall around the workers.

use std::collections::{BTreeMap, BTreeSet};

use axum::Json;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use stator_bundle::manifest::AuthKind;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::bundles::Bundles;
use crate::db::sql;
use crate::error::Result;
use crate::http::{Routes, Shared};
use crate::keys::{Admin, Caller};
use crate::{BundleStore, Database};

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(get))
}

/// Where workers must be able to connect.
#[derive(Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct EgressPolicy {
    /// Sorted.
    pub origins: Vec<String>,
    /// The SHA-256 of the origins, each followed by a line feed.
    pub fingerprint: String,
    /// For each origin: `source/environment`.
    pub needed_by: BTreeMap<String, BTreeSet<String>>,
    /// Each `source/environment` whose address is part of its secret, and so is not among the origins.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unlisted: Vec<String>,
}

impl EgressPolicy {
    /// For every organization.
    pub async fn of_all(db: &Database, store: BundleStore) -> Result<Self> {
        Self::read(db, &Bundles::new(store), None).await
    }

    async fn read(db: &Database, bundles: &Bundles, caller: Option<&Caller>) -> Result<Self> {
        let active = sql!("SELECT slug, environment, digest FROM bundles b JOIN sources s ON s.id = b.source_id WHERE status = 'active'")
            .when(" AND org_id = ", caller.map(|caller| &caller.org_id))
            .among(" AND slug IN ", caller.and_then(|caller| caller.sources.as_deref()));
        let mut needed_by: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
        let mut unlisted = Vec::new();
        for (slug, environment, digest) in active.all::<(String, String, String)>(&db.pool).await? {
            let bundle = &bundles.load(&digest).await?.bundle;
            unlisted.extend(
                (bundle.manifest.auth.kind == AuthKind::ConnectionString)
                    .then(|| format!("{slug}/{environment}")),
            );
            for origin in bundle.origins(&environment) {
                needed_by.entry(origin).or_default().insert(format!("{slug}/{environment}"));
            }
        }
        let lines: String = needed_by.keys().flat_map(|origin| [origin, "\n"]).collect();
        Ok(Self {
            origins: needed_by.keys().cloned().collect(),
            fingerprint: stator_bundle::digest(lines.as_bytes()),
            needed_by,
            unlisted,
        })
    }
}

/// List the origins that the organization's active bundles need.
#[utoipa::path(get, path = "/api/egress", tag = "sources", operation_id = "getEgressPolicy", responses((status = 200, body = EgressPolicy)))]
async fn get(State(plane): Shared, Admin(caller): Admin) -> Result<Json<EgressPolicy>> {
    EgressPolicy::read(&plane.db, &plane.bundles, Some(&caller)).await.map(Json)
}
