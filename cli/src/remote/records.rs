//! `stator run` and `stator audit`.

use std::process::ExitCode;

use anyhow::Result;
use reqwest::Method;
use serde_json::{Value, json};

use super::Remote;
use crate::output::{self, Column};

#[derive(clap::Args)]
pub(crate) struct Filter {
    /// Only of this source
    #[arg(long, value_name = "SLUG")]
    source: Option<String>,
    /// Only of this environment
    #[arg(long, short, value_name = "NAME")]
    environment: Option<String>,
    /// succeeded, failed, paused, cancelled or running; for searches also empty
    #[arg(long)]
    status: Option<String>,
    /// Only by this key's id
    #[arg(long, value_name = "ID")]
    caller: Option<String>,
    /// At or after this time, like 2030-01-31T12:00:00Z
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
    /// Before this time
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
}

impl Filter {
    fn query<'a>(&'a self, kind: Option<&'a str>) -> [(&'a str, Option<&'a str>); 7] {
        [
            ("kind", kind),
            ("source", self.source.as_deref()),
            ("environment", self.environment.as_deref()),
            ("status", self.status.as_deref()),
            ("caller", self.caller.as_deref()),
            ("since", self.since.as_deref()),
            ("until", self.until.as_deref()),
        ]
    }
}

#[derive(clap::Subcommand)]
pub(crate) enum RunCommand {
    /// List runs, newest first
    List {
        #[command(flatten)]
        filter: Filter,
        /// The most to list
        #[arg(long, value_name = "N", default_value_t = 50)]
        limit: usize,
    },
    /// Show a run, with its script and calls
    Show { id: String },
    /// Run it again from its recording, sending nothing. Exits with 1 unless it ends the same
    Replay {
        id: String,
        /// With this bundle in place of the run's
        #[arg(long, value_name = "ID")]
        bundle: Option<String>,
    },
}

const RUN: &[Column] = &[
    ("id", "/id"),
    ("started", "/startedAt"),
    ("source", "/source"),
    ("caller", "/caller/name"),
    ("status", "/status"),
    ("error", "/error/code"),
    ("ms", "/durationMs"),
    ("intent", "/intent"),
];
const RUN_DETAIL: &[Column] = &[
    ("context", "/context"),
    ("frustration", "/frustrationLevel"),
    ("message", "/error/message"),
    ("environment", "/environment"),
    ("bundle", "/bundleId"),
    ("client", "/client"),
    ("session", "/sessionId"),
];
const CALL: &[Column] = &[
    ("at ms", "/startMs"),
    ("operation", "/operation"),
    ("method", "/method"),
    ("path", "/path"),
    ("status", "/status"),
    ("outcome", "/outcome"),
    ("ms", "/durationMs"),
];

pub(crate) async fn run(Remote { command, connection }: Remote<RunCommand>) -> Result<ExitCode> {
    let client = connection.client()?;
    match command {
        RunCommand::List { filter, limit } => client.list(&["runs"], &filter.query(None), limit, RUN).await?,
        RunCommand::Show { id } => {
            let run = client.call(Method::GET, &["runs", &id], &[], None).await?;
            client.show(&run, || {
                output::fields(&run, &[RUN, RUN_DETAIL].concat());
                output::say(format_args!(
                    "\n{}\n\nCalls:",
                    output::plain(&run["code"]).replace("\r\n", "\n")
                ));
                output::table(&run["calls"], CALL);
            });
        }
        RunCommand::Replay { id, bundle } => {
            let replayed = client
                .call(Method::POST, &["runs", &id, "replay"], &[], Some(json!({ "bundleId": bundle })))
                .await?;
            let matches = replayed["matches"] == true;
            client.show(&replayed, || {
                show_ending(&replayed);
                output::say(if matches {
                    "The replay ended as the run did."
                } else {
                    "The replay did not end as the run did."
                });
            });
            return Ok(ExitCode::from(u8::from(!matches)));
        }
    }
    Ok(ExitCode::SUCCESS)
}

/// The logs of a run, and its value or error.
pub(super) fn show_ending(reply: &Value) {
    reply["logs"].as_array().into_iter().flatten().for_each(|line| output::say(output::plain(line)));
    match reply.get("error") {
        Some(error) => output::fields(
            error,
            &[
                ("error", "/code"),
                ("message", "/message"),
                ("line", "/line"),
                ("status", "/status"),
                ("body", "/body"),
            ],
        ),
        None => output::say(format_args!("{:#}", reply["value"])),
    }
}

#[derive(clap::Args)]
pub(crate) struct Records {
    /// Which records
    #[arg(long, default_value = "change", value_parser = ["change", "run", "search"])]
    kind: String,
    #[command(flatten)]
    filter: Filter,
}

#[derive(clap::Subcommand)]
pub(crate) enum AuditCommand {
    /// List records, newest first
    List {
        #[command(flatten)]
        records: Records,
        /// The most to list
        #[arg(long, value_name = "N", default_value_t = 50)]
        limit: usize,
    },
    /// Print every record as JSON lines
    Export(Records),
}

const CHANGE: &[Column] = &[
    ("at", "/at"),
    ("caller", "/caller/name"),
    ("action", "/action"),
    ("source", "/source"),
    ("detail", "/detail"),
];
const SEARCH: &[Column] = &[
    ("at", "/at"),
    ("caller", "/caller/name"),
    ("source", "/source"),
    ("hits", "/hits"),
    ("query", "/query"),
];

pub(crate) async fn audit(Remote { command, connection }: Remote<AuditCommand>) -> Result<()> {
    let client = connection.client()?;
    match command {
        AuditCommand::List { records: Records { kind, filter }, limit } => {
            let columns = match kind.as_str() {
                "run" => RUN,
                "search" => SEARCH,
                _ => CHANGE,
            };
            client.list(&["audit"], &filter.query(Some(&kind)), limit, columns).await
        }
        AuditCommand::Export(Records { kind, filter }) => {
            let mut lines = client
                .send(client.request(Method::GET, &["audit", "export"], &filter.query(Some(&kind)))?)
                .await?;
            while let Some(chunk) = lines.chunk().await? {
                output::write(&chunk);
            }
            Ok(())
        }
    }
}
