//! Compiles an OpenAPI document or another back end's catalogue, an overlay and a manifest to a bundle.
//!
//! Nothing here touches the network or the disk, and the same inputs give the same bytes on any
//! machine. A flaw in one place of a spec is a warning with its pointer; only input that cannot be
//! read at all, or that passes a limit, is an error. Every step is bounded in depth, size and time.

mod blocked;
mod catalogue;
pub mod document;
mod error;
pub mod gather;
#[doc(hidden)]
pub mod lapses;
mod manifest;
mod names;
mod openapi;
pub mod overlay;
mod rules;

use std::time::{Duration, Instant};

use serde_json::Value;
use stator_bundle::{Bundle, Warning};

pub use error::{CompileError, Part};
pub use manifest::client_name_for;

/// Documents are walked recursively, to a bounded depth that a small thread could not hold.
const STACK_BYTES: usize = 32 << 20;
const MAX_WARNINGS: usize = 1000;

/// The operator's bounds on one compilation.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Bytes of one document.
    pub document_bytes: usize,
    /// Levels of nesting in a document, at most 256.
    pub nesting: usize,
    /// How many times its own size YAML aliases may make a document.
    pub alias_expansion: usize,
    /// Bytes of the bundle as stored.
    pub bundle_bytes: usize,
    /// Time for the whole compilation.
    pub time: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            document_bytes: 64 << 20,
            nesting: 256,
            alias_expansion: 10,
            bundle_bytes: 8 << 20,
            time: Duration::from_secs(30),
        }
    }
}

/// What a bundle is made from. [`document::read`] gives each document.
#[derive(Debug, Default)]
pub struct Inputs {
    /// The OpenAPI or Swagger document.
    pub spec: Value,
    /// Applied to the spec first.
    pub overlay: Option<Value>,
    /// The manifest.
    pub manifest: Option<Value>,
    /// Replaces the manifest's base URLs.
    pub base_url: Option<String>,
    /// Where the spec was fetched from, against which a relative server is resolved.
    pub spec_url: Option<url::Url>,
    /// They come from the operator's own command line, so the manifest may name a program.
    pub local: bool,
}

/// A finished compilation.
#[derive(Debug)]
pub struct Compiled {
    /// The bundle, ready to use.
    pub bundle: Bundle,
    /// Its stored form.
    pub bytes: Vec<u8>,
    /// The SHA-256 of `bytes`.
    pub digest: String,
    /// The rules that match nothing, and then the flaws that were worked around.
    pub warnings: Vec<Warning>,
}

/// Compiles `inputs`. This blocks, so async callers run it on a thread of its own.
pub fn compile(inputs: Inputs, limits: &Limits) -> Result<Compiled, CompileError> {
    stacker::grow(STACK_BYTES, || {
        let deadline = Deadline::after(limits.time);
        let Inputs { mut spec, overlay, manifest, base_url, spec_url, local } = inputs;
        let manifest = manifest::read(manifest, base_url, local)?;
        let mut warnings = match &overlay {
            Some(overlay) => overlay::apply(&mut spec, overlay, limits)?,
            None => Vec::new(),
        };
        let (mut api, extended) = match catalogue::recognise(&spec, &manifest)? {
            Some(catalogue) => (catalogue.compile(manifest, deadline, &mut warnings)?, 0),
            None => openapi::read(&spec, manifest, spec_url.as_ref(), deadline, &mut warnings)?,
        };
        drop(spec);
        // Those of `x-ms-paths` are named last, so that they never take a name from one of `paths`.
        let standard = api.operations.len() - extended;
        let (standard, extended) = api.operations.split_at_mut(standard);
        names::assign(standard, &[], &mut warnings);
        names::assign(extended, standard, &mut warnings);
        names::chosen::apply(&mut api, deadline, &mut warnings)?;
        rules::apply(&mut api, deadline, &mut warnings)?;
        let undeclared = lapses::fields::in_spec(&api, deadline)?;
        blocked::remove(&mut api)?;
        let warnings = ranked([lapses::find(&api, deadline)?, undeclared, warnings].concat());
        let bundle = Bundle::new(api);
        let bytes = bundle.encode().map_err(|error| CompileError::new(Part::Spec, error.to_string()))?;
        if bytes.len() > limits.bundle_bytes {
            let (size, limit) = (bytes.len(), limits.bundle_bytes);
            let message = format!(
                "it compiles to {size} bytes, over the bundle size limit of {limit}; an overlay can remove unused operations"
            );
            return Err(CompileError::new(Part::Spec, message));
        }
        Ok(Compiled { digest: stator_bundle::digest(&bytes), bundle, bytes, warnings })
    })
}

/// Every rule that guards nothing, and then as many of the other warnings as are kept.
fn ranked(warnings: Vec<Warning>) -> Vec<Warning> {
    let (mut kept, others): (Vec<_>, Vec<_>) = warnings.into_iter().partition(Warning::is_lapse);
    let left_out = others.len().saturating_sub(MAX_WARNINGS);
    kept.extend(others.into_iter().take(MAX_WARNINGS));
    if left_out > 0 {
        let message = format!("{left_out} more warnings are not shown");
        kept.push(Warning { pointer: String::new(), message });
    }
    kept
}

#[derive(Clone, Copy, Debug)]
struct Deadline {
    start: Instant,
    allowed: Duration,
}

impl Deadline {
    fn after(allowed: Duration) -> Self {
        Self { start: Instant::now(), allowed }
    }

    fn check(self, part: Part) -> Result<(), CompileError> {
        if self.start.elapsed() > self.allowed {
            return Err(CompileError::new(
                part,
                format!("it passes the compile time limit of {:?}", self.allowed),
            ));
        }
        Ok(())
    }
}
