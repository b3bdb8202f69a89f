//! The overview of a client that an agent reads before its first search.

use std::cmp::Reverse;

use crate::{Bundle, Operation, Visible};

/// The visible namespaces in at most `budget` characters: with all their methods if they fit, else with
/// their main ones, else by name and size with the largest kept.
pub fn sdk_index(bundle: &Bundle, visible: Visible<'_>, budget: usize) -> String {
    let mut namespaces = bundle.namespaces(visible);
    for (_, members) in &mut namespaces {
        members.sort_by_key(|operation| prominence(operation));
    }
    let largest = namespaces.iter().map(|(_, members)| members.len()).max().unwrap_or(0);
    for shown in (1..=largest.min(40)).rev() {
        let lines: Vec<String> =
            namespaces.iter().map(|(name, members)| line(name, members, shown)).collect();
        let index = lines.join("\n");
        if index.chars().count() <= budget {
            return index;
        }
    }
    namespaces
        .sort_by_key(|(name, members)| (Reverse(members.iter().filter(|op| !op.deprecated).count()), *name));
    let mut entries = Vec::new();
    let mut room = budget.saturating_sub(" and 00000 more namespaces".len());
    for (name, members) in &namespaces {
        let entry = format!("{name}({})", members.len());
        let Some(left) = room.checked_sub(entry.len() + 1) else { break };
        room = left;
        entries.push(entry);
    }
    entries.sort();
    let rest = namespaces.len() - entries.len();
    entries.extend((rest > 0).then(|| format!("and {rest} more namespaces")));
    entries.join(" ")
}

/// The index of each bundle under its client's name. What a small one leaves of its share goes to the others.
pub fn clients_index(clients: &[(&Bundle, Visible<'_>)], budget: usize) -> String {
    let mut by_size: Vec<_> = clients.iter().enumerate().collect();
    by_size.sort_by_key(|(_, (bundle, _))| bundle.operations.len());
    let (mut parts, mut room) = (vec![String::new(); clients.len()], budget);
    for (done, (at, (bundle, visible))) in by_size.into_iter().enumerate() {
        let (share, client) = (room / (clients.len() - done), bundle.manifest.client());
        let head = format!("## {client} ({})\n", crate::text::one_line(bundle.vendor(), 40));
        let index = share
            .checked_sub(head.chars().count() + 1)
            .filter(|left| *left >= 30)
            .map(|left| sdk_index(bundle, visible, left));
        parts[at] = index.map_or_else(|| format!("## {client}"), |index| head + &index);
        room = room.saturating_sub(parts[at].chars().count() + 1);
    }
    crate::text::clip(&parts.join("\n"), budget).into()
}

/// Sorts current operations on short paths first: those are an API's main resources.
pub fn prominence(operation: &Operation) -> (bool, usize) {
    (operation.deprecated, operation.path.matches('/').count())
}

fn line(namespace: &str, members: &[&Operation], shown: usize) -> String {
    let names: Vec<&str> = members.iter().take(shown).map(|operation| operation.member()).collect();
    match members.len() - names.len() {
        0 => format!("{namespace}: {}", names.join(", ")),
        rest => format!("{namespace}: {}, +{rest}", names.join(", ")),
    }
}
