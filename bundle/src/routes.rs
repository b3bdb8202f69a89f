//! Which operation a concrete path belongs to. The most literal template wins, as in a router.

use std::cmp::Reverse;
use std::collections::HashMap;

use crate::{Bundle, Operation};

#[derive(Default)]
struct Node {
    /// In lower case, since many servers ignore it.
    literal: HashMap<String, Node>,
    /// By the fixed text around a segment's placeholders.
    patterned: HashMap<Vec<String>, Node>,
    operations: Vec<usize>,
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

fn tree(bundle: &Bundle) -> Node {
    let mut root = Node::default();
    for (at, operation) in bundle.operations.iter().enumerate() {
        let way = [operation.method.as_str()].into_iter().chain(segments(operation));
        let end = way.fold(&mut root, |node, segment| match segment.contains('{') {
            true => node.patterned.entry(parts(segment).0).or_default(),
            false => node.literal.entry(segment.to_lowercase()).or_default(),
        });
        end.operations.push(at);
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
        let mut templates = segments(self).peekable();
        while let Some(template) = templates.next() {
            let taken = if templates.peek().is_some() { 1 } else { usize::MAX };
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
        let (root, path, mut found) =
            (self.derived(tree), format!("{method}/{path}").to_lowercase(), Vec::new());
        let mut nodes = vec![&*root];
        for segment in path.split('/').filter(|segment| !segment.is_empty()) {
            let ended = nodes.iter().flat_map(|node| &node.operations).map(|at| &self.operations[*at]);
            found.extend(
                ended.filter(|operation| operation.parameters.iter().any(|parameter| parameter.greedy)),
            );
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
