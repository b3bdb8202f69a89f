//! Storing, listing and removing secrets. No route gives a value back.

use axum::Json;
use axum::extract::{Path, Query, State};
use http::StatusCode;
use secrecy::zeroize::Zeroizing;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use stator_bundle::manifest::is_secret_name;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::db::{Moment, sql};
use crate::error::{Kind, Result};
use crate::http::body::Sent;
use crate::http::listing::{Page, Paging};
use crate::http::{Routes, Shared};
use crate::keys::Admin;
use crate::sources::InEnvironment;
use crate::{audit, sources};

const MAX_VALUE_BYTES: usize = 64 << 10;

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(set, remove)).routes(routes!(list))
}

/// A secret, without its value.
#[derive(Serialize, sqlx::FromRow, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Secret {
    name: String,
    environment: String,
    updated_by: String,
    updated_at: Moment,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct SecretValue {
    // Any JSON, so that a parse error never repeats the value.
    #[schema(value_type = String)]
    value: Value,
}

/// Store a secret.
#[utoipa::path(put, path = "/api/sources/{slug}/secrets/{name}", tag = "secrets", operation_id = "setSecret",
    params(("slug" = String, Path), ("name" = String, Path), InEnvironment), request_body = SecretValue,
    responses((status = 200, body = Secret)))]
async fn set(
    State(plane): Shared,
    Admin(caller): Admin,
    Path((slug, name)): Path<(String, String)>,
    Query(place): Query<InEnvironment>,
    Sent(sent): Sent<SecretValue>,
) -> Result<Json<Secret>> {
    let (source, environment) = (sources::find(&plane, &caller, &slug).await?, place.name()?);
    if !is_secret_name(&name) {
        return Err(Kind::InvalidRequest.with("A secret's name is 1 to 128 letters, digits and _ . -"));
    }
    let value = Zeroizing::new(match sent.value {
        Value::String(text) if (1..=MAX_VALUE_BYTES).contains(&text.len()) => text,
        Value::Number(number) => number.to_string(),
        _ => {
            return Err(
                Kind::InvalidRequest.with(format!("`value` must be text of 1 to {MAX_VALUE_BYTES} bytes."))
            );
        }
    });
    let secret = Secret {
        name,
        environment: environment.into(),
        updated_by: caller.name.clone(),
        updated_at: Moment::now(),
    };
    let upsert = sql!(
        "INSERT INTO secrets (source_id, environment, name, key_id, sealed, updated_by, updated_at)
         VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT (source_id, environment, name) DO UPDATE SET
         key_id = excluded.key_id, sealed = excluded.sealed, updated_by = excluded.updated_by, updated_at = excluded.updated_at",
        &source.id,
        environment,
        &secret.name,
        plane.keyring.current.id(),
        plane.keyring.seal(&[&source.id, environment, &secret.name], value.as_bytes())?,
        &secret.updated_by,
        secret.updated_at,
    );
    let mut tx = plane.db.begin().await?;
    upsert.run(&mut *tx).await?;
    audit::change(
        &mut tx,
        &caller,
        "secret.set",
        Some(&slug),
        Some(environment),
        json!({ "name": secret.name }),
    )
    .await?;
    plane.commit(tx).await?;
    Ok(Json(secret))
}

/// Remove a secret.
#[utoipa::path(delete, path = "/api/sources/{slug}/secrets/{name}", tag = "secrets", operation_id = "deleteSecret",
    params(("slug" = String, Path), ("name" = String, Path), InEnvironment), responses((status = 204)))]
async fn remove(
    State(plane): Shared,
    Admin(caller): Admin,
    Path((slug, name)): Path<(String, String)>,
    Query(place): Query<InEnvironment>,
) -> Result<StatusCode> {
    let (source, environment) = (sources::find(&plane, &caller, &slug).await?, place.name()?);
    let mut tx = plane.db.begin().await?;
    let delete = sql!(
        "DELETE FROM secrets WHERE source_id = $1 AND environment = $2 AND name = $3",
        &source.id,
        environment,
        &name
    );
    if delete.run(&mut *tx).await? == 0 {
        return Err(Kind::NotFound.with(format!("There is no such secret in {environment}.")));
    }
    audit::change(&mut tx, &caller, "secret.delete", Some(&slug), Some(environment), json!({ "name": name }))
        .await?;
    plane.commit(tx).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// List the names of an environment's secrets.
#[utoipa::path(get, path = "/api/sources/{slug}/secrets", tag = "secrets", operation_id = "listSecrets",
    params(("slug" = String, Path), InEnvironment, Paging), responses((status = 200, body = Page<Secret>)))]
async fn list(
    State(plane): Shared,
    Admin(caller): Admin,
    Path(slug): Path<String>,
    Query(place): Query<InEnvironment>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Secret>>> {
    let source = sources::find(&plane, &caller, &slug).await?;
    let query = sql!(
        "SELECT name, environment, updated_by, updated_at FROM secrets WHERE source_id = $1 AND environment = $2",
        &source.id,
        place.name()?
    );
    let rows = paging.bound(query, "updated_at", "name")?.all(plane.pool()).await?;
    Ok(Json(paging.page(rows, |secret: &Secret| (secret.updated_at, &secret.name))))
}
