//! Reads a back end's catalogue through a worker, and stores it as a bundle that nobody has promoted.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::{Path, Query, State};
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use stator_bundle::Warning;
use stator_compiler::document::{self, Numbers};
use stator_compiler::{Compiled, Inputs, Part};
use stator_proto::{ErrorCode, Member, RunInfo};
use utoipa::ToSchema;

use super::{Active, InEnvironment, Source};
use crate::bundles::{self, Intake, Provenance, Received};
use crate::db::{Moment, Stored, sql};
use crate::error::{Error, Kind, Result};
use crate::http::Shared;
use crate::http::body::Sent;
use crate::keys::{Admin, Caller};
use crate::{Plane, audit, recordings, runs};

const COOLDOWN: Duration = Duration::from_secs(300);
/// The keys of a manifest that say how its back end is reached.
const CONNECTION: [&str; 6] = ["baseUrl", "baseUrls", "extraOrigins", "auth", "headers", "command"];

/// What to read. Without `manifest`, the back end of the active bundle.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Sync {
    /// `mcp`, `graphql` or `sql`. Default: the active bundle's.
    kind: Option<String>,
    /// An object, or JSON or YAML text.
    #[schema(value_type = Option<Value>)]
    manifest: Option<Box<RawValue>>,
    #[schema(value_type = Option<Value>)]
    overlay: Option<Box<RawValue>>,
    /// Reads even if the last sync was under five minutes ago.
    force: bool,
}

async fn compile(plane: &Plane, inputs: Inputs) -> Result<Compiled> {
    let (limits, _turn) = (plane.settings.compile, plane.bundles.compiling.acquire().await);
    Ok(tokio::task::spawn_blocking(move || stator_compiler::compile(inputs, &limits)).await??)
}

/// A bundle without operations, which tells a worker where to read. Gives its digest.
pub(crate) async fn probe(plane: &Plane, kind: &str, mut manifest: Value, local: bool) -> Result<String> {
    manifest
        .as_object_mut()
        .into_iter()
        .for_each(|keys| keys.retain(|key, _| CONNECTION.contains(&key.as_str())));
    let inputs =
        Inputs { spec: json!({ "connector": kind }), manifest: Some(manifest), local, ..Inputs::default() };
    Ok(plane.bundles.save(compile(plane, inputs).await?).await?.digest.clone())
}

/// Has a worker read the catalogue that `probe` points to.
pub(crate) async fn catalogue(
    plane: &Arc<Plane>,
    caller: &Caller,
    environment: &str,
    probe: Member,
) -> Result<Value> {
    let run = runs::blank(plane, caller, plane.settings.run.default);
    let run = RunInfo { environment: environment.into(), introspects: true, read_only: true, ..run };
    let (id, sealed_token) = (run.id.clone(), runs::seal_token(plane, caller, &run.id));
    let run = RunInfo { members: vec![probe], sealed_token, ..run };
    if let Some(failure) = runs::off_the_record(plane, run, String::new(), None).await?.failure {
        let kind = if failure.is(ErrorCode::AtCapacity) { Kind::Unavailable } else { Kind::BackEndFailed };
        return Err(
            kind.with(format!("The catalogue could not be read ({}). {}", failure.code, failure.message))
        );
    }
    let kept =
        recordings::read(plane, &id).await?.ok_or_else(|| Error::internal("the worker kept no catalogue"))?;
    recordings::delete(&id).run(plane.pool()).await?;
    let limits = plane.settings.compile;
    Ok(tokio::task::spawn_blocking(move || document::read(&kept, Part::Spec, Numbers::Nearest, &limits))
        .await??)
}

/// Takes the source's turn, which a failed reading uses up too.
async fn begin(
    plane: &Plane,
    caller: &Caller,
    source: &Source,
    environment: &str,
    force: bool,
) -> Result<()> {
    let now = Moment::now();
    let turn = sql!(
        "INSERT INTO syncs (source_id, environment, tried_at) VALUES ($1, $2, $3)
         ON CONFLICT (source_id, environment) DO UPDATE SET tried_at = excluded.tried_at",
        &source.id,
        environment,
        now
    );
    let mut tx = plane.db.begin().await?;
    if turn.when(" WHERE syncs.tried_at <= ", (!force).then(|| now.minus(COOLDOWN))).run(&mut *tx).await? == 0
    {
        return Err(Kind::TooSoon.with(
            "The catalogue was asked for in the last five minutes, the cooldown of a sync. Try again later.",
        ));
    }
    audit::change(&mut tx, caller, "source.sync", Some(&source.slug), Some(environment), json!({})).await?;
    Ok(tx.commit().await?)
}

