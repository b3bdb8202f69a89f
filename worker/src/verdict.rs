//! Reads an answer for what its status leaves unsaid: whether the API refused, why, and what it made.

use indexmap::IndexMap;
use serde_json::Value;
use serde_json::value::RawValue;
use stator_bundle::plan::names::{
    ERROR_FIELDS, FAILURE_WORDS, ID_FIELDS, REASON_FIELDS, STATUS_FIELDS, SUCCESS_FIELDS,
};
use stator_bundle::text::{one_line, squash};
use stator_proto::CallOutcome;

use crate::connector::Payload;

const REASON_CHARS: usize = 300;
/// A larger answer is data, and is not searched for a reason.
const MAX_BYTES: usize = 256 << 10;
const MAX_DEPTH: usize = 4;
/// A refusal is short, and a longer answer to a read is not parsed to look for one.
const REFUSAL_BYTES: usize = 2 << 10;
/// Lists in which a batch answers for each of its parts.
const PART_LISTS: [&str; 3] = ["responses", "results", "items"];
/// Fields that hold, or count, the parts of a batch that were not done.
const FAILED_PARTS: [&str; 6] =
    ["failed", "failures", "faileditems", "failedentrycount", "failedrecordcount", "unprocesseditems"];
/// What some APIs put in an error field when there is no error.
const HARMLESS: [&str; 8] = ["", "0", "200", "ok", "none", "null", "success", "noerror"];
/// Beside [`ID_FIELDS`], what identifies a thing that was made.
const NAMING_FIELDS: [&str; 5] = ["number", "key", "name", "self", "url"];

fn is_harmless(value: &Value) -> bool {
    match value {
        Value::Null => true,
        Value::Bool(flag) => !flag,
        Value::Array(items) => items.is_empty(),
        Value::Object(fields) => {
            fields.get("code").map_or_else(|| fields.values().all(is_harmless), is_harmless)
        }
        Value::String(text) => HARMLESS.contains(&squash(text).as_str()),
        Value::Number(number) => HARMLESS.contains(&number.to_string().as_str()),
    }
}

fn is_denial(name: &str, raw: &RawValue) -> bool {
    SUCCESS_FIELDS.contains(&name) && matches!(raw.get(), "false" | "\"false\"")
}

fn is_error(name: &str, raw: &RawValue) -> bool {
    let text = raw.get();
    if ERROR_FIELDS.contains(&name) {
        return serde_json::from_str(text).is_ok_and(|value| !is_harmless(&value));
    }
    if !STATUS_FIELDS.contains(&name) || text.starts_with(['{', '[']) {
        return false;
    }
    let word = squash(text);
    word.parse().is_ok_and(|status: u16| (400..600).contains(&status) && name != "result")
        || FAILURE_WORDS.iter().any(|failure| word.ends_with(failure))
}

/// The top-level field by which an answer says that it is an error. A record, which has an id, may have a
/// failed `status` or an `error` of its own.
pub(crate) fn complaint<'n>(fields: &[(&'n str, &RawValue)]) -> Option<&'n str> {
    // JSON-RPC's `id` is that of the request.
    let is_rpc = fields.iter().any(|(name, _)| *name == "jsonrpc");
    let is_record = !is_rpc && fields.iter().any(|(name, _)| ID_FIELDS.contains(name));
    let denial = fields.iter().find(|(name, raw)| is_denial(&squash(name), raw));
    let error = || fields.iter().find(|(name, raw)| !is_record && is_error(&squash(name), raw));
    denial.or_else(error).map(|(name, _)| *name)
}

fn is_html(text: &[u8]) -> bool {
    let start = text.trim_ascii_start();
    let begins = |mark: &[u8]| start.get(..mark.len()).is_some_and(|own| own.eq_ignore_ascii_case(mark));
    begins(b"<!doctype html") || begins(b"<html")
}

