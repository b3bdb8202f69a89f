//! The parts of JSON-RPC that rmcp leaves out: batches, and an answer to what cannot be read.

use rmcp::model::{ClientJsonRpcMessage, ErrorCode, RequestId};
use serde::Deserializer;
use serde::de::{IgnoredAny, MapAccess, Visitor};
use serde_json::value::RawValue;
use serde_json::{Value, json};
use stator_bundle::text::clip;

/// The only revision that has batches.
pub(super) const BATCHING: &str = "2025-03-26";
const MAX_BATCH: usize = 32;

/// What one message from a client comes to.
pub(super) enum Read {
    Message(Box<ClientJsonRpcMessage>),
    /// The error to send back.
    Refused(String),
    /// A notification that cannot be used. None is ever answered.
    Ignored,
}

pub(super) fn error(id: Option<&RequestId>, code: ErrorCode, message: &str) -> String {
    json!({ "jsonrpc": "2.0", "id": id, "error": { "code": code, "message": message } }).to_string()
}

pub(super) fn is_batch(sent: &[u8]) -> bool {
    sent.trim_ascii_start().starts_with(b"[")
}

/// The messages of a batch, or the error to send back.
pub(super) fn split(sent: &[u8], has_batches: bool) -> Result<Vec<&RawValue>, String> {
    let messages: Vec<&RawValue> = serde_json::from_slice(sent)
        .map_err(|why| error(None, ErrorCode::PARSE_ERROR, &format!("The batch is not JSON: {why}.")))?;
    if !has_batches || !(1..=MAX_BATCH).contains(&messages.len()) {
        let why = format!("Only revision {BATCHING} has batches, of 1 to {MAX_BATCH} messages.");
        return Err(error(None, ErrorCode::INVALID_REQUEST, &why));
    }
    Ok(messages)
}

pub(super) fn read(sent: &[u8]) -> Read {
    let why = match serde_json::from_slice::<ClientJsonRpcMessage>(sent) {
        // rmcp would take it for a notification, and the client would wait.
        Ok(ClientJsonRpcMessage::Notification(_)) if Envelope::of(sent).id.is_some() => {
            return refuse(sent, ErrorCode::INVALID_REQUEST, "An id is a string or a whole number.");
        }
        Ok(message) => return Read::Message(Box::new(message)),
        Err(why) => why,
    };
    let code = if why.is_data() { ErrorCode::INVALID_REQUEST } else { ErrorCode::PARSE_ERROR };
    refuse(sent, code, &format!("The message cannot be read: {}.", clip(&why.to_string(), 200)))
}

/// Tells whoever waits for `sent` that it cannot be used. It may be only the start of a message.
pub(super) fn refuse(sent: &[u8], code: ErrorCode, why: &str) -> Read {
    let envelope = Envelope::of(sent);
    if envelope.is_whole && envelope.has_method && envelope.id.is_none() {
        return Read::Ignored;
    }
    let id: Option<RequestId> = envelope.id.and_then(|id| serde_json::from_value(id).ok());
    if envelope.has_outcome && !envelope.has_method {
        // An answer gets no answer, or two peers could trade errors for ever. Its question fails.
        let failure = rmcp::ErrorData::new(code, why.to_owned(), None);
        return match id {
            Some(id) => Read::Message(Box::new(ClientJsonRpcMessage::error(failure, Some(id)))),
            None => Read::Ignored,
        };
    }
    Read::Refused(error(id.as_ref(), code, why))
}

/// The outermost fields of a message, as far as they can be read.
#[derive(Default)]
struct Envelope {
    id: Option<Value>,
    has_method: bool,
    has_outcome: bool,
    is_whole: bool,
}

impl Envelope {
    fn of(sent: &[u8]) -> Self {
        let mut envelope = Self::default();
        let mut json = serde_json::Deserializer::from_slice(sent);
        let is_object = json.deserialize_map(&mut envelope).is_ok();
        envelope.is_whole = is_object && json.end().is_ok();
        envelope
    }
}

impl<'de> Visitor<'de> for &mut Envelope {
    type Value = ();

    fn expecting(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<(), A::Error> {
        while let Some(name) = fields.next_key::<String>()? {
            self.has_method |= name == "method";
            self.has_outcome |= name == "result" || name == "error";
            if name == "id" {
                self.id = Some(fields.next_value()?);
            } else {
                // Skipping checks neither escapes nor depth, so an id after such a fault is still found.
                fields.next_value::<IgnoredAny>()?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_cannot_be_read_is_refused_under_its_own_id() {
        let deep = format!(r#"{{"method":"ping","params":{}{},"id":4}}"#, "[".repeat(500), "]".repeat(500));
        for (sent, id, code) in [
            (r#"{"jsonrpc":"2.0","method":"ping","params":{"a":"\ud83d"},"id":"x"}"#, json!("x"), -32700),
            (r#"{"jsonrpc":"2.0","id":2,"method":"#, json!(2), -32700),
            (r#"{"jsonrpc":"1.0","id":3,"method":"ping"}"#, json!(3), -32600),
            (&deep, json!(4), -32700),
            (r#"{"jsonrpc":"2.0","id":1.5,"method":"ping"}"#, Value::Null, -32600),
            ("hello", Value::Null, -32700),
            ("7", Value::Null, -32600),
        ] {
            let Read::Refused(answer) = read(sent.as_bytes()) else { panic!("{sent}") };
            let answer: Value = serde_json::from_str(&answer).unwrap();
            assert_eq!((&answer["id"], &answer["error"]["code"]), (&id, &json!(code)), "{sent}");
        }
    }

    #[test]
    fn notifications_and_answers_are_never_answered() {
        for sent in [
            r#"{"jsonrpc":"2.0","method":"notifications/x","params":{"a":"\ud83d"}}"#,
            r#"{"jsonrpc":"2.0","id":1,"result":{"a":"\ud83d"}}"#,
            r#"{"jsonrpc":"2.0","id":null,"error":7}"#,
        ] {
            assert!(!matches!(read(sent.as_bytes()), Read::Refused(_)), "{sent}");
        }
    }
}
