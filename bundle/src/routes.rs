//! Which operation a concrete path belongs to. The most literal template wins, as in a router.

use std::cmp::Reverse;
use std::collections::HashMap;

use crate::{Bundle, Operation};

#[derive(Default)]
struct Node {
    /// In lower case, since many servers ignore it.
    literal: HashMap<String, Node>,
    /// By the text before and after a segment's placeholders.
    patterned: HashMap<(String, String), Node>,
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

fn tree(bundle: &Bundle) -> Node {
    let mut root = Node::default();
    for (at, operation) in bundle.operations.iter().enumerate() {
        let segments = [operation.method.as_str()].into_iter().chain(template_segments(template(operation)));
        let end = segments.filter(|segment| !segment.is_empty()).map(str::to_lowercase).fold(
            &mut root,
            |node, segment| match segment.split_once('{').zip(segment.rsplit_once('}')) {
                Some(((before, _), (_, after))) => {
                    node.patterned.entry((before.into(), after.into())).or_default()
                }
                None => node.literal.entry(segment).or_default(),
            },
        );
        end.operations.push(at);
    }
    root
}

impl Operation {
    /// Lower for a template that a router would try first.
    pub fn generality(&self) -> (usize, Reverse<usize>) {
        let fixed = template(self).split('{').map(|part| part.rsplit('}').next().unwrap_or(part).len());
        (template(self).matches('{').count(), Reverse(fixed.sum()))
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
            let fits = |(before, after): &(String, String)| {
                segment.strip_prefix(before).is_some_and(|rest| rest.ends_with(after))
            };
            let patterned = nodes
                .iter()
                .flat_map(|node| &node.patterned)
                .filter(|(ends, _)| fits(ends))
                .map(|(_, node)| node);
            nodes = patterned.chain(nodes.iter().filter_map(|node| node.literal.get(segment))).collect();
        }
        found.extend(nodes.iter().flat_map(|node| &node.operations).map(|at| &self.operations[*at]));
        found
    }
}
