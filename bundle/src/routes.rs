//! Which operation a concrete path belongs to. The most literal template wins, as in a router.

use std::cmp::Reverse;
use std::collections::HashMap;

use crate::plan::{PathRule, Slashes};
use crate::{Bundle, Location, Operation};

#[derive(Default)]
struct Node {
    /// In lower case, since many servers ignore it.
    literal: HashMap<String, Node>,
    /// By the fixed text around a segment's placeholders.
    patterned: HashMap<Vec<String>, Node>,
    operations: Vec<usize>,
    /// The operations whose next segment can be several.
    spanning: Vec<usize>,
}

/// The parameter that fills `{placeholder}`, which may be written `{+name}`, `{name*}` or `{name=a/*}`.
pub fn parameter_of(placeholder: &str) -> &str {
    placeholder.split('=').next().unwrap_or(placeholder).trim_matches(['+', '*'])
}

/// The segments of a template. A slash inside a placeholder parts nothing.
pub fn template_segments(template: &str) -> impl Iterator<Item = &str> {
    let mut inside = false;
    template.split(move |c| {
        inside = c == '{' || (inside && c != '}');
        c == '/' && !inside
    })
}

fn template(operation: &Operation) -> &str {
    operation.path.split(['?', '#']).next().unwrap_or_default()
}

/// The fixed pieces of a segment, and the parameters between them.
fn parts(segment: &str) -> (Vec<String>, Vec<&str>) {
    let mut pieces = segment.split('{');
    let (mut fixed, mut names) = (vec![pieces.next().unwrap_or_default().to_ascii_lowercase()], Vec::new());
    for (name, after) in pieces.map(|piece| piece.split_once('}').unwrap_or((piece, ""))) {
        names.push(parameter_of(name));
        fixed.push(after.to_ascii_lowercase());
    }
    (fixed, names)
}

/// What `segment` has between the `fixed` pieces, if it fits them.
fn captures<'a>(fixed: &[String], segment: &'a str) -> Option<Vec<&'a str>> {
    let ([first, between @ .., last], lower) = (fixed, segment.to_ascii_lowercase()) else { return None };
    let (mut rest, mut found) = (lower.strip_prefix(first)?.strip_suffix(last)?, Vec::new());
    let given = |from: usize, length: usize| segment.get(from..from + length);
    let mut at = first.len();
    for piece in between {
        let (value, after) = rest.split_once(piece)?;
        found.push(given(at, value.len())?);
        (at, rest) = (at + value.len() + piece.len(), after);
    }
    found.push(given(at, rest.len())?);
    Some(found)
}

fn segments(operation: &Operation) -> impl Iterator<Item = &str> {
    template_segments(template(operation)).filter(|segment| !segment.is_empty())
}

/// Whether a value in this segment of the template can keep its slashes.
fn spans(bundle: &Bundle, operation: &Operation, segment: &str) -> bool {
    let in_path = operation.parameters.iter().filter(|parameter| parameter.location == Location::Path);
    let mut own =
        in_path.filter(|parameter| segment.contains('{') && parts(segment).1.contains(&&*parameter.name));
    own.any(|parameter| PathRule::of(&bundle.types, operation, parameter).slashes != Slashes::Escaped)
}

/// Whether `path` fits a template in which some segments can be several.
fn fits_spanning(bundle: &Bundle, operation: &Operation, path: &[&str]) -> bool {
    // For each count of the path's segments: whether the template so far can have used that many.
    let mut reached = vec![false; path.len() + 1];
    reached[0] = true;
    for segment in segments(operation) {
        let (fixed, names) = parts(segment);
        let is_several = spans(bundle, operation, segment);
        let mut next = vec![false; reached.len()];
        let mut is_open = false;
        for (at, given) in path.iter().enumerate() {
            next[at + 1] = match fixed.as_slice() {
                [literal] if names.is_empty() => reached[at] && literal.to_lowercase() == *given,
                [first, .., last] if is_several => {
                    is_open |= reached[at] && given.starts_with(first);
                    is_open && given.ends_with(last)
                }
                _ => reached[at] && captures(&fixed, given).is_some(),
            };
        }
        reached = next;
    }
    reached[path.len()]
}

