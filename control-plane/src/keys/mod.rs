//! API keys. Only their hashes are stored.

mod caller;
mod routes;

use std::str::FromStr;
use std::sync::Arc;

use rand::distr::{Alphanumeric, SampleString};
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use serde_json::json;
use stator_policy::Role;
use utoipa::ToSchema;

pub(crate) use caller::{Admin, Caller, Editor, Viewer, bearer};
pub(crate) use routes::routes;

use crate::db::{Moment, Query, Stored, Transaction, sql};
use crate::error::{Kind, Result};
use crate::keyring::{same, sha256};
use crate::{Plane, audit};

/// The shortest secret part that is safe behind a fast hash.
const MIN_SECRET_CHARS: usize = 24;

/// A whole key, `amt_<id>_<secret>`.
#[derive(Clone, Debug)]
pub struct ApiKey {
    id: String,
    text: SecretString,
}

/// The text cannot be a key.
#[derive(Debug, thiserror::Error)]
#[error(
    "a key is amt_<id>_<secret>, both parts letters and digits, with a secret of at least {MIN_SECRET_CHARS}"
)]
pub struct BadKey;

impl FromStr for ApiKey {
    type Err = BadKey;

    fn from_str(text: &str) -> Result<Self, BadKey> {
        let (id, secret) = text.strip_prefix("amt_").and_then(|rest| rest.split_once('_')).ok_or(BadKey)?;
        let fits = |part: &str, least| {
            (least..=200).contains(&part.len()) && part.bytes().all(|byte| byte.is_ascii_alphanumeric())
        };
        (fits(id, 1) && fits(secret, MIN_SECRET_CHARS))
            .then(|| Self { id: id.into(), text: text.into() })
            .ok_or(BadKey)
    }
}

impl ApiKey {
    pub(crate) fn generate() -> Self {
        let random = |length| Alphanumeric.sample_string(&mut rand::rng(), length);
        Self::of(random(12), &random(40))
    }

    pub(crate) fn of(id: String, secret: &str) -> Self {
        Self { text: format!("amt_{id}_{secret}").into(), id }
    }

    /// The key itself, to show once.
    pub fn reveal(&self) -> &str {
        self.text.expose_secret()
    }
}

/// What a new key may do.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub(crate) struct Grant {
    pub name: String,
    /// `viewer`, `editor`, `admin` or `owner`; at most the issuer's.
    #[schema(value_type = String)]
    pub role: Role,
    /// The sources that it is limited to. Default: the issuer's.
    pub sources: Option<Vec<String>>,
    /// Default: when the issuer's key expires.
    pub expires_at: Option<Moment>,
}

impl Grant {
    pub(crate) fn unlimited(name: &str, role: Role) -> Self {
        Self { name: name.into(), role, sources: None, expires_at: None }
    }
}

/// A key, without its secret.
#[derive(Serialize, sqlx::FromRow, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Key {
    id: String,
    name: String,
    role: String,
    #[schema(value_type = Option<Vec<String>>)]
    sources: Option<Stored<Vec<String>>>,
    created_by: String,
    created_at: Moment,
    expires_at: Option<Moment>,
    revoked_at: Option<Moment>,
    #[serde(skip)]
    org_id: String,
    #[serde(skip)]
    hash: Vec<u8>,
}

impl Key {
    fn select() -> Query {
        sql!(
            "SELECT id, name, role, sources, created_by, created_at, expires_at, revoked_at, org_id, hash FROM api_keys"
        )
    }

    fn holder(&self) -> Caller {
        let role = self.role.parse().unwrap_or(Role::Viewer);
        Caller {
            id: self.id.clone(),
            name: self.name.clone(),
            org_id: self.org_id.clone(),
            role,
            highest_role: role,
            environments: Vec::new(),
            sources: self.sources.clone().map(|sources| sources.0),
            expires_at: self.expires_at,
            token: None,
        }
    }
}

/// Stores `key`, unless one with its id exists. Says whether it did.
pub(crate) async fn insert(
    tx: &mut Transaction,
    issuer: &Caller,
    key: &ApiKey,
    grant: &Grant,
) -> Result<bool> {
    let inserted = sql!(
        "INSERT INTO api_keys (id, org_id, name, role, hash, sources, created_by, created_at, expires_at)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9) ON CONFLICT (id) DO NOTHING",
        &key.id,
        &issuer.org_id,
        &grant.name,
        grant.role.name(),
        sha256(key.reveal().as_bytes()),
        grant.sources.as_ref().map(|sources| Stored(sources).text()),
        &issuer.name,
        Moment::now(),
        grant.expires_at,
    );
    if inserted.run(&mut **tx).await? == 0 {
        return Ok(false);
    }
    let detail = json!({ "id": key.id, "name": grant.name, "role": grant.role, "sources": grant.sources });
    audit::change(tx, issuer, "key.create", None, None, detail).await?;
    Ok(true)
}

pub(crate) async fn verify(plane: &Arc<Plane>, text: &str) -> Result<Arc<Caller>> {
    let refuse = |why: &str| Kind::Unauthenticated.with(format!("The key {why}."));
    let read = |id: String| {
        let plane = plane.clone();
        async move {
            let key: Option<Key> = Key::select().with(" WHERE id = ", id).first(plane.pool()).await?;
            key.map(|key| (Arc::new(key.holder()), Arc::new(key))).ok_or_else(|| refuse("is not known"))
        }
    };
    let id = text.parse::<ApiKey>().map_err(|_| refuse("does not have the form amt_<id>_<secret>"))?.id;
    let (caller, key) = plane.keys.get(id, read).await?;
    if !same(&key.hash, &sha256(text.as_bytes())) {
        Err(refuse("is not known"))
    } else if key.revoked_at.is_some() {
        Err(refuse("has been revoked"))
    } else if key.expires_at.is_some_and(|end| end <= Moment::now()) {
        Err(refuse("has expired"))
    } else {
        Ok(caller)
    }
}
