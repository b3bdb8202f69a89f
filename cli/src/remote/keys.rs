//! `stator key`.

use anyhow::Result;
use reqwest::Method;
use serde_json::json;

use super::Remote;
use crate::output::{self, Column, plain};

#[derive(clap::Subcommand)]
pub(crate) enum KeyCommand {
    /// Make a key, and print it once
    Create {
        /// Who or what it is for
        name: String,
        /// What it may do
        #[arg(long, value_parser = ["viewer", "editor", "admin", "owner"])]
        role: String,
        /// Limit it to these sources
        #[arg(long = "source", value_name = "SLUG", value_delimiter = ',')]
        sources: Option<Vec<String>>,
        /// When it stops working, like 2030-01-31T12:00:00Z
        #[arg(long, value_name = "TIME")]
        expires_at: Option<jiff::Timestamp>,
    },
    /// List keys
    List,
    /// Stop a key from working
    #[command(alias = "delete")]
    Revoke { id: String },
}

const KEY: &[Column] = &[
    ("id", "/id"),
    ("name", "/name"),
    ("role", "/role"),
    ("sources", "/sources"),
    ("expires", "/expiresAt"),
    ("revoked", "/revokedAt"),
];

pub(crate) async fn run(Remote { command, connection }: Remote<KeyCommand>) -> Result<()> {
    let client = connection.client()?;
    match command {
        KeyCommand::Create { name, role, sources, expires_at } => {
            let grant = json!({ "name": name, "role": role, "sources": sources, "expiresAt": expires_at });
            let made = client.call(Method::POST, &["keys"], &[], Some(grant)).await?;
            client.show(&made, || {
                eprintln!("Key {}, shown only once:", plain(&made["id"]));
                output::say(plain(&made["key"]));
            });
        }
        KeyCommand::List => client.list(&["keys"], &[], usize::MAX, KEY).await?,
        KeyCommand::Revoke { id } => {
            let reply = client.call(Method::DELETE, &["keys", &id], &[], None).await?;
            client.show(&reply, || output::say(format_args!("Revoked {id}.")));
        }
    }
    Ok(())
}
