//! Opening the database, and the operator's tasks that go straight to it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde_json::json;
use stator_control_plane::{ApiKey, Database};

use crate::output;
use crate::settings::{misconfigured, required};

pub(super) fn postgres_url() -> Result<String> {
    let url: String = required("STATOR_DATABASE_URL", "like postgres://user:password@host/database")?;
    if !url::Url::parse(&url).is_ok_and(|url| matches!(url.scheme(), "postgres" | "postgresql")) {
        return Err(misconfigured(
            "STATOR_DATABASE_URL",
            "it must be like postgres://user:password@host/database",
        ));
    }
    Ok(url)
}

/// Connects and migrates.
pub(super) async fn postgres(url: &str, connections: u32) -> Result<Database> {
    let db = Database::postgres(url, connections).await.context("STATOR_DATABASE_URL")?;
    db.migrate().await?;
    Ok(db)
}

pub(super) const SQLITE_FILE: &str = "stator.db";

/// Opens and migrates.
pub(super) async fn sqlite(folder: &Path, kept: bool) -> Result<Database> {
    let db = Database::sqlite(&folder.join(SQLITE_FILE), kept).await?;
    db.migrate().await?;
    Ok(db)
}

/// Shown apart from the logs, and only this once.
pub(super) fn show_first_key(key: Option<ApiKey>) {
    if let Some(key) = key {
        eprintln!("The first owner key, shown only once:\n\n  {}\n", key.reveal());
    }
}

pub(crate) async fn migrate() -> Result<()> {
    postgres(&postgres_url()?, 1).await?.close().await;
    output::say("The database is up to date.");
    Ok(())
}

#[derive(clap::Args)]
pub(crate) struct OrgArgs {
    #[command(subcommand)]
    command: OrgCommand,
    /// The folder of `stator serve`, in place of STATOR_DATABASE_URL
    #[arg(long, env = "STATOR_DATA_DIR", value_name = "DIR", global = true)]
    data_dir: Option<PathBuf>,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum OrgCommand {
    /// Make an organization, and print its first owner key
    Create { slug: String },
    /// List organizations
    List,
    /// Print a new owner key for an organization that has lost its own
    Recover { slug: String },
}

pub(crate) async fn org(args: OrgArgs) -> Result<()> {
    let db = match &args.data_dir {
        Some(folder) if folder.join(SQLITE_FILE).exists() => sqlite(folder, true).await?,
        Some(folder) => {
            return Err(misconfigured("--data-dir", format!("{} has no {SQLITE_FILE}", folder.display())));
        }
        None => postgres(&postgres_url()?, 1).await?,
    };
    let issued = match &args.command {
        OrgCommand::Create { slug } => Some((slug, db.create_org(slug).await?)),
        OrgCommand::Recover { slug } => Some((slug, db.recover_org(slug).await?)),
        OrgCommand::List => None,
    };
    match issued {
        Some((slug, key)) if args.json => output::json(&json!({ "slug": slug, "key": key.reveal() })),
        Some((slug, key)) => {
            output::say(format_args!("An owner key of {slug}, shown only once:\n\n  {}", key.reveal()))
        }
        None if args.json => output::json(&json!({ "items": db.orgs().await?, "nextCursor": null })),
        None => output::table(
            &json!(db.orgs().await?),
            &[("slug", "/slug"), ("id", "/id"), ("created", "/createdAt")],
        ),
    }
    db.close().await;
    Ok(())
}
