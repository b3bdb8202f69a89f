//! `stator control-plane`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use stator_control_plane::{BundleStore, ControlPlane, Kind, Parts, Workers};
use tokio_util::sync::CancellationToken;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Identity, Server, ServerTlsConfig};
use tracing::level_filters::LevelFilter;

use super::database;
use super::links::{self, Nats};
use super::process;
use super::telemetry::Logging;
use crate::settings::{
    ApiSettings, Capacity, CompileLimits, Misconfigured, RunSettings, Trust, misconfigured, variable,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Where the HTTP API and MCP listen
    #[arg(long, env = "STATOR_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:8080")]
    listen: String,
    /// Where workers connect
    #[arg(long, env = "STATOR_GRPC_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:9090")]
    grpc_listen: String,
    /// A PEM certificate chain, to serve workers over TLS
    #[arg(long, env = "STATOR_GRPC_TLS_CERT_FILE", value_name = "FILE", requires = "grpc_tls_key_file")]
    grpc_tls_cert_file: Option<PathBuf>,
    /// The PEM file with its private key
    #[arg(long, env = "STATOR_GRPC_TLS_KEY_FILE", value_name = "FILE", requires = "grpc_tls_cert_file")]
    grpc_tls_key_file: Option<PathBuf>,
    /// s3://bucket/prefix, or a folder that every replica shares
    #[arg(long, env = "STATOR_BUNDLE_STORE", value_name = "PLACE")]
    bundle_store: Option<String>,
    /// The most connections to Postgres
    #[arg(long, env = "STATOR_DATABASE_CONNECTIONS", value_name = "N", default_value_t = 16, value_parser = clap::value_parser!(u32).range(1..=1000))]
    database_connections: u32,
    #[command(flatten)]
    trust: Trust,
    #[command(flatten)]
    nats: Nats,
    #[command(flatten)]
    api: ApiSettings,
    #[command(flatten)]
    run: RunSettings,
    #[command(flatten)]
    capacity: Capacity,
    #[command(flatten)]
    compile: CompileLimits,
    #[command(flatten)]
    embedding: crate::model::Embedding,
    #[command(flatten)]
    logging: Logging,
}

impl Args {
    fn grpc_server(&self) -> Result<Server> {
        let (Some(chain), Some(key)) = (&self.grpc_tls_cert_file, &self.grpc_tls_key_file) else {
            return Ok(Server::builder());
        };
        let read = |name, path| std::fs::read(path).map_err(|error| misconfigured(name, error));
        let identity = Identity::from_pem(
            read("STATOR_GRPC_TLS_CERT_FILE", chain)?,
            read("STATOR_GRPC_TLS_KEY_FILE", key)?,
        );
        let server = Server::builder().tls_config(ServerTlsConfig::new().identity(identity));
        server.map_err(|error| {
            misconfigured("STATOR_GRPC_TLS_CERT_FILE", format!("{:#}", anyhow::Error::from(error)))
        })
    }
}

/// A refusal at start is about the settings, unless something is away.
pub(super) async fn start(parts: Parts) -> Result<ControlPlane> {
    ControlPlane::start(parts).await.map_err(|error| match error.kind {
        Kind::InvalidRequest => Misconfigured(error.to_string()).into(),
        _ => error.into(),
    })
}

pub(crate) async fn run(args: Args) -> Result<()> {
    let telemetry = args.logging.start("stator-control-plane", LevelFilter::INFO)?;
    let database_url = database::postgres_url()?;
    let keyring = database::keyring()?;
    let settings = args.api.apply(args.run.plane(&args.capacity, &args.compile), true, &args.trust)?;
    let (tokens, first_key) = (links::accepted_tokens()?, variable("STATOR_BOOTSTRAP_KEY")?);
    let store = args.bundle_store.as_deref().ok_or_else(|| {
        misconfigured("STATOR_BUNDLE_STORE", "it is not set; it is s3://bucket/prefix or a folder")
    })?;
    let store =
        BundleStore::open(store).await.map_err(|error| misconfigured("STATOR_BUNDLE_STORE", error))?;
    let (mut grpc, model) = (args.grpc_server()?, args.embedding.load(&args.trust).await?);
    let (nats, subjects) = args.nats.connect("stator control plane", &args.trust).await?;
    let (listener, address) = process::bind("STATOR_LISTEN", &args.listen).await?;
    let (grpc_listener, grpc_address) = process::bind("STATOR_GRPC_LISTEN", &args.grpc_listen).await?;

    args.api.serve_metrics(&telemetry).await?;

    let db = database::postgres(&database_url, args.database_connections).await?;
    database::show_first_key(db.bootstrap(first_key).await?);
    let plane =
        start(Parts { settings, db, keyring, store, model, workers: Workers::Cluster { nats, subjects } })
            .await?;
    let (shutdown, runs_over) = (process::shutdown_signal()?, CancellationToken::new());
    tracing::info!("listening on http://{address}, and for workers on {grpc_address}");

    let incoming = TcpIncoming::from(grpc_listener).with_nodelay(Some(true));
    let grpc = grpc
        .add_routes(plane.grpc(&tokens)?)
        .serve_with_incoming_shutdown(incoming, runs_over.clone().cancelled_owned());
    let grpc = tokio::spawn(grpc);
    process::serve_http(listener, plane.router(telemetry.scraper()), shutdown).await?;
    // Workers need the journal until the last run is over.
    plane.finish().await;
    runs_over.cancel();
    if let Ok(stopped) = tokio::time::timeout(std::time::Duration::from_secs(5), grpc).await {
        stopped?.context("the gRPC server failed")?;
    }
    plane.close().await;
    Ok(())
}
