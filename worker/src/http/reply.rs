//! An API's answer as the script sees it: a value, or an `ApiError`.

use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, StatusCode};
use serde_json::{Map, Value};
use stator_bundle::manifest::AuthKind;
use stator_bundle::text::clip;
use stator_bundle::{Category, Media, Operation};
use stator_proto::{ErrorCode, Failure};
use url::Url;

use super::{Asked, response, send};
use crate::connector::{Payload, Response, Session};
use crate::ledger::Held;
use crate::paging::Answered;
use crate::session::Mask;
use crate::verdict;

pub(crate) struct Reply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Bytes,
    /// Where it came from, after redirects.
    pub url: Url,
    /// Why a redirect was not followed.
    pub(super) note: Option<String>,
    /// It is a write's redirect to its result, which could not be fetched.
    pub(super) is_unfetched: bool,
    pub(super) _held: Held,
}

/// All the values of one header, as one text.
pub(crate) fn header(headers: &HeaderMap, name: &str) -> Option<String> {
    let values: Vec<_> =
        headers.get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes())).collect();
    (!values.is_empty()).then(|| values.join(", "))
}

impl Reply {
    pub(crate) fn header(&self, name: &str) -> Option<String> {
        header(&self.headers, name)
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
        let Asked { path, omitted, pager, raw } = asked;
        if self.is_unfetched {
            let why = self.note.as_deref().unwrap_or_default();
            response.notes.warnings.push(format!(
                "{} was carried out, but the result that it points to could not be read. {why}",
                operation.name
            ));
            return Ok(Response { body: Payload::Nothing, ..response });
        }
        let media_type = self.header(CONTENT_TYPE.as_str());
        let mut headers = &self.headers;
        let no_headers = HeaderMap::new();
        // That is how many APIs answer for the page after the last.
        let is_past_end = pager.expects(self.status.as_u16());
        if is_past_end {
            response.body = Payload::Nothing;
            headers = &no_headers;
        } else if self.status.as_u16() >= 300 && self.status != StatusCode::NOT_MODIFIED {
            response.refusal = Some(self.refusal(session, operation, &path, &omitted));
            return Ok(response);
        }
        let body = match pager.is_walking() && !is_past_end {
            true => response::decode(&self.body, media_type.as_deref(), &Mask::default()),
            false => response.body.clone(),
        };
        pager.read(session, Answered { body: &body, headers, url: Some(&self.url) }, &mut response)?;
        let promises_json =
            operation.response_content().is_some_and(|content| content.media() == Media::Json);
        if promises_json && !raw && operation.category == Category::Read && response.refusal.is_none() {
            let doubt = verdict::no_result(&response.body).filter(|_| response.notes.warnings.is_empty());
            response.notes.warnings.extend(doubt.map(|doubt| format!("{} {doubt}.", operation.name)));
        }
        response.raw = raw.then(|| self.bytes(session, &response.body));
        Ok(response)
    }

    /// The body as it came, but for secrets. `decoded` is the same with its secrets masked.
    fn bytes(&self, session: &Session, decoded: &Payload) -> Bytes {
        let masked = session.with_mask(|mask| Bytes::copy_from_slice(&mask.json(&self.body)));
        match decoded {
            Payload::Bytes(bytes) => bytes.clone(),
            // In a charset like UTF-16, a secret shows only once the text is decoded.
            Payload::Text(text) | Payload::Json(text) if masked == self.body && Mask::shows_in(text) => {
                text.clone()
            }
            _ => masked,
        }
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
