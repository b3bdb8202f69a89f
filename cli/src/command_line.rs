//! The commands, and how flags and variables are read.

use clap::{Arg, CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::remote::{self, Remote};
use crate::{exec, server, tools};

/// Stator gives agents a whole API as two MCP tools: search_sdk and execute_script.
#[derive(Parser)]
#[command(name = "stator", version, after_help = "Example:\n  stator serve --openapi openapi.yaml")]
pub(crate) enum Command {
    /// Run the whole platform in one process
    #[command(
        after_help = "Example:\n  stator serve --openapi openapi.yaml --base-url https://api.example.com"
    )]
    Serve(Box<server::serve::Args>),
    /// Run a cluster's control plane
    #[command(
        after_help = "Example:\n  STATOR_DATABASE_URL=… STATOR_SECRET_KEY=… STATOR_WORKER_TOKEN=… \\\n    stator control-plane --nats-url nats://nats:4222 --bundle-store s3://stator/bundles"
    )]
    ControlPlane(Box<server::control_plane::Args>),
    /// Run one of a cluster's workers
    #[command(
        after_help = "Example:\n  STATOR_WORKER_TOKEN=… stator worker --nats-url nats://nats:4222 --control-plane-url http://stator:9090"
    )]
    Worker(Box<server::worker::Args>),
    /// Bring the database up to date
    #[command(after_help = "Example:\n  STATOR_DATABASE_URL=postgres://stator@db/stator stator migrate")]
    Migrate,
    /// Manage organizations, straight in the database
    #[command(after_help = "Example:\n  stator org create logistics")]
    Org(server::database::OrgArgs),
    /// Seal every stored secret under the current secret key
    #[command(after_help = "Example:\n  STATOR_SECRET_KEY=new STATOR_OTHER_SECRET_KEYS=old stator reseal")]
    Reseal(server::database::Installation),
    /// Copy the data folder of `serve`, while it runs
    #[command(after_help = "Example:\n  stator backup --data-dir stator-data --output backup")]
    Backup(server::database::BackupArgs),
    /// Print the origins that active bundles need
    #[command(
        after_help = "Example:\n  stator print-egress-policy --format networkpolicy | kubectl apply -f -"
    )]
    PrintEgressPolicy(crate::egress::Args),
    /// Print completions for a shell
    #[command(
        after_help = "Example:\n  stator completions bash > ~/.local/share/bash-completion/completions/stator"
    )]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Compile a spec to a bundle, and list its methods
    #[command(after_help = "Example:\n  stator compile openapi.yaml --manifest stator.yaml")]
    Compile(tools::CompileArgs),
    /// Read the tools of an MCP server, or a GraphQL or database schema, for use as a spec
    #[command(
        after_help = "Example:\n  stator introspect mcp --base-url https://mcp.example.com/mcp > tools.json"
    )]
    Introspect(Box<crate::introspect::Args>),
    /// Print a document with an overlay applied
    #[command(after_help = "Example:\n  stator overlay openapi.yaml agents.overlay.yaml")]
    Overlay(tools::OverlayArgs),
    /// Show what changed between two specs or bundles
    #[command(after_help = "Example:\n  stator diff old.yaml new.yaml --fail-on-breaking")]
    Diff(tools::DiffArgs),
    /// Show what search_sdk would answer
    #[command(after_help = "Example:\n  stator search openapi.yaml 'refund a payment'")]
    Search(tools::SearchArgs),
    /// Write the client as an npm package with type declarations
    #[command(after_help = "Example:\n  stator sdk openapi.yaml --manifest stator.yaml -o depot-client")]
    Sdk(tools::SdkArgs),
    /// Run one script
    #[command(
        after_help = "Example:\n  stator exec --openapi openapi.yaml --code 'return await api.bins.list()'"
    )]
    Exec(Box<exec::Args>),
    /// The same as `exec`, as `code exec`
    #[command(subcommand, after_help = "Example:\n  stator code exec --code '1 + 1'")]
    Code(Code),
    /// Sign and upload a spec
    #[command(after_help = "Example:\n  stator upload openapi.yaml --source depot --manifest stator.yaml")]
    Upload(remote::upload::Args),
    /// Make a bundle the active one
    #[command(after_help = "Example:\n  stator promote bnd_1f0c…")]
    Promote(remote::releases::PromoteArgs),
    /// Go back to the bundle that was active before
    #[command(after_help = "Example:\n  stator rollback depot --environment staging")]
    Rollback(remote::releases::RollbackArgs),
    /// Manage sources
    #[command(after_help = "Example:\n  stator source create depot")]
    Source(Remote<remote::sources::SourceCommand>),
    /// List, show and compare stored bundles
    #[command(after_help = "Example:\n  stator bundle list depot")]
    Bundle(Remote<remote::releases::BundleCommand>),
    /// Manage API keys
    #[command(after_help = "Example:\n  stator key create ci --role editor --source depot")]
    Key(Remote<remote::keys::KeyCommand>),
    /// Manage a source's secrets
    #[command(after_help = "Example:\n  stator secret set depot DEPOT_TOKEN < token.txt")]
    Secret(Remote<remote::sources::SecretCommand>),
    /// List, show and replay runs
    #[command(after_help = "Example:\n  stator run list --source depot --status failed")]
    Run(Remote<remote::records::RunCommand>),
    /// Decide on calls that wait for a person
    #[command(after_help = "Example:\n  stator approval list --status pending")]
    Approval(Remote<remote::approvals::ApprovalCommand>),
    /// Save and run scripts with assertions
    #[command(after_help = "Example:\n  stator workflow run depot --replay --junit report.xml")]
    Workflow(Remote<remote::workflows::WorkflowCommand>),
    /// List and export audit records
    #[command(after_help = "Example:\n  stator audit export --kind run > runs.jsonl")]
    Audit(Remote<remote::records::AuditCommand>),
}

