//! Reads specs, overlays and manifests from files, stdin or URLs.

use std::io::Read;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use serde_json::Value;
use stator_bundle::{Bundle, Warning};
use stator_compiler::document::{self, Numbers};
use stator_compiler::{Compiled, Inputs, Limits, Part};
use tokio::runtime::Handle;
use url::Url;

use crate::settings::{CompileLimits, Trust, web_url};

const FETCH_TIME: Duration = Duration::from_secs(60);

/// What goes with a spec.
#[derive(Clone, Default, clap::Args)]
pub(crate) struct Companions {
    /// An overlay to apply to the spec
    #[arg(long, value_name = "FILE")]
    pub overlay: Option<String>,
    /// The manifest: base URL, auth, limits and policy
    #[arg(long, value_name = "FILE")]
    pub manifest: Option<String>,
}

/// Its methods block. [`Reader::work`] gives them a thread.
pub(crate) struct Reader {
    pub limits: Limits,
    trust: Trust,
}

/// A spec with the files that it refers to gathered in.
pub(crate) struct Gathered {
    pub spec: Value,
    /// Whether there were any.
    pub changed: bool,
    pub warnings: Vec<Warning>,
}

impl Reader {
    pub(crate) async fn work<T: Send + 'static>(
        limits: &CompileLimits,
        trust: &Trust,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let reader = Self { limits: limits.get(), trust: trust.clone() };
        tokio::task::spawn_blocking(move || work(&reader)).await?
    }

    /// The bytes at `place`: a path, a URL, or `-` for stdin.
    pub(crate) fn bytes(&self, place: &str) -> Result<Vec<u8>> {
        let bytes = match web_url(place) {
            Ok(url) => Handle::current().block_on(self.fetch(url)),
            Err(_) if place == "-" => self.bounded(std::io::stdin()),
            Err(_) => std::fs::File::open(place).map_err(Into::into).and_then(|file| self.bounded(file)),
        };
        bytes.with_context(|| format!("cannot read {}", place.split('?').next().unwrap_or(place)))
    }

    /// One byte past the limit is enough for the compiler to name it.
    fn bounded(&self, from: impl Read) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        from.take(self.limits.document_bytes as u64 + 1).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    async fn fetch(&self, url: Url) -> Result<Vec<u8>> {
        let request = self.trust.client()?.timeout(FETCH_TIME).build()?.get(url);
        let mut response = request.send().await.map_err(reqwest::Error::without_url)?;
        if !response.status().is_success() {
            bail!("the server answered {}", response.status());
        }
        let mut bytes = Vec::new();
        while bytes.len() <= self.limits.document_bytes
            && let Some(chunk) = response.chunk().await?
        {
            bytes.extend_from_slice(&chunk);
        }
        Ok(bytes)
    }

    pub(crate) fn parse(&self, place: &str, bytes: &[u8], part: Part, numbers: Numbers) -> Result<Value> {
        document::read(bytes, part, numbers, &self.limits).with_context(|| place.to_owned())
    }

    pub(crate) fn document(&self, place: &str, part: Part, numbers: Numbers) -> Result<Value> {
        self.parse(place, &self.bytes(place)?, part, numbers)
    }

    pub(crate) fn gathered(&self, place: &str, bytes: &[u8]) -> Result<Gathered> {
        let mut spec = self.parse(place, bytes, Part::Spec, Numbers::Nearest)?;
        let root = match web_url(place) {
            Ok(url) => url,
            Err(_) => Url::from_file_path(std::path::absolute(place)?)
                .map_err(|()| anyhow!("{place} is not a path"))?,
        };
        // A spec from a server must not read this machine's files, nor make it call other servers.
        let mut load = |url: &Url| {
            let bytes = match (root.scheme(), url.to_file_path()) {
                ("file", Ok(path)) if url.scheme() == "file" => self.bytes(&path.to_string_lossy()),
                _ if url.origin() == root.origin() => self.bytes(url.as_str()),
                _ => Err(anyhow!("it is not beside the spec")),
            };
            bytes.map_err(|error| error.root_cause().to_string())
        };
        let (changed, warnings) = stator_compiler::gather::gather(&mut spec, &root, &mut load, &self.limits)?;
        Ok(Gathered { spec, changed, warnings })
    }

    /// Compiles the spec at `place`. A stored bundle is taken as it is.
    pub(crate) fn compile(
        &self,
        place: &str,
        with: &Companions,
        base_url: Option<String>,
    ) -> Result<Compiled> {
        let bytes = self.bytes(place)?;
        if Bundle::is_bundle(&bytes) {
            if with.overlay.is_some() || with.manifest.is_some() || base_url.is_some() {
                bail!(
                    "{place} is a compiled bundle, which an overlay, a manifest or a base URL cannot change"
                );
            }
            let bundle = Bundle::decode(&bytes).with_context(|| place.to_owned())?;
            let warnings = stator_compiler::lapses::of_stored(&bundle, &[]);
            return Ok(Compiled { bundle, digest: stator_bundle::digest(&bytes), bytes, warnings });
        }
        let Gathered { spec, warnings, .. } = self.gathered(place, &bytes)?;
        drop(bytes);
        let read = |place: &Option<String>, part| {
            place.as_ref().map(|place| self.document(place, part, Numbers::Nearest)).transpose()
        };
        let (overlay, manifest) =
            (read(&with.overlay, Part::Overlay)?, read(&with.manifest, Part::Manifest)?);
        let inputs = Inputs { spec, overlay, manifest, base_url, spec_url: web_url(place).ok(), local: true };
        let mut compiled = stator_compiler::compile(inputs, &self.limits).map_err(|error| {
            let file = match error.part {
                Part::Spec | Part::Other => Some(place),
                Part::Overlay => with.overlay.as_deref(),
                Part::Manifest => with.manifest.as_deref(),
            };
            anyhow!("{}: {error}", file.unwrap_or("--base-url"))
        })?;
        let lapses = compiled.warnings.iter().take_while(|warning| warning.is_lapse()).count();
        compiled.warnings.splice(lapses..lapses, warnings);
        Ok(compiled)
    }
}
