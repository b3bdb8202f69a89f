//! `stator serve`.

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;
use tracing::level_filters::LevelFilter;

use super::embedded::{LOCAL_SLUG, Parts, Platform};
use super::telemetry::Logging;
use super::{database, process};
use crate::output;
use crate::settings::{ApiSettings, Misconfigured};

const DEFAULT_DATA_DIR: &str = "stator-data";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Where the HTTP API and MCP listen
    #[arg(long, env = "STATOR_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:8080")]
    listen: String,
    /// Where everything is kept [default: ./stator-data; with --openapi or --config, nothing is kept]
    #[arg(long, env = "STATOR_DATA_DIR", value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// The slug of the source that --openapi or --config gives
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
    let data_dir = args.data_dir.or_else(|| (!args.parts.names_a_source()).then(|| DEFAULT_DATA_DIR.into()));
    let listener = if args.stdio { None } else { Some(process::bind("STATOR_LISTEN", &args.listen).await?) };
    let settings = args.api.apply(args.parts.runtime.settings(), false, &args.parts.runtime.trust)?;
    args.api.serve_metrics(&telemetry).await?;
    let model = args.embedding.load(&args.parts.runtime.trust).await?;
    let mut platform = Platform::start(
        settings,
        model,
        &args.parts,
        args.parts.config().await?,
        data_dir.as_deref(),
        &args.source,
    )
    .await?;
    if args.parts.names_a_source() && !platform.has_source {
        return Err(Misconfigured("--config has no server that can be used".into()).into());
    }
    let shutdown = process::shutdown_signal()?;
    if listener.is_some() || data_dir.is_some() {
        database::show_first_key(platform.first_key.take());
    }
    let served = if let Some((listener, address)) = listener {
        tracing::info!("listening on http://{address}");
        if platform.has_source {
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
