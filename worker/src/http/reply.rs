//! An API's answer as the script sees it: a value, or an `ApiError`.

use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, StatusCode};
use serde_json::{Map, Value};
use stator_bundle::manifest::AuthKind;
use stator_bundle::text::clip;
use stator_bundle::{Category, Operation};
use stator_proto::{ErrorCode, Failure};
use url::Url;

use super::{Asked, response, send};
use crate::connector::{Response, Session};
use crate::ledger::Held;

pub(crate) struct Reply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Bytes,
    /// Where it came from, after redirects.
    pub url: Url,
    /// Why a redirect was not followed.
    pub(super) note: Option<String>,
    pub(super) _held: Held,
}

impl Reply {
    pub(crate) fn header(&self, name: &str) -> Option<String> {
        let values: Vec<_> = self
            .headers
            .get_all(name)
            .iter()
            .map(|value| String::from_utf8_lossy(value.as_bytes()))
            .collect();
        (!values.is_empty()).then(|| values.join(", "))
    }

    /// The body, status and headers as a script may see them.
    pub(crate) fn decoded(&self, session: &Session) -> Response {
        let media_type = self.header(CONTENT_TYPE.as_str());
        let (body, headers) = session.with_mask(|mask| {
            // A session cookie is a credential too.
            let shown = |name: &str| {
                if name == "set-cookie" && session.bundle.manifest.auth.kind != AuthKind::None {
                    "[redacted]".into()
                } else {
                    mask.text(&self.header(name).unwrap_or_default())
                }
            };
            let headers: Map<String, Value> =
                self.headers.keys().map(|name| (name.to_string(), shown(name.as_str()).into())).collect();
            (response::decode(&self.body, media_type.as_deref(), mask), headers)
        });
        let details = Map::from_iter([
            ("status".into(), self.status.as_u16().into()),
            ("headers".into(), headers.into()),
        ]);
        Response { body, details, ..Response::default() }
    }

    pub(super) fn into_response(
        self,
        session: &Session,
        operation: &Operation,
        asked: Asked,
    ) -> Result<Response, Failure> {
        let mut response = self.decoded(session);
        // That is how many APIs answer for the page after the last.
        if matches!(self.status.as_u16(), 404 | 416) && asked.walk.as_ref().is_some_and(|walk| walk.guessed) {
            response.body = stator_sandbox::Payload::Nothing;
        } else if self.status.as_u16() >= 300 && self.status != StatusCode::NOT_MODIFIED {
            response.refusal = Some(self.refusal(session, operation, &asked.path, &asked.omitted));
        } else if let Some(walk) = asked.walk {
            // Cursors and links are read before masking, since one may hold the API key.
            let unmasked = response::decode(
                &self.body,
                self.header(CONTENT_TYPE.as_str()).as_deref(),
                &Default::default(),
            );
            let (items, onward) = walk.read(&session.bundle.types, operation, &self, &unmasked)?;
            response.details.insert("items".into(), items.into());
            response.onward = onward.map(|walk| walk.suspend(session));
        }
        Ok(response)
    }

    pub(crate) fn refusal(
        &self,
        session: &Session,
        operation: &Operation,
        path: &str,
        omitted: &[String],
    ) -> Failure {
        let status = self.status.as_u16();
        let advice = match status {
            400 | 422 if !omitted.is_empty() => {
                Some(format!("The spec requires `{}`, which the call left out.", omitted.join("`, `")))
            }
            401 if session.bundle.manifest.auth.kind == AuthKind::None => {
                Some("This source has no credential: its manifest needs `auth`.".into())
            }
            _ => self.note.clone(),
        };
        let message = format!(
            "{} ({} {}) was answered {}. {}",
            operation.name,
            operation.method,
            clip(path, 200),
            self.status.canonical_reason().map_or(status.to_string(), |reason| format!("{status} {reason}")),
            advice.unwrap_or_default()
        );
        Failure {
            status: Some(status.into()),
            retryable: status == 429
                || (operation.category == Category::Read
                    && (status == 408 || (status >= 500 && status != 501))),
            retry_after_ms: send::retry_after(&self.headers).map(|wait| wait.as_millis() as u64),
            ..ErrorCode::Api.with(message.trim_end())
        }
    }
}
