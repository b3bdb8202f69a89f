//! Names for methods and types. Each depends on its own operation alone unless two collide, so a
//! new, unrelated operation renames nothing.

pub(crate) mod chosen;
mod proposal;
mod short;

use std::collections::{HashMap, HashSet};

use stator_bundle::text::words;
use stator_bundle::{Operation, Warning};

const MAX_NAME_CHARS: usize = 120;

/// Gives each of `operations` its full name, which none of `earlier` has.
pub(crate) fn assign(operations: &mut [Operation], earlier: &[Operation], warnings: &mut Vec<Warning>) {
    let taken: HashSet<&String> = earlier.iter().map(|operation| &operation.name).collect();
    let namespaces: Vec<String> = operations.iter().map(namespace).collect();
    let full = |at: usize, member: String| format!("{}.{member}", namespaces[at]);
    let own: Vec<Option<String>> = (operations.iter().enumerate())
        .map(|(at, operation)| Some(full(at, member(operation.operation_id.as_deref()?, &namespaces[at])?)))
        .collect();
    let own_counts = count(own.iter().flatten());
    let kept = |at: usize| own[at].as_ref().filter(|name| own_counts[name] == 1 && !taken.contains(name));
    let names: Vec<String> = (0..operations.len())
        .map(|at| kept(at).cloned().unwrap_or_else(|| full(at, from_route(&operations[at]))))
        .collect();
    let counts = count(names.iter());
    for (at, operation) in operations.iter_mut().enumerate() {
        operation.name = match &names[at] {
            name if kept(at).is_some() || (counts[name] == 1 && !taken.contains(name)) => name.clone(),
            name => format!("{name}_{}", short_hash(&operation.route())),
        };
        if let Some(wanted) = own[at].as_ref().filter(|_| kept(at).is_none()) {
            let pointer = format!(
                "/paths/{}/{}",
                crate::openapi::escape(&operation.path),
                operation.method.to_lowercase()
            );
            let message =
                format!("several operations would be named {wanted}, so this one is {}", operation.name);
            warnings.push(Warning { pointer, message });
        }
    }
}

fn count<'a>(names: impl Iterator<Item = &'a String>) -> HashMap<&'a String, usize> {
    let mut counts = HashMap::new();
    names.for_each(|name| *counts.entry(name).or_default() += 1);
    counts
}

pub(crate) fn short_hash(text: &str) -> String {
    stator_bundle::digest(text.as_bytes()).chars().take(8).collect()
}

fn segments(path: &str) -> impl Iterator<Item = &str> {
    path.split('/')
        .map(|segment| segment.strip_suffix(".json").unwrap_or(segment))
        .filter(|segment| !segment.is_empty())
}

fn namespace(operation: &Operation) -> String {
    let path = operation.path.split(['?', '#']).next().unwrap_or_default();
    let fixed =
        segments(path).filter(|segment| !is_version(segment)).filter_map(|segment| segment.split('{').next());
    let mut candidates = operation.tags.first().map(String::as_str).into_iter().chain(fixed);
    candidates.find_map(|text| camel(parts(text))).unwrap_or_else(|| "root".into())
}

/// `v1`, `v2beta1`, `1.0` or `2010-04-01`.
fn is_version(segment: &str) -> bool {
    let digit = |c: char| c.is_ascii_digit();
    segment.strip_prefix(['v', 'V']).is_some_and(|rest| rest.starts_with(digit))
        || segment.chars().all(|c| digit(c) || c == '.' || c == '-')
}

/// The operationId in camelCase, less a leading namespace.
fn member(operation_id: &str, namespace: &str) -> Option<String> {
    let parts = parts(operation_id);
    let prefix = namespace.trim_matches('_').to_lowercase();
    let leading =
        (1..parts.len().min(MAX_NAME_CHARS)).find(|&count| parts[..count].concat().to_lowercase() == prefix);
    let leading = leading.filter(|&count| !parts[count].starts_with(|c: char| c.is_numeric()));
    camel(parts.into_iter().skip(leading.unwrap_or(0)).collect())
}

fn from_route(operation: &Operation) -> String {
    let mut all = parts(&operation.method);
    for segment in segments(&operation.path) {
        all.extend(parts(&segment.replace('{', " by ")));
    }
    camel(all).unwrap_or_else(|| "call".into())
}

/// The words of `text`, with only what an identifier can hold. SHOUTED words are lowered.
fn parts(text: &str) -> Vec<String> {
    let clean: String = text
        .chars()
        .filter(|c| *c != '\'')
        .map(|c| if unicode_ident::is_xid_continue(c) { c } else { ' ' })
        .collect();
    let runs = clean
        .split([' ', '_'])
        .map(|run| if run.contains(char::is_lowercase) { run.to_owned() } else { run.to_lowercase() });
    runs.flat_map(|run| words(&run).map(str::to_owned).collect::<Vec<_>>()).collect()
}

fn capitalised(word: &str) -> String {
    let mut chars = word.chars();
    chars.next().into_iter().flat_map(char::to_uppercase).chain(chars).collect()
}

fn identifier(text: &str) -> Option<String> {
    let underscore = if unicode_ident::is_xid_start(text.chars().next()?) { "" } else { "_" };
    Some(underscore.chars().chain(text.chars().take(MAX_NAME_CHARS)).collect())
}

pub(crate) fn camel(parts: Vec<String>) -> Option<String> {
    let (first, rest) = parts.split_first()?;
    let name =
        identifier(&(first.to_lowercase() + &rest.iter().map(|word| capitalised(word)).collect::<String>()))?;
    // With either of these, awaiting or printing the client would make a call.
    Some(if name == "then" || name == "toJSON" { name + "_" } else { name })
}

/// A type's name in PascalCase.
pub(crate) fn type_name(text: &str) -> String {
    let clean: String =
        text.chars().map(|c| if unicode_ident::is_xid_continue(c) { c } else { ' ' }).collect();
    let name =
        identifier(&words(&clean).map(capitalised).collect::<String>()).unwrap_or_else(|| "Unnamed".into());
    if stator_bundle::typescript::RESERVED_TYPE_NAMES.contains(&name.as_str()) { name + "Type" } else { name }
}
