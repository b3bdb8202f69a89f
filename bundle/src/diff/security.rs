//! Compares what an operation demands of a client's credentials.

use std::collections::BTreeMap;

use super::{BOTH, Finding, SAFE};
use crate::{Api, Operation};

type Requirement = BTreeMap<String, Vec<String>>;
type Side<'a> = (&'a Api, &'a Operation);

pub(super) fn compare(old: Side<'_>, new: Side<'_>) -> Vec<Finding> {
    let (before, after) = (requirements(old.1), requirements(new.1));
    let mut findings = Vec::new();
    for had in before.iter().filter(|had| !after.iter().any(|asked| satisfies((old.0, had), (new.0, asked))))
    {
        let changed = had.keys().find_map(|name| Some((name, altered(old.0, name, new.0, name)?)));
        let message = match changed.filter(|_| after.iter().any(|asked| asked.keys().eq(had.keys()))) {
            Some((name, fact)) => format!("The `{fact}` of the security scheme `{name}` changed."),
            None => {
                let now: Vec<String> = after.iter().map(describe).collect();
                format!("Calling with {} is no longer enough: it takes {}.", describe(had), now.join(" or "))
            }
        };
        findings.push(Finding::new("security-tightened", BOTH, message));
    }
    for asked in
        after.iter().filter(|asked| !before.iter().any(|had| satisfies((new.0, asked), (old.0, had))))
    {
        if findings.iter().all(|finding| finding.breaks.is_empty()) {
            findings.push(Finding::new(
                "security-relaxed",
                SAFE,
                format!("It can now be called with {}.", describe(asked)),
            ));
        }
    }
    findings
}

fn requirements(operation: &Operation) -> Vec<Requirement> {
    if operation.security.is_empty() { vec![Requirement::new()] } else { operation.security.clone() }
}

/// Whether a client that holds `held` can meet `asked`. A scheme's name is not on the wire.
fn satisfies((holder, held): (&Api, &Requirement), (asker, asked): (&Api, &Requirement)) -> bool {
    asked.iter().all(|(wanted, scopes)| {
        held.iter().any(|(name, has)| {
            // Two schemes that are alike and exist side by side are still two credentials.
            let only_in = |api: &Api, other: &Api, name| {
                api.security_schemes.contains_key(name) && !other.security_schemes.contains_key(name)
            };
            (name == wanted || (only_in(holder, asker, name) && only_in(asker, holder, wanted)))
                && altered(holder, name, asker, wanted).is_none()
                && scopes.iter().all(|s| has.contains(s))
        })
    })
}

/// The first fact of a scheme that no longer holds. New facts, such as another flow, harm nobody.
fn altered<'a>(old: &'a Api, old_name: &str, new: &Api, new_name: &str) -> Option<&'a str> {
    let after = new.security_schemes.get(new_name)?;
    old.security_schemes
        .get(old_name)?
        .iter()
        .find(|(fact, was)| after.get(*fact) != Some(was))
        .map(|(fact, _)| fact.as_str())
}

fn describe(requirement: &Requirement) -> String {
    let schemes: Vec<String> = (requirement.iter())
        .map(|(name, scopes)| {
            if scopes.is_empty() { format!("`{name}`") } else { format!("`{name}` ({})", scopes.join(", ")) }
        })
        .collect();
    if schemes.is_empty() { "no credentials".into() } else { schemes.join(" and ") }
}
