//! The table of named types: which schemas are in it, what they are called, and making it sound.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use stator_bundle::{Schema, Types};

use super::{Node, Reader};
use crate::CompileError;
use crate::names::{short_hash, type_name};

/// Names given out so far, and the schemas still to be read.
pub(super) struct Names<'a> {
    by_pointer: HashMap<String, String>,
    taken: HashSet<String>,
    queued: HashSet<String>,
    pending: Vec<(String, Node<'a>)>,
}

impl<'a> Names<'a> {
    /// Components are named before anything is read, so no name depends on what refers to it first.
    pub(super) fn new(root: &Node<'a>) -> Self {
        let mut names = Self {
            by_pointer: HashMap::new(),
            taken: HashSet::new(),
            queued: HashSet::new(),
            pending: Vec::new(),
        };
        let components =
            root.get("components").get("schemas").entries().chain(root.get("definitions").entries());
        let mut components: Vec<_> =
            components.map(|(key, node)| (type_name(key), key, node.pointer())).collect();
        components.sort_by_cached_key(|(name, key, _)| (name != key, *key));
        for (name, _, pointer) in components {
            let name = names.claim(name, &pointer);
            names.by_pointer.insert(pointer, name);
        }
        names
    }

    fn claim(&mut self, wanted: String, origin: &str) -> String {
        let name =
            if self.taken.contains(&wanted) { format!("{wanted}_{}", short_hash(origin)) } else { wanted };
        self.taken.insert(name.clone());
        name
    }

    /// The name of the schema at `node`, which is then sure to be in the table.
    pub(super) fn of(&mut self, node: &Node<'a>) -> String {
        let pointer = node.pointer();
        let name = self
            .by_pointer
            .get(&pointer)
            .cloned()
            .unwrap_or_else(|| self.claim(name_for(&pointer), &pointer));
        if self.queued.insert(name.clone()) {
            self.by_pointer.insert(pointer, name.clone());
            self.pending.push((name.clone(), node.clone()));
        }
        name
    }
}

/// A name from the telling tokens of a pointer.
fn name_for(pointer: &str) -> String {
    let structural = "components schemas definitions $defs paths x-ms-paths properties content schema responses requestBodies x-gathered";
    let telling = pointer.split('/').filter(|token| !structural.split(' ').any(|word| word == *token));
    let telling: Vec<&str> =
        telling.filter(|token| token.starts_with("~1") || !token.contains("~1")).collect();
    let suffix = if pointer.contains("/responses/") {
        " response"
    } else if pointer.contains("/requestBod") {
        " request"
    } else {
        ""
    };
    let text = telling.join(" ").replace("~1", " ").replace("~0", " ");
    type_name(&if text.to_lowercase().ends_with(suffix.trim()) { text } else { text + suffix })
}

impl Reader<'_> {
    pub(super) fn types(&mut self) -> Result<Types, CompileError> {
        let mut named = BTreeMap::new();
        while let Some((name, node)) = self.names.pending.pop() {
            named.insert(name, self.schema(&node));
            self.check_limits()?;
        }
        split_bases(&mut named, &mut self.names);
        cut_cycles(&mut named);
        let input_names = (two_faced(&named).into_iter())
            .map(|name| (name.to_owned(), self.names.claim(format!("{name}Input"), name)))
            .collect();
        Ok(Types { named, input_names })
    }
}

/// Calls `visit` on each reference that `schema` consists of, as opposed to one in a field or item.
fn direct_references(schema: &mut Schema, visit: &mut impl FnMut(&mut Option<String>)) {
    visit(&mut schema.reference);
    schema.all_of.iter_mut().chain(&mut schema.variants).for_each(|part| direct_references(part, visit));
}

/// `Pet` is `Cat | Dog` and `Cat` extends `Pet`: a circle that TypeScript refuses. `Cat` is made to
/// extend `PetBase`, which is `Pet` without the union.
fn split_bases(named: &mut BTreeMap<String, Schema>, names: &mut Names<'_>) {
    let unions: Vec<(String, Vec<String>)> = (named.iter())
        .map(|(name, schema)| {
            (name.clone(), schema.variants.iter().filter_map(|variant| variant.reference.clone()).collect())
        })
        .collect();
    for (parent, children) in unions {
        let mut base = None;
        for child in children.iter().filter(|child| **child != parent) {
            let parts = named.get_mut(child).into_iter().flat_map(|schema| &mut schema.all_of);
            for part in parts.filter(|part| part.reference.as_ref() == Some(&parent)) {
                part.reference =
                    Some(base.get_or_insert_with(|| names.claim(format!("{parent}Base"), &parent)).clone());
            }
        }
        if let (Some(base), Some(schema)) = (base, named.get(&parent)) {
            named.insert(base, Schema { variants: Vec::new(), discriminator: None, ..schema.clone() });
        }
    }
}

/// Drops each reference by which a type would consist of itself. Such a reference adds no meaning.
fn cut_cycles(named: &mut BTreeMap<String, Schema>) {
    let (mut open, mut done) = (HashSet::new(), HashSet::new());
    let mut stack: Vec<(String, bool)> = named.keys().rev().map(|name| (name.clone(), false)).collect();
    while let Some((name, leaving)) = stack.pop() {
        if leaving {
            open.remove(&name);
        } else if let Some(schema) = named.get_mut(&name).filter(|_| done.insert(name.clone())) {
            open.insert(name.clone());
            stack.push((name, true));
            direct_references(schema, &mut |reference| {
                reference.take_if(|target| open.contains(target));
                stack.extend(reference.clone().map(|target| (target, false)));
            });
        }
    }
}

/// The types that have, at any depth, a field that travels only one way.
fn two_faced(named: &BTreeMap<String, Schema>) -> BTreeSet<&str> {
    let types_one_way = |field: &Schema| {
        let targets = std::iter::once(field)
            .chain(&field.all_of)
            .filter_map(|part| named.get(part.reference.as_ref()?));
        std::iter::once(field)
            .chain(&field.all_of)
            .chain(targets)
            .any(|part| part.read_only || part.write_only)
    };
    let mut users: HashMap<&str, Vec<&str>> = HashMap::new();
    let mut pending = Vec::new();
    for (name, schema) in named {
        for inner in schema.descendants() {
            inner.reference.iter().for_each(|target| users.entry(target).or_default().push(name));
            pending.extend(inner.properties.values().any(types_one_way).then_some(name.as_str()));
        }
    }
    let mut found = BTreeSet::new();
    while let Some(name) = pending.pop() {
        if found.insert(name) {
            pending.extend(users.get(name).into_iter().flatten());
        }
    }
    found
}
