//! An MCP server's `tools/list`.

use serde_json::Value;
use stator_bundle::text::words;
use stator_bundle::{Category, kinds};

use super::{Catalogue, Entry, reference, unusable};
use crate::CompileError;
use crate::openapi::{escape, text};

const READS: [&str; 11] =
    ["get", "list", "read", "search", "find", "fetch", "describe", "show", "lookup", "view", "count"];
const DELETES: [&str; 5] = ["delete", "remove", "destroy", "drop", "purge"];
/// In a name like `get_or_create`, the first word is not the whole story.
const JOINS: [&str; 3] = ["or", "and", "then"];

/// Annotations come before names, and an unknown effect is a write.
fn category(name: &str, hints: &Value) -> Category {
    let words: Vec<String> = words(name).map(str::to_lowercase).collect();
    let has = |list: &[&str]| words.iter().any(|word| list.contains(&word.as_str()));
    let reads = words.first().is_some_and(|first| READS.contains(&first.as_str())) && !has(&JOINS);
    match (hints["readOnlyHint"].as_bool(), hints["destructiveHint"].as_bool()) {
        (Some(true), _) => Category::Read,
        (_, Some(true)) => Category::Delete,
        (_, None) if has(&DELETES) => Category::Delete,
        (None, None) if reads => Category::Read,
        _ => Category::Write,
    }
}

/// A tool's schema is a document of its own, so its references start from where it is put.
fn rebase(schema: &mut Value, home: &str) {
    match schema {
        Value::Array(items) => items.iter_mut().for_each(|item| rebase(item, home)),
        Value::Object(fields) => fields.iter_mut().for_each(|(key, field)| {
            match field.as_str().and_then(|target| target.strip_prefix('#')) {
                Some(pointer) if key == "$ref" => {
                    *field = format!("#/components/schemas/{}{pointer}", escape(home)).into()
                }
                _ => rebase(field, home),
            }
        }),
        _ => {}
    }
}

pub(super) fn read(document: &Value) -> Result<Catalogue, CompileError> {
    let server = &document["serverInfo"];
    let mut catalogue = Catalogue {
        connector: kinds::MCP.into(),
        title: text(&server["name"]),
        version: text(&server["version"]),
        ..Catalogue::default()
    };
    if document["nextCursor"].is_string() {
        return Err(unusable("this is one page of the tools; `stator introspect mcp` reads them all"));
    }
    for tool in document["tools"].as_array().into_iter().flatten() {
        let id = tool["name"].as_str().ok_or_else(|| unusable("a tool has no name"))?;
        let [input, output] = [("inputSchema", "input"), ("outputSchema", "output")].map(|(key, suffix)| {
            let (mut schema, home) = (tool[key].clone(), format!("{id} {suffix}"));
            rebase(&mut schema, &home);
            if schema == tool[key] {
                return schema;
            }
            catalogue.types.insert(home.clone(), schema);
            reference(&home)
        });
        catalogue.operations.push(Entry {
            namespace: "tools".into(),
            id: id.into(),
            verb: "TOOL".into(),
            category: category(id, &tool["annotations"]),
            summary: text(tool.get("title").unwrap_or(&tool["annotations"]["title"])),
            description: text(&tool["description"]),
            input,
            output,
            ..Entry::default()
        });
    }
    Ok(catalogue)
}
