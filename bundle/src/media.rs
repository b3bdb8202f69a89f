//! What the media types of an operation mean for a script that calls it.

use crate::{Content, Kind, Media, Operation, Types};

const JSON_PATCH: &str = "application/json-patch+json";

/// Whether `content` is XML whose elements the spec describes.
pub(crate) fn is_described_xml(types: &Types, content: &Content) -> bool {
    let essence = Media::essence(&content.media_type);
    if content.media() != Media::Text || !(essence.ends_with("/xml") || essence.ends_with("+xml")) {
        return false;
    }
    let alternatives = types.alternatives(&types.shape([&content.schema]));
    alternatives
        .iter()
        .any(|shape| shape.any(|part| !part.properties.is_empty()) || shape.kinds().contains(&Kind::Array))
}

/// Whether an object can be given for the XML body `content`. A bundle without hints lacks the root's name.
pub(crate) fn takes_xml_object(types: &Types, content: &Content) -> bool {
    content.schema.xml.is_some() && is_described_xml(types, content)
}

pub(crate) fn answers_xml(types: &Types, operation: &Operation) -> bool {
    operation.paged().is_none()
        && operation.response_content().is_some_and(|content| is_described_xml(types, content))
}

/// Whether `content` is a file of any kind. An answer is read by the type that the server states, so
/// this one can turn out as text or a parsed value.
pub(crate) fn is_any_file(content: &Content) -> bool {
    let essence = Media::essence(&content.media_type);
    let is_binary = content.schema.format.as_deref() == Some("binary");
    let generic = ["octet-stream", "binary", "download", "unknown", "*"];
    match content.media() {
        // Some generators write `*/*` for every answer that they know nothing of.
        Media::Bytes if essence == "*/*" => is_binary,
        Media::Bytes => generic.iter().any(|ending| essence.ends_with(ending)),
        Media::Json => is_binary,
        _ => false,
    }
}

pub(crate) fn answers_any_file(operation: &Operation) -> bool {
    operation.response_content().is_some_and(is_any_file)
}

/// The formats of its body, if there are several and one is a patch format.
pub(crate) fn patch_formats(operation: &Operation) -> Vec<String> {
    let mut formats = Vec::new();
    for content in operation.body.iter().flat_map(|body| &body.content) {
        let essence = Media::essence(&content.media_type);
        let counts = essence.contains("patch") || essence == "application/json";
        if counts && !formats.contains(&essence) {
            formats.push(essence);
        }
    }
    // ASP.NET lists JSON Patch as one more name for JSON, on any method.
    if formats.len() < 2 || operation.method != "PATCH" {
        formats.clear();
    }
    formats
}

pub(crate) fn is_json_patch(media_type: &str) -> bool {
    Media::essence(media_type) == JSON_PATCH
}

/// A sentence on choosing among several patch formats.
pub(crate) fn describe_patch_formats(operation: &Operation) -> Option<String> {
    let formats = patch_formats(operation);
    let for_objects = formats.iter().find(|format| !is_json_patch(format))?;
    let for_lists = if formats.iter().any(|format| is_json_patch(format)) {
        ", and a list in `$body` as JSON Patch"
    } else {
        ""
    };
    Some(format!(
        "`$headers: {{\"Content-Type\": …}}` chooses the patch format: {}. Without it, an object goes as \
         {for_objects}{for_lists}.",
        formats.join(", ")
    ))
}
