//! The `stator` binary: settings and wiring.

mod command_line;
mod documents;
mod egress;
mod exec;
mod introspect;
mod mcp_config;
mod model;
mod output;
mod remote;
mod server;
mod settings;
mod threads;
mod tools;

use std::process::ExitCode;

use command_line::Command;
use settings::Misconfigured;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let command = command_line::parse();
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    // `serve` has a pool for its longer runs, which must find a core free.
    let threads = threads::cores() - usize::from(matches!(command, Command::Serve(_)));
    let ended = threads::block_on(threads, || run(command)).unwrap_or_else(|error| Err(error.into()));
    ended.unwrap_or_else(|error| {
        eprintln!("error: {}", output::printable(&format!("{error:#}")));
        ExitCode::from(if error.is::<Misconfigured>() { 2 } else { 1 })
    })
}

async fn run(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Serve(args) => server::serve::serve(*args).await?,
        Command::ControlPlane(args) => server::control_plane::run(*args).await?,
        Command::Worker(args) => server::worker::run(*args).await?,
        Command::Migrate => server::database::migrate().await?,
        Command::Org(args) => server::database::org(args).await?,
        Command::Reseal(args) => server::database::reseal(args).await?,
        Command::Backup(args) => server::database::backup(args).await?,
        Command::PrintEgressPolicy(args) => egress::run(args).await?,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(
                shell,
                &mut <Command as clap::CommandFactory>::command(),
                "stator",
                &mut script,
            );
            output::write(&script);
        }
        Command::Compile(args) => tools::compile(args).await?,
        Command::Sdk(args) => tools::sdk(args).await?,
        Command::Overlay(args) => tools::overlay(args).await?,
        Command::Diff(args) => return tools::diff(args).await,
        Command::Search(args) => tools::search(args).await?,
        Command::Exec(args) | Command::Code(command_line::Code::Exec(args)) => return exec::run(*args).await,
        Command::Upload(args) => return remote::upload::run(args).await,
        Command::Promote(args) => remote::releases::promote(args).await?,
        Command::Rollback(args) => remote::releases::rollback(args).await?,
        Command::Bundle(args) => remote::releases::bundle(args).await?,
        Command::Source(args) => remote::sources::source(args).await?,
        Command::Secret(args) => remote::sources::secret(args).await?,
        Command::Key(args) => remote::keys::run(args).await?,
        Command::Run(args) => return remote::records::run(args).await,
        Command::Approval(args) => return remote::approvals::run(args).await,
        Command::Workflow(args) => return remote::workflows::run(args).await,
        Command::Introspect(args) => introspect::run(*args).await?,
        Command::Audit(args) => remote::records::audit(args).await?,
    }
    Ok(ExitCode::SUCCESS)
}
