//! An API's answer as the script sees it: a value, or an `ApiError`.

use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, StatusCode};
use serde_json::{Map, Value, json};
use stator_bundle::manifest::AuthKind;
use stator_bundle::text::clip;
use stator_bundle::{Category, Operation};
use stator_proto::{ErrorCode, Failure};
use stator_sandbox::{Answer, Payload};
use url::Url;

use super::{Plan, Session, Walk, response, send};
use crate::ledger::Held;

/// How much of an error's body the agent is shown. The script gets all of it.
const BODY_CHARS: usize = 2000;

pub(crate) struct Reply {
    pub(super) status: StatusCode,
    pub(super) headers: HeaderMap,
    pub(super) body: Bytes,
    /// Where it came from, after redirects.
    pub(super) url: Url,
    /// Why a redirect was not followed.
    pub(super) note: Option<String>,
    pub(super) _held: Held,
}

impl Reply {
    pub(super) fn header(&self, name: &str) -> Option<String> {
        let values: Vec<_> = self
            .headers
            .get_all(name)
            .iter()
            .map(|value| String::from_utf8_lossy(value.as_bytes()))
            .collect();
        (!values.is_empty()).then(|| values.join(", "))
    }

    /// The answer to call `id`, and the way to the next page. `keep` completes and stores a failure.
    pub(crate) fn into_answer(
        self,
        session: &Session,
        operation: &Operation,
        plan: Plan,
        id: u32,
        keep: impl FnOnce(Failure) -> Failure,
    ) -> Result<(Answer, Option<Walk>), Failure> {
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
        let mut details = json!({ "status": self.status.as_u16() });
        details["headers"] = headers.into();
        if self.status.as_u16() >= 300 && self.status != StatusCode::NOT_MODIFIED {
            let failure = keep(self.refusal(session, operation, &plan, &body));
            (details["code"], details["message"], details["retryable"]) =
                (failure.code.into(), failure.message.into(), failure.retryable.into());
            return Ok((Answer { refused: true, details: details.to_string(), body }, None));
        }
        let mut onward = None;
        if let Some(walk) = plan.walk {
            // Cursors and links are read before masking, since one may hold the API key.
            let unmasked = response::decode(&self.body, media_type.as_deref(), &Default::default());
            let items;
            (items, onward) = walk.read(&session.bundle.types, operation, &self, &unmasked)?;
            details["items"] = items.into();
            onward.iter().for_each(|_| details["next"] = id.into());
        }
        Ok((Answer { refused: false, details: details.to_string(), body }, onward))
    }

    fn refusal(&self, session: &Session, operation: &Operation, plan: &Plan, body: &Payload) -> Failure {
        let status = self.status.as_u16();
        let advice = match status {
            400 | 422 if !plan.omitted.is_empty() => {
                Some(format!("The spec requires `{}`, which the call left out.", plan.omitted.join("`, `")))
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
            session.masked(&clip(plan.path(), 200)),
            self.status.canonical_reason().map_or(status.to_string(), |reason| format!("{status} {reason}")),
            advice.unwrap_or_default()
        );
        Failure {
            status: Some(status.into()),
            body: excerpt(body),
            retryable: status == 429
                || (operation.category == Category::Read
                    && (status == 408 || (status >= 500 && status != 501))),
            retry_after_ms: send::retry_after(&self.headers).map(|wait| wait.as_millis() as u64),
            ..ErrorCode::Api.with(message.trim_end())
        }
    }
}

/// The body as JSON: itself when it is short, else its beginning as a string.
fn excerpt(body: &Payload) -> Option<String> {
    let beginning = |bytes: &Bytes| {
        Value::from(clip(&String::from_utf8_lossy(bytes.get(..BODY_CHARS * 8).unwrap_or(bytes)), BODY_CHARS))
            .to_string()
    };
    match body {
        Payload::Nothing => None,
        Payload::Json(json) if json.len() <= BODY_CHARS * 4 => {
            let compact = serde_json::from_slice::<Value>(json).map(|value| value.to_string());
            compact
                .ok()
                .filter(|compact| compact.chars().count() <= BODY_CHARS)
                .or_else(|| Some(beginning(json)))
        }
        Payload::Json(bytes) | Payload::Text(bytes) => Some(beginning(bytes)),
        Payload::Bytes(bytes) => Some(format!("\"({} bytes)\"", bytes.len())),
    }
}
