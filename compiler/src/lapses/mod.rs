//! Finds the rules of a manifest that match nothing, and so guard nothing.

mod cedar;
pub(crate) mod fields;

use std::collections::HashSet;
use std::time::Duration;

use stator_bundle::manifest::{Graphql, Sql};
use stator_bundle::text::{clip, nearest};
use stator_bundle::{Api, Category, Warning, kinds};

use crate::{CompileError, Deadline, Part, STACK_BYTES};

/// The lapses of a stored bundle, whichever release compiled it. `recorded` are the warnings of that time:
/// a blocked field is no longer in the bundle's types, so only they know whether a spec had it.
pub fn of_stored(api: &Api, recorded: &[Warning]) -> Vec<Warning> {
    let found = stacker::grow(STACK_BYTES, || find(api, Deadline::after(Duration::MAX)));
    let mut found = found.unwrap_or_default();
    let pointer = pointer_to(fields::KEY);
    found.extend(recorded.iter().filter(|warning| warning.pointer == pointer).cloned());
    without_repeats(found)
}

/// Those that a finished bundle shows.
pub(crate) fn find(api: &Api, deadline: Deadline) -> Result<Vec<Warning>, CompileError> {
    let mut found = patterns(api, deadline)?;
    found.extend(cedar::find(api, deadline)?);
    found.extend(fields::in_bundle(api, deadline)?);
    found.extend(bounds(api));
    Ok(without_repeats(found))
}

fn without_repeats(mut warnings: Vec<Warning>) -> Vec<Warning> {
    let mut seen = HashSet::new();
    warnings.retain(|warning| seen.insert(warning.clone()));
    warnings
}

fn pointer_to(key: &str) -> String {
    format!("manifest#/{key}")
}

/// [`Warning::is_lapse`] must know `key`.
pub(crate) fn lapse(key: &str, message: &str) -> Warning {
    Warning { pointer: pointer_to(key), message: clip(message, 600).into() }
}

fn hint<'a>(wrong: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    nearest(wrong, known, 1).first().map(|name| format!("; did you mean `{name}`?")).unwrap_or_default()
}

fn patterns(api: &Api, deadline: Deadline) -> Result<Vec<Warning>, CompileError> {
    let Api { manifest, operations, .. } = api;
    let policy = &manifest.policy;
    let stated: Vec<String> = manifest.operations.keys().cloned().collect();
    let mut found = Vec::new();
    // With what a list that takes categories does to the operations that it names.
    for (key, entries, takes_effect) in [
        ("policy/block", &policy.block, Some(operations.iter().any(|operation| operation.hidden))),
        ("policy/approve", &policy.approve, Some(operations.iter().any(|operation| operation.gated))),
        ("policy/allow", &policy.allow, None),
        ("operations", &stated, None),
    ] {
        for entry in entries {
            deadline.check(Part::Manifest)?;
            if let (Some(takes_effect), Some(_)) = (takes_effect, Category::named(entry)) {
                // Beside an entry that holds, an empty category only provides for later releases.
                if !takes_effect {
                    found.push(lapse(key, &format!("no operation has the category `{entry}`")));
                }
            } else if !operations.iter().any(|operation| operation.matches(entry)) {
                let hint = hint(entry, operations.iter().map(|operation| operation.name.as_str()));
                found.push(lapse(key, &format!("`{entry}` matches no operation{hint}")));
            }
        }
    }
    Ok(found)
}

fn bounds(api: &Api) -> Vec<Warning> {
    let why = if api.members.is_empty() {
        "this is another kind of source"
    } else {
        "each composed source keeps its own, so set them there"
    };
    let stated = [
        (kinds::GRAPHQL, api.manifest.graphql != Graphql::default()),
        (kinds::SQL, api.manifest.sql != Sql::default()),
    ];
    let idle = stated.into_iter().filter(|(kind, is_stated)| *is_stated && api.kind != *kind);
    idle.map(|(key, _)| lapse(key, &format!("the `{key}` settings bound nothing: {why}"))).collect()
}
