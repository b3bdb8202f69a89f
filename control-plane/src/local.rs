//! What whoever started the process can do without a key: `serve --openapi`, `--stdio` and `exec`.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use secrecy::SecretString;
use serde_json::Value;
use stator_compiler::Compiled;
use stator_policy::Role;
use stator_proto::Member;
use tokio_util::sync::CancellationToken;

use crate::audit::Origin;
use crate::bundles::{self, Candidate, Provenance, Release};
use crate::db::Stored;
use crate::error::{Kind, Result};
use crate::keys::{self, ApiKey, Caller, Grant};
use crate::orgs::DEFAULT_ORG;
use crate::runs::{self, RunReply};
use crate::{ControlPlane, DEFAULT_ENVIRONMENT, RunRequest, mcp, sources};

/// The bundles that came from the command line, by id, each with any credential that came with it.
#[derive(Default)]
pub(crate) struct LocalBundles(Mutex<HashMap<String, Option<SecretString>>>);

impl LocalBundles {
    pub(crate) fn has(&self, bundle_id: &str) -> bool {
        self.0.lock().contains_key(bundle_id)
    }

    /// For a local bundle: its credential, or else the process's variable `name`.
    pub(crate) fn value(&self, bundle_id: &str, name: &str) -> Option<SecretString> {
        let given = self.0.lock().get(bundle_id)?.clone();
        given.or_else(|| std::env::var(name).ok().filter(|value| !value.is_empty()).map(Into::into))
    }

    /// Gives `heir` whatever `bundle_id` is allowed.
    pub(crate) fn extend(&self, bundle_id: &str, heir: &str) {
        let mut all = self.0.lock();
        let given = all.get(bundle_id).cloned();
        all.extend(given.map(|given| (heir.to_owned(), given)));
    }
}

impl ControlPlane {
    async fn operator(&self, role: Role) -> Result<Caller> {
        Ok(Caller::operator(&self.0.db.org_id(DEFAULT_ORG).await?, role))
    }

    /// Reads the catalogue of the back end of `kind` that `manifest` points to, which may be a local program.
    pub async fn introspect_local(
        &self,
        slug: &str,
        kind: &str,
        manifest: Value,
        credential: Option<SecretString>,
    ) -> Result<Value> {
        let (plane, caller) = (&self.0, self.operator(Role::Owner).await?);
        let (digest, bundle_id) =
            (sources::sync::probe(plane, kind, manifest, true).await?, crate::db::new_id("probe"));
        plane.local.0.lock().insert(bundle_id.clone(), credential);
        let probe = Member { slug: slug.into(), bundle_id, digest, local: true, ..Member::default() };
        sources::sync::catalogue(plane, &caller, DEFAULT_ENVIRONMENT, probe).await
    }

    /// Makes `compiled` the active bundle of `slug`. That one bundle may read the process's variables
    /// and reach private addresses.
    pub async fn activate_local(
        &self,
        slug: &str,
        mut compiled: Compiled,
        credential: Option<SecretString>,
    ) -> Result<()> {
        let (plane, caller) = (&self.0, self.operator(Role::Owner).await?);
        let source = match sources::find(plane, &caller, slug).await {
            Err(error) if error.kind == Kind::NotFound => sources::create(plane, &caller, slug).await?,
            found => found?,
        };
        let warnings = std::mem::take(&mut compiled.warnings);
        let loaded = plane.bundles.save(compiled).await?;
        crate::search::vectors::prepare(plane, &loaded).await?;
        let mut tx = plane.db.begin().await?;
        let release = Release::lock(&mut tx, &source.id, slug, DEFAULT_ENVIRONMENT).await?;
        let candidate = Candidate {
            source: &source,
            environment: DEFAULT_ENVIRONMENT,
            loaded: &loaded,
            provenance: Provenance::default(),
            warnings: &warnings,
        };
        let id = bundles::insert(&mut tx, &caller, candidate).await?;
        release.promote(&mut tx, &caller, &id).await?;
        plane.local.0.lock().insert(id, credential);
        plane.commit(tx).await
    }

    /// An editor's key for `slug` and the sources that it composes. It is the same at every start with the same data, until it is revoked.
    pub async fn local_key(&self, slug: &str) -> Result<ApiKey> {
        let (plane, caller) = (&self.0, self.operator(Role::Owner).await?);
        let active = sources::active(plane, &caller, slug, DEFAULT_ENVIRONMENT).await?;
        let slugs = [&[slug.to_owned()], active.loaded.bundle.members.as_slice()].concat();
        let slug = slugs.join(" ");
        let grant = Grant { sources: Some(slugs), ..Grant::unlimited("serve", Role::Editor) };
        let mut generation = 0u64;
        loop {
            let derive = |purpose| {
                plane.keyring.current.derive(purpose, &[slug.as_bytes(), &generation.to_be_bytes()])
            };
            let key = ApiKey::of(
                hex::encode(&derive("serve key id")[..6]),
                &hex::encode(&derive("serve key")[..20]),
            );
            let mut tx = plane.db.begin().await?;
            keys::insert(&mut tx, &caller, &key, &grant).await?;
            tx.commit().await?;
            match keys::verify(plane, key.reveal()).await {
                Err(error) if error.kind == Kind::Unauthenticated => generation += 1,
                verified => return verified.map(|_| key),
            }
        }
    }

    /// Runs a script as an admin, against `slug` or no API. Gives the JSON that the HTTP API would.
    pub async fn run_local(
        &self,
        slug: Option<&str>,
        request: RunRequest,
        cancel: CancellationToken,
    ) -> Result<String> {
        let (plane, caller) = (&self.0, self.operator(Role::Admin).await?);
        let active = match slug {
            Some(slug) => Some(sources::active(plane, &caller, slug, DEFAULT_ENVIRONMENT).await?),
            None => None,
        };
        let origin = Origin { transport: "cli", ..Origin::default() };
        Ok(Stored(RunReply::from(
            &runs::execute(plane, &caller, active, request.into(), origin, cancel).await,
        ))
        .text())
    }

    /// Serves `slug` to an editor on stdin and stdout, until stdin ends.
    pub async fn serve_stdio(&self, slug: &str) -> Result<()> {
        let caller = Arc::new(self.operator(Role::Editor).await?);
        let active = sources::active(&self.0, &caller, slug, DEFAULT_ENVIRONMENT).await?;
        mcp::serve_stdio(self.0.clone(), caller, active).await
    }
}
