//! Changes to workflows that anyone may suggest, and an editor applies.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::{Path, Query, State};
use http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use stator_bundle::kinds;
use stator_bundle::text::clip;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::definition::Assertion;
use super::{Definition, Workflow};
use crate::db::{Moment, Stored, new_id, sql};
use crate::error::{Kind, Result};
use crate::http::body::{self, Sent};
use crate::http::listing::{Page, Paging};
use crate::http::{Routes, Shared};
use crate::keys::{Caller, Editor, Viewer};
use crate::runs::{self, Summary};
use crate::sources::{self, Source, sync};
use crate::{Plane, audit, reading, recordings};

const LIFETIME: Duration = Duration::from_secs(30 * 86_400);

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list, propose))
        .routes(routes!(get))
        .routes(routes!(apply))
        .routes(routes!(draft))
}

#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
struct Finding {
    code: String,
    message: String,
}

/// Why a proposal was made, and what validation found.
#[derive(Clone, Debug, Default, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Review {
    rationale: Option<String>,
    /// The run that it was drafted from.
    run_id: Option<String>,
    /// Whether its script passes the check before a run.
    valid: bool,
    errors: Vec<Finding>,
    warnings: Vec<Finding>,
}

#[derive(Serialize, sqlx::FromRow, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Proposal {
    id: String,
    source: String,
    name: String,
    /// The version that it changes, or 0 for a new workflow.
    base_version: i64,
    #[schema(value_type = Definition)]
    definition: Stored<Definition>,
    #[serde(flatten)]
    #[schema(value_type = Review)]
    review: Stored<Review>,
    proposed_by: String,
    created_at: Moment,
    /// The version that it became.
    applied_version: Option<i64>,
}

fn select(caller: &Caller) -> crate::db::Query {
    sql!(
        "SELECT p.id, slug AS source, name, base_version, definition, review, proposed_by, p.created_at, applied_version
         FROM proposals p JOIN sources s ON s.id = p.source_id WHERE org_id = $1",
        &caller.org_id
    )
}

async fn find(plane: &Plane, caller: &Caller, id: &str) -> Result<Proposal> {
    let found: Option<Proposal> = select(caller).with(" AND p.id = ", id).first(plane.pool()).await?;
    let found =
        found.ok_or_else(|| Kind::NotFound.with(format!("There is no proposal \"{}\".", clip(id, 80))))?;
    caller.require_source(&found.source).map(|()| found)
}

/// Checks the script against the source. An MCP server's tools can change at any time, so they are read again.
async fn validate(
    plane: &Arc<Plane>,
    caller: &Caller,
    source: &Source,
    definition: &Definition,
    review: &mut Review,
) -> Result<()> {
    let (active, mut bundles) =
        (sources::active(plane, caller, &source.slug, &definition.environment).await?, Vec::new());
    for member in active.members() {
        let (loaded, is_stale) = if member.loaded.bundle.kind == kinds::MCP {
            sync::refreshed(plane, caller, member).await?
        } else {
            (member.loaded.clone(), false)
        };
        let message = format!(
            "The tools of \"{}\" could not be read, so its last catalogue was used.",
            member.source.slug
        );
        review
            .warnings
            .extend(is_stale.then(|| Finding { code: "catalog_stale_sync_failed".into(), message }));
        bundles.push(loaded.bundle.clone());
    }
    let code = definition.code.clone();
    let checked = reading::in_turn(plane, move || {
        reading::check_exposed(&code, &bundles.iter().map(|bundle| &**bundle).collect::<Vec<_>>())
    })
    .await?;
    review
        .errors
        .extend(checked.err().map(|failure| Finding { code: failure.code, message: failure.message }));
    review.valid = review.errors.is_empty();
    Ok(())
}

struct Change<'a> {
    source: Source,
    name: &'a str,
    base_version: i64,
    definition: Definition,
    review: Review,
    recording: Option<bytes::Bytes>,
}

