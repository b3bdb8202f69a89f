//! `stator promote`, `rollback` and `bundle`.

use anyhow::Result;
use reqwest::Method;
use serde_json::Value;
use stator_bundle::diff::{ApiDiff, Impact};

use super::{Client, Connection, Environment, Remote};
use crate::output::{self, Column, plain};
use crate::tools::DiffFormat;

#[derive(clap::Args)]
pub(crate) struct PromoteArgs {
    /// The bundle's id
    bundle: String,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Args)]
pub(crate) struct RollbackArgs {
    /// The source's slug
    source: String,
    #[command(flatten)]
    environment: Environment,
    #[command(flatten)]
    connection: Connection,
}

/// Prints the reply to an upload or a sync, and gives its diff.
pub(super) fn show_received(client: &Client, reply: &Value, format: &DiffFormat) -> Result<ApiDiff> {
    let diff = serde_json::from_value(reply["apiDiff"].clone())?;
    client.show(reply, || {
        show_warnings(reply);
        format.print(&diff);
        show_impact(&reply["impact"], format, "\n");
        let id = plain(&reply["bundleId"]);
        output::say(match reply["status"] == "active" {
            true => format!("\nBundle {id} is active."),
            false => format!("\nBundle {id} is stored. An admin makes it active with `stator promote {id}`."),
        });
        show_origins(reply);
    });
    Ok(diff)
}

fn show_impact(impact: &Value, format: &DiffFormat, gap: &str) {
    if let Ok(impact) = serde_json::from_value::<Impact>(impact.clone()) {
        output::say(format_args!(
            "{gap}{}",
            if format.markdown { impact.to_markdown() } else { impact.to_text() }
        ));
    }
}

fn show_warnings(reply: &Value) {
    output::warnings(&serde_json::from_value::<Vec<_>>(reply["warnings"].clone()).unwrap_or_default());
}

fn show_origins(reply: &Value) {
    if reply["newCredentialOrigins"].as_array().is_some_and(|origins| !origins.is_empty()) {
        output::say(format_args!(
            "It sends the source's credential to a new origin: `{}`",
            plain(&reply["newCredentialOrigins"])
        ));
    }
}

fn show_release(client: &Client, reply: &Value) {
    client.show(reply, || {
        let [id, source, environment] =
            ["bundleId", "source", "environment"].map(|field| plain(&reply[field]));
        show_warnings(reply);
        output::say(format_args!("Bundle {id} is active for {source} in {environment}."));
        show_origins(reply);
    });
}

pub(crate) async fn promote(args: PromoteArgs) -> Result<()> {
    let client = args.connection.client()?;
    show_release(
        &client,
        &client.call(Method::POST, &["bundles", &args.bundle, "promote"], &[], None).await?,
    );
    Ok(())
}

pub(crate) async fn rollback(args: RollbackArgs) -> Result<()> {
    let client = args.connection.client()?;
    show_release(
        &client,
        &client
            .call(Method::POST, &["sources", &args.source, "rollback"], &args.environment.query(), None)
            .await?,
    );
    Ok(())
}

#[derive(clap::Subcommand)]
pub(crate) enum BundleCommand {
    /// List the bundles of a source
    List {
        source: String,
        #[command(flatten)]
        environment: Environment,
        /// The most to list
        #[arg(long, value_name = "N", default_value_t = 50)]
        limit: usize,
    },
    /// Show a bundle's provenance and warnings
    Show { id: String },
    /// Show the callers, scripts and workflows that a bundle would break
    Impact {
        id: String,
        #[command(flatten)]
        format: DiffFormat,
    },
    /// Compare two bundles, or one with the active bundle
    Diff {
        /// The older bundle; or, alone, the one to compare with the active bundle
        first: String,
        /// The newer bundle
        second: Option<String>,
        #[command(flatten)]
        format: DiffFormat,
    },
}

const LISTED: &[Column] = &[
    ("id", "/id"),
    ("status", "/status"),
    ("version", "/version"),
    ("operations", "/operations"),
    ("commit", "/commitSha"),
    ("uploaded by", "/uploadedBy"),
    ("created", "/createdAt"),
];
const DETAIL: &[Column] = &[
    ("source", "/source"),
    ("environment", "/environment"),
    ("digest", "/digest"),
    ("repository", "/repository"),
    ("branch", "/branch"),
    ("pull request", "/pullRequestNumber"),
    ("promoted", "/promotedAt"),
];

pub(crate) async fn bundle(Remote { command, connection }: Remote<BundleCommand>) -> Result<()> {
    let client = connection.client()?;
    match command {
        BundleCommand::List { source, environment, limit } => {
            client.list(&["sources", &source, "bundles"], &environment.query(), limit, LISTED).await?;
        }
        BundleCommand::Show { id } => {
            let bundle = client.call(Method::GET, &["bundles", &id], &[], None).await?;
            client.show(&bundle, || {
                output::fields(&bundle, &[LISTED, DETAIL].concat());
                show_warnings(&bundle);
            });
        }
        BundleCommand::Impact { id, format } => {
            let impact = client.call(Method::GET, &["bundles", &id, "impact"], &[], None).await?;
            client.show(&impact, || show_impact(&impact, &format, ""));
        }
        BundleCommand::Diff { first, second, format } => {
            let (new, old) =
                second.as_deref().map_or((first.as_str(), None), |second| (second, Some(first.as_str())));
            let reply =
                client.call(Method::GET, &["bundles", new, "diff"], &[("against", old)], None).await?;
            let diff = serde_json::from_value(reply["apiDiff"].clone())?;
            client.show(&reply["apiDiff"], || {
                show_warnings(&reply);
                format.print(&diff);
                show_origins(&reply);
            });
        }
    }
    Ok(())
}