/// Why the answer to a read is not the JSON value that its spec promises. It follows the operation's name.
pub(crate) fn no_result(body: &Payload) -> Option<&'static str> {
    let (Payload::Json(bytes) | Payload::Text(bytes)) = body else { return None };
    if is_html(bytes) {
        return Some("answered with a web page, perhaps for signing in, and not with JSON");
    }
    let text = bytes.trim_ascii();
    let is_json = matches!(body, Payload::Json(_));
    let is_closed = matches!(text, [b'{', .., b'}'] | [b'[', .., b']']);
    if is_json && !is_closed && matches!(text.first(), Some(b'{' | b'[')) {
        return Some("answered with JSON that breaks off, so the value is its text");
    }
    if text.len() > REFUSAL_BYTES || memchr::memmem::find(text, b"false").is_none() {
        return None;
    }
    let fields: IndexMap<String, &RawValue> = serde_json::from_slice(text).ok()?;
    let has = |test: fn(&str, &RawValue) -> bool| fields.iter().any(|(name, raw)| test(&squash(name), raw));
    let is_refusal = has(is_denial) && has(is_error) && !has(|name, _| ID_FIELDS.contains(&name));
    is_refusal.then_some("answered with an error, and not with a result")
}

/// Whether the answer to a batch says that some of its parts were not done.
fn has_failed_parts(answer: &Value) -> bool {
    let has_failed = |part: &Value| {
        let is_refused = |status: &Value| status.as_u64().is_some_and(|status| (400..600).contains(&status));
        let mut fields = part.as_object().into_iter().flatten();
        fields.any(|(name, value)| {
            (SUCCESS_FIELDS.contains(&squash(name).as_str()) && *value == false)
                || (STATUS_FIELDS.contains(&squash(name).as_str()) && is_refused(value))
        })
    };
    let any_failed = |parts: &Value| parts.as_array().is_some_and(|parts| parts.iter().any(has_failed));
    let mut fields = answer.as_object().into_iter().flatten().map(|(name, value)| (squash(name), value));
    any_failed(answer)
        || fields.any(|(name, value)| {
            (PART_LISTS.contains(&name.as_str()) && any_failed(value))
                || (FAILED_PARTS.contains(&name.as_str()) && !is_harmless(value))
        })
}

/// The same as [`objection`] for what has no single verdict: a batch, XML, or a web page in place of JSON.
pub(crate) fn other_objection(body: &Payload, promises_json: bool) -> Option<String> {
    match body {
        Payload::Json(json) if json.len() <= MAX_BYTES => {
            let answer = serde_json::from_slice(json).ok()?;
            has_failed_parts(&answer).then(|| "the answer says that some of its parts failed".into())
        }
        Payload::Text(text) if is_html(text) => {
            promises_json.then(|| "the answer is a web page, perhaps for signing in".into())
        }
        Payload::Text(xml) => {
            let start = String::from_utf8_lossy(xml.get(..REFUSAL_BYTES).unwrap_or(xml));
            let mut tags = start.trim_start().strip_prefix('<')?.split('<');
            let root = tags.find(|tag| !tag.starts_with(['?', '!']))?.split([' ', '>']).next()?;
            ["Error", "ErrorResponse"]
                .contains(&root)
                .then(|| reason(body).unwrap_or_else(|| "an error".into()))
        }
        _ => None,
    }
}

fn reasons(value: &Value, depth: usize, found: &mut Vec<String>) {
    match value {
        Value::String(text) if !text.trim().is_empty() && !found.contains(text) => found.push(text.clone()),
        Value::Array(items) if depth < MAX_DEPTH => {
            for item in items.iter().take(3) {
                reasons(item, depth + 1, found);
            }
        }
        Value::Object(fields) if depth < MAX_DEPTH => {
            let named = |wanted: &&str| fields.iter().find(|(name, _)| squash(name) == *wanted);
            let before = found.len();
            for (name, field) in REASON_FIELDS.iter().filter_map(named) {
                // After a message, only its particulars add anything.
                if found.len() == before || (field.is_array() || field.is_object()) && name != "title" {
                    reasons(field, depth + 1, found);
                }
            }
            if found.len() == before && !fields.is_empty() {
                found.push(value.to_string());
            }
        }
        _ => {}
    }
}

