//! How a whole API uses its parameters and types, which decides how one method is best shown.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use crate::{Bundle, Direction, Location, Parameter, Schema, Types};

/// With fewer operations, sharing a parameter is chance.
const LEAST_OPERATIONS: usize = 5;

#[derive(Debug, Default)]
pub(crate) struct Usage {
    /// The optional parameters that four operations in five have.
    common: BTreeSet<(Location, String)>,
    /// The named types that some answer can hold.
    received: HashSet<String>,
}

impl Usage {
    pub(crate) fn of(bundle: &Bundle) -> Self {
        let mut counts: BTreeMap<(Location, &str), usize> = BTreeMap::new();
        for parameter in bundle.operations.iter().flat_map(|operation| &operation.parameters) {
            *counts.entry((parameter.location, &parameter.name)).or_default() += 1;
        }
        counts.retain(|_, count| *count >= LEAST_OPERATIONS && *count * 5 >= bundle.operations.len() * 4);
        let responses = bundle.operations.iter().flat_map(|operation| operation.successes());
        let answers = responses.flat_map(|response| &response.content).map(|content| &content.schema);
        Self {
            common: counts.into_keys().map(|(location, name)| (location, name.to_owned())).collect(),
            received: reachable(&bundle.types, answers).into_iter().map(str::to_owned).collect(),
        }
    }

    pub(super) fn is_common(&self, parameter: &Parameter) -> bool {
        !parameter.required && self.common.contains(&(parameter.location, parameter.name.clone()))
    }

    /// The direction in which to declare a type. One that is only sent can take all that a request can.
    pub(crate) fn direction(&self, types: &Types, name: &str, mentioned: Direction) -> Direction {
        let has_one_form = !types.input_names.contains_key(name);
        if has_one_form && !self.received.contains(name) { Direction::Request } else { mentioned }
    }
}

/// The named types that `roots` lead to.
pub(crate) fn reachable<'a>(types: &'a Types, roots: impl Iterator<Item = &'a Schema>) -> HashSet<&'a str> {
    let mut pending: Vec<&Schema> = roots.collect();
    let mut seen = HashSet::new();
    while let Some(root) = pending.pop() {
        for schema in root.descendants() {
            for name in schema.subtypes().map(|(_, name)| name).chain(schema.reference.as_deref()) {
                if seen.insert(name) {
                    pending.extend(types.named.get(name));
                }
            }
        }
    }
    seen
}
