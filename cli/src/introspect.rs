//! `stator introspect`: reads a back end's catalogue, which can then be used like a spec.

use anyhow::Result;
use serde_json::json;
use stator_compiler::Part;
use stator_compiler::document::Numbers;
use tracing::level_filters::LevelFilter;

use crate::documents::Reader;
use crate::output;
use crate::server::embedded::{LOCAL_SLUG, Parts, Platform, Runtime};
use crate::server::telemetry::Logging;
use crate::settings::misconfigured;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The kind of back end
    #[arg(value_parser = ["mcp", "graphql", "sql"])]
    kind: String,
    /// The manifest, with the address and auth. For sql without one, the URL is in DATABASE_URL
    #[arg(long, value_name = "FILE")]
    manifest: Option<String>,
    /// The server, in place of the manifest's
    #[arg(long, value_name = "URL", value_parser = crate::settings::base_url)]
    base_url: Option<String>,
    /// A program that speaks MCP on stdio, with its arguments
    #[arg(last = true, conflicts_with = "base_url")]
    command: Vec<String>,
    /// The output is always JSON
    #[arg(long, hide = true)]
    json: bool,
    #[command(flatten)]
    logging: Logging,
    #[command(flatten)]
    runtime: Runtime,
}

pub(crate) async fn run(mut args: Args) -> Result<()> {
    let _telemetry = args.logging.start("stator", LevelFilter::WARN)?;
    let read =
        |place: String| move |reader: &Reader| reader.document(&place, Part::Manifest, Numbers::Nearest);
    let mut manifest = match args.manifest {
        Some(place) => Reader::work(&args.runtime.compile, &args.runtime.trust, read(place)).await?,
        None if args.kind == "sql" => {
            json!({ "auth": { "type": "connectionString", "secret": "DATABASE_URL" } })
        }
        None if args.base_url.is_none() && args.command.is_empty() => {
            return Err(misconfigured("--base-url", "give it, or --manifest, or a program after --"));
        }
        None => json!({}),
    };
    let keys = manifest
        .as_object_mut()
        .ok_or_else(|| misconfigured("--manifest", "it must be a mapping of keys to values"))?;
    if let Some(url) = args.base_url {
        keys.remove("baseUrls");
        keys.insert("baseUrl".into(), url.into());
    }
    keys.extend(
        args.command
            .split_first()
            .map(|(program, args)| ("command".into(), json!({ "program": program, "args": args }))),
    );
    args.runtime.worker.max_runs = 1;
    let platform =
        Platform::start(args.runtime.settings(), None, &Parts::from(args.runtime), None, None, LOCAL_SLUG)
            .await?;
    let catalogue = platform.plane.introspect_local(LOCAL_SLUG, &args.kind, manifest, None).await;
    platform.stop().await;
    output::json(&catalogue?);
    Ok(())
}
