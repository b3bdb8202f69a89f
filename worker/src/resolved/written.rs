//! Reads a body that a script wrote out itself, as text or bytes.

use bytes::Bytes;
use serde::de::{Deserialize, Deserializer, Error, MapAccess, Visitor};
use serde_json::value::RawValue;
use serde_json::{Map, Value};
use stator_bundle::Media;

use super::typed::{MAX_DEPTH, number};

/// A body as it is sent.
#[derive(Clone)]
pub(crate) struct Written {
    pub bytes: Bytes,
    /// Each value that a server may take it for, and whether its scalars are text.
    readings: Vec<(Value, bool)>,
}

/// An object's fields. Servers differ on which of two with one name counts, so that is an error.
struct Fields<'a>(indexmap::IndexMap<String, &'a RawValue>);

impl<'a> Deserialize<'a> for Fields<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Default::default()))
    }
}

impl<'a> Visitor<'a> for Fields<'a> {
    type Value = Self;

    fn expecting(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((name, raw)) = map.next_entry::<String, &RawValue>()? {
            // Such a name would pass for one of the host's own tags.
            if name.starts_with('\0') || self.0.insert(name, raw).is_some() {
                return Err(A::Error::custom("a name is ambiguous"));
            }
        }
        Ok(self)
    }
}

fn value_of(raw: &RawValue, depth: usize) -> Option<Value> {
    let text = raw.get();
    match text.bytes().next()? {
        _ if depth > MAX_DEPTH => None,
        b'{' => {
            let fields = serde_json::from_str::<Fields<'_>>(text).ok()?.0.into_iter();
            fields
                .map(|(name, raw)| Some((name, value_of(raw, depth + 1)?)))
                .collect::<Option<Map<_, _>>>()
                .map(Value::Object)
        }
        b'[' => {
            let items: Vec<&RawValue> = serde_json::from_str(text).ok()?;
            items.into_iter().map(|raw| value_of(raw, depth + 1)).collect()
        }
        b'-' | b'0'..=b'9' => number(text),
        _ => serde_json::from_str(text).ok(),
    }
}

/// An object or a list, if every server would read the same one.
pub(super) fn parse_json(bytes: &[u8]) -> Option<Value> {
    let raw: &RawValue = serde_json::from_slice(bytes).ok()?;
    raw.get().starts_with(['{', '[']).then(|| value_of(raw, 0))?
}

/// A name that comes again makes a list.
fn parse_form(bytes: &[u8]) -> Option<Value> {
    // Some servers also part fields at a semicolon.
    std::str::from_utf8(bytes).ok().filter(|text| !text.contains([';', '\0']))?;
    let mut fields = Map::new();
    for (name, text) in url::form_urlencoded::parse(bytes) {
        match fields.get_mut(&*name) {
            _ if name.starts_with('\0') => return None,
            Some(Value::Array(items)) => items.push(text.into()),
            Some(first) => *first = Value::Array(vec![first.take(), text.into()]),
            None => drop(fields.insert(name.into(), text.into())),
        }
    }
    Some(fields.into())
}

impl Written {
    /// `takes_form` says that the operation has a form among its media types. Servers often ignore the
    /// media type that a request names, so that decides little.
    pub(crate) fn read(bytes: Bytes, media: Media, takes_form: bool) -> Self {
        let json = parse_json(&bytes);
        let is_broken_json = json.is_none() && bytes.trim_ascii_start().starts_with(b"{");
        let may_be_form = (media == Media::Form || takes_form) && bytes.contains(&b'=') && !is_broken_json;
        let form = may_be_form.then(|| parse_form(&bytes));
        let readings = match form {
            Some(None) => Vec::new(),
            form => json
                .map(|json| (json, false))
                .into_iter()
                .chain(form.flatten().map(|form| (form, true)))
                .collect(),
        };
        Self { bytes, readings }
    }

    /// A file, which has no fields whatever it holds.
    pub(crate) fn opaque(bytes: Bytes) -> Self {
        Self { bytes, readings: Vec::new() }
    }

    pub(super) fn readings(&self) -> &[(Value, bool)] {
        &self.readings
    }
}

/// The names in a JSON Pointer.
pub(super) fn steps(pointer: &str) -> impl Iterator<Item = String> {
    pointer.split('/').filter(|step| !step.is_empty()).map(|step| step.replace("~1", "/").replace("~0", "~"))
}

/// The top-level fields that a JSON Patch changes, each with its new value if the patch gives all of it.
pub(super) fn patched(body: &Value) -> impl Iterator<Item = (String, Option<&Value>)> {
    let changes =
        body.as_array().into_iter().flatten().filter(|step| step["op"].is_string() && step["op"] != "test");
    changes.flat_map(|change| {
        let path: Vec<String> = steps(change["path"].as_str().unwrap_or_default()).collect();
        let value = if change["op"] == "remove" { Some(&Value::Null) } else { change.get("value") };
        match path.as_slice() {
            [] => {
                let fields = change["value"].as_object().into_iter().flatten();
                fields.map(|(name, value)| (name.clone(), Some(value))).collect()
            }
            [name] => vec![(name.clone(), value)],
            [name, ..] => vec![(name.clone(), None)],
        }
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn json_that_servers_read_differently_is_not_read() {
        assert_eq!(parse_json(br#" {"\u0061": [1.0]}"#), Some(json!({ "a": [1] })));
        for text in [r#"{"a": {"b": 1, "b": 2}}"#, "{a: 1}", r#"{"a": 1} {"a": 2}"#, r#"{"\u0000int": "1"}"#]
        {
            assert_eq!(parse_json(text.as_bytes()), None, "{text}");
        }
    }

    #[test]
    fn a_form_keeps_every_value_of_a_name() {
        assert_eq!(parse_form(b"a=1&%61=x+y"), Some(json!({ "a": ["1", "x y"] })));
    }
}
