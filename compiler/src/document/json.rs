//! JSON, with the limits checked before the parser recurses.

use serde::de::{DeserializeSeed, MapAccess, Visitor};
use serde_json::Value;
use stator_bundle::text::{json_nesting_exceeds, json_string_end, without_lone_surrogates};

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

/// The document or its `paths`, where a repeated key must not lose the first value.
struct Object {
    is_root: bool,
}

impl<'de> DeserializeSeed<'de> for Object {
    type Value = Value;

    fn deserialize<D: serde::Deserializer<'de>>(self, deserializer: D) -> Result<Value, D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Object {
    type Value = Value;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("`paths` to be an object")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_seq<A: serde::de::SeqAccess<'de>>(self, items: A) -> Result<Value, A::Error> {
        serde::Deserialize::deserialize(serde::de::value::SeqAccessDeserializer::new(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Value, A::Error> {
        let mut fields = serde_json::Map::new();
        while let Some(key) = entries.next_key::<String>()? {
            let value = if self.is_root && key == "paths" {
                entries.next_value_seed(Self { is_root: false })?
            } else {
                entries.next_value()?
            };
            super::insert(&mut fields, key, value);
        }
        Ok(fields.into())
    }
}

fn strict(bytes: &[u8]) -> serde_json::Result<Value> {
    let mut reader = serde_json::Deserializer::from_slice(bytes);
    reader.disable_recursion_limit();
    let value = match bytes.trim_ascii_start().first() {
        Some(b'{') => Object { is_root: true }.deserialize(&mut reader)?,
        _ => serde::Deserialize::deserialize(&mut reader)?,
    };
    reader.end().map(|()| value)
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
