//! `stator approval`.

use std::process::ExitCode;

use anyhow::Result;
use reqwest::Method;
use serde_json::json;

use super::Remote;
use crate::output::{self, Column, plain};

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
        client.call(Method::POST, &["approvals", &id, action], &[], Some(json!({ "reason": reason }))).await
    };
    let approval = match command {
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
        ApprovalCommand::Show { id } => client.call(Method::GET, &["approvals", &id], &[], None).await?,
        ApprovalCommand::Approve(answer) => decide("approve", answer).await?,
        ApprovalCommand::Deny(answer) => decide("deny", answer).await?,
    };
    client.show(&approval, || {
        output::fields(&approval, &[LISTED, DETAIL].concat());
        for call in approval["calls"].as_array().into_iter().flatten() {
            output::say(format_args!("\n{}\n{:#}", plain(&call["description"]), call["arguments"]));
        }
    });
    Ok(ExitCode::SUCCESS)
}
