//! The control plane and a worker in one process, on SQLite and a folder.

use std::io::Write;
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use serde_json::{Value, json};
use stator_compiler::document::Numbers;
use stator_compiler::{Compiled, Inputs, Part};
use stator_control_plane::{ApiKey, BundleStore, ControlPlane, Keyring, SecretKey, Settings, Workers};
use stator_worker::Worker;
use tempfile::TempDir;

use super::handover::Handover;
use super::{control_plane, database};
use crate::documents::{Companions, Reader};
use crate::mcp_config::{self, Config, Server};
use crate::output;
use crate::settings::{
    Capacity, CompileLimits, RunSettings, Trust, WorkerSettings, misconfigured, variable, variable_list,
};

pub(crate) const LOCAL_SLUG: &str = "api";
/// The slug of a spec that is composed with the servers of a configuration.
const SPEC_SLUG: &str = "openapi";

/// The settings of a platform in one process.
#[derive(clap::Args)]
#[command(next_help_heading = "API")]
pub(crate) struct Parts {
    /// A spec, or what `stator introspect` printed, to make active: a file or URL
    #[arg(long, env = "STATOR_OPENAPI", value_name = "SPEC")]
    pub openapi: Option<String>,
    /// An overlay to apply to it
    #[arg(long, env = "STATOR_OVERLAY", value_name = "FILE", requires = "openapi")]
    overlay: Option<String>,
    /// Its manifest: base URL, auth, limits and policy
    #[arg(long, env = "STATOR_MANIFEST", value_name = "FILE", requires = "openapi")]
    manifest: Option<String>,
    /// Where its calls go, in place of the manifest's or the spec's server
    #[arg(long, env = "STATOR_BASE_URL", value_name = "URL", requires = "openapi", value_parser = crate::settings::base_url)]
    base_url: Option<String>,
    /// An mcp_config.json, whose servers become one source
    #[arg(long, short, env = "STATOR_CONFIG", value_name = "FILE")]
    config: Option<String>,
    #[command(flatten)]
    pub runtime: Runtime,
}

/// How scripts run in this process.
#[derive(clap::Args)]
pub(crate) struct Runtime {
    #[command(flatten)]
    pub trust: Trust,
    #[command(flatten)]
    pub worker: WorkerSettings,
    #[command(flatten)]
    run: RunSettings,
    #[command(flatten)]
    capacity: Capacity,
    #[command(flatten)]
    pub compile: CompileLimits,
}

impl Runtime {
    pub(crate) fn settings(&self) -> Settings {
        self.run.plane(&self.capacity, &self.compile)
    }
}

impl From<Runtime> for Parts {
    fn from(runtime: Runtime) -> Self {
        Self { openapi: None, overlay: None, manifest: None, base_url: None, config: None, runtime }
    }
}

impl Parts {
    pub(crate) fn names_a_source(&self) -> bool {
        self.openapi.is_some() || self.config.is_some()
    }

    pub(crate) async fn config(&self) -> Result<Option<Config>> {
        let Some(place) = self.config.clone() else { return Ok(None) };
        let read =
            move |reader: &Reader| Config::read(reader.document(&place, Part::Other, Numbers::Nearest)?);
        let config = Reader::work(&self.runtime.compile, &self.runtime.trust, read).await;
        config.map(Some).map_err(|error| misconfigured("--config", format!("{error:#}")))
    }

    async fn compile(&self) -> Result<Option<Compiled>> {
        let Some(spec) = self.openapi.clone() else { return Ok(None) };
        let (with, base_url) = (
            Companions { overlay: self.overlay.clone(), manifest: self.manifest.clone() },
            self.base_url.clone(),
        );
        Reader::work(&self.runtime.compile, &self.runtime.trust, move |reader| {
            reader.compile(&spec, &with, base_url)
        })
        .await
        .map(Some)
    }
}

pub(crate) struct Platform {
    pub plane: ControlPlane,
    /// The owner key, if this start had to make one up.
    pub first_key: Option<ApiKey>,
    /// Whether the command line gave it one.
    pub has_source: bool,
    _scratch: Option<TempDir>,
}

/// The key in `folder`, which is made on first use. Only this user can read it.
fn stored_secret_key(folder: &Path) -> Result<SecretKey> {
    let path = folder.join(database::KEY_FILE);
    if !path.exists() {
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        writeln!(file, "{}", SecretKey::generate())?;
        file.as_file().sync_all()?;
        // If another process was first, its key is the one.
        let _ = file.persist_noclobber(&path);
    }
    let text = std::fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))?;
    text.parse().map_err(|why| misconfigured(&path.to_string_lossy(), why))
}

