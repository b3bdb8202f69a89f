//! Blocked fields, in values on their way in and out.
//!
//! `name` is blocked everywhere. `Type.name` is blocked everywhere but where the spec says that the
//! object is of another type that has such a field, so an undocumented answer never leaks one.

use indexmap::IndexMap;
use serde_json::Value;
use serde_json::value::RawValue;
use stator_bundle::{Bundle, Schema, Shape, Types};

const MAX_DEPTH: usize = 100;

/// A body that may hold a blocked field, and from which it cannot be removed.
#[derive(Debug, thiserror::Error)]
#[error("its answer may hold a blocked field, and is not JSON from which that can be removed")]
pub struct Withheld;

/// The blocked fields of one bundle.
pub struct Fields<'a> {
    types: &'a Types,
    /// Each field, with its type if it has one.
    rules: Vec<(Option<&'a Schema>, &'a str)>,
}

/// `ssn_contains` is a test of `ssn`.
fn without_operator(name: &str) -> &str {
    const OPERATORS: [&str; 12] = [
        "_not",
        "_in",
        "_eq",
        "_ne",
        "_lt",
        "_lte",
        "_gt",
        "_gte",
        "_like",
        "_contains",
        "_starts_with",
        "_ends_with",
    ];
    OPERATORS.iter().find_map(|operator| name.strip_suffix(operator)).unwrap_or(name)
}

/// By its first bytes, which no text has.
fn is_image(bytes: &[u8]) -> bool {
    let is_webp = bytes.starts_with(b"RIFF") && bytes.get(8..12) == Some(b"WEBP");
    let marks: [&[u8]; 4] = [b"\x89PNG\r\n", b"\xff\xd8\xff", b"GIF87a", b"GIF89a"];
    (is_webp || marks.iter().any(|mark| bytes.starts_with(mark))) && std::str::from_utf8(bytes).is_err()
}

/// Whether a word begins or ends at `at`, as between `user` and `Ssn`, or after the escape `\n`.
fn is_word_edge(bytes: &[u8], at: usize) -> bool {
    let (before, after) = bytes.split_at(at);
    match (before, after) {
        ([.., b'\\', _] | [.., b'%', _, _], _) => true,
        ([.., last], [next, rest @ ..]) if last.is_ascii_alphabetic() && next.is_ascii_alphabetic() => {
            next.is_ascii_uppercase()
                && (last.is_ascii_lowercase() || rest.first().is_some_and(u8::is_ascii_lowercase))
        }
        _ => true,
    }
}

