//! Commands that work on files, with no server.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use serde_json::{Value, json};
use stator_bundle::diff::ApiDiff;
use stator_bundle::package;
use stator_bundle::search::DEFAULT_LIMIT;
use stator_compiler::document::{self, Numbers};
use stator_compiler::{Compiled, Part};

use crate::documents::{Companions, Reader};
use crate::output;
use crate::settings::{CompileLimits, Misconfigured, Trust, misconfigured};

/// One spec, and all that it takes to compile it.
#[derive(clap::Args)]
pub(crate) struct Spec {
    /// A file or URL, or - for stdin
    spec: String,
    #[command(flatten)]
    with: Companions,
    /// Where calls go, in place of the manifest's or the spec's server
    #[arg(long, value_name = "URL", value_parser = crate::settings::base_url)]
    base_url: Option<String>,
    #[command(flatten)]
    trust: Trust,
    #[command(flatten)]
    limits: CompileLimits,
}

impl Spec {
    pub(crate) async fn compile(self) -> Result<Compiled> {
        let Self { spec, with, base_url, trust, limits } = self;
        Reader::work(&limits, &trust, move |reader| reader.compile(&spec, &with, base_url)).await
    }
}

#[derive(clap::Args)]
pub(crate) struct CompileArgs {
    /// Write the bundle to this file
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    spec: Spec,
}

pub(crate) async fn compile(args: CompileArgs) -> Result<()> {
    let Compiled { bundle, bytes, digest, warnings } = args.spec.compile().await?;
    if let Some(path) = &args.output {
        std::fs::write(path, &bytes).with_context(|| format!("cannot write {}", path.display()))?;
    }
    let operations = bundle.operations.iter().map(|operation| {
        json!({
            "name": operation.name, "method": operation.method, "path": operation.path,
            "operationId": operation.operation_id, "category": operation.category,
            "hidden": operation.hidden, "paged": operation.paged().is_some(),
        })
    });
    let operations: Value = operations.collect();
    if args.json {
        output::json(
            &json!({ "digest": digest, "bytes": bytes.len(), "operations": operations, "warnings": warnings }),
        );
    } else {
        output::table(
            &operations,
            &[
                ("name", "/name"),
                ("category", "/category"),
                ("hidden", "/hidden"),
                ("method", "/method"),
                ("path", "/path"),
            ],
        );
        output::warnings(&warnings);
        output::say(format_args!(
            "\n{} operations, {} bytes, digest {digest}",
            bundle.operations.len(),
            bytes.len()
        ));
    }
    Ok(())
}

#[derive(clap::Args)]
pub(crate) struct SdkArgs {
    /// The package's folder
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// The package's name [default: from the API's title]
    #[arg(long)]
    name: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    spec: Spec,
}

pub(crate) async fn sdk(args: SdkArgs) -> Result<()> {
    let Compiled { bundle, warnings, .. } = args.spec.compile().await?;
    if bundle.kind != stator_bundle::kinds::HTTP {
        return Err(Misconfigured("only an OpenAPI or Swagger spec can become a package".into()).into());
    }
    let folder = &args.output;
    let is_empty = std::fs::read_dir(folder).map_or(true, |mut entries| entries.next().is_none());
    if !is_empty && !folder.join("runtime/fetch/transport.js").exists() {
        return Err(misconfigured(
            "--output",
            format!("{} holds other files; name an empty folder", folder.display()),
        ));
    }
    let name = args.name.unwrap_or_else(|| package::default_name(&bundle));
    let files = package::files(&bundle, &name);
    for (path, text) in &files {
        let path = folder.join(path);
        let written = std::fs::create_dir_all(path.parent().unwrap_or(folder))
            .and_then(|()| std::fs::write(&path, text));
        written.with_context(|| format!("cannot write {}", path.display()))?;
    }
    if args.json {
        output::json(
            &json!({ "name": name, "files": files.iter().map(|(path, _)| path).collect::<Vec<_>>(), "warnings": warnings }),
        );
    } else {
        output::warnings(&warnings);
        output::say(format_args!("Wrote the package {name} to {}.", folder.display()));
    }
    Ok(())
}

