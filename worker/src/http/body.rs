//! Request bodies in each family of media types.

use bytes::Bytes;
use serde_json::{Map, Value};
use stator_bundle::arguments::{BLOB_TAG, file_fields, plain_object};
use stator_bundle::{Content, Encoding, Kind, Media, Operation, Types};
use stator_sandbox::Attachment;

use super::style::{self, Escape, Unwritable};

const NO_BYTES_IN_JSON: Unwritable = "holds bytes, which JSON cannot; send them as base64 text";

pub(super) struct Encoder<'a> {
    pub types: &'a Types,
    pub attachments: &'a [Attachment],
    pub warnings: &'a mut Vec<String>,
}

/// JSON, with large integers as their digits.
pub(crate) fn json(value: &Value) -> Result<String, Unwritable> {
    let join = |parts: Result<Vec<String>, Unwritable>| parts.map(|parts| parts.join(","));
    match (value, plain_object(value)) {
        (Value::Array(items), _) => Ok(format!("[{}]", join(items.iter().map(json).collect())?)),
        (_, Some(fields)) => {
            let entries = fields
                .iter()
                .map(|(name, field)| Ok(format!("{}:{}", Value::from(name.as_str()), json(field)?)));
            Ok(format!("{{{}}}", join(entries.collect())?))
        }
        (Value::Object(_), None) => style::big_integer(value).map(str::to_owned).ok_or(NO_BYTES_IN_JSON),
        _ => Ok(value.to_string()),
    }
}

fn has_bytes(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(has_bytes),
        Value::Object(fields) => fields.contains_key(BLOB_TAG) || fields.values().any(has_bytes),
        _ => false,
    }
}

/// An object's fields as a URL-encoded form.
pub(super) fn form(fields: &Map<String, Value>, content: Option<&Content>) -> Result<String, String> {
    let mut pairs = Vec::new();
    for (name, value) in fields.iter().filter(|(_, value)| !value.is_null()) {
        pairs.extend(
            field(name, value, content, Escape::Component)
                .map_err(|problem| format!("`{name}` {problem}"))?,
        );
    }
    Ok(style::join(&pairs, "&"))
}

/// Without a style of its own, a list repeats its name and an object is JSON.
fn field(
    name: &str,
    value: &Value,
    content: Option<&Content>,
    escape: Escape,
) -> Result<Vec<(String, String)>, Unwritable> {
    // Only JSON can hold a list. In any other media type, each element is a field.
    let holds = |encoding: &&Encoding| {
        encoding.media_type.as_deref().is_none_or(|name| Media::of(name) == Media::Json)
    };
    match content.and_then(|content| content.encoding.get(name)).filter(holds) {
        Some(encoding) => style::pairs(name, value, encoding, escape),
        None => elements(value)
            .map(|item| Ok((escape.apply(name), escape.apply(&style::serialised(item, "text/plain")?))))
            .collect(),
    }
}

fn elements(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice).iter().filter(|item| !item.is_null())
}

