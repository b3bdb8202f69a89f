//! Turns the bytes of a response into what a script gets. The spec has no say in it.

use std::borrow::Cow;

use bytes::Bytes;
use encoding_rs::{Encoding, UTF_8};
use serde_json::Value;
use stator_bundle::Media;
use stator_sandbox::Payload;

use crate::session::Mask;

pub(crate) fn decode(body: &Bytes, media_type: Option<&str>, mask: &Mask) -> Payload {
    let media = match media_type {
        _ if body.is_empty() => return Payload::Nothing,
        Some(name)
            if Media::of(name) == Media::Bytes
                && name.to_ascii_lowercase().contains("charset=")
                && !name.contains("binary")
                && !name.contains("octet")
                && is_text(body) =>
        {
            Media::Text
        }
        Some(name) => Media::of(name),
        // The guest gives text back when it is not JSON after all.
        None if is_text(body) => Media::Json,
        None => Media::Bytes,
    };
    // Unchanged bytes are shared with the response, not copied.
    let keep = |bytes: Cow<'_, [u8]>| match bytes {
        Cow::Borrowed(slice) if body.as_ptr_range().contains(&slice.as_ptr()) => body.slice_ref(slice),
        other => other.into_owned().into(),
    };
    if matches!(media, Media::Bytes | Media::Multipart) {
        return Payload::Bytes(keep(mask.bytes(body)));
    }
    let text = charset(media_type.unwrap_or_default()).decode(body).0;
    let structured = match media {
        Media::Json if text.trim().is_empty() => return Payload::Nothing,
        Media::Json => Some(Cow::Borrowed(&*text)),
        Media::JsonLines => lines(&text).map(Cow::Owned),
        Media::EventStream => Some(Cow::Owned(events(&text))),
        _ => None,
    };
    match structured {
        Some(json) => Payload::Json(keep(mask.json(json.as_bytes()))),
        None => Payload::Text(keep(mask.json(text.as_bytes()))),
    }
}

fn is_text(body: &[u8]) -> bool {
    !body.contains(&0) && std::str::from_utf8(body).is_ok()
}

fn charset(media_type: &str) -> &'static Encoding {
    let mut parameters = media_type.split(';').filter_map(|parameter| parameter.split_once('='));
    let label = parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("charset"));
    label
        .and_then(|(_, label)| Encoding::for_label_no_replacement(label.trim().trim_matches('"').as_bytes()))
        .unwrap_or(UTF_8)
}

pub(crate) fn is_json(text: impl AsRef<[u8]>) -> bool {
    serde_json::from_slice::<serde::de::IgnoredAny>(text.as_ref()).is_ok()
}

/// One JSON value on each line, as an array. The text is joined, not parsed, so numbers keep their digits.
fn lines(text: &str) -> Option<String> {
    let separator = if text.starts_with('\u{1e}') { '\u{1e}' } else { '\n' };
    let values: Vec<&str> = text.split(separator).map(str::trim).filter(|line| !line.is_empty()).collect();
    values.iter().all(is_json).then(|| format!("[{}]", values.join(",")))
}

/// Server-sent events as `{event?, id?, data}`, with `data` parsed where it is JSON.
fn events(text: &str) -> String {
    let mut events = Vec::new();
    for block in text.replace("\r\n", "\n").replace('\r', "\n").split("\n\n") {
        let fields = block.lines().map(|line| line.split_once(':').unwrap_or((line, "")));
        let field = |wanted| {
            fields
                .clone()
                .filter(move |(name, _)| *name == wanted)
                .map(|(_, value)| value.strip_prefix(' ').unwrap_or(value))
        };
        if field("data").next().is_some() {
            let data = field("data").collect::<Vec<_>>().join("\n");
            let labels: String = ["event", "id"]
                .into_iter()
                .filter_map(|name| Some(format!("\"{name}\":{},", Value::from(field(name).next_back()?))))
                .collect();
            events.push(format!(
                "{{{labels}\"data\":{}}}",
                if is_json(&data) { data } else { Value::from(data).to_string() }
            ));
        }
    }
    format!("[{}]", events.join(","))
}
