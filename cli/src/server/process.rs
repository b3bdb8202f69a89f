//! What every long-running process has: a listener, and a way to stop.

use std::net::SocketAddr;

use anyhow::{Context, Result};
use axum::serve::ListenerExt;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use crate::settings::misconfigured;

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
