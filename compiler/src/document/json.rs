//! JSON, with the limits checked before the parser recurses.

use serde::Deserialize;
use serde_json::Value;
use stator_bundle::text::{json_nesting_exceeds, json_string_end};

use super::{DIGITS_MARK, Flaw, MAX_VALUES, Numbers, position, too_deep, too_many_values};
use crate::Limits;

pub(super) fn check_limits(text: &str, limits: &Limits) -> Result<(), Flaw> {
    if let Some(at) = json_nesting_exceeds(text.as_bytes(), limits.nesting) {
        return Err((too_deep(limits), Some(position(text.as_bytes(), at))));
    }
    let separators = memchr::memchr3_iter(b',', b'[', b'{', text.as_bytes());
    if separators.count() > MAX_VALUES {
        return Err((too_many_values(), None));
    }
    Ok(())
}

pub(super) fn parse(text: &str, numbers: Numbers) -> Result<Value, Flaw> {
    let marked = (numbers == Numbers::Exact).then(|| mark_long_integers(text.as_bytes()));
    let bytes = marked.as_deref().unwrap_or(text.as_bytes());
    strict(bytes).or_else(|error| strict(&without_lone_surrogates(bytes)).map_err(|_| error)).map_err(
        |error| {
            let message = error.to_string();
            let reason = message.split(" at line ").next().unwrap_or(&message);
            (format!("it is not valid JSON: {reason}"), Some((error.line(), error.column())))
        },
    )
}

fn strict(bytes: &[u8]) -> serde_json::Result<Value> {
    let mut reader = serde_json::Deserializer::from_slice(bytes);
    reader.disable_recursion_limit();
    let value = Value::deserialize(&mut reader)?;
    reader.end().map(|()| value)
}

/// Generators that cut text by UTF-16 units leave half an emoji behind, which no string can hold.
fn without_lone_surrogates(json: &[u8]) -> Vec<u8> {
    let unit = |at: usize| {
        let digits = json.get(at..at + 6)?.strip_prefix(b"\\u")?;
        u16::from_str_radix(std::str::from_utf8(digits).ok()?, 16).ok()
    };
    let (mut out, mut at) = (json.to_vec(), 0);
    while let Some(found) = json.get(at..).and_then(|rest| memchr::memchr(b'\\', rest)) {
        at += found;
        match (unit(at), unit(at + 6)) {
            (Some(0xD800..=0xDBFF), Some(0xDC00..=0xDFFF)) => at += 6,
            (Some(0xD800..=0xDFFF), _) => out[at..at + 6].copy_from_slice(b"\\ufffd"),
            _ => {}
        }
        at += 2;
    }
    out
}

fn mark_long_integers(json: &[u8]) -> Vec<u8> {
    let (mut out, mut at) = (Vec::with_capacity(json.len()), 0);
    while let Some(byte) = json.get(at) {
        let in_number = |byte: &&u8| matches!(byte, b'0'..=b'9' | b'-' | b'+' | b'.' | b'e' | b'E');
        let end = match byte {
            b'"' => json.len().min(json_string_end(json, at) + 1),
            _ => at + json[at..].iter().take_while(in_number).count().max(1),
        };
        let token = &json[at..end];
        match std::str::from_utf8(token).ok().filter(|token| super::yaml::is_beyond_64_bits(token)) {
            Some(digits) => out.extend(Value::from(format!("{DIGITS_MARK}{digits}")).to_string().bytes()),
            None => out.extend(token),
        }
        at = end;
    }
    out
}
