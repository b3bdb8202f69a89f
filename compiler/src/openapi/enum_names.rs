//! The names that generators give to the values of an enum.

use serde_json::Value;
use stator_bundle::Schema;
use stator_bundle::text::{one_line, squash};

use super::{Node, text};

/// Each holds a list in the order of `enum`, or a mapping from value to name.
const KEYS: [&str; 4] = ["x-enum-varnames", "x-enumNames", "x-enum-names", "x-enumnames"];
const NAME_CHARS: usize = 60;

/// Fills in `value_names`, and gives the bytes that they take.
pub(super) fn read(schema: &mut Schema, node: &Node<'_>) -> usize {
    if !node.has("enum") && !node.has("const") && !node.has("x-extensible-enum") {
        return 0;
    }
    // The values of a list are those of its items.
    let holder = match schema.items.as_deref_mut() {
        Some(items) if schema.values.is_empty() => items,
        _ => schema,
    };
    let mut bytes = 0;
    for (value, name) in pairs(node) {
        let name = one_line(&name, NAME_CHARS);
        // `StateOpen` adds nothing to "open", nor `Value2` to 2.
        if !name.is_empty() && !squash(&name).ends_with(&squash(&value)) {
            bytes += value.len() + name.len();
            holder.value_names.entry(value).or_insert(name);
        }
    }
    bytes
}

/// Each value as text, with a name for it.
fn pairs(node: &Node<'_>) -> Vec<(String, String)> {
    let values = node.value.get("enum").unwrap_or(&node.value["x-extensible-enum"]);
    let values = values.as_array().map_or(&[][..], Vec::as_slice);
    let mut pairs = Vec::new();
    for key in KEYS {
        match &node.value[key] {
            // With a name too many or too few, the rest could be on the wrong values.
            Value::Array(names) => {
                let named: Vec<&Value> =
                    values.iter().filter(|value| names.len() == values.len() || !value.is_null()).collect();
                if named.len() == names.len() {
                    pairs.extend(named.into_iter().map(text).zip(names.iter().map(text)));
                }
            }
            Value::Object(names) => {
                pairs.extend(names.iter().map(|(value, name)| (value.clone(), text(name))))
            }
            _ => {}
        }
    }
    for entry in node.get("x-ms-enum").get("values").items() {
        pairs.push((text(&entry.value["value"]), text(&entry.value["name"])));
    }
    // One of the constants of a `oneOf`. A field that is a constant has its own name as its title.
    let constant = node.value.get("const").or(values.first().filter(|_| values.len() == 1));
    if let (Some(value), Some(title)) = (constant, node.str("title")) {
        let pointer = node.pointer();
        if matches!(pointer.rsplit('/').nth(1), Some("oneOf" | "anyOf")) {
            pairs.push((text(value), title.to_owned()));
        }
    }
    pairs
}
