//! OpenAPI's parameter styles.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;
use stator_bundle::arguments::{BIGINT_TAG, plain_object};
use stator_bundle::{Encoding, Media, Style};

const COMPONENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const SEGMENTS: &AsciiSet = &COMPONENT.remove(b'/');
/// `allowReserved`, less the characters that would end the value or mean a space.
const RESERVED: &AsciiSet = &SEGMENTS
    .remove(b':')
    .remove(b'?')
    .remove(b'[')
    .remove(b']')
    .remove(b'@')
    .remove(b'!')
    .remove(b'$')
    .remove(b'(')
    .remove(b')')
    .remove(b'*')
    .remove(b',')
    .remove(b';')
    .remove(b'=');

/// How text is made safe for its place.
#[derive(Clone, Copy)]
pub(crate) enum Escape {
    Component,
    /// Slashes stay.
    Segments,
    Reserved,
    None,
}

impl Escape {
    pub(crate) fn apply(self, text: &str) -> String {
        let set = match self {
            Self::Component => COMPONENT,
            Self::Segments => SEGMENTS,
            Self::Reserved => RESERVED,
            Self::None => return text.to_owned(),
        };
        utf8_percent_encode(text, set).to_string()
    }

    fn of_names(self) -> Self {
        if matches!(self, Self::None) { self } else { Self::Component }
    }
}

/// Why a value cannot be written. It follows the value's name in a sentence.
pub(crate) type Unwritable = &'static str;

/// The digits that `value` stands for, if it is a number that a double cannot hold.
pub(super) fn big_integer(value: &Value) -> Option<&str> {
    let digits = value.get(BIGINT_TAG)?.as_str()?;
    let is_number = digits.bytes().all(|byte| byte.is_ascii_digit() || b"+-.eE".contains(&byte));
    (is_number && super::response::is_json(digits)).then_some(digits)
}

pub(crate) fn scalar(value: &Value) -> Result<String, Unwritable> {
    match value {
        Value::Null => Ok(String::new()),
        Value::String(text) => Ok(text.clone()),
        // Few servers read an exponent outside JSON, and Rust writes a float without one.
        Value::Number(number) if number.is_f64() => Ok(number.as_f64().unwrap_or_default().to_string()),
        Value::Bool(_) | Value::Number(_) => Ok(value.to_string()),
        _ if value.is_array() || plain_object(value).is_some() => {
            Err("is nested more deeply than its style can write")
        }
        _ => big_integer(value).map(str::to_owned).ok_or("holds bytes, which cannot go there"),
    }
}

/// A value in the media type that its parameter names.
pub(super) fn serialised(value: &Value, media_type: &str) -> Result<String, Unwritable> {
    match scalar(value) {
        Ok(text) if Media::of(media_type) != Media::Json => Ok(text),
        _ => super::body::json(value),
    }
}

/// The elements of a list, or the names and values of an object in turn, or the one value.
fn pieces(value: &Value, escape: Escape) -> Result<Vec<String>, Unwritable> {
    let text = |value| scalar(value).map(|text| escape.apply(&text));
    match (value, plain_object(value)) {
        (Value::Array(items), _) => items.iter().filter(|item| !item.is_null()).map(text).collect(),
        (_, Some(fields)) => (fields.iter().filter(|(_, field)| !field.is_null()))
            .flat_map(|(name, field)| [Ok(escape.apply(name)), text(field)])
            .collect(),
        _ => Ok(vec![text(value)?]),
    }
}

fn delimiter(style: Style, escape: Escape) -> String {
    match style {
        Style::SpaceDelimited => escape.apply(" "),
        Style::PipeDelimited => escape.apply("|"),
        Style::TabDelimited => escape.apply("\t"),
        _ => ",".into(),
    }
}

/// A path or header value as one piece of text.
pub(super) fn text(
    name: &str,
    value: &Value,
    encoding: &Encoding,
    escape: Escape,
) -> Result<String, Unwritable> {
    if let Some(media_type) = &encoding.media_type {
        return Ok(escape.apply(&serialised(value, media_type)?));
    }
    let mut pieces = pieces(value, escape)?;
    let named = encoding.explode && plain_object(value).is_some();
    if named {
        pieces = pieces.chunks(2).map(|pair| pair.join("=")).collect();
    }
    let name = escape.apply(name);
    Ok(match encoding.style {
        Style::Label => format!(".{}", pieces.join(if encoding.explode { "." } else { "," })),
        Style::Matrix if pieces.concat().is_empty() => format!(";{name}"),
        Style::Matrix if named => format!(";{}", pieces.join(";")),
        Style::Matrix => format!(
            ";{name}={}",
            pieces.join(&if encoding.explode { format!(";{name}=") } else { ",".into() })
        ),
        style => pieces.join(&delimiter(style, escape)),
    })
}

/// A query, cookie or form value as names and values.
pub(super) fn pairs(
    name: &str,
    value: &Value,
    encoding: &Encoding,
    escape: Escape,
) -> Result<Vec<(String, String)>, Unwritable> {
    let pair = |name: &str, text: &str| (escape.of_names().apply(name), escape.apply(text));
    let repeated = |name: &str, value: &Value| -> Result<Vec<_>, Unwritable> {
        let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        items.iter().filter(|item| !item.is_null()).map(|item| Ok(pair(name, &scalar(item)?))).collect()
    };
    match (&encoding.media_type, plain_object(value)) {
        (Some(media_type), _) => Ok(vec![pair(name, &serialised(value, media_type)?)]),
        _ if encoding.style == Style::DeepObject => {
            let mut leaves = Vec::new();
            deep(name.to_owned(), value, &mut leaves)?;
            Ok(leaves.iter().map(|(name, text)| pair(name, text)).collect())
        }
        (_, Some(fields)) if encoding.explode => Ok(fields
            .iter()
            .map(|(name, field)| repeated(name, field))
            .collect::<Result<Vec<_>, _>>()?
            .concat()),
        _ if encoding.explode => repeated(name, value),
        _ => Ok(vec![(
            escape.of_names().apply(name),
            pieces(value, escape)?.join(&delimiter(encoding.style, escape)),
        )]),
    }
}

/// The specification stops at one level. Below it, this is the bracket notation that servers read.
fn deep(name: String, value: &Value, leaves: &mut Vec<(String, String)>) -> Result<(), Unwritable> {
    match (value, plain_object(value)) {
        (Value::Array(items), _) if name.ends_with("[]") => {
            items.iter().try_for_each(|item| deep(name.clone(), item, leaves))
        }
        (Value::Array(items), _) => {
            items.iter().enumerate().try_for_each(|(at, item)| deep(format!("{name}[{at}]"), item, leaves))
        }
        (_, Some(fields)) => {
            fields.iter().try_for_each(|(key, field)| deep(format!("{name}[{key}]"), field, leaves))
        }
        (Value::Null, _) => Ok(()),
        _ => scalar(value).map(|text| leaves.push((name, text))),
    }
}

pub(super) fn join(pairs: &[(String, String)], separator: &str) -> String {
    pairs.iter().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join(separator)
}
