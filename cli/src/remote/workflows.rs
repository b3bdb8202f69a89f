//! `stator workflow`.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use reqwest::Method;
use serde_json::{Value, json};
use stator_compiler::Part;
use stator_compiler::document::Numbers;

use super::{Client, Environment, Remote};
use crate::documents::Reader;
use crate::output::{self, Column, plain};
use crate::settings::CompileLimits;

#[derive(clap::Args)]
pub(crate) struct RunArgs {
    source: String,
    /// Default: all of the source's
    names: Vec<String>,
    /// Run against the recordings, and send nothing
    #[arg(long)]
    replay: bool,
    /// Replay with this bundle in place of the active one
    #[arg(long, value_name = "ID")]
    bundle: Option<String>,
    /// Run live in this environment [default: each workflow's own]
    #[arg(long, short, value_name = "NAME")]
    environment: Option<String>,
    /// Write a JUnit XML report
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
pub(crate) enum WorkflowCommand {
    /// List a source's workflows
    List { source: String },
    /// Show a workflow
    Show {
        source: String,
        name: String,
        /// Default: the newest
        #[arg(long, value_name = "N")]
        at_version: Option<String>,
    },
    /// Save a new version from a JSON or YAML file with `code`, `input` and `assertions`
    Save {
        source: String,
        name: String,
        file: String,
        #[command(flatten)]
        limits: CompileLimits,
    },
    /// Delete a workflow, with all its versions
    Delete { source: String, name: String },
    /// Propose a workflow that repeats a run
    Draft { run: String, name: String },
    /// List proposed changes
    Proposals { source: String },
    /// Make a proposal the next version of its workflow
    Apply { proposal: String },
    /// Run workflows, and exit with 1 if one fails
    Run(RunArgs),
    /// Show which operations are used, and which a workflow covers
    Coverage {
        source: String,
        #[command(flatten)]
        environment: Environment,
    },
}

const WORKFLOW: &[Column] = &[
    ("name", "/name"),
    ("version", "/version"),
    ("environment", "/environment"),
    ("saved by", "/savedBy"),
    ("description", "/description"),
];
const PROPOSAL: &[Column] = &[
    ("id", "/id"),
    ("workflow", "/name"),
    ("of version", "/baseVersion"),
    ("valid", "/valid"),
    ("applied as", "/appliedVersion"),
    ("by", "/proposedBy"),
];

fn xml(text: &Value) -> String {
    let escaped = |c: char| if "<>&\"'".contains(c) { format!("&#{};", u32::from(c)) } else { c.to_string() };
    output::printable(&plain(text)).replace(['\u{FFFE}', '\u{FFFF}'], "").chars().map(escaped).collect()
}

fn junit(source: &str, verdicts: &[Value]) -> String {
    let (source, failures) =
        (xml(&source.into()), verdicts.iter().filter(|verdict| verdict["passed"] != true).count());
    let case = |verdict: &Value| {
        let failure = if verdict["passed"] == true {
            String::new()
        } else {
            format!(
                r#"<failure message="{}">{}</failure>"#,
                xml(&verdict["problems"][0]),
                xml(&verdict["problems"])
            )
        };
        let seconds = verdict["durationMs"].as_f64().unwrap_or_default() / 1000.0;
        format!(
            "    <testcase classname=\"{source}\" name=\"{}\" time=\"{seconds}\">{failure}</testcase>\n",
            xml(&verdict["name"])
        )
    };
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites>\n  <testsuite name=\"{source}\" tests=\"{}\" failures=\"{failures}\">\n{}  </testsuite>\n</testsuites>\n",
        verdicts.len(),
        verdicts.iter().map(case).collect::<String>()
    )
}

