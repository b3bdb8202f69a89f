//! `stator upload`.

use std::io::Write;
use std::process::ExitCode;

use anyhow::Result;
use reqwest::Method;
use reqwest::header::CONTENT_ENCODING;
use serde_json::{Value, json};
use stator_compiler::Part;
use stator_compiler::document::{self, Numbers};
use stator_control_plane::signature;

use super::releases::show_received;
use super::{Connection, Environment};
use crate::documents::{Companions, Reader};
use crate::output;
use crate::settings::CompileLimits;
use crate::tools::DiffFormat;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A file or URL, or - for stdin
    spec: String,
    /// The source's slug
    #[arg(long, env = "STATOR_SOURCE", value_name = "SLUG")]
    source: String,
    #[command(flatten)]
    environment: Environment,
    #[command(flatten)]
    with: Companions,
    /// Make the bundle active; needs an admin's key
    #[arg(long)]
    promote: bool,
    /// If a change breaks, store the bundle, promote nothing and exit with 1
    #[arg(long)]
    fail_on_breaking: bool,
    /// Where the spec comes from [default: the CI job's]
    #[arg(long, value_name = "NAME")]
    repository: Option<String>,
    /// [default: the CI job's]
    #[arg(long, value_name = "SHA")]
    commit_sha: Option<String>,
    /// [default: the CI job's]
    #[arg(long, value_name = "NAME")]
    branch: Option<String>,
    /// [default: the CI job's]
    #[arg(long, value_name = "N", alias = "pull-request-number")]
    pull_request: Option<u64>,
    #[command(flatten)]
    format: DiffFormat,
    #[command(flatten)]
    connection: Connection,
    #[command(flatten)]
    limits: CompileLimits,
}

/// The first of these variables that GitHub Actions or GitLab CI has set.
fn from_ci(names: &[&str]) -> Option<String> {
    names.iter().find_map(|name| std::env::var(name).ok().filter(|value| !value.is_empty()))
}

fn pull_request_from_ci() -> Option<u64> {
    let github = || Some(from_ci(&["GITHUB_REF"])?.strip_prefix("refs/pull/")?.split('/').next()?.to_owned());
    from_ci(&["CI_MERGE_REQUEST_IID"]).or_else(github)?.parse().ok()
}

/// Documents are sent as their own text, so that the server's hashes and line numbers are the files'.
fn text(bytes: &[u8]) -> Result<Value> {
    document::decode(bytes).map(Value::from).map_err(anyhow::Error::msg)
}

pub(super) fn with_companions(reader: &Reader, mut body: Value, with: &Companions) -> Result<Value> {
    for (field, place, part) in
        [("overlay", &with.overlay, Part::Overlay), ("manifest", &with.manifest, Part::Manifest)]
    {
        if let Some(place) = place {
            let bytes = reader.bytes(place)?;
            reader.parse(place, &bytes, part, Numbers::Nearest)?;
            body[field] = text(&bytes)?;
        }
    }
    Ok(body)
}

fn zipped_body(reader: &Reader, mut body: Value, spec: &str, with: &Companions) -> Result<Vec<u8>> {
    let bytes = reader.bytes(spec)?;
    let gathered = reader.gathered(spec, &bytes)?;
    output::warnings(&gathered.warnings);
    body["openapi"] = if gathered.changed { gathered.spec } else { text(&bytes)? };
    let body = with_companions(reader, body, with)?;
    let mut zip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    zip.write_all(&serde_json::to_vec(&body)?)?;
    Ok(zip.finish()?)
}

pub(crate) async fn run(args: Args) -> Result<ExitCode> {
    let client = args.connection.client()?;
    let body = json!({
        "source": args.source,
        "environment": args.environment.environment,
        "promote": args.promote,
        "failOnBreaking": args.fail_on_breaking,
        "repository": args.repository.or_else(|| from_ci(&["GITHUB_REPOSITORY", "CI_PROJECT_PATH"])),
        "commitSha": args.commit_sha.or_else(|| from_ci(&["GITHUB_SHA", "CI_COMMIT_SHA"])),
        "branch": args.branch.or_else(|| from_ci(&["GITHUB_HEAD_REF", "GITHUB_REF_NAME", "CI_COMMIT_REF_NAME"])),
        "pullRequestNumber": args.pull_request.or_else(pull_request_from_ci),
    });
    let (spec, with) = (args.spec, args.with);
    let body = Reader::work(&args.limits, &args.connection.trust, move |reader| {
        zipped_body(reader, body, &spec, &with)
    })
    .await?;
    output::progress(format_args!("Uploading {} KiB", body.len().div_ceil(1024)));
    let timestamp = jiff::Timestamp::now().as_second().to_string();
    let request = (client.request(Method::POST, &["openapi-artifacts", "upload"], &[])?)
        .header(signature::SIGNATURE, signature::sign(client.key.reveal(), &timestamp, &body))
        .header(signature::TIMESTAMP, timestamp)
        .header(CONTENT_ENCODING, "gzip");
    let reply = client.value(request.body(body)).await?;
    let diff = show_received(&client, &reply, &args.format)?;
    let failed = args.fail_on_breaking && diff.breaking;
    if failed {
        eprintln!("error: the release has breaking changes, so nothing was promoted");
    }
    Ok(ExitCode::from(u8::from(failed)))
}
