//! A value that knows where it is in the document, and following references from one to another.

use std::collections::HashMap;
use std::rc::Rc;

use serde_json::Value;

use super::Reader;

pub(super) const HOW_TO_GATHER: &str = "the server never fetches a reference, so gather the files into one document: \
    `stator upload` and `stator compile` do that for relative references";
const MAX_HOPS: usize = 32;

#[derive(Debug)]
enum Trail<'a> {
    Pointer(String),
    Key(Rc<Trail<'a>>, &'a str),
    Index(Rc<Trail<'a>>, usize),
}

/// A value of the spec; null where the spec has none.
#[derive(Clone, Debug)]
pub(super) struct Node<'a> {
    pub value: &'a Value,
    trail: Rc<Trail<'a>>,
}

impl<'a> Node<'a> {
    pub(super) fn root(value: &'a Value) -> Self {
        Self { value, trail: Rc::new(Trail::Pointer(String::new())) }
    }

    pub(super) fn get(&self, key: &'a str) -> Self {
        Self { value: &self.value[key], trail: Rc::new(Trail::Key(self.trail.clone(), key)) }
    }

    pub(super) fn has(&self, key: &str) -> bool {
        !self.value[key].is_null()
    }

    /// Whether `key` is true, also when it is written as text.
    pub(super) fn flag(&self, key: &str) -> bool {
        self.value[key] == true || self.value[key] == "true"
    }

    pub(super) fn str(&self, key: &str) -> Option<&'a str> {
        self.value[key].as_str()
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = (&'a str, Self)> + use<'a> {
        let trail = self.trail.clone();
        let entries = self.value.as_object().into_iter().flatten();
        entries.map(move |(key, value)| {
            (key.as_str(), Self { value, trail: Rc::new(Trail::Key(trail.clone(), key)) })
        })
    }

    pub(super) fn items(&self) -> impl Iterator<Item = Self> + use<'a> {
        let trail = self.trail.clone();
        let items = self.value.as_array().into_iter().flatten().enumerate();
        items.map(move |(at, value)| Self { value, trail: Rc::new(Trail::Index(trail.clone(), at)) })
    }

    /// A list of names, or one name written without its list.
    pub(super) fn strings(&self) -> Vec<String> {
        let values = self.value.as_array().map_or(std::slice::from_ref(self.value), Vec::as_slice);
        values.iter().filter(|value| !value.is_boolean()).map(text).filter(|text| !text.is_empty()).collect()
    }

    pub(super) fn pointer(&self) -> String {
        fn write(trail: &Trail<'_>) -> String {
            match trail {
                Trail::Pointer(pointer) => pointer.clone(),
                Trail::Key(parent, key) => format!("{}/{}", write(parent), escape(key)),
                Trail::Index(parent, at) => format!("{}/{at}", write(parent)),
            }
        }
        write(&self.trail)
    }
}

/// A scalar as text: YAML makes a number of `version: 1.0`.
pub(crate) fn text(value: &Value) -> String {
    match value {
        Value::String(text) => text.trim().to_owned(),
        Value::Number(_) | Value::Bool(_) => value.to_string(),
        _ => String::new(),
    }
}

/// A key as one token of a JSON pointer.
pub(crate) fn escape(key: &str) -> String {
    key.replace('~', "~0").replace('/', "~1")
}

pub(crate) fn decode_fragment(fragment: &str) -> String {
    percent_encoding::percent_decode_str(fragment).decode_utf8_lossy().into_owned()
}

impl<'a> Reader<'a> {
    /// What `reference` points to, without a word if there is nothing.
    pub(super) fn lookup(&mut self, reference: &str) -> Option<Node<'a>> {
        let document = self.root.value;
        let at = |pointer: String| {
            Some(Node { value: document.pointer(&pointer)?, trail: Rc::new(Trail::Pointer(pointer)) })
        };
        let (base, fragment) = reference.trim().split_once('#').unwrap_or((reference.trim(), ""));
        if base.is_empty() && fragment.starts_with('/') {
            // Hand-converted specs keep the other version's folder.
            let moved = |from, to| at(format!("{to}{}", decode_fragment(fragment).strip_prefix(from)?));
            return (at(decode_fragment(fragment)).or_else(|| at(fragment.to_owned())))
                .or_else(|| moved("/definitions/", "/components/schemas/"))
                .or_else(|| moved("/components/schemas/", "/definitions/"));
        }
        let identified = self.identified.get_or_insert_with(|| {
            let mut found = HashMap::new();
            identify(&Node::root(document), &mut found);
            found
        });
        match (identified.get(base), identified.get(&format!("#{fragment}"))) {
            (_, Some(anchored)) => at(anchored.clone()),
            (Some(resource), None) => at(format!("{resource}{}", decode_fragment(fragment))),
            (None, None) if fragment.is_empty() && !base.is_empty() => {
                ["/components/schemas", "/definitions"]
                    .iter()
                    .find_map(|folder| at(format!("{folder}/{}", escape(base))))
            }
            (None, None) => None,
        }
    }

    /// What the `$ref` of `node` points to, with a warning if there is nothing.
    pub(super) fn target(&mut self, node: &Node<'a>, reference: &str) -> Option<Node<'a>> {
        let target = self.lookup(reference);
        if target.is_none() && reference.starts_with('#') {
            self.warn(node, format!("the reference {reference} points to nothing"));
        } else if target.is_none() {
            self.has_outside_references = true;
            self.warn(
                node,
                format!("{reference} is outside this document and was not read; {HOW_TO_GATHER}"),
            );
        }
        target
    }

    /// `node`, or the mapping at the end of its chain of references.
    pub(super) fn resolve(&mut self, node: &Node<'a>) -> Option<Node<'a>> {
        let mut current = node.clone();
        for _ in 0..MAX_HOPS {
            match current.str("$ref") {
                Some(reference) => current = self.target(&current, reference)?,
                None if current.value.is_object() => return Some(current),
                None => {
                    self.warn(&current, "a mapping was expected here, so this is left out");
                    return None;
                }
            }
        }
        self.warn(node, "its references go round in a circle");
        None
    }
}

fn identify(node: &Node<'_>, found: &mut HashMap<String, String>) {
    let anchors = [node.str("$anchor"), node.str("$dynamicAnchor")]
        .into_iter()
        .flatten()
        .map(|name| format!("#{name}"));
    for name in node.str("$id").map(str::to_owned).into_iter().chain(anchors) {
        found.entry(name).or_insert_with(|| node.pointer());
    }
    let children = node.entries().map(|(_, child)| child).chain(node.items());
    children
        .filter(|child| child.value.is_object() || child.value.is_array())
        .for_each(|child| identify(&child, found));
}
