//! Promotion and rollback. Each environment has a stack of releases, whose top is the active bundle.

use serde_json::json;

use crate::audit;
use crate::db::{Moment, Query, Transaction, sql};
use crate::error::{Error, Kind, Result};
use crate::keys::Caller;

/// One entry of the stack.
#[derive(Clone, sqlx::FromRow)]
pub(crate) struct Released {
    pub bundle_id: String,
    pub digest: String,
    revision: i64,
}

/// The active bundle and the one before it, as far as they exist.
pub(crate) fn top(source_id: &str, environment: &str) -> Query {
    sql!(
        "SELECT bundle_id, digest, revision FROM releases r JOIN bundles b ON b.id = r.bundle_id
         WHERE r.source_id = $1 AND r.environment = $2 ORDER BY revision DESC LIMIT 2",
        source_id,
        environment
    )
}

/// An environment whose release nobody else can change until the transaction ends.
pub(crate) struct Release<'a> {
    source_id: &'a str,
    slug: &'a str,
    environment: &'a str,
    revision: i64,
    pub active: Option<Released>,
    pub before: Option<Released>,
}

impl<'a> Release<'a> {
    pub(crate) async fn lock(
        tx: &mut Transaction,
        source_id: &'a str,
        slug: &'a str,
        environment: &'a str,
    ) -> Result<Self> {
        let turn =
            sql!("UPDATE sources SET revision = revision + 1 WHERE id = $1 RETURNING revision", source_id);
        let (revision,) =
            turn.first(&mut **tx).await?.ok_or_else(|| Error::internal("the source is gone"))?;
        let mut stack = top(source_id, environment).all(&mut **tx).await?.into_iter();
        Ok(Self { source_id, slug, environment, revision, active: stack.next(), before: stack.next() })
    }

    pub(crate) fn active_id(&self) -> Option<&str> {
        self.active.as_ref().map(|active| active.bundle_id.as_str())
    }

    /// Refuses to go on if the active bundle is not the one that the caller looked at.
    pub(crate) fn expect(&self, bundle_id: Option<&str>) -> Result<()> {
        if self.active_id() != bundle_id {
            let now = self.active_id().unwrap_or("none");
            return Err(Kind::Conflict
                .with(format!("The active bundle has changed to {now}. Review the release and try again.")));
        }
        Ok(())
    }

    /// The bundle that a rollback would go to, were `bundle_id` active.
    pub(crate) fn previous(&self, bundle_id: &str) -> Option<String> {
        let previous = if self.active_id() == Some(bundle_id) { &self.before } else { &self.active };
        previous.as_ref().map(|released| released.bundle_id.clone())
    }

    pub(crate) async fn promote(&self, tx: &mut Transaction, caller: &Caller, bundle_id: &str) -> Result<()> {
        if self.active_id() == Some(bundle_id) {
            return Ok(());
        }
        let push = sql!(
            "INSERT INTO releases (source_id, environment, revision, bundle_id) VALUES ($1, $2, $3, $4)",
            self.source_id,
            self.environment,
            self.revision,
            bundle_id
        );
        push.run(&mut **tx).await?;
        self.activate(tx, caller, "bundle.promote", bundle_id).await
    }

    /// Gives the bundle that is active afterwards.
    pub(crate) async fn roll_back(&self, tx: &mut Transaction, caller: &Caller) -> Result<&Released> {
        let (Some(active), Some(before)) = (&self.active, &self.before) else {
            let (slug, environment) = (self.slug, self.environment);
            return Err(Kind::Conflict
                .with(format!("\"{slug}\" has no earlier bundle in {environment} to go back to.")));
        };
        let pop = sql!(
            "DELETE FROM releases WHERE source_id = $1 AND environment = $2 AND revision = $3",
            self.source_id,
            self.environment,
            active.revision
        );
        pop.run(&mut **tx).await?;
        self.activate(tx, caller, "bundle.rollback", &before.bundle_id).await.map(|()| before)
    }

    async fn activate(
        &self,
        tx: &mut Transaction,
        caller: &Caller,
        action: &str,
        bundle_id: &str,
    ) -> Result<()> {
        sql!("UPDATE bundles SET status = 'superseded' WHERE id = $1", self.active_id())
            .run(&mut **tx)
            .await?;
        sql!(
            "UPDATE bundles SET status = 'active', promoted_at = $1 WHERE id = $2",
            Moment::now(),
            bundle_id
        )
        .run(&mut **tx)
        .await?;
        let detail = json!({ "bundleId": bundle_id, "previousBundleId": self.active_id() });
        audit::change(tx, caller, action, Some(self.slug), Some(self.environment), detail).await
    }
}
