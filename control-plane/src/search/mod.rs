//! Searching a source's SDK, with a record of each search.

pub(crate) mod vectors;

use std::sync::Arc;
use std::time::Instant;

use axum::Json;
use axum::extract::{Path, Query, State};
use http::HeaderMap;
use serde::{Deserialize, Serialize};
use serde_json::json;
use stator_bundle::search::{Answer, DEFAULT_LIMIT, Scope, search_all};
use stator_bundle::text::clip;
use stator_script::Client;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::Plane;
use crate::audit::{self, Actor, Entry, Origin};
use crate::db::{Moment, new_id};
use crate::error::{Kind, Result};
use crate::http::{Routes, Shared};
use crate::keys::{Caller, Viewer};
use crate::sources::{self, Active, InEnvironment};
use crate::view::with_clients;

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(get))
}

/// What to look for.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct Search {
    /// A few words, or the name of a method, namespace or type.
    pub query: String,
    /// From 1 to 20. Default: 12.
    pub limit: Option<usize>,
}

pub(crate) async fn search(
    plane: &Arc<Plane>,
    caller: &Caller,
    active: Arc<Active>,
    wanted: Search,
    origin: Origin,
) -> Result<Answer> {
    let (at, started) = (Moment::now(), Instant::now());
    let views = active.views(caller);
    let (query, searched) = (clip(&wanted.query, 500).into_owned(), active.clone());
    active.members().iter().for_each(|member| vectors::prepare_in_background(plane, &member.loaded));
    let model = plane.model.clone();
    // The first search of a bundle builds its index.
    let answer = tokio::task::spawn_blocking(move || {
        let (members, asked) = (searched.members(), clip(&wanted.query, 1000));
        let similarities: Vec<_> =
            members.iter().map(|member| member.loaded.vectors.similarity(model.as_deref(), &asked)).collect();
        with_clients(members, &views, |clients| {
            let scopes = clients
                .iter()
                .zip(&similarities)
                .map(|(&Client { bundle, visible }, similarity)| Scope { bundle, similarity, visible });
            search_all(&scopes.collect::<Vec<_>>(), &wanted.query, wanted.limit.unwrap_or(DEFAULT_LIMIT))
        })
    });
    let answer = answer.await?;
    let found = answer.as_ref().ok();
    let status =
        found.map_or(audit::FAILED, |answer| if answer.matched { audit::SUCCEEDED } else { "empty" });
    plane.metrics.searched(status);
    let id = new_id("srch");
    let record = json!({
        "id": id, "kind": audit::SEARCH, "status": status, "at": at, "query": query,
        "source": active.source.slug, "environment": active.environment, "bundleId": active.bundle_id,
        "caller": Actor::from(caller), "transport": origin.transport, "client": origin.client, "sessionId": origin.session_id,
        "durationMs": started.elapsed().as_micros() as f64 / 1000.0,
        "hits": found.map_or(0, |answer| answer.operations.len()), "bytesOut": found.map_or(0, |answer| answer.text.len()),
    });
    let entry = Entry {
        id,
        org_id: caller.org_id.clone(),
        kind: audit::SEARCH,
        source: Some(active.source.slug.clone()),
        environment: Some(active.environment.clone()),
        caller_id: caller.id.clone(),
        status,
        at,
        ends_by: None,
        attempt: 0,
        tally: None,
        usage: Vec::new(),
        record: record.to_string(),
    };
    if !plane.recorder.is_full() {
        plane.recorder.add(entry);
    }
    answer.map_err(|error| Kind::InvalidRequest.with(error.to_string()))
}

/// What `search_sdk` would answer.
#[derive(Serialize, ToSchema)]
struct Found {
    text: String,
    /// The hits in order, as `METHOD /path`.
    operations: Vec<String>,
}

/// Search a source's SDK.
#[utoipa::path(get, path = "/api/sources/{slug}/search", tag = "sources", operation_id = "searchSdk",
    params(("slug" = String, Path), InEnvironment, Search), responses((status = 200, body = Found)))]
async fn get(
    State(plane): Shared,
    Viewer(caller): Viewer,
    Path(slug): Path<String>,
    Query(place): Query<InEnvironment>,
    Query(wanted): Query<Search>,
    headers: HeaderMap,
) -> Result<Json<Found>> {
    let active = sources::active(&plane, &caller, &slug, place.name()?).await?;
    let Answer { text, operations, .. } =
        search(&plane, &caller, active, wanted, Origin::api(&headers)).await?;
    Ok(Json(Found { text, operations }))
}
