//! Between JSON and Postgres's text forms, which lose nothing of any type.

use base64::Engine;
use serde_json::Value;
use stator_bundle::text::quote;

use crate::http::style::scalar;

pub(super) fn bytes(bytes: &[u8]) -> String {
    quote(&base64::engine::general_purpose::STANDARD.encode(bytes))
}

/// Numerics stay text, since a float would round them.
pub(super) fn to_json(kind: &str, text: &str) -> String {
    if let Some((kind, rest)) = kind.strip_suffix("[]").zip(text.strip_prefix('{')) {
        return array(kind, rest);
    }
    match kind {
        "BOOL" => (text == "t").to_string(),
        "INT2" | "INT4" | "INT8" | "OID" | "JSON" | "JSONB" => text.into(),
        "FLOAT4" | "FLOAT8" if text.ends_with(|c: char| c.is_ascii_digit()) => text.into(),
        "BYTEA" => bytes(&hex::decode(text.trim_start_matches("\\x")).unwrap_or_default()),
        "TIMESTAMP" | "TIMESTAMPTZ" => quote(&text.replacen(' ', "T", 1).replace("+00", "Z")),
        _ => quote(text),
    }
}

/// `rest` follows the opening brace.
fn array(kind: &str, rest: &str) -> String {
    let (mut json, mut chars) = ("[".to_owned(), rest.chars().peekable());
    while let Some(first) = chars.next() {
        let mut item = String::new();
        match first {
            '{' => json.push('['),
            '}' => json.push(']'),
            ',' => json.push(','),
            '"' => {
                while let Some(c) = chars.next().filter(|c| *c != '"') {
                    item.extend(if c == '\\' { chars.next() } else { Some(c) });
                }
                json += &to_json(kind, &item);
            }
            _ => {
                item.extend(
                    [first]
                        .into_iter()
                        .chain(std::iter::from_fn(|| chars.next_if(|c| !matches!(c, ',' | '}')))),
                );
                json += &if item == "NULL" { "null".into() } else { to_json(kind, &item) };
            }
        }
    }
    json
}

/// The text of a parameter. A list is an array if the parameter is one, and otherwise JSON.
pub(super) fn from_json(value: &Value, is_array: bool) -> Option<String> {
    match value {
        Value::Null => None,
        Value::Array(items) if is_array => {
            let item = |item: &Value| match from_json(item, true) {
                Some(text) if !item.is_array() => {
                    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
                }
                other => other.unwrap_or("NULL".into()),
            };
            Some(format!("{{{}}}", items.iter().map(item).collect::<Vec<_>>().join(",")))
        }
        _ => scalar(value).or_else(|_| crate::http::body::json(value)).ok(),
    }
}
