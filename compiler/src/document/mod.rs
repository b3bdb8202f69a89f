//! Reads JSON or YAML as people save it. The content decides the format, never a file's name.

mod comments;
mod flow;
mod json;
mod yaml;

use std::borrow::Cow;

use serde_json::Value;

pub use comments::strict_json;

use crate::{CompileError, Limits, Part, STACK_BYTES};

/// Every value takes far more memory than its text, so their number is bounded too.
const MAX_VALUES: usize = 6_000_000;
/// Marks a string that holds the digits of an integer beyond 64 bits.
const DIGITS_MARK: &str = "\0digits:";

/// What becomes of an integer beyond 64 bits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Numbers {
    /// It becomes the nearest float, which is enough for a bound in a schema.
    Nearest,
    /// It keeps its digits, for a document that [`to_json`] will print again.
    Exact,
}

/// A reason, and the line and column that it is about.
type Flaw = (String, Option<(usize, usize)>);

/// Reads one document.
pub fn read(bytes: &[u8], part: Part, numbers: Numbers, limits: &Limits) -> Result<Value, CompileError> {
    stacker::grow(STACK_BYTES, || parse(bytes, numbers, limits)).map_err(|(reason, place)| match place {
        Some((line, column)) => CompileError::at(part, format!("line {line}, column {column}"), reason),
        None => CompileError::new(part, reason),
    })
}

/// Prints a document as indented JSON.
pub fn to_json(document: &Value) -> String {
    let text = format!("{document:#}");
    let mut pieces = text.split("\"\\u0000digits:");
    let first = pieces.next().unwrap_or_default().to_owned();
    pieces.fold(first, |out, piece| out + &piece.replacen('"', "", 1))
}

fn parse(bytes: &[u8], numbers: Numbers, limits: &Limits) -> Result<Value, Flaw> {
    if bytes.len() > limits.document_bytes {
        return Err((
            format!("it has {} bytes, over the size limit of {}", bytes.len(), limits.document_bytes),
            None,
        ));
    }
    let text = text_of(bytes)?;
    let text = text.trim_start_matches('\u{FEFF}');
    let start = text.trim_start();
    if start.is_empty() {
        return Err(("the file is empty".into(), None));
    }
    if start.starts_with('<') && !start.starts_with("<<") {
        let head: String = start.chars().take(500).flat_map(char::to_lowercase).collect();
        let is_html = ["<!doctype html", "<html", "<head", "<body"].iter().any(|tag| head.contains(tag));
        let what = if is_html {
            "an HTML page; use the address of the raw JSON or YAML"
        } else {
            "XML or HTML, not JSON or YAML"
        };
        return Err((format!("this is {what}"), None));
    }
    if crate::catalogue::graphql::is_schema_text(start) {
        return Ok(serde_json::json!({ "graphql": text }));
    }
    if start.starts_with("```") {
        return Err(("it is inside a Markdown code fence; remove the lines with ```".into(), None));
    }
    if comments::after_header(start).starts_with(['{', '[']) {
        return flow::parse(text, numbers, limits).map_err(|flaw| with_hidden_cause(text, flaw));
    }
    yaml::parse(text, numbers, limits, None).map_err(|flaw| with_hidden_cause(text, flaw))
}

/// A no-break space, as pasting from a page leaves, looks right and fails on that line or the next.
fn with_hidden_cause(text: &str, (reason, place): Flaw) -> Flaw {
    let near = place.map_or(0..0, |(line, _)| line.saturating_sub(1)..line + 1);
    match (1..).zip(text.lines()).find(|(number, line)| near.contains(number) && line.contains('\u{A0}')) {
        Some((number, _)) => {
            (format!("{reason}; line {number} has a no-break space, which does not count as a space"), place)
        }
        None => (reason, place),
    }
}

/// The text of a file in UTF-8 or UTF-16, without a byte order mark.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    text_of(bytes).map(|text| text.trim_start_matches('\u{FEFF}').into()).map_err(|(reason, _)| reason)
}

fn text_of(bytes: &[u8]) -> Result<Cow<'_, str>, Flaw> {
    let encoding = match bytes {
        [0x1f, 0x8b, ..] => return Err(("this is a gzip archive; unpack it first".into(), None)),
        [b'P', b'K', 3, 4, ..] => return Err(("this is a zip archive; unpack it first".into(), None)),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            return Err(("this is UTF-32; save it as UTF-8".into(), None));
        }
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => encoding_rs::UTF_16LE,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => encoding_rs::UTF_16BE,
        _ => {
            return std::str::from_utf8(bytes).map(Cow::Borrowed).map_err(|error| {
                (
                    "the text is not UTF-8 or UTF-16; save it as UTF-8".into(),
                    Some(position(bytes, error.valid_up_to())),
                )
            });
        }
    };
    (encoding.decode_without_bom_handling_and_without_replacement(bytes))
        .ok_or_else(|| ("the text starts as UTF-16 and is damaged; save it as UTF-8".into(), None))
}

fn position(bytes: &[u8], offset: usize) -> (usize, usize) {
    let before = bytes.get(..offset).unwrap_or(bytes);
    let line_start = memchr::memrchr(b'\n', before).map_or(0, |at| at + 1);
    (memchr::memchr_iter(b'\n', before).count() + 1, before.len() - line_start + 1)
}

/// The last of two equal keys wins. A path that is listed twice keeps the operations of both.
fn insert(fields: &mut serde_json::Map<String, Value>, key: String, value: Value) {
    let earlier = key.starts_with('/').then(|| fields.get_mut(&key)?.as_object_mut()).flatten();
    match (earlier, value) {
        (Some(earlier), Value::Object(later))
            if later.keys().all(|name| earlier.get(name).is_none_or(|own| *own == later[name])) =>
        {
            earlier.extend(later)
        }
        (Some(_), later) => drop(fields.insert(format!("{key}#{}", fields.len()), later)),
        (None, value) => drop(fields.insert(key, value)),
    }
}

fn too_deep(limits: &Limits) -> String {
    format!("it passes the nesting limit of {} levels", limits.nesting)
}

fn too_many_values() -> String {
    format!("it passes the size limit of {MAX_VALUES} values")
}

/// The number of values in `value` and the depth of its nesting.
pub(crate) fn measure(value: &Value) -> (usize, usize) {
    let add = |(count, depth): (usize, usize), child: &Value| {
        let (more, below) = measure(child);
        (count + more, depth.max(below + 1))
    };
    match value {
        Value::Array(items) => items.iter().fold((1, 1), add),
        Value::Object(fields) => fields.values().fold((1, 1), add),
        // Long text weighs as much as many values.
        Value::String(text) => (1 + text.len() / 64, 0),
        _ => (1, 0),
    }
}
