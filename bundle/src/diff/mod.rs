//! What changed between two releases of an API, and whom it breaks.
//!
//! Meaning is compared, not text: a narrower request or a wider response breaks, and reordering,
//! inlining or renaming a schema changes nothing.

mod bounds;
mod choices;
pub mod impact;
mod operations;
mod report;
mod schemas;
mod security;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use impact::Impact;

use crate::{Api, Operation};

/// Who can fail because of a change.
#[derive(Clone, Copy, Debug, Deserialize, Eq, Hash, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Break {
    /// An existing HTTP client.
    Wire,
    /// An existing script.
    Sdk,
}

const SAFE: &[Break] = &[];
const WIRE: &[Break] = &[Break::Wire];
const SDK: &[Break] = &[Break::Sdk];
const BOTH: &[Break] = &[Break::Wire, Break::Sdk];

/// One change to one operation.
#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
pub struct Change {
    /// The method's name; its old one if it was removed or renamed.
    pub operation: Arc<str>,
    /// The sort of change, such as `parameter-removed`.
    pub kind: Arc<str>,
    /// A sentence that names the place. A change to a shared schema has the same one in every operation.
    pub message: Arc<str>,
    /// Who can fail because of it.
    pub breaks: Vec<Break>,
}

/// The difference between two bundles.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ApiDiff {
    /// Methods that only the new bundle has.
    pub added: Vec<String>,
    /// Methods that only the old bundle has.
    pub removed: Vec<String>,
    /// Methods of both whose arguments or results differ.
    pub signature_changed: Vec<String>,
    /// Whether any change breaks anyone.
    pub breaking: bool,
    /// The manifest's top-level keys that differ. A new server in the spec counts as `baseUrl`.
    pub manifest_changed: Vec<String>,
    /// Every change, operation by operation.
    pub changes: Vec<Change>,
}

/// A change before it is tied to an operation.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
struct Finding {
    kind: &'static str,
    message: Arc<str>,
    breaks: &'static [Break],
}

impl Finding {
    fn new(kind: &'static str, breaks: &'static [Break], message: String) -> Self {
        Self { kind, message: message.into(), breaks }
    }

    /// Whether it changes what a script writes or reads.
    fn is_in_signature(&self) -> bool {
        !["operation-", "security-", "server-"].iter().any(|prefix| self.kind.starts_with(prefix))
    }
}

/// Compares `new` with `old`. Without an old one, everything is added.
pub fn diff(old: Option<&Api>, new: &Api) -> ApiDiff {
    let nothing = Api::default();
    let manifest_changed = old.map(|old| manifest_changes(old, new)).unwrap_or_default();
    let old = old.unwrap_or(&nothing);
    let (old_names, new_names) = (names(old), names(new));
    let only_in = |a: &BTreeSet<&str>, b| a.difference(b).map(|name| (*name).to_owned()).collect();
    let mut diff = ApiDiff {
        added: only_in(&new_names, &old_names),
        removed: only_in(&old_names, &new_names),
        manifest_changed,
        ..ApiDiff::default()
    };
    let mut comparer = operations::Comparer::new(old, new, &new_names);
    let mut changed = BTreeSet::new();
    for pair in pairs(old, new) {
        let (name, findings) = match pair {
            (Some(before), Some(after)) => (&before.name, comparer.compare(before, after)),
            (Some(before), None) => {
                let breaks = if before.hidden { WIRE } else { BOTH };
                (
                    &before.name,
                    vec![Finding::new(
                        "operation-removed",
                        breaks,
                        format!("{} was removed.", before.route()),
                    )],
                )
            }
            (None, Some(after)) => (
                &after.name,
                vec![Finding::new("operation-added", SAFE, format!("{} was added.", after.route()))],
            ),
            (None, None) => continue,
        };
        if findings.iter().any(Finding::is_in_signature) && new_names.contains(name.as_str()) {
            changed.insert(name.clone());
        }
        diff.record(name, findings);
    }
    diff.signature_changed = changed.into_iter().collect();
    diff.record_global(old, new);
    diff.record_terms(old, new);
    diff.breaking = diff.changes.iter().any(|change| !change.breaks.is_empty());
    diff
}

impl ApiDiff {
    fn record(&mut self, operation: &str, findings: Vec<Finding>) {
        let operation: Arc<str> = operation.into();
        self.changes.extend(findings.into_iter().map(|Finding { kind, message, breaks }| Change {
            operation: operation.clone(),
            kind: kind.into(),
            message,
            breaks: breaks.to_vec(),
        }));
    }