impl<'a> Fields<'a> {
    /// Nothing, if the bundle blocks no field.
    pub fn of(bundle: &'a Bundle) -> Option<Self> {
        let rule = |entry: &'a String| {
            entry
                .rsplit_once('.')
                .map_or((None, entry.as_str()), |(owner, field)| (bundle.types.named.get(owner), field))
        };
        let rules: Vec<_> = bundle.manifest.policy.blocked_fields.iter().map(rule).collect();
        (!rules.is_empty()).then_some(Self { types: &bundle.types, rules })
    }

    /// Only the fields that are blocked everywhere, for a value whose types have been seen to.
    pub fn untyped(mut self) -> Self {
        self.rules.retain(|(owner, _)| owner.is_none());
        self
    }

    /// Whether `name` is blocked whatever it belongs to, as a header or a parameter is.
    pub fn blocks_anywhere(&self, name: &str) -> bool {
        self.rules.iter().any(|(owner, field)| owner.is_none() && field.eq_ignore_ascii_case(name))
    }

    fn blocks(&self, shapes: &[Shape<'a>], name: &str) -> bool {
        let parts = || shapes.iter().flat_map(|shape| &shape.parts);
        let is_elsewhere = |owner: &Schema| {
            parts().all(|part| !std::ptr::eq(*part, owner))
                && parts().any(|part| part.properties.contains_key(name))
        };
        self.rules
            .iter()
            .any(|(owner, field)| field.eq_ignore_ascii_case(name) && !owner.is_some_and(is_elsewhere))
    }

    fn shapes(&self, schemas: impl IntoIterator<Item = &'a Schema>) -> Vec<Shape<'a>> {
        schemas.into_iter().flat_map(|schema| self.types.alternatives(&self.types.shape([schema]))).collect()
    }

    /// The shapes of a field, or of an item if there is no `name`.
    fn inside(&self, shapes: &[Shape<'a>], name: Option<&str>) -> Vec<Shape<'a>> {
        let mut schemas: Vec<&Schema> = (shapes.iter().flat_map(|shape| &shape.parts))
            .filter_map(|part| {
                name.map_or(part.items.as_deref(), |name| {
                    part.properties.get(name).or(part.additional.as_deref())
                })
            })
            .collect();
        schemas.sort_by_key(|schema| std::ptr::from_ref(*schema));
        schemas.dedup_by(|a, b| std::ptr::eq(*a, *b));
        self.shapes(schemas)
    }

    /// Whether a blocked name occurs in `bytes` as a word of its own. An image has no words.
    pub fn mentioned_in(&self, bytes: &[u8]) -> bool {
        if is_image(bytes) {
            return false;
        }
        let lower = bytes.to_ascii_lowercase();
        self.rules.iter().any(|(_, field)| {
            let field = field.to_ascii_lowercase();
            memchr::memmem::find_iter(&lower, field.as_bytes())
                .any(|at| is_word_edge(bytes, at) && is_word_edge(bytes, at + field.len()))
        })
    }

    /// Whether a query parameter filters by a blocked field of the type in `answer`, as `ssn` or `ssn[gt]` does.
    #[doc(hidden)]
    pub fn filters_by(&self, parameter: &str, answer: Option<&'a Schema>) -> bool {
        let mut shapes = self.shapes(answer);
        let names: Vec<&String> =
            shapes.iter().flat_map(|shape| &shape.parts).flat_map(|part| part.properties.keys()).collect();
        let lists: Vec<Shape<'a>> = names.iter().flat_map(|name| self.inside(&shapes, Some(name))).collect();
        shapes.extend(self.inside(&[shapes.clone(), lists].concat(), None));
        let is_answered = |owner: &Schema| {
            shapes.iter().flat_map(|shape| &shape.parts).any(|part| std::ptr::eq(*part, owner))
        };
        let mut steps = parameter
            .split(['[', ']', '.'])
            .flat_map(|step| step.split("__"))
            .flat_map(|step| [step, without_operator(step)]);
        steps.any(|step| {
            self.rules
                .iter()
                .any(|(owner, field)| field.eq_ignore_ascii_case(step) && owner.is_none_or(is_answered))
        })
    }

    /// The first blocked field in `value`, which is of one of `schemas`.
    pub fn find<'v>(
        &self,
        value: &'v Value,
        schemas: impl IntoIterator<Item = &'a Schema>,
    ) -> Option<&'v str> {
        self.find_in(value, &self.shapes(schemas))
    }

    fn find_in<'v>(&self, value: &'v Value, shapes: &[Shape<'a>]) -> Option<&'v str> {
        match value {
            Value::Array(items) => {
                let shapes = [shapes, &self.inside(shapes, None)].concat();
                items.iter().find_map(|item| self.find_in(item, &shapes))
            }
            Value::Object(fields) => fields.iter().find_map(|(name, field)| {
                // Forms and queries spell a nested field as `owner[ssn]` or `owner.ssn`.
                let is_spelt = name.contains(['[', '.'])
                    && name.split(['[', ']', '.']).any(|step| self.blocks(&[], step));
                (is_spelt || self.blocks(shapes, name))
                    .then_some(name.as_str())
                    .or_else(|| self.find_in(field, &self.inside(shapes, Some(name))))
            }),
            _ => None,
        }
    }

    /// `json` without its blocked fields, or nothing if it has none. Numbers keep their digits.
    pub fn strip(&self, json: &[u8], schema: Option<&'a Schema>) -> Result<Option<String>, Withheld> {
        if !self.mentioned_in(json)
            && memchr::memmem::find(json, b"\\u00").is_none()
            && self.rules.iter().all(|(_, field)| field.is_ascii())
        {
            return Ok(None);
        }
        let mut out = String::with_capacity(json.len());
        self.write(serde_json::from_slice(json).map_err(|_| Withheld)?, &self.shapes(schema), 0, &mut out)
            .map(|()| Some(out))
    }

    fn write(
        &self,
        raw: &RawValue,
        shapes: &[Shape<'a>],
        depth: usize,
        out: &mut String,
    ) -> Result<(), Withheld> {
        let text = raw.get();
        let close = match text.as_bytes().first() {
            _ if depth > MAX_DEPTH => return Err(Withheld),
            Some(b'[') => {
                let (items, shapes): (Vec<&RawValue>, _) =
                    (serde_json::from_str(text).map_err(|_| Withheld)?, self.inside(shapes, None));
                out.push('[');
                for item in items {
                    self.write(item, &shapes, depth + 1, out)?;
                    out.push(',');
                }
                ']'
            }
            Some(b'{') => {
                let fields: IndexMap<String, &RawValue> = serde_json::from_str(text).map_err(|_| Withheld)?;
                out.push('{');
                for (name, field) in fields.iter().filter(|(name, _)| !self.blocks(shapes, name)) {
                    out.extend([&stator_bundle::text::quote(name), ":"]);
                    let shapes = if field.get().starts_with(['{', '[']) {
                        self.inside(shapes, Some(name))
                    } else {
                        Vec::new()
                    };
                    self.write(field, &shapes, depth + 1, out)?;
                    out.push(',');
                }
                '}'
            }
            _ => {
                out.push_str(text);
                return Ok(());
            }
        };
        out.truncate(out.trim_end_matches(',').len());
        out.push(close);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_mentioned_only_as_a_word_and_never_in_an_image() {
        let types = Types::default();
        let fields = Fields { types: &types, rules: vec![(None, "ssn")] };
        for text in ["id,SSN", "userSsn", "user_ssn", "SSNValue", "%22ssn%22", "a\\nssn", "<ssn2>"] {
            assert!(fields.mentioned_in(text.as_bytes()), "{text}");
        }
        for bytes in [&b"businessName"[..], b"ASSN", b"\xff\xd8\xff ssn"] {
            assert!(!fields.mentioned_in(bytes), "{bytes:?}");
        }
    }
}
