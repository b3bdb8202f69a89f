//! YAML 1.2 to JSON values, built from the parser's events so that depth and aliases stay bounded.

use std::collections::HashMap;

use granit_parser::{Event, Options, Parser, ScalarStyle};
use serde_json::{Map, Number, Value};

use super::flow::Guard;
use super::{DIGITS_MARK, Flaw, MAX_VALUES, Numbers, measure, too_deep, too_many_values};
use crate::Limits;

/// Small documents may alias freely: ten times nearly nothing is no danger.
const FREE_EXPANSION: usize = 10_000;

enum Key {
    Named(String),
    Merge,
}

enum Open {
    Sequence(Vec<Value>),
    Mapping(Map<String, Value>, Option<Key>),
}

struct Builder<'a> {
    limits: &'a Limits,
    numbers: Numbers,
    open: Vec<(Open, usize)>,
    anchors: HashMap<usize, Value>,
    root: Option<Value>,
    /// Values written in the text, and values made by copying them.
    written: usize,
    copied: usize,
    allowed_copies: usize,
}

pub(super) fn parse(
    text: &str,
    numbers: Numbers,
    limits: &Limits,
    guard: Option<Guard<'_>>,
) -> Result<Value, Flaw> {
    let mut options = Options::default();
    options.flow_nesting_limit = limits.nesting + 2;
    options.block_nesting_limit = limits.nesting + 2;
    // A value takes about sixteen bytes of an ordinary document.
    let allowed_copies =
        (limits.alias_expansion.saturating_mul(text.len() / 16)).clamp(FREE_EXPANSION, MAX_VALUES);
    let mut builder = Builder {
        limits,
        numbers,
        open: Vec::new(),
        anchors: HashMap::new(),
        root: None,
        written: 0,
        copied: 0,
        allowed_copies,
    };
    for event in Parser::new_from_str_with_options(text, options) {
        let (event, span) = event.map_err(|error| {
            let nests = ["recursion", "nesting"].iter().any(|word| error.info().contains(word));
            let reason =
                if nests { too_deep(limits) } else { format!("it is not valid YAML: {}", error.info()) };
            (reason, Some((error.marker().line(), error.marker().col() + 1)))
        })?;
        let placed = |reason| (reason, Some((span.start.line(), span.start.col() + 1)));
        if let Some(guard) = guard {
            guard.check(&event, &span).map_err(placed)?;
        }
        builder.take(event).map_err(placed)?;
    }
    builder.root.ok_or_else(|| ("the file is empty, or has only comments".into(), None))
}