fn tree(bundle: &Bundle) -> Node {
    let mut root = Node::default();
    for (at, operation) in bundle.operations.iter().enumerate() {
        let mut node = root.literal.entry(operation.method.to_lowercase()).or_default();
        let mut rest = segments(operation).peekable();
        while let Some(segment) = rest.next_if(|segment| !spans(bundle, operation, segment)) {
            node = match segment.contains('{') {
                true => node.patterned.entry(parts(segment).0).or_default(),
                false => node.literal.entry(segment.to_lowercase()).or_default(),
            };
        }
        if rest.peek().is_some() { &mut node.spanning } else { &mut node.operations }.push(at);
    }
    root
}

impl Operation {
    /// Lower for a template that a router would try first. From the left, a literal segment comes before
    /// one with placeholders, more fixed text before less, and a greedy parameter last.
    pub fn generality(&self) -> impl Ord + use<> {
        let is_greedy = |name: &&str| self.parameters.iter().any(|one| one.greedy && one.name == *name);
        let rank = |segment| match parts(segment) {
            (_, names) if names.is_empty() => (0, Reverse(0)),
            (fixed, names) => (1 + u8::from(names.iter().any(is_greedy)), Reverse(fixed.concat().len())),
        };
        // Of two that begin alike, the one that goes on is the more exact.
        segments(self).map(rank).chain([(u8::MAX, Reverse(0))]).collect::<Vec<_>>()
    }

    /// The parameters that `path`, which is decoded and fits this template, gives by name.
    pub fn path_values(&self, path: &str) -> Vec<(String, String)> {
        let (mut given, mut found) = (path.split('/').filter(|segment| !segment.is_empty()), Vec::new());
        // Segments beyond the template's belong to the placeholder that can span them, else to the last.
        let is_greedy = |name: &&str| self.parameters.iter().any(|one| one.greedy && one.name == *name);
        let open: Vec<&str> = segments(self).filter(|segment| segment.contains('{')).collect();
        let wide = open.iter().find(|segment| parts(segment).1.iter().any(is_greedy)).or(open.last());
        let mut surplus = given.clone().count().saturating_sub(segments(self).count());
        for template in segments(self) {
            let taken = 1 + if wide == Some(&template) { std::mem::take(&mut surplus) } else { 0 };
            let (segment, (fixed, names)) =
                (given.by_ref().take(taken).collect::<Vec<_>>().join("/"), parts(template));
            let values = captures(&fixed, &segment).unwrap_or_default();
            found.extend(names.into_iter().zip(values).map(|(name, value)| (name.into(), value.into())));
        }
        found
    }
}

impl Bundle {
    /// The operations whose templates fit `path`, which is decoded and has the server's part taken off.
    pub fn operations_at(&self, method: &str, path: &str) -> Vec<&Operation> {
        let root = self.derived(tree);
        let path = format!("{method}/{path}").to_lowercase();
        let given: Vec<&str> = path.split('/').filter(|segment| !segment.is_empty()).collect();
        let mut found = Vec::new();
        let mut nodes = vec![&*root];
        for &segment in &given {
            let spanning = nodes.iter().flat_map(|node| &node.spanning).map(|at| &self.operations[*at]);
            found.extend(spanning.filter(|operation| fits_spanning(self, operation, &given[1..])));
            let patterned = nodes
                .iter()
                .flat_map(|node| &node.patterned)
                .filter(|(fixed, _)| captures(fixed, segment).is_some())
                .map(|(_, node)| node);
            nodes = patterned.chain(nodes.iter().filter_map(|node| node.literal.get(segment))).collect();
        }
        found.extend(nodes.iter().flat_map(|node| &node.operations).map(|at| &self.operations[*at]));
        found
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::{Api, Bundle};

    #[test]
    fn a_value_with_slashes_belongs_to_the_route_that_it_spells() {
        let get = |name: &str, path: &str, parameter: &str| {
            let schema = json!({ "bounds": { "pattern": "^sites/.+" } });
            let parameters = json!([{ "name": parameter, "in": "path", "schema": schema }]);
            json!({ "name": name, "method": "GET", "path": path, "parameters": parameters })
        };
        let operations = [get("any", "/v1/{name}", "name"), get("keys", "/v1/{parent}/keys", "parent")];
        let api: Api = serde_json::from_value(json!({ "operations": operations })).unwrap();
        let bundle = Bundle::new(api);
        let best =
            |path| bundle.operations_at("GET", path).into_iter().min_by_key(|one| one.generality()).unwrap();
        assert_eq!(best("/v1/sites/a/docks/7").name, "any");
        let keys = best("/v1/sites/a/keys");
        assert_eq!(keys.name, "keys");
        assert_eq!(keys.path_values("/v1/sites/a/keys"), [("parent".to_owned(), "sites/a".to_owned())]);
    }
}
