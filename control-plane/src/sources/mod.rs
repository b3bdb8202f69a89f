//! Sources. Every query about one starts from [`find`], which holds it to the caller's organization.

mod active;
mod routes;
pub(crate) mod sync;

use serde::{Deserialize, Serialize};
use serde_json::json;
use stator_bundle::text::clip;
use utoipa::{IntoParams, ToSchema};

pub(crate) use active::{Active, active, compose};
pub(crate) use routes::routes;

use crate::db::{Flag, Moment, Query, new_id, sql};
use crate::error::{Kind, Result};
use crate::keys::Caller;
use crate::{Plane, audit};

/// The environment that is meant when none is named.
pub const DEFAULT_ENVIRONMENT: &str = "production";

/// One API.
#[derive(Clone, Serialize, sqlx::FromRow, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Source {
    pub id: String,
    pub slug: String,
    /// Whether an admin has turned its scripts off.
    pub execute_disabled: Flag,
    pub created_at: Moment,
}

impl Source {
    fn select(org_id: &str) -> Query {
        sql!("SELECT id, slug, execute_disabled, created_at FROM sources WHERE org_id = $1", org_id)
    }
}

/// The environment that a request is about.
#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct InEnvironment {
    /// Default: `production`.
    pub environment: Option<String>,
}

impl InEnvironment {
    pub(crate) fn given(&self) -> Option<&str> {
        self.environment.as_deref().filter(|name| !name.is_empty())
    }

    pub(crate) fn name(&self) -> Result<&str> {
        let name = self.given().unwrap_or(DEFAULT_ENVIRONMENT);
        check_slug("An environment's name", name).map(|()| name)
    }
}

/// Refuses a name that could not stand in a URL as it is. `what` begins the message.
pub fn check_slug(what: &str, slug: &str) -> Result<()> {
    let plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    if slug.len() > 63 || !slug.starts_with(plain) || !slug.chars().all(|c| plain(c) || c == '-' || c == '_')
    {
        return Err(Kind::InvalidRequest.with(format!(
            "{what} is 1 to 63 lower-case letters, digits, - and _, starting with a letter or digit; {:?} is not.",
            clip(slug, 80)
        )));
    }
    Ok(())
}

pub(crate) async fn find(plane: &Plane, caller: &Caller, slug: &str) -> Result<Source> {
    caller.require_source(slug)?;
    in_org(plane, &caller.org_id, slug).await
}

async fn in_org(plane: &Plane, org_id: &str, slug: &str) -> Result<Source> {
    Source::select(org_id).with(" AND slug = ", slug).first(plane.pool()).await?.ok_or_else(|| {
        let slug = clip(slug, 80);
        Kind::NotFound
            .with(format!("There is no source \"{slug}\". An admin can make it with `stator source create`."))
    })
}

pub(crate) async fn create(plane: &Plane, caller: &Caller, slug: &str) -> Result<Source> {
    check_slug("A source's slug", slug)?;
    caller.require_source(slug)?;
    let source = Source {
        id: new_id("src"),
        slug: slug.into(),
        execute_disabled: Flag(false),
        created_at: Moment::now(),
    };
    let mut tx = plane.db.begin().await?;
    let insert = sql!(
        "INSERT INTO sources (id, org_id, slug, created_at) VALUES ($1, $2, $3, $4) ON CONFLICT (org_id, slug) DO NOTHING",
        &source.id,
        &caller.org_id,
        slug,
        source.created_at,
    );
    if insert.run(&mut *tx).await? == 0 {
        return Err(Kind::Conflict.with(format!("The source \"{slug}\" exists already.")));
    }
    audit::change(&mut tx, caller, "source.create", Some(slug), None, json!({})).await?;
    tx.commit().await?;
    Ok(source)
}