impl Builder<'_> {
    fn take(&mut self, event: Event<'_>) -> Result<(), String> {
        match event {
            Event::Scalar { value, style, anchor_id, tag, .. } => {
                let tagged = tag.as_deref().and_then(|tag| tag.core_suffix());
                let plain = tagged.map_or(matches!(style, ScalarStyle::Plain { .. }), |tag| {
                    tag != "str" && tag != "binary"
                });
                if let Some((Open::Mapping(_, key @ None), _)) = self.open.last_mut() {
                    // A key is its text: `200` and `1.10` are names, not numbers.
                    *key =
                        Some(if plain && value == "<<" { Key::Merge } else { Key::Named(value.to_string()) });
                    return self.remember(anchor_id, &Value::from(value));
                }
                self.add(if plain { scalar(&value, self.numbers) } else { Value::from(value) }, anchor_id)
            }
            Event::SequenceStart { anchor_id, .. } => self.begin(Open::Sequence(Vec::new()), anchor_id),
            Event::MappingStart { anchor_id, .. } => self.begin(Open::Mapping(Map::new(), None), anchor_id),
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => match self.open.pop() {
                Some((Open::Sequence(items), anchor)) => self.add(Value::Array(items), anchor),
                Some((Open::Mapping(fields, _), anchor)) => self.add(Value::Object(fields), anchor),
                None => Ok(()),
            },
            Event::Alias { anchor_id, .. } => {
                let target = self
                    .anchors
                    .get(&anchor_id)
                    .ok_or("an alias refers to the value that contains it; use $ref")?;
                let (count, depth) = measure(target);
                if self.open.len() + depth > self.limits.nesting {
                    return Err(too_deep(self.limits));
                }
                self.copied += count;
                if self.copied > self.allowed_copies {
                    return Err(format!(
                        "it passes the alias expansion limit of {} times the document",
                        self.limits.alias_expansion
                    ));
                }
                self.add(target.clone(), 0)
            }
            _ => Ok(()),
        }
    }

    fn begin(&mut self, open: Open, anchor: usize) -> Result<(), String> {
        if self.open.len() == self.limits.nesting {
            return Err(too_deep(self.limits));
        }
        self.open.push((open, anchor));
        Ok(())
    }

    fn remember(&mut self, anchor: usize, value: &Value) -> Result<(), String> {
        // Anchors inside anchors are copies too.
        self.written += if anchor == 0 { 1 } else { measure(value).0 };
        if self.written > MAX_VALUES {
            return Err(too_many_values());
        }
        if anchor != 0 {
            self.anchors.insert(anchor, value.clone());
        }
        Ok(())
    }

    fn add(&mut self, value: Value, anchor: usize) -> Result<(), String> {
        self.remember(anchor, &value)?;
        match self.open.last_mut() {
            None if value.is_null() => {}
            None if self.root.is_some() => return Err("it holds more than one YAML document".into()),
            None => self.root = Some(value),
            Some((Open::Sequence(items), _)) => items.push(value),
            Some((Open::Mapping(fields, pending), _)) => match pending.take() {
                Some(Key::Named(key)) => super::insert(fields, key, value),
                Some(Key::Merge) => merge(fields, value)?,
                None => {
                    *pending =
                        Some(Key::Named(value.as_str().map_or_else(|| value.to_string(), str::to_owned)))
                }
            },
        }
        Ok(())
    }
}

/// `<<`: what the mapping has, or gets later, wins over what is merged in.
fn merge(fields: &mut Map<String, Value>, source: Value) -> Result<(), String> {
    match source {
        Value::Object(more) => {
            more.into_iter().for_each(|(key, value)| _ = fields.entry(key).or_insert(value))
        }
        Value::Array(sources) => sources.into_iter().try_for_each(|source| merge(fields, source))?,
        _ => return Err("a merge key (<<) needs a mapping, or a list of mappings".into()),
    }
    Ok(())
}

pub(super) fn is_beyond_64_bits(token: &str) -> bool {
    let digits = token.strip_prefix('-').unwrap_or(token);
    digits.len() >= 19
        && !digits.starts_with('0')
        && digits.bytes().all(|byte| byte.is_ascii_digit())
        && token.parse::<i64>().is_err()
        && token.parse::<u64>().is_err()
}

/// The core schema of YAML 1.2: `on`, `NO` and dates are text.
fn scalar(text: &str, numbers: Numbers) -> Value {
    let radix = |prefix, radix| u64::from_str_radix(text.strip_prefix(prefix)?, radix).ok().map(Number::from);
    match text {
        "" | "~" | "null" | "Null" | "NULL" => Value::Null,
        "true" | "True" | "TRUE" => Value::Bool(true),
        "false" | "False" | "FALSE" => Value::Bool(false),
        _ if !text.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c)) => text.into(),
        _ if numbers == Numbers::Exact && is_beyond_64_bits(text) => format!("{DIGITS_MARK}{text}").into(),
        _ => (text.parse::<u64>().ok().map(Number::from))
            .or_else(|| text.parse::<i64>().ok().map(Number::from))
            .or_else(|| radix("0x", 16).or_else(|| radix("0o", 8)))
            .or_else(|| Number::from_f64(text.parse().ok()?))
            .map_or_else(|| text.into(), Value::Number),
    }
}
