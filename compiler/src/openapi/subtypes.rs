//! The types that extend a base type, which its discriminator chooses among without listing them.

use std::collections::{HashMap, HashSet};

use stator_bundle::Discriminator;

use super::{Node, Reader, text};

impl<'a> Reader<'a> {
    /// Maps each component that has `base` in its `allOf`, directly or through another.
    pub(super) fn add_subtypes(&mut self, discriminator: &mut Discriminator, base: &Node<'a>) {
        let heirs = self.heirs.take().unwrap_or_else(|| self.index_heirs());
        let mapped: HashSet<String> = discriminator.mapping.values().cloned().collect();
        let pointer = base.pointer();
        // The discriminator may be in one part of the base.
        let owner =
            pointer.rsplit_once("/allOf/").filter(|(_, at)| !at.contains('/')).map(|(owner, _)| owner);
        let mut pending = vec![owner.unwrap_or(&pointer).to_owned()];
        let mut seen: HashSet<String> = pending.iter().cloned().collect();
        while let Some(parent) = pending.pop() {
            for (key, heir) in heirs.get(&parent).into_iter().flatten() {
                let pointer = heir.pointer();
                self.weight += 100 + pointer.len();
                if !seen.insert(pointer.clone()) {
                    continue;
                }
                pending.push(pointer);
                let name = self.names.of(heir);
                if !mapped.contains(&name) {
                    let tag = stated_tag(heir, &discriminator.property).unwrap_or_else(|| (*key).to_owned());
                    discriminator.mapping.entry(tag).or_insert(name);
                }
            }
        }
        self.heirs = Some(heirs);
    }

    fn index_heirs(&mut self) -> HashMap<String, Vec<(&'a str, Node<'a>)>> {
        let components = self.root.get("components").get("schemas").entries();
        let mut heirs: HashMap<String, Vec<_>> = HashMap::new();
        for (key, schema) in components.chain(self.root.get("definitions").entries()) {
            for reference in schema.get("allOf").items().filter_map(|part| part.str("$ref")) {
                if let Some(parent) = self.lookup(reference) {
                    heirs.entry(parent.pointer()).or_default().push((key, schema.clone()));
                }
            }
        }
        heirs
    }
}

/// The discriminator's value that a subtype states for itself.
fn stated_tag(heir: &Node<'_>, property: &str) -> Option<String> {
    for part in std::iter::once(heir.clone()).chain(heir.get("allOf").items()) {
        let field = &part.value["properties"][property];
        let only =
            field["enum"].as_array().filter(|values| values.len() == 1).and_then(|values| values.first());
        let stated = part.value.get("x-ms-discriminator-value").or(part.value.get("x-discriminator-value"));
        if let Some(tag) = stated.or(field.get("const")).or(only) {
            return Some(text(tag));
        }
    }
    None
}
