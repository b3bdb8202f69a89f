//! `stator source` and `stator secret`.

use std::io::IsTerminal;

use anyhow::{Context, Result};
use reqwest::Method;
use serde_json::json;

use super::{Environment, Remote};
use crate::documents::{Companions, Reader};
use crate::output::{self, Column};
use crate::settings::{CompileLimits, required};
use crate::tools::DiffFormat;

#[derive(clap::Subcommand)]
pub(crate) enum SourceCommand {
    /// Make a source
    Create { slug: String },
    /// List sources
    List,
    /// Show what each environment of a source serves
    Show { slug: String },
    /// Show what search_sdk answers for a source
    Search {
        slug: String,
        query: String,
        #[command(flatten)]
        environment: Environment,
    },
    /// Have a worker read the back end's catalogue, and store it as a bundle; promotes nothing
    Sync {
        slug: String,
        /// For a new source: the kind of back end
        #[arg(long, value_parser = ["mcp", "graphql", "sql"], requires = "manifest")]
        kind: Option<String>,
        #[command(flatten)]
        with: Companions,
        /// Even if the last sync was under five minutes ago
        #[arg(long)]
        force: bool,
        #[command(flatten)]
        environment: Environment,
        #[command(flatten)]
        format: DiffFormat,
        #[command(flatten)]
        limits: CompileLimits,
    },
    /// Refuse a source's scripts; search keeps working
    Disable { slug: String },
    /// Allow its scripts again
    Enable { slug: String },
}

const SOURCE: &[Column] =
    &[("slug", "/slug"), ("scripts off", "/executeDisabled"), ("created", "/createdAt")];

pub(crate) async fn source(Remote { command, connection }: Remote<SourceCommand>) -> Result<()> {
    let client = connection.client()?;
    let source = match &command {
        SourceCommand::List => return client.list(&["sources"], &[], usize::MAX, SOURCE).await,
        SourceCommand::Search { slug, query, environment } => {
            let query = [environment.query()[0], ("query", Some(query))];
            let found = client.call(Method::GET, &["sources", slug, "search"], &query, None).await?;
            client.show(&found, || output::say(output::plain(&found["text"])));
            return Ok(());
        }
        SourceCommand::Sync { slug, kind, with, force, environment, format, limits } => {
            let (body, with) = (json!({ "kind": kind, "force": force }), with.clone());
            let body = Reader::work(limits, &connection.trust, move |reader| {
                super::upload::with_companions(reader, body, &with)
            })
            .await?;
            let reply = client
                .call(Method::POST, &["sources", slug, "sync"], &environment.query(), Some(body))
                .await?;
            return super::releases::show_received(&client, &reply, format).map(drop);
        }
        SourceCommand::Create { slug } => {
            client.call(Method::POST, &["sources"], &[], Some(json!({ "slug": slug }))).await?
        }
        SourceCommand::Show { slug } => client.call(Method::GET, &["sources", slug], &[], None).await?,
        SourceCommand::Disable { slug } | SourceCommand::Enable { slug } => {
            let change = json!({ "executeDisabled": matches!(command, SourceCommand::Disable { .. }) });
            client.call(Method::PATCH, &["sources", slug], &[], Some(change)).await?
        }
    };
    client.show(&source, || {
        output::fields(&source, SOURCE);
        if let Some(environments) = source.get("environments") {
            output::say("");
            output::table(
                environments,
                &[
                    ("environment", "/name"),
                    ("active bundle", "/activeBundleId"),
                    ("promoted", "/promotedAt"),
                ],
            );
        }
    });
    Ok(())
}

#[derive(clap::Subcommand)]
pub(crate) enum SecretCommand {
    /// Store a secret, read from stdin
    Set {
        source: String,
        name: String,
        /// Read the value from this variable instead
        #[arg(long, value_name = "VARIABLE")]
        from_env: Option<String>,
        #[command(flatten)]
        environment: Environment,
    },
    /// List the names of a source's secrets
    List {
        source: String,
        #[command(flatten)]
        environment: Environment,
    },
    /// Delete a secret
    Delete {
        source: String,
        name: String,
        #[command(flatten)]
        environment: Environment,
    },
}

fn value_from_stdin() -> Result<String> {
    let (stdin, mut text) = (std::io::stdin(), String::new());
    if stdin.is_terminal() {
        eprint!("Value: ");
        stdin.read_line(&mut text)?;
    } else {
        text = std::io::read_to_string(stdin).context("the value must be UTF-8 text")?;
    }
    Ok(text.trim_start_matches('\u{FEFF}').trim_end_matches(['\r', '\n']).into())
}

pub(crate) async fn secret(Remote { command, connection }: Remote<SecretCommand>) -> Result<()> {
    let client = connection.client()?;
    match command {
        SecretCommand::Set { source, name, from_env, environment } => {
            let value = from_env
                .map_or_else(value_from_stdin, |variable| required(&variable, "what --from-env names"))?;
            let path = ["sources", &source, "secrets", &name];
            let reply = client
                .call(Method::PUT, &path, &environment.query(), Some(json!({ "value": value })))
                .await?;
            client.show(&reply, || {
                output::say(format_args!(
                    "Stored {name} for {source} in {}.",
                    output::plain(&reply["environment"])
                ))
            });
        }
        SecretCommand::List { source, environment } => {
            let columns = [
                ("name", "/name"),
                ("environment", "/environment"),
                ("updated by", "/updatedBy"),
                ("updated", "/updatedAt"),
            ];
            client.list(&["sources", &source, "secrets"], &environment.query(), usize::MAX, &columns).await?;
        }
        SecretCommand::Delete { source, name, environment } => {
            let reply = client
                .call(Method::DELETE, &["sources", &source, "secrets", &name], &environment.query(), None)
                .await?;
            client.show(&reply, || output::say(format_args!("Deleted {name}.")));
        }
    }
    Ok(())
}
