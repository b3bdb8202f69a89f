//! How schemas are written in XML.

use stator_bundle::{Media, Operation, Schema, Types, Xml};

use super::{Node, Reader, text};

const MAX_HOPS: usize = 16;
const MAX_NAME_BYTES: usize = 500;

pub(super) fn is_xml(media_type: &str) -> bool {
    let essence = Media::essence(media_type);
    (essence.ends_with("/xml") || essence.ends_with("+xml")) && !essence.contains('*')
}

/// An `xml` object, unless it says nothing.
pub(super) fn hints(node: &Node<'_>) -> Option<Xml> {
    let word = |key| Some(text(&node.value[key])).filter(|word| (1..=MAX_NAME_BYTES).contains(&word.len()));
    let node_type = node.str("nodeType").unwrap_or_default();
    let mut xml = Xml::default();
    xml.name = word("name");
    xml.namespace = word("namespace");
    xml.prefix = word("prefix");
    xml.attribute = node.flag("attribute") || node_type == "attribute";
    xml.text = node.flag("x-ms-text") || matches!(node_type, "text" | "cdata");
    // Only a list heeds this, and it has no element of its own by default.
    xml.wrapped = node.flag("wrapped") || node_type == "element";
    (xml != Xml::default()).then_some(xml)
}

impl<'a> Reader<'a> {
    /// The root element of a body with this schema. What is nearer to the body wins.
    pub(super) fn root_element(&mut self, schema: &Node<'a>) -> Xml {
        let mut root = Xml::default();
        let mut component = None;
        let mut node = schema.clone();
        for _ in 0..MAX_HOPS {
            if let Some(found) = hints(&node.get("xml")) {
                root.name = root.name.or(found.name);
                root.namespace = root.namespace.or(found.namespace);
                root.prefix = root.prefix.or(found.prefix);
                root.wrapped |= found.wrapped;
            }
            component = component.or_else(|| component_key(&node));
            // A lone `allOf` in place is how a reference gets a description. In a component it is a base.
            let wrapped = match node.value["allOf"].as_array().map(Vec::as_slice) {
                Some([only]) if component.is_none() => only["$ref"].as_str(),
                _ => None,
            };
            match node.str("$ref").or(wrapped).and_then(|reference| self.lookup(reference)) {
                Some(target) => node = target,
                None => break,
            }
        }
        root.name = root.name.or(component);
        root
    }
}

/// The key of a schema among the components, as the spec spells it.
fn component_key(node: &Node<'_>) -> Option<String> {
    let pointer = node.pointer();
    let (folder, key) = pointer.rsplit_once('/')?;
    let is_component =
        ["/components/schemas", "/definitions", "/$defs"].iter().any(|end| folder.ends_with(end));
    is_component.then(|| key.replace("~1", "/").replace("~0", "~"))
}

/// Removes the hints from an API that neither takes nor gives XML.
pub(super) fn forget(operations: &mut [Operation], types: &mut Types) {
    let mut schemas: Vec<&mut Schema> = types.named.values_mut().collect();
    for operation in operations {
        schemas.extend(operation.parameters.iter_mut().map(|parameter| &mut parameter.schema));
        let sent = operation.body.iter_mut().flat_map(|body| &mut body.content);
        let received = operation.responses.iter_mut().flat_map(|response| &mut response.content);
        schemas.extend(sent.chain(received).map(|content| &mut content.schema));
    }
    for schema in schemas {
        schema.change_each(&mut |inner| inner.xml = None);
    }
}