fn reason_in(value: &Value) -> Option<String> {
    let mut found = Vec::new();
    reasons(value, 0, &mut found);
    Some(one_line(&found.join("; "), REASON_CHARS)).filter(|reason| !reason.is_empty())
}

/// Why the API refused, in its own words.
pub(crate) fn reason(body: &Payload) -> Option<String> {
    let (Payload::Json(bytes) | Payload::Text(bytes)) = body else { return None };
    let bytes = bytes.get(..MAX_BYTES).unwrap_or(bytes);
    if let Ok(value) = serde_json::from_slice(bytes) {
        return reason_in(&value);
    }
    let text = String::from_utf8_lossy(bytes);
    // Of a page or of XML, only the element that says what went wrong.
    let inside = |tag: &str| Some(text.split_once(&format!("<{tag}>"))?.1.split_once("</")?.0);
    let said = match text.trim_start().starts_with('<') {
        true => ["Message", "message", "faultstring", "title"].into_iter().find_map(inside)?,
        false => &text,
    };
    Some(one_line(said, REASON_CHARS)).filter(|reason| !reason.is_empty())
}

/// GraphQL's `userErrors`, and whether the payload beside them is empty.
fn user_errors(value: &Value, depth: usize) -> Option<(&Value, bool)> {
    let fields = value.as_object().filter(|_| depth < MAX_DEPTH)?;
    let is_errors = |name: &str, field: &Value| {
        squash(name).ends_with("usererrors") && field.as_array().is_some_and(|errors| !errors.is_empty())
    };
    match fields.iter().find(|(name, field)| is_errors(name, field)) {
        Some((own, errors)) => {
            let is_empty =
                fields.iter().all(|(name, field)| name == own || name == "__typename" || field.is_null());
            Some((errors, is_empty && depth == 0))
        }
        None => fields.values().find_map(|field| user_errors(field, depth + 1)),
    }
}

/// For a write whose status says that it is done: how it really ended and why, if its answer says otherwise.
/// `was_sent` tells whether the write itself had a field, which the answer then only repeats.
pub(crate) fn objection(json: &[u8], was_sent: impl Fn(&str) -> bool) -> Option<(CallOutcome, String)> {
    let members: IndexMap<String, &RawValue> = serde_json::from_slice(json).ok()?;
    let fields: Vec<_> =
        members.iter().filter(|(name, _)| !was_sent(name)).map(|(name, raw)| (name.as_str(), *raw)).collect();
    let whole = || serde_json::from_slice::<Value>(json).ok();
    if memchr::memmem::find(json, b"rrors\"").is_some()
        && let Some((errors, is_all)) = whole().as_ref().and_then(|whole| user_errors(whole, 0))
    {
        let outcome = if is_all { CallOutcome::Failed } else { CallOutcome::Unknown };
        return Some((outcome, format!("userErrors: {}", reason_in(errors).unwrap_or_default())));
    }
    let name = complaint(&fields)?;
    let has = |test: fn(&str, &RawValue) -> bool| fields.iter().any(|(name, raw)| test(&squash(name), raw));
    // Only a plain no is sure to have changed nothing.
    let is_refusal = has(is_denial) && has(is_error) && !has(|name, _| ID_FIELDS.contains(&name));
    let outcome = if is_refusal { CallOutcome::Failed } else { CallOutcome::Unknown };
    let said = whole().as_ref().and_then(reason_in).unwrap_or_default();
    let field = one_line(members.get(name)?.get(), 40);
    Some((
        outcome,
        if has(is_denial) && !said.contains(name) { format!("{name}: {field}, {said}") } else { said },
    ))
}