async fn store(
    plane: &Arc<Plane>,
    caller: &Caller,
    change: Change<'_>,
) -> Result<(StatusCode, Json<Proposal>)> {
    let Change { source, name, base_version, definition, mut review, recording } = change;
    definition.check(plane, name)?;
    validate(plane, caller, &source, &definition, &mut review).await?;
    let (id, now) = (new_id("prop"), Moment::now());
    let row = sql!(
        "INSERT INTO proposals (id, source_id, name, base_version, definition, review, proposed_by, created_at) VALUES ($1, $2, $3, $4, $5, $6, $7, $8)",
        &id,
        &source.id,
        name,
        base_version,
        Stored(&definition).text(),
        Stored(review).text(),
        &caller.name,
        now
    );
    let mut tx = plane.db.begin().await?;
    row.run(&mut *tx).await?;
    if let Some(recording) = recording {
        recordings::put(plane, &id, 0, &recording, Some(now.plus(LIFETIME)))?.run(&mut *tx).await?;
    }
    let detail = json!({ "proposalId": id, "name": name });
    audit::change(
        &mut tx,
        caller,
        "workflow.propose",
        Some(&source.slug),
        Some(&definition.environment),
        detail,
    )
    .await?;
    tx.commit().await?;
    Ok((StatusCode::CREATED, Json(find(plane, caller, &id).await?)))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Suggestion {
    /// The workflow's name.
    name: String,
    /// The version that was read, or 0 for a new workflow. Default: the newest.
    base_version: Option<i64>,
    /// Fields of the definition to replace. Null removes one.
    #[schema(value_type = Object)]
    patch: Map<String, Value>,
    rationale: Option<String>,
}

/// Propose a change to a workflow, or a new one. Nothing changes until it is applied.
#[utoipa::path(post, path = "/api/sources/{slug}/proposals", tag = "workflows", operation_id = "proposeWorkflowPatch",
    params(("slug" = String, Path)), request_body = Suggestion, responses((status = 201, body = Proposal)))]
async fn propose(
    State(plane): Shared,
    Viewer(caller): Viewer,
    Path(slug): Path<String>,
    Sent(sent): Sent<Suggestion>,
) -> Result<(StatusCode, Json<Proposal>)> {
    let source = sources::find(&plane, &caller, &slug).await?;
    let current = super::look_up(&plane, &caller, &source, &sent.name, None).await?;
    let base_version = current.as_ref().map_or(0, |workflow| workflow.version);
    if let Some(base) = sent.base_version.filter(|base| *base != base_version) {
        return Err(super::outdated(&clip(&sent.name, 80), base, base_version));
    }
    let mut fields =
        current.and_then(|workflow| json!(workflow.definition).as_object().cloned()).unwrap_or_default();
    fields.extend(sent.patch);
    fields.retain(|_, value| !value.is_null());
    let definition = body::parse(Stored(fields).text().as_bytes())?;
    let review =
        Review { rationale: sent.rationale.map(|text| clip(&text, 2000).into()), ..Review::default() };
    store(
        &plane,
        &caller,
        Change { source, name: &sent.name, base_version, definition, review, recording: None },
    )
    .await
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Draft {
    /// The workflow's name.
    name: String,
}

/// Propose a workflow that repeats a run. Its input and recording come along for the run's caller and for admins.
#[utoipa::path(post, path = "/api/runs/{id}/draft", tag = "workflows", operation_id = "draftWorkflow",
    params(("id" = String, Path)), request_body = Draft, responses((status = 201, body = Proposal)))]
