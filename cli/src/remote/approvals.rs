//! `stator approval`.

use std::process::ExitCode;

use anyhow::{Context, Result};
use reqwest::Method;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::Remote;
use crate::output::{self, Column};

/// The calls of an approval. Their arguments stay text, since parsing them would round long numbers.
#[derive(Deserialize)]
struct Calls {
    calls: Vec<Call>,
}

#[derive(Deserialize)]
struct Call {
    description: String,
    arguments: Option<Box<RawValue>>,
}

#[derive(clap::Args)]
pub(crate) struct Answer {
    id: String,
    /// Kept with the decision. With a denial, the script is told it
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
}

#[derive(clap::Subcommand)]
pub(crate) enum ApprovalCommand {
    /// List approvals, newest first
    List {
        /// Only of this source
        #[arg(long, value_name = "SLUG")]
        source: Option<String>,
        /// Only in this state
        #[arg(long, value_parser = ["pending", "approved", "denied", "expired"])]
        status: Option<String>,
        /// The most to list
        #[arg(long, value_name = "N", default_value_t = 50)]
        limit: usize,
    },
    /// Show the calls that wait, with their arguments
    Show { id: String },
    /// Allow the calls; needs an admin other than the caller who ran the script
    Approve(Answer),
    /// Refuse the calls
    Deny(Answer),
    /// Go on with a run of your own, once it has been decided
    Resume { id: String },
}

const LISTED: &[Column] = &[
    ("id", "/id"),
    ("status", "/status"),
    ("source", "/source"),
    ("caller", "/caller/name"),
    ("expires", "/expiresAt"),
];
const DETAIL: &[Column] = &[
    ("environment", "/environment"),
    ("intent", "/intent"),
    ("run", "/runId"),
    ("decided by", "/decidedBy"),
    ("reason", "/reason"),
    ("resumed as", "/resumedRunId"),
];

pub(crate) async fn run(Remote { command, connection }: Remote<ApprovalCommand>) -> Result<ExitCode> {
    let client = connection.client()?;
    let decide = async |action, Answer { id, reason }| {
        let request = client.request(Method::POST, &["approvals", &id, action], &[])?;
        client.text(request.body(json!({ "reason": reason }).to_string())).await
    };
    let text = match command {
        ApprovalCommand::List { source, status, limit } => {
            let (query, columns) = (
                [("source", source.as_deref()), ("status", status.as_deref())],
                [LISTED, &[("first call", "/calls/0/description")]].concat(),
            );
            return client.list(&["approvals"], &query, limit, &columns).await.map(|()| ExitCode::SUCCESS);
        }
        ApprovalCommand::Resume { id } => {
            let reply = client.call(Method::POST, &["approvals", &id, "resume"], &[], None).await?;
            client.show(&reply, || super::records::show_ending(&reply));
            return Ok(ExitCode::from(u8::from(reply["ok"] != true)));
        }
        ApprovalCommand::Show { id } => {
            client.text(client.request(Method::GET, &["approvals", &id], &[])?).await?
        }
        ApprovalCommand::Approve(answer) => decide("approve", answer).await?,
        ApprovalCommand::Deny(answer) => decide("deny", answer).await?,
    };
    let approval: Value =
        serde_json::from_str(&text).context("the answer is not JSON. Is STATOR_URL right?")?;
    if client.json {
        output::write(format!("{text}\n").as_bytes());
        return Ok(ExitCode::SUCCESS);
    }
    output::fields(&approval, &[LISTED, DETAIL].concat());
    for Call { description, arguments } in serde_json::from_str::<Calls>(&text)?.calls {
        let arguments = arguments.as_deref().map_or("The arguments are no longer kept.", RawValue::get);
        output::say(format_args!("\n{description}\n{arguments}"));
    }
    Ok(ExitCode::SUCCESS)
}
