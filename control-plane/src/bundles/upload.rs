//! The signed upload.

use std::io::Read;

use axum::Json;
use axum::extract::{Request, State};
use bytes::Bytes;
use http::HeaderMap;
use http::header::CONTENT_ENCODING;
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;
use stator_bundle::text::one_line;
use stator_compiler::document::{self, Numbers};
use stator_compiler::{Compiled, Inputs, Limits, Part};
use stator_policy::Role;
use utoipa::ToSchema;

use super::{Intake, Provenance, Received, signature};
use crate::db::Moment;
use crate::error::{Error, Kind, Result};
use crate::http::{Shared, body};
use crate::keys::{Editor, bearer};
use crate::sources::{self, InEnvironment};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub(super) struct Upload {
    /// The source's slug.
    source: String,
    /// The spec, or another back end's catalogue: an object, or text.
    #[serde(alias = "spec")]
    #[schema(value_type = Value)]
    openapi: Box<RawValue>,
    /// Default: `production`.
    environment: Option<String>,
    #[schema(value_type = Option<Value>)]
    overlay: Option<Box<RawValue>>,
    #[schema(value_type = Option<Value>)]
    manifest: Option<Box<RawValue>>,
    repository: Option<String>,
    commit_sha: Option<String>,
    branch: Option<String>,
    #[schema(value_type = Option<u64>)]
    pull_request_number: Option<Value>,
    /// Makes the bundle active. Needs an admin.
    promote: Option<bool>,
    /// Holds `promote` back if the diff is breaking.
    fail_on_breaking: Option<bool>,
}

fn is_gzip(headers: &HeaderMap) -> Result<bool> {
    match headers.get(CONTENT_ENCODING).map(|value| value.as_bytes().to_ascii_lowercase()).as_deref() {
        None | Some(b"" | b"identity") => Ok(false),
        Some(b"gzip" | b"x-gzip") => Ok(true),
        Some(_) => Err(Kind::UnsupportedEncoding.with("The only Content-Encoding is gzip.")),
    }
}

fn unzip(sent: &[u8], limit: usize) -> Result<Bytes> {
    let mut plain = Vec::new();
    (flate2::read::MultiGzDecoder::new(sent).take(limit as u64 + 1).read_to_end(&mut plain))
        .map_err(|error| Kind::InvalidRequest.with(format!("The body is not gzip: {error}.")))?;
    if plain.len() > limit {
        return Err(Kind::TooLarge.with(format!("Unzipped, the body is over the limit of {limit} bytes.")));
    }
    Ok(plain.into())
}

/// A document with its hash. Blank text, as an unset CI variable gives, is no overlay or manifest.
pub(crate) fn document(
    sent: Option<&RawValue>,
    part: Part,
    limits: &Limits,
) -> Result<(Option<Value>, Option<String>)> {
    let Some(json) = sent.map(RawValue::get) else { return Ok((None, None)) };
    let text: Option<String> = json.starts_with('"').then(|| body::parse(json.as_bytes())).transpose()?;
    let text = text.as_deref().unwrap_or(json);
    if part != Part::Spec && text.trim().is_empty() {
        return Ok((None, None));
    }
    let document = document::read(text.as_bytes(), part, Numbers::Nearest, limits)?;
    Ok((Some(document), Some(stator_bundle::digest(text.as_bytes()))))
}

impl Upload {
    fn pull_request(&self) -> Result<Option<u64>> {
        let number = match &self.pull_request_number {
            None => return Ok(None),
            Some(Value::String(text)) if text.is_empty() => return Ok(None),
            Some(Value::String(text)) => text.parse().ok(),
            Some(other) => other.as_u64(),
        };
        number
            .map(Some)
            .ok_or_else(|| Kind::InvalidRequest.with("`pullRequestNumber` must be a whole number."))
    }

    fn compile(self, limits: &Limits) -> Result<(Compiled, Provenance)> {
        let pull_request_number = self.pull_request()?;
        let (spec, openapi_hash) = document(Some(&self.openapi), Part::Spec, limits)?;
        let (overlay, overlay_hash) = document(self.overlay.as_deref(), Part::Overlay, limits)?;
        let (manifest, _) = document(self.manifest.as_deref(), Part::Manifest, limits)?;
        let label =
            |text: Option<String>| text.map(|text| one_line(&text, 300)).filter(|text| !text.is_empty());
        let provenance = Provenance {
            repository: label(self.repository),
            commit_sha: label(self.commit_sha),
            branch: label(self.branch),
            pull_request_number,
            openapi_hash,
            overlay_hash,
            ..Provenance::default()
        };
        drop(self.openapi);
        let inputs = Inputs { spec: spec.unwrap_or_default(), overlay, manifest, ..Inputs::default() };
        Ok((stator_compiler::compile(inputs, limits)?, provenance))
    }
}

/// Upload a spec, and compile it to a bundle.
#[utoipa::path(post, path = "/api/openapi-artifacts/upload", tag = "bundles", operation_id = "uploadBundle",
    params(
        ("x-armature-timestamp" = i64, Header, description = "Unix seconds, within 300 s of now."),
        ("x-armature-signature" = String, Header, description = "The hex HMAC-SHA256 of `<timestamp>.<body>`, keyed with the whole API key."),
    ),
    request_body = Upload, responses((status = 200, body = Received)))]
pub(super) async fn upload(
    State(plane): Shared,
    Editor(caller): Editor,
    request: Request,
) -> Result<Json<Received>> {
    let (http::request::Parts { headers, .. }, sent) = request.into_parts();
    let arrived = Moment::now();
    let sent = body::read(sent, plane.settings.upload_bytes, " Send it with Content-Encoding: gzip.").await?;
    let signature = signature::verify(bearer(&headers)?, &headers, &sent, arrived.0 / 1000)?;
    let (zipped, limits) = (is_gzip(&headers)?, plane.settings.compile);

    // The permit travels with the work, which goes on even if the client hangs up.
    let turn = plane.bundles.compiling.clone().acquire_owned().await.map_err(Error::internal)?;
    let parse = move || {
        let plain = if zipped { unzip(&sent, limits.document_bytes)? } else { sent };
        Ok::<_, Error>((body::parse::<Upload>(&plain)?, turn))
    };
    let (upload, turn) = tokio::task::spawn_blocking(parse).await??;
    let (promote, gated) = (upload.promote == Some(true), upload.fail_on_breaking == Some(true));
    if promote {
        caller.require(Role::Admin)?;
    }
    let place = InEnvironment { environment: upload.environment.clone() };
    let (source, environment) = (sources::find(&plane, &caller, &upload.source).await?, place.name()?);
    let compile = move || upload.compile(&limits).map(|compiled| (compiled, turn));
    let ((compiled, provenance), turn) = tokio::task::spawn_blocking(compile).await??;
    drop(turn);
    let intake = Intake {
        source: &source,
        environment,
        compiled,
        provenance,
        promotion: promote.then_some(signature),
        gated,
    };
    super::receive(&plane, &caller, intake).await.map(Json)
}
