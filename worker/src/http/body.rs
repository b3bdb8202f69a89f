//! Request bodies in each family of media types.

use bytes::Bytes;
use serde_json::{Map, Value};
use stator_bundle::arguments::{BLOB_TAG, Bound, file_fields, plain_object};
use stator_bundle::plan::{CallPlan, is_xml};
use stator_bundle::{Bundle, Content, Encoding, Kind, Location, Media, Operation};
use stator_sandbox::Attachment;

use super::style::{self, Escape, Unwritable};
use super::xml;

const NO_BYTES_IN_JSON: Unwritable = "holds bytes, which JSON cannot; send them as base64 text";

/// Which of an operation's media types a body is sent in.
#[derive(Default)]
pub(super) struct Format {
    /// Its place among those of the spec.
    pub index: Option<usize>,
    /// The `Content-Type` that the script or the manifest gives.
    wanted: Option<String>,
}

pub(super) struct Encoder<'a> {
    pub bundle: &'a Bundle,
    pub operation: &'a Operation,
    pub plan: &'a CallPlan,
    pub format: Format,
    pub attachments: &'a [Attachment],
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
        // As JavaScript writes it: a server that wants an integer refuses `3.3e20`.
        (Value::Number(number), _) if number.is_f64() => Ok(match number.as_f64() {
            Some(float) if (1e-6..1e21).contains(&float.abs()) => float.to_string(),
            _ => number.to_string(),
        }),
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

fn attachment<'a>(attachments: &'a [Attachment], value: &Value) -> Option<&'a Attachment> {
    attachments.get(usize::try_from(value.get(BLOB_TAG)?.as_u64()?).ok()?)
}

fn holds_list_of_objects(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(|item| plain_object(item).is_some()),
        Value::Object(fields) => fields.values().any(holds_list_of_objects),
        _ => false,
    }
}

fn warn_of_nulls(fields: &Map<String, Value>, warnings: &mut Vec<String>) {
    for (name, _) in fields.iter().filter(|(_, value)| value.is_null()) {
        warnings.push(format!("`{name}` is null, which a form cannot say, so it was left out"));
    }
}

impl Format {
    /// The one that is named, else one that suits the value, else the first.
    pub(super) fn choose(
        bundle: &Bundle,
        operation: &Operation,
        bound: &Bound<'_>,
        attachments: &[Attachment],
    ) -> Self {
        let Some(value) = &bound.body else { return Self::default() };
        let is_content_type = |name: &str| name.eq_ignore_ascii_case("content-type");
        let own = bound
            .parameters
            .iter()
            .find(|(one, _)| one.location == Location::Header && is_content_type(&one.name));
        let stated = || {
            bundle
                .manifest
                .headers
                .iter()
                .find(|(name, _)| is_content_type(name))
                .map(|(_, text)| text.clone())
        };
        let wanted = own.and_then(|(_, value)| style::scalar(value).ok()).or_else(stated);
        let named = wanted.as_deref().or(attachment(attachments, value).map(|blob| blob.media_type.as_str()));
        let all = operation.body.as_ref().map_or(&[][..], |body| &body.content);
        let exact = named.and_then(|name| {
            all.iter().position(|content| Media::essence(name) == Media::essence(&content.media_type))
        });
        let is_steps =
            value.as_array().is_some_and(|steps| steps.iter().all(|step| step.get("op").is_some()));
        let suits = |content: &Content| match content.media() {
            Media::Bytes | Media::Text => value.get(BLOB_TAG).is_some(),
            Media::Multipart => plain_object(value).is_some() && has_bytes(value),
            _ => is_steps && content.media_type.contains("json-patch") && value != &Value::Array(Vec::new()),
        };
        let suited = || all.iter().position(suits).filter(|_| wanted.is_none());
        Self { index: exact.or_else(suited).or((!all.is_empty()).then_some(0)), wanted }
    }
}

impl Encoder<'_> {
    fn contents(&self) -> &[Content] {
        self.operation.body.as_ref().map_or(&[], |body| &body.content)
    }

    /// A merge patch replaces a whole list, where Kubernetes' own tools would merge its items by name.
    fn warn_of_replaced_lists(&self, value: &Value, media_type: &str, warnings: &mut Vec<String>) {
        let strategic = self.contents().iter().find(|content| content.media_type.contains("strategic-merge"));
        if let Some(Content { media_type: other, .. }) =
            strategic.filter(|other| other.media_type != media_type)
            && self.format.wanted.is_none()
            && value.is_object()
            && holds_list_of_objects(value)
        {
            warnings.push(format!(
                "the body went as {media_type}, which replaces each list in it whole. To merge lists, pass \"Content-Type\": \"{other}\"."
            ));
        }
    }

    /// The media type and the bytes.
    pub(super) fn encode(
        &self,
        value: &Value,
        warnings: &mut Vec<String>,
    ) -> Result<(String, Bytes), String> {
        let blob = attachment(self.attachments, value);
        let content = self.format.index.and_then(|index| self.contents().get(index));
        let wanted = self.format.wanted.as_deref();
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
            (Media::Json, ..) => {
                self.warn_of_replaced_lists(value, &named(""), warnings);
                Ok((named("application/json"), json(value).map_err(whole)?.into()))
            }
            (_, Value::Array(_), _) | (_, _, Some(_)) if declared.is_some_and(is_xml) => {
                let form = self.format.index.and_then(|index| self.plan.bodies.get(index));
                let form = form.ok_or("The spec does not describe this XML, so give the body as a string")?;
                Ok((named(""), xml::document(self.bundle, form, value)?.into()))
            }
            (Media::Form, _, Some(fields)) => {
                warn_of_nulls(fields, warnings);
                let is_lost = |(name, value): &(&String, &Value)| {
                    !value.is_null()
                        && field(name, value, content, Escape::None).is_ok_and(|pairs| pairs.is_empty())
                };
                let lost =
                    fields.iter().filter(|(_, value)| value.is_object() || value.is_array()).filter(is_lost);
                warnings.extend(lost.map(|(name, _)| {
                    format!("`{name}` is empty, which a form cannot say, so it was left out")
                }));
                Ok((named(""), form(fields, content)?.into()))
            }
            (Media::Multipart, _, Some(fields)) => {
                warn_of_nulls(fields, warnings);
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
        let shape = self.bundle.types.shape(content.map(|content| &content.schema));
        text.trim_start().starts_with(['{', '['])
            && !self.bundle.types.can_be(&shape, Kind::String)
            && serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok()
    }

    fn multipart(
        &self,
        fields: &Map<String, Value>,
        content: Option<&Content>,
        media_type: &str,
    ) -> Result<(String, Bytes), String> {
        let boundary = format!("stator-{}", uuid::Uuid::new_v4().simple());
        let files = content.map(|content| file_fields(&self.bundle.types, content)).unwrap_or_default();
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
                    let file = attachment(self.attachments, item)
                        .or(text.as_ref())
                        .ok_or_else(|| problem(NO_BYTES_IN_JSON))?;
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
