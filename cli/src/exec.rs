//! `stator exec`: one script, here or on a server.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use reqwest::Method;
use serde_json::value::RawValue;
use stator_bundle::text::squash;
use stator_compiler::document::strict_json;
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
    #[arg(long, value_name = "MS", value_parser = clap::value_parser!(u64).range(1..))]
    timeout: Option<u64>,
    /// Calls in the run; 0 leaves only the operator's ceiling
    #[arg(long, value_name = "N")]
    max_tool_calls: Option<u64>,
    /// The only servers or sources that it may call
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    allowed_servers: Vec<String>,
    /// Either is accepted, whatever this says
    #[arg(long, hide = true, value_parser = ["javascript", "typescript"])]
    language: Option<String>,
    /// Refuse every call that is not a read
    #[arg(long)]
    read_only: bool,
    /// Run on the server at STATOR_URL, against this source
    #[arg(long, value_name = "SLUG", conflicts_with_all = ["openapi", "config"])]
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
    let input = input.map(|input| serde_json::from_str::<Box<RawValue>>(&strict_json(&input))).transpose();
    let input = input.map_err(|error| Misconfigured(format!("the input is not JSON: {error}")))?;
    let mut request = RunRequest {
        code,
        input,
        timeout_ms: args.timeout,
        max_calls: args.max_tool_calls,
        read_only: args.read_only,
        allowed_servers: args
            .allowed_servers
            .iter()
            .map(|name| name.trim().to_owned())
            .filter(|name| !name.is_empty())
            .collect(),
    };
    let reply = if let Some(slug) = &args.source {
        let client = Client::new(&args.server, &args.parts.runtime.trust)?;
        let call = client.request(Method::POST, &["sources", slug, "runs"], &args.environment.query())?;
        client.text(call.body(serde_json::to_vec(&request)?)).await?
    } else {
        let ceiling = args.parts.runtime.settings().run.max_timeout_ms;
        if args.timeout.is_some_and(|timeout| timeout > ceiling) {
            return Err(misconfigured(
                "--timeout",
                format!("it may be at most {ceiling}, unless --max-timeout-ms is raised"),
            ));
        }
        let mut config = args.parts.config().await?;
        args.parts.runtime.worker.max_runs =
            config.as_ref().map_or(1, |config| config.servers.len().max(1) as u32);
        if let Some(config) = &mut config {
            if !config.enabled {
                return Err(misconfigured(
                    "--config",
                    "code execution is off; set enable_code_execution to true",
                ));
            }
            let allowed = &request.allowed_servers;
            config.servers.retain(|server| {
                allowed.is_empty() || allowed.iter().any(|name| squash(name) == squash(&server.slug))
            });
            (request.timeout_ms, request.max_calls) =
                (request.timeout_ms.or(Some(config.timeout_ms)), request.max_calls.or(config.max_calls));
        }
        let platform =
            Platform::start(args.parts.runtime.settings(), None, &args.parts, config, None, LOCAL_SLUG)
                .await?;
        let slug = platform.has_source.then_some(LOCAL_SLUG);
        let reply = platform.plane.run_local(slug, request, process::shutdown_signal()?).await;
        platform.stop().await;
        reply?
    };
    output::write(format!("{reply}\n").as_bytes());
    Ok(if reply.starts_with(r#"{"ok":true"#) { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