#[derive(clap::Args)]
pub(crate) struct OverlayArgs {
    /// Any JSON or YAML document
    spec: String,
    /// An overlay of version 1.0 or 1.1
    overlay: String,
    /// The output is always JSON
    #[arg(long, hide = true)]
    json: bool,
    #[command(flatten)]
    trust: Trust,
    #[command(flatten)]
    limits: CompileLimits,
}

pub(crate) async fn overlay(OverlayArgs { spec, overlay, trust, limits, .. }: OverlayArgs) -> Result<()> {
    let apply = move |reader: &Reader| {
        let mut spec = reader.document(&spec, Part::Spec, Numbers::Exact)?;
        let actions = reader.document(&overlay, Part::Overlay, Numbers::Exact)?;
        output::warnings(
            &stator_compiler::overlay::apply(&mut spec, &actions, &reader.limits).context(overlay)?,
        );
        output::write((document::to_json(&spec) + "\n").as_bytes());
        Ok(())
    };
    Reader::work(&limits, &trust, apply).await
}

/// How a diff is printed, if not as JSON.
#[derive(clap::Args)]
pub(crate) struct DiffFormat {
    /// Print Markdown, for a pull request
    #[arg(long, conflicts_with = "json")]
    pub markdown: bool,
}

impl DiffFormat {
    pub(crate) fn print(&self, diff: &ApiDiff) {
        output::say(if self.markdown { diff.to_markdown() } else { diff.to_text() });
    }
}

#[derive(clap::Args)]
pub(crate) struct DiffArgs {
    /// The older spec or bundle
    old: String,
    /// The newer spec or bundle
    new: String,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    format: DiffFormat,
    /// Exit with 1 if a change can break a client or a script
    #[arg(long)]
    fail_on_breaking: bool,
    #[command(flatten)]
    with: Companions,
    #[command(flatten)]
    trust: Trust,
    #[command(flatten)]
    limits: CompileLimits,
}

pub(crate) async fn diff(args: DiffArgs) -> Result<ExitCode> {
    let compile = |place: &str| {
        let (place, with) = (place.to_owned(), args.with.clone());
        Reader::work(&args.limits, &args.trust, move |reader| reader.compile(&place, &with, None))
    };
    let (old, new) = tokio::try_join!(compile(&args.old), compile(&args.new))?;
    let diff = tokio::task::spawn_blocking(move || stator_bundle::diff::diff(Some(&old.bundle), &new.bundle))
        .await?;
    if args.json {
        output::write((serde_json::to_string_pretty(&diff)? + "\n").as_bytes());
    } else {
        args.format.print(&diff);
    }
    Ok(ExitCode::from(u8::from(args.fail_on_breaking && diff.breaking)))
}

#[derive(clap::Args)]
pub(crate) struct SearchArgs {
    #[command(flatten)]
    spec: Spec,
    /// A few words, or the name of a method, namespace or type
    #[arg(help_heading = None::<&str>)]
    query: String,
    /// The most hits, up to 20
    #[arg(long, value_name = "N", default_value_t = DEFAULT_LIMIT, help_heading = None::<&str>)]
    limit: usize,
    /// Print JSON
    #[arg(long, help_heading = None::<&str>)]
    json: bool,
    #[command(flatten)]
    embedding: crate::model::Embedding,
}

pub(crate) async fn search(args: SearchArgs) -> Result<()> {
    let model = args.embedding.load(&args.spec.trust).await?;
    let bundle = args.spec.compile().await?.bundle;
    let mut similarity = Vec::new();
    if let Some(model) = model {
        output::progress(format_args!("Embedding {} operations", bundle.operations.len()));
        let passages = stator_bundle::search::passages(&bundle);
        similarity = stator_embedding::similarity(
            &model.embed(&passages)?.concat(),
            &model.embed(&[&args.query])?.concat(),
        );
    }
    let answer = stator_bundle::search::search(&bundle, &args.query, &similarity, args.limit, &|operation| {
        !operation.hidden
    });
    let answer = answer.map_err(|error| Misconfigured(error.to_string()))?;
    if args.json {
        output::json(&json!({ "text": answer.text, "operations": answer.operations }));
    } else {
        output::say(answer.text);
    }
    Ok(())
}
