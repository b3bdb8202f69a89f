//! Organizations. Operators manage them straight in the database; no route does.

use serde::Serialize;
use serde_json::json;
use stator_policy::Role;

use crate::db::{Database, Moment, Transaction, new_id, sql};
use crate::error::{Kind, Result};
use crate::keys::{self, ApiKey, Caller, Grant};
use crate::{audit, sources};

/// The organization that an empty database starts with.
pub(crate) const DEFAULT_ORG: &str = "default";

/// An organization.
#[derive(Serialize, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct Org {
    pub(crate) id: String,
    slug: String,
    created_at: Moment,
}

/// Makes an organization with its first owner key, unless the slug is taken. Says whether it did.
async fn insert(tx: &mut Transaction, slug: &str, key: &ApiKey) -> Result<bool> {
    let operator = Caller::operator(&new_id("org"), Role::Owner);
    let org = sql!(
        "INSERT INTO orgs (id, slug, created_at) VALUES ($1, $2, $3) ON CONFLICT (slug) DO NOTHING",
        &operator.org_id,
        slug,
        Moment::now()
    );
    if org.run(&mut **tx).await? == 0 {
        return Ok(false);
    }
    audit::change(tx, &operator, "org.create", None, None, json!({ "slug": slug })).await?;
    keys::insert(tx, &operator, key, &Grant::unlimited("first owner", Role::Owner)).await
}

impl Database {
    /// Gives an empty database its first organization. Returns the owner key if it had to make one up.
    pub async fn bootstrap(&self, given: Option<ApiKey>) -> Result<Option<ApiKey>> {
        let mut tx = self.begin().await?;
        if sql!("SELECT id FROM orgs LIMIT 1").first::<(String,)>(&mut *tx).await?.is_some() {
            return Ok(None);
        }
        let key = given.clone().unwrap_or_else(ApiKey::generate);
        let made = insert(&mut tx, DEFAULT_ORG, &key).await?;
        tx.commit().await?;
        Ok((made && given.is_none()).then_some(key))
    }

    /// Makes an organization, and returns its first owner key.
    pub async fn create_org(&self, slug: &str) -> Result<ApiKey> {
        sources::check_slug("An organization's slug", slug)?;
        let (key, mut tx) = (ApiKey::generate(), self.begin().await?);
        if !insert(&mut tx, slug, &key).await? {
            return Err(Kind::Conflict.with(format!("The organization \"{slug}\" exists already.")));
        }
        tx.commit().await?;
        Ok(key)
    }

    /// Every organization, newest first.
    pub async fn orgs(&self) -> Result<Vec<Org>> {
        sql!("SELECT id, slug, created_at FROM orgs ORDER BY created_at DESC, id DESC").all(&self.pool).await
    }

    /// Issues another owner key, for an organization that has lost its own.
    pub async fn recover_org(&self, slug: &str) -> Result<ApiKey> {
        let operator = Caller::operator(&self.org_id(slug).await?, Role::Owner);
        let (key, mut tx) = (ApiKey::generate(), self.begin().await?);
        keys::insert(&mut tx, &operator, &key, &Grant::unlimited("recovery", Role::Owner)).await?;
        tx.commit().await?;
        Ok(key)
    }

    pub(crate) async fn org_id(&self, slug: &str) -> Result<String> {
        let found: Option<(String,)> =
            sql!("SELECT id FROM orgs WHERE slug = $1", slug).first(&self.pool).await?;
        Ok(found.ok_or_else(|| Kind::NotFound.with(format!("There is no organization \"{slug}\".")))?.0)
    }
}
