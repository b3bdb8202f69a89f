//! `stator exec`: one script, here or on a server.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use reqwest::Method;
use serde_json::value::RawValue;
use stator_control_plane::RunRequest;

use crate::output;
use crate::remote::{Client, Environment, Server};
use crate::server::embedded::{LOCAL_SLUG, Parts, Platform};
use crate::server::process;
use crate::server::telemetry::Logging;
use crate::settings::{Misconfigured, misconfigured};

#[derive(clap::Args)]
#[group(skip)]
#[command(group = clap::ArgGroup::new("script").args(["code", "file"]).required(true))]
pub(crate) struct Args {
    /// The script
    #[arg(long, value_name = "SCRIPT", allow_hyphen_values = true)]
    code: Option<String>,
    /// A file with the script, or - for stdin
    #[arg(long, value_name = "FILE")]
    file: Option<PathBuf>,
    /// The global `input`
    #[arg(long, value_name = "JSON", conflicts_with = "input_file", allow_hyphen_values = true)]
    input: Option<String>,
    /// A file with the input
    #[arg(long, value_name = "FILE")]
    input_file: Option<PathBuf>,
    /// Wall clock of the run
    #[arg(long, value_name = "MS", value_parser = clap::value_parser!(u64).range(1..=600_000))]
    timeout: Option<u64>,
    /// Calls in the run; 0 leaves only the operator's ceiling
    #[arg(long, value_name = "N")]
    max_tool_calls: Option<u64>,
    /// Refuse every call that is not a read
    #[arg(long)]
    read_only: bool,
    /// Run on the server at STATOR_URL, against this source
    #[arg(long, value_name = "SLUG", conflicts_with = "openapi")]
    source: Option<String>,
    #[command(flatten)]
    environment: Environment,
    #[command(flatten)]
    server: Server,
    /// The output is always JSON
    #[arg(long, hide = true)]
    json: bool,
    #[command(flatten)]
    logging: Logging,
    #[command(flatten)]
    parts: Parts,
}

fn text(flag: &str, inline: Option<String>, file: Option<&Path>) -> Result<Option<String>> {
    let Some(file) = file else { return Ok(inline) };
    let read = if file == "-" {
        std::io::read_to_string(std::io::stdin()).map(Into::into)
    } else {
        std::fs::read(file)
    };
    let unreadable =
        |why: &dyn std::fmt::Display| misconfigured(flag, format!("cannot read {}: {why}", file.display()));
    let bytes: Vec<u8> = read.map_err(|error| unreadable(&error))?;
    Ok(Some(stator_compiler::document::decode(&bytes).map_err(|why| unreadable(&why))?))
}

pub(crate) async fn run(mut args: Args) -> Result<ExitCode> {
    let _telemetry = args.logging.start("stator", tracing::level_filters::LevelFilter::WARN)?;
    let code = text("--file", args.code, args.file.as_deref())?.unwrap_or_default();
    let input = text("--input-file", args.input, args.input_file.as_deref())?;
    let input = input.map(|input| serde_json::from_str::<Box<RawValue>>(&input)).transpose();
    let input = input.map_err(|error| Misconfigured(format!("the input is not JSON: {error}")))?;
    let request = RunRequest {
        code,
        input,
        timeout_ms: args.timeout,
        max_calls: args.max_tool_calls,
        read_only: args.read_only,
        ..RunRequest::default()
    };
    let reply = if let Some(slug) = &args.source {
        let client = Client::new(&args.server, &args.parts.trust)?;
        let call = client.request(Method::POST, &["sources", slug, "runs"], &args.environment.query())?;
        client.text(call.body(serde_json::to_vec(&request)?)).await?
    } else {
        args.parts.worker.max_runs = 1;
        let slug = args.parts.openapi.is_some().then_some(LOCAL_SLUG);
        let platform = Platform::start(args.parts.settings(), None, &args.parts, None, LOCAL_SLUG).await?;
        let reply = platform.plane.run_local(slug, request, process::shutdown_signal()?).await;
        platform.stop().await;
        reply?
    };
    output::write(format!("{reply}\n").as_bytes());
    Ok(if reply.starts_with(r#"{"ok":true"#) { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
