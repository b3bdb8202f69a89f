//! What the agent is told of each write beyond its record, also of one that was never sent.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::Value;
use stator_bundle::arguments::plain_object;
use stator_bundle::routes::parameter_of;
use stator_bundle::text::{clip, one_line, squash};
use stator_bundle::{Bundle, Media, Operation};
use stator_proto::{CallOutcome, CallRecord, WriteNote};

use super::answer::Settled;
use crate::connector::Payload;
use crate::http::style::scalar;
use crate::ledger::Ledger;
use crate::verdict;

/// Larger arguments are not kept, and their write goes by its number.
const MAX_ARGUMENT_BYTES: usize = 8 << 10;
/// Arguments that tell a person which thing a write is about, the best first.
const LABELS: [&str; 9] = ["id", "name", "title", "key", "email", "sku", "subject", "label", "path"];
/// Headers that say where a thing that was made or begun is.
const ADDRESSES: [&str; 4] = ["location", "operation-location", "azure-asyncoperation", "content-location"];

/// A write that a script has asked for.
pub(crate) struct Intent {
    bundle: Arc<Bundle>,
    source: String,
    operation: String,
    arguments: Vec<u8>,
}

impl Intent {
    pub(super) fn new(bundle: Arc<Bundle>, source: String, operation: &Operation, arguments: &[u8]) -> Self {
        let arguments = if arguments.len() <= MAX_ARGUMENT_BYTES { arguments.to_vec() } else { Vec::new() };
        Self { bundle, source, operation: operation.name.clone(), arguments }
    }

    /// Whether the script gave a field of this name.
    pub(super) fn has_field(&self, name: &str) -> bool {
        memchr::memmem::find(&self.arguments, format!("\"{name}\":").as_bytes()).is_some()
    }

    /// The record that it would have had. Its path is only filled in for show.
    fn unsent(&self, seq: u32, arguments: &Value) -> CallRecord {
        let operation = self.bundle.operation(&self.operation);
        let mut pieces = operation.map_or("", |operation| &operation.path).split('{');
        let mut path = pieces.next().unwrap_or_default().to_owned();
        for (placeholder, rest) in pieces.filter_map(|piece| piece.split_once('}')) {
            let name = parameter_of(placeholder);
            let lone = Some(arguments).filter(|value| !value.is_null());
            let value = arguments
                .get(name)
                .or(arguments["$path"].get(name))
                .or(lone)
                .and_then(|value| scalar(value).ok());
            path.extend([value.unwrap_or_else(|| format!("{{{name}}}")).as_str(), rest]);
        }
        CallRecord {
            seq,
            source: self.source.clone(),
            operation: self.operation.clone(),
            method: operation.map(|operation| operation.method.clone()).unwrap_or_default(),
            path: one_line(&path, 200),
            write: true,
            ..CallRecord::default()
        }
    }
}

/// The argument that best says which thing a write is about.
fn label(arguments: &Value) -> Option<String> {
    let top = plain_object(arguments)?;
    let inner = top.values().filter_map(plain_object).flatten();
    let fields: Vec<(&String, &Value)> = top.iter().chain(inner).collect();
    let is_plain = |value: &Value| !value.is_null() && !value.is_boolean() && scalar(value).is_ok();
    let named =
        |wanted: &&str| fields.iter().find(|(name, value)| squash(name).ends_with(wanted) && is_plain(value));
    let (name, value) =
        LABELS.iter().find_map(named).or_else(|| fields.iter().find(|(_, value)| is_plain(value)))?;
    Some(format!("{} {}", clip(name, 20), one_line(&scalar(value).ok()?, 40)))
}

/// Reads a write's answer, from which blocked fields are gone. If it says that the write is not done after
/// all, `record` is corrected.
pub(super) fn judge(
    record: &mut CallRecord,
    settled: &Settled,
    intent: Option<&Intent>,
    bundle: &Bundle,
) -> WriteNote {
    let mut note = WriteNote { seq: record.seq, ..WriteNote::default() };
    let body = &settled.answer.body;
    if record.outcome() != CallOutcome::Done {
        let own = || {
            settled
                .failure
                .as_ref()
                .filter(|failure| failure.status.is_none())
                .map(|failure| one_line(&failure.message, 200))
        };
        note.reason = verdict::reason(body).or_else(own).unwrap_or_default();
        return note;
    }
    let json: &[u8] = if let Payload::Json(json) = body { json } else { b"" };
    let objection = verdict::objection(json, |name| intent.is_some_and(|intent| intent.has_field(name)));
    let objection = objection.or_else(|| match record.status {
        Some(207) => Some((CallOutcome::Unknown, "each part has a status of its own in the answer".into())),
        _ if bundle.kind == stator_bundle::kinds::GRAPHQL && is_all_null(json) => {
            Some((CallOutcome::Unknown, "every selected field is null; select its errors to see why".into()))
        }
        _ => {
            let content = bundle.operation(&record.operation).and_then(Operation::response_content);
            let promises_json = content.is_some_and(|content| content.media() == Media::Json);
            verdict::other_objection(body, promises_json).map(|reason| (CallOutcome::Unknown, reason))
        }
    });
    if let Some((outcome, reason)) = objection {
        record.set_outcome(outcome);
        note.reason = reason;
    } else if !matches!(record.method.as_str(), "PUT" | "PATCH" | "DELETE")
        || matches!(record.status, Some(201 | 202))
    {
        let details: Value = serde_json::from_str(&settled.answer.details).unwrap_or_default();
        let address = ADDRESSES.iter().find_map(|name| details["headers"][name].as_str());
        let address = address.map(|address| format!("at {}", one_line(address, 300)));
        let id = verdict::made(json, 0);
        // What was only accepted is followed up at its address.
        note.made =
            if record.status == Some(202) { address.or(id) } else { id.or(address) }.unwrap_or_default();
    }
    note
}

fn is_all_null(json: &[u8]) -> bool {
    let fields: serde_json::Map<String, Value> = serde_json::from_slice(json).unwrap_or_default();
    let is_telling = |name: &String| name != "clientMutationId" && name != "__typename";
    let mut telling = fields.iter().filter(|(name, _)| is_telling(name)).peekable();
    telling.peek().is_some() && telling.all(|(_, value)| value.is_null())
}

impl Ledger {
    /// A note for each write that has anything to add. `thrown` is the call whose failure ended the run, and
    /// `goes_on` says that the run is only paused, and may still send the rest.
    pub(crate) fn take_write_notes(&mut self, thrown: Option<u32>, goes_on: bool) -> Vec<WriteNote> {
        let mut notes: BTreeMap<u32, WriteNote> = std::mem::take(&mut self.write_notes);
        for (seq, intent) in &self.intents {
            let sent = self.calls.get(seq);
            if sent.is_some_and(|call| call.outcome() == CallOutcome::Done)
                || (sent.is_none() && (goes_on || thrown == Some(*seq)))
            {
                continue;
            }
            let arguments: Value = serde_json::from_slice(&intent.arguments).unwrap_or_default();
            let note = notes.entry(*seq).or_insert_with(|| WriteNote { seq: *seq, ..WriteNote::default() });
            note.label = label(&arguments).unwrap_or_default();
            if sent.is_none() {
                note.unsent = Some(intent.unsent(*seq, &arguments));
                let refusal = self.failures.get(seq).map(|failure| one_line(&failure.message, 200));
                note.reason = refusal.unwrap_or_else(|| "the run ended first".into());
            }
        }
        notes
            .into_values()
            .filter(|note| *note != WriteNote { seq: note.seq, ..WriteNote::default() })
            .collect()
    }
}
