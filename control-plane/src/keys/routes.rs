//! Issuing, listing and revoking keys.

use axum::Json;
use axum::extract::{Path, Query, State};
use http::StatusCode;
use serde::Serialize;
use serde_json::json;
use stator_policy::Role;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Admin, ApiKey, Grant, Key, Viewer};
use crate::db::{Moment, sql};
use crate::error::{Error, Kind, Result};
use crate::http::body::Sent;
use crate::http::listing::{Page, Paging};
use crate::http::{Routes, Shared};
use crate::{audit, sources};

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(create, list)).routes(routes!(revoke)).routes(routes!(me))
}

#[derive(Serialize, ToSchema)]
struct IssuedKey {
    id: String,
    /// Shown only here.
    key: String,
}

/// Issue a key.
#[utoipa::path(post, path = "/api/keys", tag = "keys", operation_id = "createKey", request_body = Grant,
    responses((status = 201, body = IssuedKey)))]
async fn create(
    State(plane): Shared,
    Admin(issuer): Admin,
    Sent(mut grant): Sent<Grant>,
) -> Result<(StatusCode, Json<IssuedKey>)> {
    issuer.require(grant.role)?;
    if grant.name.trim().is_empty()
        || grant.name.chars().count() > 100
        || grant.name.contains(char::is_control)
    {
        return Err(Kind::InvalidRequest.with("`name` must be one line of 1 to 100 characters."));
    }
    if grant.sources.as_ref().is_some_and(|sources| !(1..=200).contains(&sources.len())) {
        return Err(Kind::InvalidRequest.with("`sources` must name 1 to 200 sources. Leave it out for all."));
    }
    for slug in grant.sources.iter().flatten() {
        sources::check_slug("A source's slug", slug)?;
        issuer.require_source(slug)?;
    }
    if grant.expires_at.is_some_and(|end| end <= Moment::now()) {
        return Err(Kind::InvalidRequest.with("`expiresAt` is in the past."));
    }
    if grant.expires_at.zip(issuer.expires_at).is_some_and(|(theirs, ours)| theirs > ours) {
        return Err(Kind::Forbidden.with("A key cannot outlive the one that issues it."));
    }
    grant.sources = grant.sources.or_else(|| issuer.sources.clone());
    grant.expires_at = grant.expires_at.or(issuer.expires_at);
    let key = ApiKey::generate();
    let mut tx = plane.db.begin().await?;
    if !super::insert(&mut tx, &issuer, &key, &grant).await? {
        return Err(Error::internal("a random key id was taken"));
    }
    tx.commit().await?;
    Ok((StatusCode::CREATED, Json(IssuedKey { key: key.reveal().into(), id: key.id })))
}

/// List keys.
#[utoipa::path(get, path = "/api/keys", tag = "keys", operation_id = "listKeys", params(Paging),
    responses((status = 200, body = Page<Key>)))]
async fn list(
    State(plane): Shared,
    Admin(caller): Admin,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Key>>> {
    let query = paging.bound(Key::select().with(" WHERE org_id = ", &caller.org_id), "created_at", "id")?;
    let mut page = paging.page(query.all(plane.pool()).await?, |key: &Key| (key.created_at, &key.id));
    page.items.retain(|key| caller.covers(key.holder().sources.as_deref()));
    Ok(Json(page))
}

/// Revoke a key.
#[utoipa::path(delete, path = "/api/keys/{id}", tag = "keys", operation_id = "revokeKey", params(("id" = String, Path)),
    responses((status = 204)))]
async fn revoke(State(plane): Shared, Admin(caller): Admin, Path(id): Path<String>) -> Result<StatusCode> {
    let mut tx = plane.db.begin().await?;
    // Makes two owners who revoke each other take turns.
    sql!("UPDATE orgs SET slug = slug WHERE id = $1", &caller.org_id).run(&mut *tx).await?;
    let key = Key::select().with(" WHERE org_id = ", &caller.org_id).with(" AND id = ", &id);
    let key: Key = key.first(&mut *tx).await?.ok_or_else(|| Kind::NotFound.with("There is no such key."))?;
    let holder = key.holder();
    caller.require(holder.role)?;
    if !caller.covers(holder.sources.as_deref()) {
        return Err(Kind::Forbidden.with("That key reaches sources that the caller does not."));
    }
    if key.revoked_at.is_some() {
        return Ok(StatusCode::NO_CONTENT);
    }
    let other_owner = sql!(
        "SELECT id FROM api_keys WHERE org_id = $1 AND id <> $2 AND role = 'owner' AND revoked_at IS NULL
         AND (expires_at IS NULL OR expires_at > $3) LIMIT 1",
        &caller.org_id,
        &id,
        Moment::now(),
    );
    if holder.role == Role::Owner && other_owner.first::<(String,)>(&mut *tx).await?.is_none() {
        return Err(Kind::Conflict.with("This is the last owner key. Issue another one first."));
    }
    sql!("UPDATE api_keys SET revoked_at = $1 WHERE id = $2", Moment::now(), &id).run(&mut *tx).await?;
    audit::change(&mut tx, &caller, "key.revoke", None, None, json!({ "id": id, "name": key.name })).await?;
    plane.commit(tx).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Serialize, ToSchema)]
struct Me {
    id: String,
    name: String,
    role: &'static str,
    sources: Option<Vec<String>>,
}

/// Show who the caller is.
#[utoipa::path(get, path = "/api/me", tag = "keys", operation_id = "getMe", responses((status = 200, body = Me)))]
async fn me(Viewer(caller): Viewer) -> Json<Me> {
    Json(Me {
        id: caller.id.clone(),
        name: caller.name.clone(),
        role: caller.role.name(),
        sources: caller.sources.clone(),
    })
}
