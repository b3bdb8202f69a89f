//! A back end's answer as the script gets it: without blocked fields.

use bytes::Bytes;
use serde_json::{Value, json};
use stator_bundle::text::clip;
use stator_bundle::typescript::signature;
use stator_bundle::{Bundle, Operation};
use stator_policy::{Fields, Withheld};
use stator_proto::{ErrorCode, Failure};
use stator_sandbox::{Answer, Payload};

use super::Notes;
use crate::connector::Response;
use crate::verdict;

pub(crate) const SIGNATURE_CHARS: usize = 1200;
/// How much of an error's body the agent is shown. The script gets all of it.
const BODY_CHARS: usize = 2000;

/// All that came of one call.
#[derive(Clone, Default)]
pub(crate) struct Settled {
    pub answer: Answer,
    /// Kept in case the script does not catch it.
    pub failure: Option<Failure>,
    /// The way to the next page.
    pub onward: Option<Value>,
    pub notes: Notes,
}

impl Settled {
    /// A call that was not sent, and that the script hears no more of in this run.
    pub(super) fn held() -> Self {
        Self { answer: Answer { held: true, ..Answer::default() }, ..Self::default() }
    }
}

impl From<Failure> for Settled {
    fn from(failure: Failure) -> Self {
        let details =
            json!({ "code": failure.code, "message": failure.message, "retryable": failure.retryable });
        Self {
            answer: Answer { refused: true, details: details.to_string(), ..Answer::default() },
            failure: Some(failure),
            ..Self::default()
        }
    }
}

pub(super) fn completed(bundle: &Bundle, operation: &Operation, mut failure: Failure) -> Failure {
    failure.operation = Some(operation.name.clone());
    if failure.is(ErrorCode::InvalidArguments) || matches!(failure.status, Some(400 | 422)) {
        failure.signature = Some(signature(bundle, operation, SIGNATURE_CHARS));
    }
    failure
}

fn filter(bundle: &Bundle, operation: &Operation, response: &mut Response) -> Result<(), Withheld> {
    let Some(fields) = Fields::of(bundle) else { return Ok(()) };
    let fields = if response.filtered { fields.untyped() } else { fields };
    if let Some(headers) = response.details.get_mut("headers").and_then(Value::as_object_mut) {
        headers.retain(|name, _| !fields.blocks_anywhere(name));
    }
    let schema =
        operation.response_content().filter(|_| response.refusal.is_none()).map(|content| &content.schema);
    match std::mem::take(&mut response.body) {
        Payload::Json(json) => {
            // Bytes are given whole or not at all.
            if response.raw.is_some() && fields.mentioned_in(&json) {
                return Err(Withheld);
            }
            let stripped = fields.strip(&json, schema)?;
            if let (Some(raw), Some(stripped)) = (&mut response.raw, &stripped) {
                *raw = stripped.clone().into();
            }
            response.body = Payload::Json(stripped.map_or(json, Bytes::from));
        }
        Payload::Text(bytes) | Payload::Bytes(bytes) if fields.mentioned_in(&bytes) => return Err(Withheld),
        body => response.body = body,
    }
    Ok(())
}

/// `other` is the operation that the server may have taken the call for, and whose type it then gave.
pub(super) fn settle(
    bundle: &Bundle,
    operation: &Operation,
    other: Option<&Operation>,
    id: u32,
    mut response: Response,
) -> Result<Settled, Failure> {
    let filtered =
        [operation].into_iter().chain(other).try_for_each(|one| filter(bundle, one, &mut response));
    if let (Err(withheld), None) = (filtered, &response.refusal) {
        return Err(ErrorCode::PolicyDenied.with(format!("{} was called, but {withheld}.", operation.name)));
    }
    let Response { body, mut details, refusal, onward, notes, raw, .. } = response;
    let failure = refusal.map(|mut refusal| {
        refusal.body = excerpt(&body);
        // Some connectors have put the reason in their message already.
        if let Some(reason) = verdict::reason(&body).filter(|reason| !refusal.message.contains(reason)) {
            refusal.quote(&reason);
        }
        completed(bundle, operation, refusal)
    });
    let body = raw.map_or(body, Payload::Bytes);
    if let Some(failure) = &failure {
        details.extend(
            [
                ("code", json!(failure.code)),
                ("message", json!(failure.message)),
                ("retryable", json!(failure.retryable)),
            ]
            .map(|(name, value)| (name.into(), value)),
        );
    }
    details.extend(onward.as_ref().map(|_| ("next".into(), id.into())));
    Ok(Settled {
        answer: Answer {
            held: false,
            refused: failure.is_some(),
            details: Value::from(details).to_string(),
            body,
        },
        failure,
        onward,
        notes,
    })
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