impl<'a> Encoder<'a> {
    fn attachment(&self, value: &Value) -> Option<&'a Attachment> {
        self.attachments.get(usize::try_from(value.get(BLOB_TAG)?.as_u64()?).ok()?)
    }

    /// The media type and the bytes. `wanted` is the script's own `Content-Type`, if it gave one.
    pub(super) fn encode(
        &mut self,
        operation: &Operation,
        value: &Value,
        wanted: Option<&str>,
    ) -> Result<(String, Bytes), String> {
        let blob = self.attachment(value);
        let content =
            choose(operation, value, wanted.or(blob.map(|blob| blob.media_type.as_str())), wanted.is_some());
        let declared =
            wanted.or(content.map(|content| content.media_type.as_str())).filter(|name| !name.contains('*'));
        let named = |fallback: &str| declared.unwrap_or(fallback).to_owned();
        let media = declared.map(Media::of).or(content.map(Content::media)).unwrap_or(Media::Json);
        let whole = |problem| format!("The body {problem}");
        if let Some(blob) = blob.filter(|_| !matches!(media, Media::Form | Media::Multipart)) {
            let own = Some(blob.media_type.as_str()).filter(|name| !name.is_empty());
            return Ok((named(own.unwrap_or("application/octet-stream")), blob.bytes.clone()));
        }
        match (media, value, plain_object(value)) {
            (Media::Json, Value::String(text), _) if self.is_already_json(text, content) => {
                Ok((named("application/json"), text.clone().into()))
            }
            (Media::Json, ..) => Ok((named("application/json"), json(value).map_err(whole)?.into())),
            (Media::Form, _, Some(fields)) => {
                self.warn_of_nulls(fields);
                let is_lost = |(name, value): &(&String, &Value)| {
                    !value.is_null()
                        && field(name, value, content, Escape::None).is_ok_and(|pairs| pairs.is_empty())
                };
                let lost =
                    fields.iter().filter(|(_, value)| value.is_object() || value.is_array()).filter(is_lost);
                self.warnings.extend(lost.map(|(name, _)| {
                    format!("`{name}` is empty, which a form cannot say, so it was left out")
                }));
                Ok((named(""), form(fields, content)?.into()))
            }
            (Media::Multipart, _, Some(fields)) => {
                self.warn_of_nulls(fields);
                self.multipart(fields, content, &Media::essence(&named("multipart/form-data")))
            }
            (Media::Multipart, ..) => Err("The body must be an object of fields".into()),
            (Media::JsonLines, Value::Array(items), _) => {
                let mark = if named("").contains("json-seq") { "\u{1e}" } else { "" };
                let lines: Result<String, _> =
                    items.iter().map(|item| json(item).map(|line| format!("{mark}{line}\n"))).collect();
                Ok((named(""), lines.map_err(whole)?.into()))
            }
            (_, Value::Array(_), _) | (_, _, Some(_)) if declared.is_none() => {
                Ok(("application/json".into(), json(value).map_err(whole)?.into()))
            }
            _ => match style::scalar(value) {
                Ok(text) => Ok((named("text/plain; charset=utf-8"), text.into())),
                Err(_) => Err(format!("A body of type {} must be a string or a Blob", named("text/plain"))),
            },
        }
    }

    /// Text that is a JSON structure, given where no string is accepted, was serialised by the script.
    fn is_already_json(&self, text: &str, content: Option<&Content>) -> bool {
        let shape = self.types.shape(content.map(|content| &content.schema));
        text.trim_start().starts_with(['{', '['])
            && !self.types.can_be(&shape, Kind::String)
            && serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok()
    }

    fn warn_of_nulls(&mut self, fields: &Map<String, Value>) {
        let nulls = fields.iter().filter(|(_, value)| value.is_null());
        self.warnings.extend(
            nulls.map(|(name, _)| format!("`{name}` is null, which a form cannot say, so it was left out")),
        );
    }

    fn multipart(
        &self,
        fields: &Map<String, Value>,
        content: Option<&Content>,
        media_type: &str,
    ) -> Result<(String, Bytes), String> {
        let boundary = format!("stator-{}", uuid::Uuid::new_v4().simple());
        let files = content.map(|content| file_fields(self.types, content)).unwrap_or_default();
        let mut out = Vec::new();
        let mut part = |name: &str, file: Option<&str>, media_type: Option<&str>, bytes: &[u8]| {
            let quoted = |text: &str| text.replace('"', "%22").replace('\r', "%0D").replace('\n', "%0A");
            let file = file.map(|file| format!("; filename=\"{}\"", quoted(file))).unwrap_or_default();
            let media_type = media_type
                .map(|name| format!("\r\nContent-Type: {}", name.replace(char::is_control, "")))
                .unwrap_or_default();
            out.extend(
                format!(
                    "--{boundary}\r\nContent-Disposition: form-data; name=\"{}\"{file}{media_type}\r\n\r\n",
                    quoted(name)
                )
                .bytes(),
            );
            out.extend([bytes, b"\r\n"].concat());
        };
        for (name, value) in fields.iter().filter(|(_, value)| !value.is_null()) {
            let problem = |problem| format!("`{name}` {problem}");
            let encoding = content.and_then(|content| content.encoding.get(name));
            let stated = encoding
                .and_then(|encoding| encoding.media_type.as_deref()?.split(',').next())
                .filter(|name| !name.contains('*'));
            let is_file = files.contains(&name.as_str());
            if has_bytes(value) || (is_file && elements(value).all(Value::is_string)) {
                for item in elements(value) {
                    let text = item
                        .as_str()
                        .map(|text| Attachment { bytes: text.to_owned().into(), ..Attachment::default() });
                    let file =
                        self.attachment(item).or(text.as_ref()).ok_or_else(|| problem(NO_BYTES_IN_JSON))?;
                    let media_type = Some(file.media_type.as_str()).filter(|own| !own.is_empty()).or(stated);
                    part(
                        name,
                        file.name.as_deref().or(Some(name)),
                        media_type.or(Some("application/octet-stream")),
                        &file.bytes,
                    );
                }
            } else if encoding.is_some() {
                let pairs = field(name, value, content, Escape::None).map_err(problem)?;
                pairs.iter().for_each(|(name, text)| part(name, None, stated, text.as_bytes()));
            } else {
                for item in elements(value) {
                    let media_type = style::scalar(item).is_err().then_some("application/json");
                    part(
                        name,
                        None,
                        media_type,
                        style::serialised(item, "text/plain").map_err(problem)?.as_bytes(),
                    );
                }
            }
        }
        out.extend(format!("--{boundary}--\r\n").bytes());
        Ok((format!("{media_type}; boundary={boundary}"), out.into()))
    }
}

/// The form of the body that suits the value: the one named, else one that can carry its bytes, else the first.
fn choose<'a>(
    operation: &'a Operation,
    value: &Value,
    named: Option<&str>,
    insisted: bool,
) -> Option<&'a Content> {
    let all = operation.body.as_ref().map_or(&[][..], |body| &body.content);
    let exact = all.iter().find(|content| {
        named.is_some_and(|name| Media::essence(name) == Media::essence(&content.media_type))
    });
    let carrier = |content: &&Content| match content.media() {
        Media::Bytes | Media::Text => value.get(BLOB_TAG).is_some(),
        Media::Multipart => plain_object(value).is_some() && has_bytes(value),
        _ => false,
    };
    exact.or_else(|| all.iter().find(carrier).filter(|_| !insisted)).or(all.first())
}