async fn draft(
    State(plane): Shared,
    Viewer(caller): Viewer,
    Path(id): Path<String>,
    Sent(Draft { name }): Sent<Draft>,
) -> Result<(StatusCode, Json<Proposal>)> {
    let run: Summary = runs::read(&plane, &caller, &id).await?;
    let source = sources::find(&plane, &caller, run.source.as_deref().unwrap_or_default()).await?;
    let recording =
        if recordings::may_open(&caller, &run).is_ok() { recordings::load(&plane, &id).await? } else { None };
    let code = recording.as_ref().map(|recording| recording.script.as_str()).or(run.script());
    let parsed = |json: Option<&String>| serde_json::from_str::<Value>(json?).ok();
    let definition = Definition {
        code: code
            .ok_or_else(|| {
                Kind::Conflict
                    .with("The record holds only the first 8 KiB of this script, and there is no recording.")
            })?
            .into(),
        description: run.intent.clone(),
        environment: run.environment.clone().unwrap_or_default(),
        input: recording.as_ref().and_then(|recording| parsed(recording.input.as_ref())),
        assertions: recording
            .iter()
            .filter_map(|recording| parsed(recording.value.as_ref()))
            .flat_map(|value| Assertion::shape_of(&value))
            .collect(),
        expect_error: None,
    };
    let message = "Only the script was taken over. Add any input and assertions with a patch.".into();
    let warnings =
        recording.is_none().then(|| Finding { code: "no_recording".into(), message }).into_iter().collect();
    let base_version =
        super::look_up(&plane, &caller, &source, &name, None).await?.map_or(0, |workflow| workflow.version);
    // A workflow's recording is of a run that passed.
    let recording =
        recording.filter(|recording| recording.failure.is_none()).map(|recording| recording.to_bytes());
    let review = Review { run_id: Some(id), warnings, ..Review::default() };
    store(&plane, &caller, Change { source, name: &name, base_version, definition, review, recording }).await
}

/// List a source's proposals of the last 30 days.
#[utoipa::path(get, path = "/api/sources/{slug}/proposals", tag = "workflows", operation_id = "listProposals",
    params(("slug" = String, Path), Paging), responses((status = 200, body = Page<Proposal>)))]
async fn list(
    State(plane): Shared,
    Viewer(caller): Viewer,
    Path(slug): Path<String>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Proposal>>> {
    let query = select(&caller).with(" AND source_id = ", sources::find(&plane, &caller, &slug).await?.id);
    let rows = paging.bound(query, "p.created_at", "p.id")?.all(plane.pool()).await?;
    Ok(Json(paging.page(rows, |proposal: &Proposal| (proposal.created_at, &proposal.id))))
}

/// Show a proposal.
#[utoipa::path(get, path = "/api/proposals/{id}", tag = "workflows", operation_id = "getProposal", params(("id" = String, Path)),
    responses((status = 200, body = Proposal)))]
async fn get(State(plane): Shared, Viewer(caller): Viewer, Path(id): Path<String>) -> Result<Json<Proposal>> {
    find(&plane, &caller, &id).await.map(Json)
}

/// Make a proposal the next version of its workflow. One for an older version is a 409.
#[utoipa::path(post, path = "/api/proposals/{id}/apply", tag = "workflows", operation_id = "applyProposal", params(("id" = String, Path)),
    responses((status = 200, body = Workflow)))]
async fn apply(
    State(plane): Shared,
    Editor(caller): Editor,
    Path(id): Path<String>,
) -> Result<Json<Workflow>> {
    let Proposal { source, name, base_version, definition, review, applied_version, .. } =
        find(&plane, &caller, &id).await?;
    if let Some(version) = applied_version {
        return Err(Kind::Conflict.with(format!("The proposal has been applied, as version {version}.")));
    }
    if let Some(error) = review.0.errors.first() {
        return Err(Kind::Conflict.with(format!("The proposal is not valid. {}", error.message)));
    }
    let (source, recording) =
        (sources::find(&plane, &caller, &source).await?, recordings::read(&plane, &id).await?);
    let mut tx = plane.db.begin().await?;
    let version = super::save(&mut tx, &caller, &source, &name, Some(base_version), &definition.0).await?;
    sql!("UPDATE proposals SET applied_version = $1 WHERE id = $2", version, &id).run(&mut *tx).await?;
    if let Some(recording) = recording {
        recordings::put(&plane, &super::recording_id(&source.id, &name), 0, &recording, None)?
            .run(&mut *tx)
            .await?;
        recordings::delete(&id).run(&mut *tx).await?;
    }
    tx.commit().await?;
    super::find(&plane, &caller, &source, &name, Some(version)).await.map(Json)
}

pub(crate) async fn prune(plane: &Plane) -> Result<()> {
    sql!("DELETE FROM proposals WHERE created_at < $1", Moment::now().minus(LIFETIME))
        .run(plane.pool())
        .await
        .map(drop)
}
