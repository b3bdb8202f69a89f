//! Opening the database, and the operator's tasks that go straight to it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde_json::json;
use stator_control_plane::{ApiKey, Database, Keyring};

use crate::output;
use crate::settings::{misconfigured, required, variable_list};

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

pub(super) const KEY_FILE: &str = "secret.key";
const SQLITE_FILE: &str = "stator.db";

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

pub(super) fn keyring() -> Result<Keyring> {
    Ok(Keyring {
        current: required(
            "STATOR_SECRET_KEY",
            "32 random bytes in hex, as `openssl rand -hex 32` makes them",
        )?,
        others: variable_list("STATOR_OTHER_SECRET_KEYS")?,
    })
}

/// Which installation a task is for.
#[derive(clap::Args)]
pub(crate) struct Installation {
    /// The folder of `stator serve`, in place of STATOR_DATABASE_URL
    #[arg(long, env = "STATOR_DATA_DIR", value_name = "DIR", global = true)]
    pub data_dir: Option<PathBuf>,
}

impl Installation {
    pub(crate) async fn open(&self) -> Result<Database> {
        match &self.data_dir {
            Some(folder) if folder.join(SQLITE_FILE).exists() => sqlite(folder, true).await,
            Some(folder) => {
                Err(misconfigured("--data-dir", format!("{} has no {SQLITE_FILE}", folder.display())))
            }
            None => postgres(&postgres_url()?, 1).await,
        }
    }
}

pub(crate) async fn reseal(installation: Installation) -> Result<()> {
    let (keyring, db) = (keyring()?, installation.open().await?);
    output::say(format_args!("Sealed {} values under the current key.", db.reseal(&keyring).await?));
    db.close().await;
    Ok(())
}

#[derive(clap::Args)]
pub(crate) struct BackupArgs {
    /// The folder of `stator serve`, which may be running
    #[arg(long, env = "STATOR_DATA_DIR", value_name = "DIR")]
    data_dir: PathBuf,
    /// A new folder, from which `stator serve` can start
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
}

/// The database goes first: a bundle is written before its row, so each one that it names is there.
pub(crate) async fn backup(BackupArgs { data_dir, output }: BackupArgs) -> Result<()> {
    let db = Installation { data_dir: Some(data_dir.clone()) }.open().await?;
    let made = std::os::unix::fs::DirBuilderExt::mode(&mut std::fs::DirBuilder::new(), 0o700).create(&output);
    made.map_err(|error| misconfigured("--output", format!("cannot make {}: {error}", output.display())))?;
    db.copy_to(&output.join(SQLITE_FILE)).await?;
    db.close().await;
    std::fs::create_dir(output.join("bundles"))?;
    let bundles = std::fs::read_dir(data_dir.join("bundles"))
        .into_iter()
        .flatten()
        .flatten()
        .map(|file| Path::new("bundles").join(file.file_name()));
    for file in bundles
        .filter(|file| file.extension().is_some())
        .chain([KEY_FILE.into()])
        .filter(|file| data_dir.join(file).exists())
    {
        std::fs::copy(data_dir.join(&file), output.join(&file))
            .with_context(|| format!("cannot copy {}", file.display()))?;
    }
    output::say(format_args!("Wrote a backup to {}.", output.display()));
    Ok(())
}

#[derive(clap::Args)]
pub(crate) struct OrgArgs {
    #[command(subcommand)]
    command: OrgCommand,
    #[command(flatten)]
    installation: Installation,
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
    let db = args.installation.open().await?;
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
