//! Workflows: saved scripts with an input and assertions. Every version is kept.

mod coverage;
mod definition;
pub(crate) mod proposals;
mod routes;
mod running;

use serde::Serialize;
use serde_json::json;
use stator_bundle::text::clip;
use utoipa::ToSchema;

use definition::Definition;
pub(crate) use routes::routes;
pub(crate) use running::rehearse;

use crate::db::{Moment, Query, Stored, Transaction, sql};
use crate::error::{Kind, Result};
use crate::keys::Caller;
use crate::sources::Source;
use crate::{Plane, audit};

/// One version of a workflow.
#[derive(Serialize, sqlx::FromRow, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Workflow {
    pub source: String,
    pub name: String,
    pub version: i64,
    #[serde(flatten)]
    #[schema(value_type = Definition)]
    pub definition: Stored<Definition>,
    saved_by: String,
    saved_at: Moment,
    #[serde(skip)]
    pub source_id: String,
}

impl Workflow {
    /// That `version` of each workflow, or else its newest.
    pub(crate) fn select(caller: &Caller, version: Option<i64>) -> Query {
        let all = sql!(
            "SELECT s.slug AS source, name, version, definition, saved_by, saved_at, source_id
             FROM workflows w JOIN sources s ON s.id = w.source_id WHERE s.org_id = $1",
            &caller.org_id
        );
        let all = all.among(" AND s.slug IN ", caller.sources.as_deref());
        match version {
            Some(version) => all.with(" AND version = ", version),
            None => all.then(" AND version = (SELECT MAX(version) FROM workflows n WHERE n.source_id = w.source_id AND n.name = w.name)"),
        }
    }
}

/// Where the recording of a workflow's last passing run is kept.
fn recording_id(source_id: &str, name: &str) -> String {
    format!("{source_id}/{name}")
}

async fn look_up(
    plane: &Plane,
    caller: &Caller,
    source: &Source,
    name: &str,
    version: Option<i64>,
) -> Result<Option<Workflow>> {
    Workflow::select(caller, version)
        .with(" AND source_id = ", &source.id)
        .with(" AND name = ", name)
        .first(plane.pool())
        .await
}

async fn find(
    plane: &Plane,
    caller: &Caller,
    source: &Source,
    name: &str,
    version: Option<i64>,
) -> Result<Workflow> {
    look_up(plane, caller, source, name, version).await?.ok_or_else(|| {
        let at = version.map(|version| format!(" at version {version}")).unwrap_or_default();
        Kind::NotFound.with(format!("\"{}\" has no workflow \"{}\"{at}.", source.slug, clip(name, 80)))
    })
}

fn outdated(name: &str, base: i64, newest: i64) -> crate::Error {
    Kind::Conflict.with(format!("This change is for version {base} of \"{name}\", which is at version {newest}. Make it again against that."))
}

/// Adds the version after `base`, which must be the newest if it is given. Gives the new version.
async fn save(
    tx: &mut Transaction,
    caller: &Caller,
    source: &Source,
    name: &str,
    base: Option<i64>,
    definition: &Definition,
) -> Result<i64> {
    // Locks the source, so that changes take turns.
    sql!("UPDATE sources SET revision = revision WHERE id = $1", &source.id).run(&mut **tx).await?;
    let newest = sql!(
        "SELECT version FROM workflows WHERE source_id = $1 AND name = $2 ORDER BY version DESC LIMIT 1",
        &source.id,
        name
    );
    let (newest,): (i64,) = newest.first(&mut **tx).await?.unwrap_or_default();
    if let Some(base) = base.filter(|base| *base != newest) {
        return Err(outdated(name, base, newest));
    }
    let row = sql!(
        "INSERT INTO workflows (source_id, name, version, definition, saved_by, saved_at) VALUES ($1, $2, $3, $4, $5, $6)",
        &source.id,
        name,
        newest + 1,
        Stored(definition).text(),
        &caller.name,
        Moment::now()
    );
    row.run(&mut **tx).await?;
    let detail = json!({ "name": name, "version": newest + 1 });
    audit::change(tx, caller, "workflow.save", Some(&source.slug), Some(&definition.environment), detail)
        .await?;
    Ok(newest + 1)
}
