//! What every long-running process has: logs, a listener, and a way to stop.

use std::io::IsTerminal;
use std::net::SocketAddr;

use anyhow::{Context, Result};
use axum::serve::ListenerExt;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use crate::settings::misconfigured;

#[derive(Clone, Copy, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Logs")]
pub(crate) struct Logging {
    /// error, warn, info, debug or trace
    #[arg(long, env = "STATOR_LOG_LEVEL", value_name = "LEVEL")]
    log_level: Option<LevelFilter>,
    /// How log lines are written to stderr
    #[arg(long, env = "STATOR_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    log_format: LogFormat,
}

impl Logging {
    pub(crate) fn start(&self, default: &str) -> Result<()> {
        let level = self.log_level.map_or_else(|| default.parse(), Ok)?;
        // At their detailed levels, libraries log headers and message bodies.
        let filter = Targets::new().with_default(level.min(LevelFilter::ERROR)).with_target("stator", level);
        let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false);
        let registry = tracing_subscriber::registry().with(filter);
        Ok(match self.log_format {
            LogFormat::Text => registry.with(lines.with_ansi(std::io::stderr().is_terminal())).try_init(),
            LogFormat::Json => registry.with(lines.json().flatten_event(true)).try_init(),
        }?)
    }
}

/// Fires on SIGTERM or Ctrl-C. A second signal ends the process at once.
pub(crate) fn shutdown_signal() -> Result<CancellationToken> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let token = CancellationToken::new();
    let fired = token.clone();
    tokio::spawn(async move {
        loop {
            tokio::select! {
                _ = terminate.recv() => {},
                _ = interrupt.recv() => {},
            }
            if fired.is_cancelled() {
                std::process::exit(1);
            }
            tracing::info!("finishing the runs under way; a second signal stops at once");
            fired.cancel();
        }
    });
    Ok(token)
}

pub(crate) async fn bind(setting: &str, address: &str) -> Result<(TcpListener, SocketAddr)> {
    let listener = TcpListener::bind(address).await;
    let listener =
        listener.map_err(|error| misconfigured(setting, format!("cannot listen on {address}: {error}")))?;
    let bound = listener.local_addr()?;
    Ok((listener, bound))
}

/// Serves until `shutdown`, then answers the requests under way.
pub(crate) async fn serve_http(
    listener: TcpListener,
    router: axum::Router,
    shutdown: CancellationToken,
) -> Result<()> {
    let listener = listener.tap_io(|connection| drop(connection.set_nodelay(true)));
    let server =
        axum::serve(listener, router.into_make_service()).with_graceful_shutdown(shutdown.cancelled_owned());
    server.await.context("the HTTP server failed")
}