/// The id of what a write made, as `name value`.
pub(crate) fn made(json: &[u8], depth: usize) -> Option<String> {
    let fields: IndexMap<String, &RawValue> =
        serde_json::from_slice(json.get(..MAX_BYTES).unwrap_or(json)).ok()?;
    let is_scalar = |raw: &RawValue| raw.get().starts_with(|c: char| c == '"' || c.is_ascii_digit());
    let find = |test: &dyn Fn(&str) -> bool| {
        let (name, raw) = fields.iter().find(|(name, raw)| is_scalar(raw) && test(&squash(name)))?;
        Some(format!("{name} {}", one_line(raw.get().trim_matches('"'), 120)))
    };
    let wrapped = || {
        let mut objects = fields.values().filter(|raw| depth < 2 && raw.get().starts_with('{'));
        objects.find_map(|raw| made(raw.get().as_bytes(), depth + 1))
    };
    find(&|name| ID_FIELDS.contains(&name))
        .or_else(|| {
            find(&|name| name.ends_with("id") && !name.contains("request") && !name.contains("trace"))
        })
        .or_else(|| NAMING_FIELDS.iter().find_map(|wanted| find(&|name| name == *wanted)))
        .or_else(wrapped)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn judged(json: &str) -> Option<(CallOutcome, String)> {
        objection(json.as_bytes(), |name| name == "stat")
    }

    #[test]
    fn a_refusal_with_status_200_is_not_done() {
        let refused = judged(r#"{"ok": false, "error": "not_in_channel"}"#);
        assert_eq!(refused, Some((CallOutcome::Failed, "ok: false, not_in_channel".into())));
        let locked = judged(r#"{"ticket": null, "userErrors": [{"message": "It is locked"}]}"#);
        assert_eq!(locked, Some((CallOutcome::Failed, "userErrors: It is locked".into())));
        for partly in [r#"{"errors": true, "items": []}"#, r#"{"data": {"a": {"n": 1, "userErrors": [1]}}}"#]
        {
            assert_eq!(judged(partly).unwrap().0, CallOutcome::Unknown, "{partly}");
        }
    }

    #[test]
    fn data_that_only_looks_like_a_refusal_is_done() {
        for json in [
            r#"{"id": 7, "status": "failed", "error": "disk full"}"#,
            r#"{"stat": "failed"}"#,
            r#"{"success": true, "errors": [], "error": {"code": "ok", "message": "fine"}}"#,
            r#"{"ticket": {"id": 1}, "userErrors": []}"#,
        ] {
            assert_eq!(judged(json), None, "{json}");
        }
    }

    #[test]
    fn a_batch_or_a_document_can_object_too() {
        let objects = |body: Payload| other_objection(&body, true).is_some();
        for json in [r#"[{"success": false}]"#, r#"{"responses": [{"status": 403}]}"#, r#"{"Failed": [{}]}"#]
        {
            assert!(objects(Payload::Json(json.into())), "{json}");
        }
        for json in
            [r#"[{"success": true}]"#, r#"{"logs": [{"status": 500}]}"#, r#"{"failed": 0, "Failed": []}"#]
        {
            assert!(!objects(Payload::Json(json.into())), "{json}");
        }
        assert!(objects(Payload::Text("<?xml version='1.0'?><Error><Code>X</Code></Error>".into())));
        assert!(!objects(Payload::Text("<Result><Error/></Result>".into())));
        assert!(judged(r#"{"jsonrpc": "2.0", "id": 1, "error": {"code": -32000}}"#).is_some());
    }

    #[test]
    fn the_reason_is_found_in_the_usual_forms() {
        for (body, wanted) in [
            (r#"{"error": {"code": 403, "message": "No"}}"#, "No"),
            (r#"{"message": "Invalid", "errors": [{"field": "title"}]}"#, r#"Invalid; {"field":"title"}"#),
            (r#"{"name": ["is taken"]}"#, r#"{"name":["is taken"]}"#),
            ("<Error><Code>X</Code><Message>No such key</Message></Error>", "No such key"),
            ("slow\ndown", "slow down"),
        ] {
            assert_eq!(reason(&Payload::Json(body.into())).as_deref(), Some(wanted));
        }
        assert_eq!(reason(&Payload::Json("{}".into())), None);
    }

    #[test]
    fn what_was_made_is_found_in_an_envelope() {
        assert_eq!(made(br#"{"requestId": "r", "job": {"state": "x", "id": 7}}"#, 0).unwrap(), "id 7");
        assert_eq!(made(br#"{"task_id": "t-1"}"#, 0).unwrap(), "task_id t-1");
    }
}