impl Platform {
    /// Without a `data_dir`, nothing is kept.
    pub(crate) async fn start(
        mut settings: Settings,
        model: Option<stator_embedding::Model>,
        parts: &Parts,
        mut config: Option<Config>,
        data_dir: Option<&Path>,
        slug: &str,
    ) -> Result<Self> {
        let (secret_key, others) =
            (variable("STATOR_SECRET_KEY")?, variable_list("STATOR_OTHER_SECRET_KEYS")?);
        let given_key = variable("STATOR_BOOTSTRAP_KEY")?;
        let mut worker = parts.runtime.worker.get(&parts.runtime.capacity, &parts.runtime.trust)?;
        if let Some(config) = &mut config {
            worker.max_runs = config.pool_size.unwrap_or(worker.max_runs);
            worker.variables = std::mem::take(&mut config.variables);
            settings.execute_disabled |= !config.enabled;
        }
        let (worker, limits) = (Arc::new(Worker::new(worker)?), settings.compile);
        let scratch = data_dir
            .is_none()
            .then(|| TempDir::with_prefix("stator-"))
            .transpose()
            .context("cannot make a temporary folder")?;
        let folder = data_dir.or(scratch.as_ref().map(TempDir::path)).unwrap_or(Path::new("."));
        let open = async {
            let made = std::fs::DirBuilder::new().recursive(true).mode(0o700).create(folder);
            made.map_err(|error| {
                misconfigured("STATOR_DATA_DIR", format!("cannot make {}: {error}", folder.display()))
            })?;
            let store =
                BundleStore::folder(folder).map_err(|error| misconfigured("STATOR_DATA_DIR", error))?;
            Ok((store, database::sqlite(folder, data_dir.is_some()).await?))
        };
        let (compiled, (store, db)) = tokio::try_join!(parts.compile(), open)?;
        let keyring = Keyring { current: secret_key.map_or_else(|| stored_secret_key(folder), Ok)?, others };
        let executor = Arc::new(Handover::new(worker.clone()).context("cannot start the threads for runs")?);
        let workers = Workers::Local {
            executor,
            preload: Box::new(move |digest, bundle| worker.preload(digest, bundle)),
        };
        let plane = control_plane::start(stator_control_plane::Parts {
            settings,
            db: db.clone(),
            keyring,
            store,
            workers,
            model,
        })
        .await?;
        let first_key = db.bootstrap(given_key).await?;
        let mut platform = Self { plane, first_key, has_source: compiled.is_some(), _scratch: scratch };
        let config = config.filter(|config| compiled.is_some() || !config.servers.is_empty());
        if let Some(compiled) = compiled {
            output::warnings(&compiled.warnings);
            platform
                .plane
                .activate_local(if config.is_some() { SPEC_SLUG } else { slug }, compiled, None)
                .await?;
        }
        if let Some(config) = config {
            platform.compose(slug, config, limits).await?;
        }
        Ok(platform)
    }

    /// Makes each server that answers a source, and `slug` the one that composes them.
    async fn compose(&mut self, slug: &str, config: Config, limits: stator_compiler::Limits) -> Result<()> {
        let compile = async |spec: Value, manifest: &Value| {
            let inputs = Inputs { spec, manifest: Some(manifest.clone()), local: true, ..Inputs::default() };
            anyhow::Ok(tokio::task::spawn_blocking(move || stator_compiler::compile(inputs, &limits)).await??)
        };
        let activate = async |Server { slug: own, manifest, credential }: &Server| {
            anyhow::ensure!(own != slug, "its name is that of the whole source; rename it");
            let catalogue = self
                .plane
                .introspect_local(own, stator_bundle::kinds::MCP, manifest.clone(), credential.clone())
                .await?;
            Ok(self
                .plane
                .activate_local(own, compile(catalogue, manifest).await?, credential.clone())
                .await?)
        };
        output::progress(format_args!("Reading the tools of {} servers", config.servers.len()));
        let started = futures_util::future::join_all(config.servers.iter().map(activate)).await;
        let working = config.servers.iter().zip(started).filter(|(server, started)| {
            started.as_ref().inspect_err(|why| mcp_config::left_out(&server.slug, why)).is_ok()
        });
        let members: Vec<_> = self
            .has_source
            .then_some(SPEC_SLUG)
            .into_iter()
            .chain(working.map(|(server, _)| server.slug.as_str()))
            .collect();
        if !members.is_empty() {
            self.plane
                .activate_local(slug, compile(json!({ "compose": members }), &config.manifest()).await?, None)
                .await?;
            self.has_source = true;
        }
        Ok(())
    }

    pub(crate) async fn stop(self) {
        self.plane.finish().await;
        self.plane.close().await;
    }
}
