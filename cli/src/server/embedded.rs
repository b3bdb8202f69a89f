//! `stator serve`: the control plane and a worker in one process, on SQLite and a folder.

use std::io::Write;
use std::net::SocketAddr;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use serde_json::json;
use stator_control_plane::{ApiKey, BundleStore, ControlPlane, Keyring, SecretKey, Settings, Workers};
use stator_worker::Worker;
use tempfile::TempDir;
use tracing::level_filters::LevelFilter;

use super::process;
use super::telemetry::Logging;
use super::{control_plane, database};
use crate::documents::{Companions, Reader};
use crate::output;
use crate::settings::{
    ApiSettings, Capacity, CompileLimits, RunSettings, Trust, WorkerSettings, misconfigured, variable,
    variable_list,
};

pub(crate) const LOCAL_SLUG: &str = "api";
const DEFAULT_DATA_DIR: &str = "stator-data";

/// The settings of a platform in one process.
#[derive(clap::Args)]
#[command(next_help_heading = "API")]
pub(crate) struct Parts {
    /// A spec to make active: a file or URL
    #[arg(long, env = "STATOR_OPENAPI", value_name = "SPEC")]
    pub openapi: Option<String>,
    /// An overlay to apply to it
    #[arg(long, env = "STATOR_OVERLAY", value_name = "FILE", requires = "openapi")]
    overlay: Option<String>,
    /// Its manifest: base URL, auth, limits and policy
    #[arg(long, env = "STATOR_MANIFEST", value_name = "FILE", requires = "openapi")]
    manifest: Option<String>,
    /// Where its calls go, in place of the manifest's or the spec's server
    #[arg(long, env = "STATOR_BASE_URL", value_name = "URL", requires = "openapi")]
    base_url: Option<String>,
    #[command(flatten)]
    pub trust: Trust,
    #[command(flatten)]
    pub worker: WorkerSettings,
    #[command(flatten)]
    run: RunSettings,
    #[command(flatten)]
    capacity: Capacity,
    #[command(flatten)]
    compile: CompileLimits,
}

impl Parts {
    pub(crate) fn settings(&self) -> Settings {
        self.run.plane(&self.capacity, &self.compile)
    }

    async fn compile(&self) -> Result<Option<stator_compiler::Compiled>> {
        let Some(spec) = self.openapi.clone() else { return Ok(None) };
        let (with, base_url) = (
            Companions { overlay: self.overlay.clone(), manifest: self.manifest.clone() },
            self.base_url.clone(),
        );
        Reader::work(&self.compile, &self.trust, move |reader| reader.compile(&spec, &with, base_url))
            .await
            .map(Some)
    }
}

pub(crate) struct Platform {
    pub plane: ControlPlane,
    /// The owner key, if this start had to make one up.
    first_key: Option<ApiKey>,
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
        settings: Settings,
        model: Option<stator_embedding::Model>,
        parts: &Parts,
        data_dir: Option<&Path>,
        slug: &str,
    ) -> Result<Self> {
        let (secret_key, others) =
            (variable("STATOR_SECRET_KEY")?, variable_list("STATOR_OTHER_SECRET_KEYS")?);
        let given_key = variable("STATOR_BOOTSTRAP_KEY")?;
        let worker = Arc::new(Worker::new(parts.worker.get(&parts.capacity, &parts.trust)?)?);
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
        let executor = worker.clone();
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
        if let Some(compiled) = compiled {
            output::warnings(&compiled.warnings);
            plane.activate_local(slug, compiled).await?;
        }
        Ok(Self { plane, first_key, _scratch: scratch })
    }

    pub(crate) async fn stop(self) {
        self.plane.finish().await;
        self.plane.close().await;
    }
}

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Where the HTTP API and MCP listen
    #[arg(long, env = "STATOR_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:8080")]
    listen: String,
    /// Where everything is kept [default: ./stator-data; with --openapi, nothing is kept]
    #[arg(long, env = "STATOR_DATA_DIR", value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// The slug of the spec given by --openapi
    #[arg(long, env = "STATOR_SOURCE", value_name = "SLUG", default_value = LOCAL_SLUG, value_parser = slug)]
    source: String,
    /// Speak MCP on stdin and stdout, and listen nowhere
    #[arg(long)]
    stdio: bool,
    #[command(flatten)]
    parts: Parts,
    #[command(flatten)]
    api: ApiSettings,
    #[command(flatten)]
    embedding: crate::model::Embedding,
    #[command(flatten)]
    logging: Logging,
}

fn slug(text: &str) -> Result<String, stator_control_plane::Error> {
    stator_control_plane::check_slug("A source's slug", text).map(|()| text.into())
}

fn reachable(mut address: SocketAddr) -> String {
    if address.ip().is_unspecified() {
        address.set_ip(std::net::Ipv4Addr::LOCALHOST.into());
    }
    format!("http://{address}/")
}

pub(crate) async fn serve(args: Args) -> Result<()> {
    let telemetry = args.logging.start("stator", LevelFilter::INFO)?;
    let data_dir = args.data_dir.or_else(|| args.parts.openapi.is_none().then(|| DEFAULT_DATA_DIR.into()));
    let listener = if args.stdio { None } else { Some(process::bind("STATOR_LISTEN", &args.listen).await?) };
    let settings = args.api.apply(args.parts.settings(), false, &args.parts.trust)?;
    args.api.serve_metrics(&telemetry).await?;
    let model = args.embedding.load(&args.parts.trust).await?;
    let mut platform =
        Platform::start(settings, model, &args.parts, data_dir.as_deref(), &args.source).await?;
    let shutdown = process::shutdown_signal()?;
    if listener.is_some() || data_dir.is_some() {
        database::show_first_key(platform.first_key.take());
    }
    let served = if let Some((listener, address)) = listener {
        tracing::info!("listening on http://{address}");
        if args.parts.openapi.is_some() {
            let base = args.api.public_url.map_or_else(|| reachable(address), String::from);
            let url = format!("{}/product-mcp/{}", base.trim_end_matches('/'), args.source);
            let key = platform.plane.local_key(&args.source).await?;
            let server = json!({ "type": "http", "url": url, "headers": { "Authorization": format!("Bearer {}", key.reveal()) } });
            eprintln!("Paste this into your MCP client's configuration:\n");
            output::json(&json!({ "mcpServers": { &args.source: server } }));
        }
        process::serve_http(listener, platform.plane.router(telemetry.scraper()), shutdown).await
    } else {
        shutdown
            .run_until_cancelled(platform.plane.serve_stdio(&args.source))
            .await
            .unwrap_or(Ok(()))
            .map_err(Into::into)
    };
    platform.stop().await;
    served
}