#[derive(Subcommand)]
pub(crate) enum Code {
    /// Run one script
    Exec(Box<exec::Args>),
}

/// An empty variable counts as unset.
fn without_empty_variables(command: clap::Command) -> clap::Command {
    let is_empty = |arg: &Arg| arg.get_env().and_then(std::env::var_os).is_some_and(|value| value.is_empty());
    command
        .mut_args(|arg| if is_empty(&arg) { arg.env(None) } else { arg })
        .mut_subcommands(without_empty_variables)
}

fn variables_named_in(
    message: &str,
    command: &clap::Command,
    found: &mut std::collections::BTreeSet<String>,
) {
    for arg in command.get_arguments() {
        if let (Some(flag), Some(variable)) = (arg.get_long(), arg.get_env())
            && message.split([' ', '\'', '\n', '[']).any(|word| word.strip_prefix("--") == Some(flag))
        {
            found.insert(format!("--{flag} is also set by {}.", variable.display()));
        }
    }
    command.get_subcommands().for_each(|command| variables_named_in(message, command, found));
}

/// Exits on a mistake. clap names only the flag, though the value may have come from a variable.
pub(crate) fn parse() -> Command {
    let matches = without_empty_variables(Command::command()).try_get_matches();
    matches.and_then(|matches| Command::from_arg_matches(&matches)).unwrap_or_else(|error| {
        let _ = error.print();
        if error.use_stderr()
            && error.kind() != clap::error::ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand
        {
            let (message, mut notes) = (error.to_string(), std::collections::BTreeSet::new());
            variables_named_in(
                message.split("Usage:").next().unwrap_or_default(),
                &Command::command(),
                &mut notes,
            );
            notes.iter().for_each(|note| eprintln!("{note}"));
        }
        std::process::exit(error.exit_code())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_commands_are_consistent_and_each_has_an_example() {
        Command::command().debug_assert();
        for command in Command::command().get_subcommands() {
            assert!(command.get_after_help().is_some(), "{}", command.get_name());
        }
    }
}
