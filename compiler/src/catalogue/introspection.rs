//! From the result of a GraphQL introspection query to schema text.

use serde_json::Value;

use crate::openapi::text;

const BUILT_IN: [&str; 10] =
    ["Int", "Float", "String", "Boolean", "ID", "skip", "include", "deprecated", "specifiedBy", "oneOf"];

fn each(list: &Value, write: impl Fn(&Value) -> String, [open, between, close]: [&str; 3]) -> String {
    let items: Vec<String> = list.as_array().into_iter().flatten().map(write).collect();
    if items.is_empty() { String::new() } else { format!("{open}{}{close}", items.join(between)) }
}

fn type_of(kind: &Value) -> String {
    match kind["kind"].as_str() {
        Some("NON_NULL") => type_of(&kind["ofType"]) + "!",
        Some("LIST") => format!("[{}]", type_of(&kind["ofType"])),
        _ => text(&kind["name"]),
    }
}

/// The description, as a string that JSON and GraphQL spell alike, and the name.
fn named(item: &Value, keyword: &str) -> String {
    let about = Some(&item["description"]).filter(|about| about.is_string()).map(|about| format!("{about} "));
    format!("{}{keyword}{}", about.unwrap_or_default(), text(&item["name"]))
}

/// A field, an argument or a value of an enum.
fn member(item: &Value) -> String {
    let kind = item.get("type").map(|kind| format!(": {}", type_of(kind))).unwrap_or_default();
    let default = item["defaultValue"].as_str().map(|value| format!(" = {value}")).unwrap_or_default();
    let deprecated = if item["isDeprecated"] == true { " @deprecated" } else { "" };
    format!("{}{}{kind}{default}{deprecated}", named(item, ""), each(&item["args"], member, ["(", ", ", ")"]))
}

fn definition(item: &Value) -> String {
    let members = |key: &str| each(&item[key], member, [" {\n  ", "\n  ", "\n}"]);
    let fields = || each(&item["interfaces"], type_of, [" implements ", " & ", ""]) + &members("fields");
    match item["kind"].as_str() {
        _ if BUILT_IN.iter().any(|name| item["name"] == *name) || text(&item["name"]).starts_with("__") => {
            String::new()
        }
        Some("OBJECT") => named(item, "type ") + &fields(),
        Some("INTERFACE") => named(item, "interface ") + &fields(),
        Some("INPUT_OBJECT") => named(item, "input ") + &members("inputFields"),
        Some("ENUM") => named(item, "enum ") + &members("enumValues"),
        Some("UNION") => named(item, "union ") + &each(&item["possibleTypes"], type_of, [" = ", " | ", ""]),
        _ => named(item, "scalar "),
    }
}

pub(super) fn to_schema_text(schema: &Value) -> String {
    let root = |kind: &str| Some(format!("{kind}: {} ", schema[format!("{kind}Type")]["name"].as_str()?));
    let roots: String = ["query", "mutation", "subscription"].into_iter().filter_map(root).collect();
    format!("schema {{ {roots}}}\n{}", each(&schema["types"], definition, ["", "\n", "\n"]))
}