async fn sync(
    plane: &Arc<Plane>,
    caller: &Caller,
    source: &Source,
    environment: &str,
    wanted: Sync,
) -> Result<Received> {
    let limits = plane.settings.compile;
    let documents = move || {
        Ok::<_, Error>((
            bundles::document(wanted.manifest.as_deref(), Part::Manifest, &limits)?,
            bundles::document(wanted.overlay.as_deref(), Part::Overlay, &limits)?,
        ))
    };
    let ((manifest, _), (overlay, overlay_hash)) = tokio::task::spawn_blocking(documents).await??;
    let active = match super::active(plane, caller, &source.slug, environment).await {
        Err(error) if error.kind == Kind::NotFound && manifest.is_some() => None,
        active => Some(active?),
    };
    let kind = wanted.kind.or_else(|| Some(active.as_ref()?.loaded.bundle.kind.clone())).unwrap_or_default();
    if kind.is_empty() || active.as_ref().is_some_and(|active| active.is_composed()) {
        return Err(Kind::InvalidRequest.with(
            "Only a source of the `kind` mcp, graphql or sql has a catalogue to read. Upload a spec instead.",
        ));
    }
    // Only the same address keeps what the command line allowed it.
    let same = active.as_deref().filter(|_| manifest.is_none());
    let manifest =
        manifest.or_else(|| same.map(|active| json!(active.loaded.bundle.manifest))).unwrap_or_default();
    let local = same.is_some_and(|active| active.local);
    let digest = probe(plane, &kind, manifest.clone(), local).await?;
    begin(plane, caller, source, environment, wanted.force || same.is_none()).await?;
    let member = same.map_or_else(
        || Member { slug: source.slug.clone(), source_id: source.id.clone(), ..Member::default() },
        Active::pin,
    );
    let spec = catalogue(plane, caller, environment, Member { digest, ..member }).await?;
    let mut compiled =
        compile(plane, Inputs { spec, overlay, manifest: Some(manifest), local, ..Inputs::default() })
            .await?;
    if let Some(active) = same.filter(|_| overlay_hash.is_none()) {
        let earlier = sql!("SELECT provenance FROM bundles WHERE id = $1", &active.bundle_id)
            .first::<(Stored<Provenance>,)>(plane.pool())
            .await?;
        let lost = || Warning {
            pointer: "overlay#".into(),
            message: "the active bundle was made with an overlay, and this one without".into(),
        };
        compiled.warnings.extend(earlier.and_then(|(earlier,)| earlier.0.overlay_hash).map(|_| lost()));
    }
    let provenance = Provenance { overlay_hash, ..Provenance::default() };
    let received = bundles::receive(
        plane,
        caller,
        Intake { source, environment, compiled, provenance, promotion: None, gated: false },
    )
    .await?;
    same.into_iter().for_each(|active| plane.local.extend(&active.bundle_id, &received.bundle_id));
    let done = sql!(
        "UPDATE syncs SET read_at = tried_at, bundle_id = $1 WHERE source_id = $2 AND environment = $3",
        &received.bundle_id,
        &source.id,
        environment
    );
    done.run(plane.pool()).await?;
    Ok(received)
}

/// The newest catalogue of `active`'s back end, read again unless that was done a moment ago. The
/// flag says that the last reading failed.
pub(crate) async fn refreshed(
    plane: &Arc<Plane>,
    caller: &Caller,
    active: &Active,
) -> Result<(Arc<bundles::Loaded>, bool)> {
    if let Err(error) =
        Box::pin(sync(plane, caller, &active.source, &active.environment, Sync::default())).await
    {
        tracing::debug!(source = active.source.slug, "the catalogue was not refreshed: {error}");
    }
    let last = sql!(
        "SELECT tried_at, read_at, b.digest, (SELECT promoted_at FROM bundles WHERE id = $3) FROM syncs s LEFT JOIN bundles b ON b.id = s.bundle_id
         WHERE s.source_id = $1 AND s.environment = $2",
        &active.source.id,
        &active.environment,
        &active.bundle_id
    );
    let (tried_at, read_at, digest, promoted_at): (Moment, Option<Moment>, Option<String>, Option<Moment>) =
        last.first(plane.pool()).await?.unwrap_or_default();
    let loaded = match digest.filter(|_| read_at >= promoted_at) {
        Some(digest) => plane.bundles.load(&digest).await?,
        None => active.loaded.clone(),
    };
    Ok((loaded, read_at != Some(tried_at)))
}

/// Read a back end's catalogue, and store it as a bundle. Nothing is promoted.
#[utoipa::path(post, path = "/api/sources/{slug}/sync", tag = "sources", operation_id = "syncSource",
    params(("slug" = String, Path), InEnvironment), request_body = Sync, responses((status = 200, body = Received)))]
pub(super) async fn route(
    State(plane): Shared,
    Admin(caller): Admin,
    Path(slug): Path<String>,
    Query(place): Query<InEnvironment>,
    Sent(wanted): Sent<Sync>,
) -> Result<Json<Received>> {
    let source = super::find(&plane, &caller, &slug).await?;
    sync(&plane, &caller, &source, place.name()?, wanted).await.map(Json)
}
