//! `stator worker`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use async_nats::connection::State;
use axum::http::StatusCode;
use axum::routing::get;
use stator_worker::cluster::{ControlPlane, Member};
use stator_worker::{Worker, WorkerError};
use tokio_util::sync::CancellationToken;
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint};
use tracing::level_filters::LevelFilter;
use url::Url;

use super::links::{self, Nats};
use super::process;
use super::telemetry::Logging;
use crate::settings::{Capacity, Trust, WorkerSettings, misconfigured, web_url};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Where probes are answered
    #[arg(long, env = "STATOR_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:8081")]
    listen: String,
    /// The control plane's gRPC address
    #[arg(long, env = "STATOR_CONTROL_PLANE_URL", value_name = "URL", value_parser = web_url)]
    control_plane_url: Url,
    #[command(flatten)]
    trust: Trust,
    #[command(flatten)]
    nats: Nats,
    #[command(flatten)]
    worker: WorkerSettings,
    #[command(flatten)]
    capacity: Capacity,
    #[command(flatten)]
    logging: Logging,
}

fn endpoint(url: &Url, trust: &Trust) -> Result<Endpoint> {
    let endpoint = Endpoint::from_shared(url.to_string())
        .map_err(|error| misconfigured("STATOR_CONTROL_PLANE_URL", error))?;
    if url.scheme() == "http" {
        return Ok(endpoint);
    }
    let tls =
        ClientTlsConfig::new().with_native_roots().ca_certificates(trust.pem()?.map(Certificate::from_pem));
    Ok(endpoint.tls_config(tls)?)
}

pub(crate) async fn run(args: Args) -> Result<()> {
    let telemetry = args.logging.start("stator-worker", LevelFilter::INFO)?;
    let control = ControlPlane::new(endpoint(&args.control_plane_url, &args.trust)?, links::worker_token()?);
    let mut settings = args.worker.get(&args.capacity, &args.trust)?;
    settings.bundle_cache = args.worker.cache_dir().map(|cache| cache.join("bundles"));
    let (nats, subjects) = args.nats.connect("stator worker", &args.trust).await?;
    let (listener, address) = process::bind("STATOR_LISTEN", &args.listen).await?;
    let (worker, shutdown, joined) =
        (Worker::new(settings)?, process::shutdown_signal()?, Arc::new(AtomicBool::new(false)));

    let state = (joined.clone(), nats.clone(), shutdown.clone());
    let ready = async move || {
        let (joined, nats, shutdown) = &state;
        if joined.load(Ordering::Relaxed)
            && nats.connection_state() == State::Connected
            && !shutdown.is_cancelled()
        {
            (StatusCode::OK, r#"{"status":"ready"}"#)
        } else {
            (StatusCode::SERVICE_UNAVAILABLE, r#"{"status":"not taking jobs"}"#)
        }
    };
    let probes = axum::Router::new()
        .route("/health", get(async || r#"{"status":"ok"}"#))
        .route("/ready", get(ready))
        .merge(telemetry.routes());
    tokio::spawn(process::serve_http(listener, probes, CancellationToken::new()));
    tracing::info!("listening on http://{address}");

    let Some(member) = shutdown.run_until_cancelled(Member::join(worker, control, nats, &subjects)).await
    else {
        return Ok(());
    };
    let member = member.map_err(|error| match error {
        WorkerError::TokenRefused => misconfigured("STATOR_WORKER_TOKEN", error),
        _ => error.into(),
    })?;
    joined.store(true, Ordering::Relaxed);
    tracing::info!("subscribed to jobs");
    member.serve(shutdown).await;
    Ok(())
}
