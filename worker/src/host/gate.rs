//! A call that waits for approval, as the person who decides reads it.

use serde_json::{Value, json};
use stator_bundle::arguments::BLOB_TAG;
use stator_bundle::text::{clip, one_line};
use stator_bundle::{Category, Operation};
use stator_proto::{ErrorCode, Failure, Gate};

use crate::connector::{Attachment, Plan};

const MAX_ARGUMENT_BYTES: usize = 16 << 10;

fn name_files(value: &mut Value, files: &[Attachment]) {
    if let Some(file) = value.get(BLOB_TAG).and_then(|at| files.get(at.as_u64()? as usize)) {
        *value = json!({ "file": file.name, "type": file.media_type, "bytes": file.bytes.len(), "sha256": stator_bundle::digest(&file.bytes) });
    }
    match value {
        Value::Array(items) => items.iter_mut().for_each(|item| name_files(item, files)),
        Value::Object(fields) => fields.values_mut().for_each(|field| name_files(field, files)),
        _ => {}
    }
}

/// JSON in which no character hides, or turns round the text beside it.
fn escape_invisible(json: &str) -> String {
    let mut out = String::with_capacity(json.len());
    for c in json.chars() {
        match c {
            '\u{7f}'..='\u{9f}'
            | '\u{ad}'
            | '\u{61c}'
            | '\u{200b}'..='\u{200f}'
            | '\u{2028}'..='\u{202e}'
            | '\u{2060}'..='\u{206f}'
            | '\u{feff}'
            | '\u{e0000}'..='\u{e007f}' => {
                out.extend(c.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}")));
            }
            _ => out.push(c),
        }
    }
    out
}

/// `effects` are `operation` itself, and whatever else its statement or document amounts to.
pub(super) fn describe(
    source: String,
    operation: &Operation,
    effects: &[&Operation],
    plan: Plan,
    files: &[Attachment],
) -> Result<Gate, Failure> {
    let resolved = || plan.effects.first().map(|effect| effect.arguments.shown()).unwrap_or_default();
    let mut shown = plan.shown.unwrap_or_else(resolved);
    name_files(&mut shown, files);
    let arguments = crate::http::body::json(&shown).unwrap_or_else(|_| shown.to_string());
    let arguments = escape_invisible(&arguments);
    if arguments.len() > MAX_ARGUMENT_BYTES {
        let message = format!(
            "A call that needs approval may have {MAX_ARGUMENT_BYTES} bytes of arguments, so that a person can read it."
        );
        return Err(ErrorCode::LimitExceeded.with(message));
    }
    let mut weighty: Vec<_> =
        effects.iter().filter(|effect| effect.gated || effect.category != Category::Read).collect();
    weighty.dedup_by_key(|effect| &effect.name);
    let titles: Vec<_> = weighty
        .iter()
        .map(|effect| {
            one_line(
                if effect.summary.is_empty() { &effect.name } else { effect.summary.trim_end_matches('.') },
                120,
            )
        })
        .collect();
    let path = clip(&plan.path, 200).into_owned();
    let description = format!("{}: {} {path} on {source}", clip(&titles.join("; "), 600), operation.method);
    Ok(Gate {
        source,
        operation: operation.name.clone(),
        method: operation.method.clone(),
        path,
        description,
        arguments,
    })
}
