//! What the diff calls breaking, and for whom.

use stator_bundle::diff::{ApiDiff, diff};

use crate::support::*;

const ITEM: &str = "/components/schemas/Item";
const CURSOR: &str = "/paths/~1items/get/parameters/0";

/// Against `shop`, after `edit`.
fn changes(edit: impl FnOnce(&mut Value)) -> ApiDiff {
    let compile = |spec| {
        stator_compiler::compile(stator_compiler::Inputs { spec, ..Default::default() }, &Default::default())
            .unwrap()
            .bundle
    };
    let mut spec = shop(&[]);
    edit(&mut spec);
    diff(Some(&compile(shop(&[]))), &compile(spec))
}

fn setting(pointer: &str, key: &str, value: Value) -> ApiDiff {
    changes(|spec| spec.pointer_mut(pointer).unwrap()[key] = value)
}

fn breaks(diff: &ApiDiff, operation: &str) -> Value {
    let changes = diff.changes.iter().filter(|change| *change.operation == *operation);
    json!(changes.flat_map(|change| &change.breaks).collect::<std::collections::BTreeSet<_>>())
}

#[test]
fn a_narrower_request_or_a_wider_response_breaks() {
    let name = format!("{ITEM}/properties/name");
    for (pointer, key, value, [sent, received]) in [
        (ITEM, "required", json!(["name"]), [true, false]),
        (&name, "maxLength", json!(5), [true, false]),
        (&name, "enum", json!(["a"]), [true, false]),
        (&name, "type", json!(["string", "null"]), [false, true]),
        (&name, "type", json!("boolean"), [true, true]),
        (&format!("{ITEM}/properties"), "colour", json!({ "type": "string" }), [false, false]),
    ] {
        let diff = setting(pointer, key, value);
        let broken = |side: &str| {
            diff.changes.iter().any(|change| change.message.contains(side) && !change.breaks.is_empty())
        };
        assert_eq!([broken("request"), broken("response")], [sent, received], "{key}: {diff:?}");
    }
}

#[test]
fn the_wire_and_scripts_break_apart() {
    assert_eq!(
        breaks(&setting("/paths/~1items/get", "operationId", json!("all")), "items.list"),
        json!(["sdk"])
    );
    assert_eq!(breaks(&setting(CURSOR, "in", json!("header")), "items.list"), json!(["wire"]));
    assert_eq!(breaks(&setting(CURSOR, "required", json!(true)), "items.list"), json!(["wire", "sdk"]));
    let moved = changes(|spec| {
        spec["paths"]["/goods"] = spec["paths"].as_object_mut().unwrap().remove("/items").unwrap()
    });
    assert_eq!((breaks(&moved, "items.list"), moved.removed.len()), (json!(["wire"]), 0));
    assert_eq!(
        setting("", "servers", json!([{ "url": "https://other.example" }])).manifest_changed,
        ["baseUrl"]
    );
}

#[test]
fn spelling_changes_nothing() {
    let renamed = changes(|spec| {
        *spec = serde_json::from_str(&spec.to_string().replace("Person", "Human").replace("3.1.0", "3.0.3"))
            .unwrap()
    });
    let inlined = changes(|spec| {
        spec["components"]["schemas"]["Item"]["properties"]["owner"] =
            spec["components"]["schemas"]["Person"].clone()
    });
    let sorted = changes(Value::sort_all_objects);
    assert_eq!([renamed, inlined, sorted], [ApiDiff::default(), ApiDiff::default(), ApiDiff::default()]);
}

#[test]
fn a_shared_change_is_shown_once_and_spec_text_stays_text() {
    let diff = setting("/components/schemas/Person/properties", "<b>@all|`x`", json!({}));
    assert_eq!(diff.to_text().matches("of the response type `Person`").count(), 1);
    let markdown = diff.to_markdown();
    assert!(markdown.contains("items.get") && !markdown.contains("<b>@all"), "{markdown}");
}