async fn run_all(
    client: Client,
    RunArgs { source, mut names, replay, bundle, environment, junit: report }: RunArgs,
) -> Result<ExitCode> {
    if names.is_empty() {
        let all = client.pages(&["sources", &source, "workflows"], &[], usize::MAX).await?;
        names =
            all["items"].as_array().into_iter().flatten().map(|workflow| plain(&workflow["name"])).collect();
        names.sort();
        ensure!(!names.is_empty(), "{source} has no workflows; `stator workflow save` makes one");
    }
    // One that cannot be run is a failure in the report, and not a second document on stdout.
    let (json, client, mut verdicts) = (client.json, Client { json: false, ..client }, Vec::new());
    for name in &names {
        let (query, body) =
            ([("environment", environment.as_deref())], json!({ "replay": replay, "bundleId": bundle }));
        let verdict = client
            .call(Method::POST, &["sources", &source, "workflows", name, "runs"], &query, Some(body))
            .await;
        let verdict = verdict.unwrap_or_else(|error| json!({ "source": source, "name": name, "passed": false, "problems": [error.to_string()] }));
        if !json {
            output::say(format_args!(
                "{}  {name}",
                if verdict["passed"] == true { "passed" } else { "FAILED" }
            ));
            let value = Some(&verdict["value"]).filter(|value| verdict["passed"] != true && !value.is_null());
            let value = value
                .map(|value| format!("Its value: {}", stator_bundle::text::clip(&value.to_string(), 400)));
            verdict["problems"]
                .as_array()
                .into_iter()
                .flatten()
                .map(plain)
                .chain(value)
                .for_each(|line| output::say(format_args!("        {line}")));
        }
        verdicts.push(verdict);
    }
    if let Some(path) = report {
        std::fs::write(&path, junit(&source, &verdicts))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    let passed = verdicts.iter().all(|verdict| verdict["passed"] == true);
    if json {
        output::json(&json!({ "passed": passed, "items": verdicts }));
    }
    Ok(ExitCode::from(u8::from(!passed)))
}

pub(crate) async fn run(Remote { command, connection }: Remote<WorkflowCommand>) -> Result<ExitCode> {
    let client = connection.client()?;
    let show = |workflow: Value| {
        client.show(&workflow, || {
            output::fields(
                &workflow,
                &[
                    WORKFLOW,
                    &[("input", "/input"), ("assertions", "/assertions"), ("expects", "/expectError")],
                ]
                .concat(),
            );
            output::say(format_args!("\n{}", plain(&workflow["code"])));
        });
    };
    match command {
        WorkflowCommand::Run(args) => return run_all(client, args).await,
        WorkflowCommand::List { source } => {
            client.list(&["sources", &source, "workflows"], &[], usize::MAX, WORKFLOW).await?
        }
        WorkflowCommand::Proposals { source } => {
            client.list(&["sources", &source, "proposals"], &[], usize::MAX, PROPOSAL).await?
        }
        WorkflowCommand::Show { source, name, at_version } => {
            show(
                client
                    .call(
                        Method::GET,
                        &["sources", &source, "workflows", &name],
                        &[("version", at_version.as_deref())],
                        None,
                    )
                    .await?,
            );
        }
        WorkflowCommand::Save { source, name, file, limits } => {
            let definition = Reader::work(&limits, &connection.trust, move |reader| {
                reader.document(&file, Part::Other, Numbers::Nearest)
            })
            .await?;
            show(
                client
                    .call(Method::PUT, &["sources", &source, "workflows", &name], &[], Some(definition))
                    .await?,
            );
        }
        WorkflowCommand::Apply { proposal } => {
            show(client.call(Method::POST, &["proposals", &proposal, "apply"], &[], None).await?)
        }
        WorkflowCommand::Delete { source, name } => {
            let reply =
                client.call(Method::DELETE, &["sources", &source, "workflows", &name], &[], None).await?;
            client.show(&reply, || output::say(format_args!("Deleted {name}.")));
        }
        WorkflowCommand::Draft { run, name } => {
            let proposal = client
                .call(Method::POST, &["runs", &run, "draft"], &[], Some(json!({ "name": name })))
                .await?;
            client.show(&proposal, || {
                output::fields(
                    &proposal,
                    &[PROPOSAL, &[("errors", "/errors"), ("warnings", "/warnings")]].concat(),
                );
                output::say(format_args!(
                    "\nAn editor saves it with `stator workflow apply {}`.",
                    plain(&proposal["id"])
                ));
            });
        }
        WorkflowCommand::Coverage { source, environment } => {
            let report = client
                .call(Method::GET, &["sources", &source, "coverage"], &environment.query(), None)
                .await?;
            let columns = [
                ("used", "/used"),
                ("covered", "/covered"),
                ("used, not covered", "/usedNotCovered"),
                ("neither", "/neither"),
            ];
            client.show(&report, || output::fields(&report, &columns));
        }
    }
    Ok(ExitCode::SUCCESS)
}