    fn record_terms(&mut self, old: &Api, new: &Api) {
        for (owner, before, after) in
            old.terms.iter().filter_map(|(owner, before)| Some((owner, before, new.terms.get(owner)?)))
        {
            let finding = |name: &String| {
                let (breaks, what) = match (before.get(name), after.get(name)) {
                    (Some(was), Some(is)) if was == is => return None,
                    (Some(was), Some(is)) => {
                        (was.strip_suffix('!') != Some(is), format!("changed from `{was}` to `{is}`"))
                    }
                    (None, Some(is)) if is.ends_with('!') => (true, "was added, and is required".into()),
                    (None, _) => (false, "was added".into()),
                    (_, None) => (true, "was removed".into()),
                };
                Some(Finding::new(
                    "term-changed",
                    if breaks { BOTH } else { SAFE },
                    format!("The {name} of `{owner}` {what}."),
                ))
            };
            self.record(
                owner,
                before
                    .keys()
                    .chain(after.keys())
                    .collect::<BTreeSet<_>>()
                    .into_iter()
                    .filter_map(finding)
                    .collect(),
            );
        }
    }

    fn record_global(&mut self, old: &Api, new: &Api) {
        let (before, after) = (old.manifest.client(), new.manifest.client());
        if before != after && !old.operations.is_empty() {
            let message = format!("The client is now `{after}`, not `{before}`.");
            self.record("*", vec![Finding::new("client-renamed", SDK, message)]);
        }
        for (from, to, kind, breaks, verb) in
            [(old, new, "source-removed", SDK, "no longer"), (new, old, "source-added", SAFE, "now")]
        {
            for slug in from.members.iter().filter(|slug| !to.members.contains(slug)) {
                self.record(
                    "*",
                    vec![Finding::new(kind, breaks, format!("The source `{slug}` is {verb} composed."))],
                );
            }
        }
        for (from, to, kind, breaks, verb) in
            [(old, new, "webhook-removed", WIRE, "removed"), (new, old, "webhook-added", SAFE, "added")]
        {
            for name in from.webhooks.iter().filter(|name| !to.webhooks.contains(name)) {
                self.record(
                    "*",
                    vec![Finding::new(kind, breaks, format!("The webhook `{name}` was {verb}."))],
                );
            }
        }
    }
}

fn names(api: &Api) -> BTreeSet<&str> {
    api.operations.iter().map(|operation| operation.name.as_str()).collect()
}

/// A route with its parameters' names taken out, since those are not on the wire.
fn wire_route(operation: &Operation) -> String {
    let fixed: Vec<&str> =
        operation.path.split('{').map(|part| part.rsplit('}').next().unwrap_or(part)).collect();
    format!("{} {}", operation.method, fixed.join("{}"))
}

type Pair<'a> = (Option<&'a Operation>, Option<&'a Operation>);

/// Pairs operations by route first and then by name, so that a rename or a move is seen as one.
fn pairs<'a>(old: &'a Api, new: &'a Api) -> Vec<Pair<'a>> {
    let keys: [fn(&Operation) -> String; 3] =
        [Operation::route, wire_route, |operation| operation.name.clone()];
    let mut pairs: Vec<Pair> = old.operations.iter().map(|operation| (Some(operation), None)).collect();
    let mut taken = HashSet::new();
    for key in keys {
        let free = new.operations.iter().filter(|operation| !taken.contains(&operation.name));
        let mut free: HashMap<String, &Operation> =
            free.map(|operation| (key(operation), operation)).collect();
        for (before, after) in pairs.iter_mut().filter(|(_, after)| after.is_none()) {
            *after = before.and_then(|before| free.remove(&key(before)));
            taken.extend(after.map(|operation| &operation.name));
        }
    }
    pairs.extend(new.operations.iter().filter(|op| !taken.contains(&op.name)).map(|op| (None, Some(op))));
    pairs
}

fn manifest_changes(old: &Api, new: &Api) -> Vec<String> {
    let [before, after] = [old, new].map(|api| {
        let mut manifest = api.manifest.clone();
        manifest.base_url =
            manifest.base_url.or(api.server.clone().filter(|_| manifest.base_urls.is_empty()));
        serde_json::to_value(manifest).unwrap_or_default()
    });
    let keys: BTreeSet<&String> =
        [&before, &after].into_iter().flat_map(|v| v.as_object()).flat_map(|o| o.keys()).collect();
    keys.into_iter().filter(|key| before.get(key) != after.get(key)).cloned().collect()
}
