//! Relay connections: asking for what a walk needs, and noticing those that an answer cuts short.

use std::collections::HashMap;

use apollo_compiler::ast::{self, Definition, Selection};
use serde_json::{Map, Value};
use stator_bundle::plan::{PagePlan, Source, Way};

use crate::paging::{Sighting, fingerprint, spelt};

/// Many servers demand a size, though their schemas do not. All the well-known ones allow this.
const PAGE_SIZE: u64 = 50;

/// Gives a walk's call a size if it has none, and returns the selection that leads to the next page.
pub(super) fn prepare_walk(plan: &PagePlan, fields: &mut Map<String, Value>) -> Option<String> {
    let Some(Way::Token { sources, .. }) = plan.next.first() else { return None };
    let (Some(Source::Field(cursor)), Some(more)) = (sources.first(), &plan.stop.more) else { return None };
    if let Some(size) = plan.stop.size.as_ref().filter(|size| fields.get(*size).is_none_or(Value::is_null)) {
        fields.insert(size.clone(), PAGE_SIZE.into());
    }
    let leaf = |path: &str| path.rsplit('.').next().unwrap_or_default().to_owned();
    Some(format!("pageInfo {{ {} {} }}", leaf(more), leaf(cursor)))
}

/// The `first` of each field that has one, by the field's name in the answer.
fn sizes(query: &str, variables: &Value) -> HashMap<String, u64> {
    let Ok(document) = ast::Document::parse(query, "document") else { return HashMap::new() };
    let mut pending: Vec<&Selection> = Vec::new();
    for definition in &document.definitions {
        match definition {
            Definition::OperationDefinition(operation) => pending.extend(&operation.selection_set),
            Definition::FragmentDefinition(fragment) => pending.extend(&fragment.selection_set),
            _ => {}
        }
    }
    let mut sizes = HashMap::new();
    while let Some(selection) = pending.pop() {
        match selection {
            Selection::Field(field) => {
                let first = field.arguments.iter().find(|argument| argument.name == "first");
                let size = first.and_then(|first| match &*first.value {
                    ast::Value::Variable(name) => variables[name.as_str()].as_u64(),
                    literal => literal.to_i32()?.try_into().ok(),
                });
                let name = field.alias.as_ref().unwrap_or(&field.name);
                sizes.extend(size.map(|size| (name.to_string(), size)));
                pending.extend(&field.selection_set);
            }
            Selection::InlineFragment(fragment) => pending.extend(&fragment.selection_set),
            Selection::FragmentSpread(_) => {}
        }
    }
    sizes
}

/// Whether a connection is full, and nothing that was selected says whether more follow.
fn is_full_and_mute(connection: &Value, size: Option<u64>) -> bool {
    let items = connection["nodes"].as_array().or(connection["edges"].as_array());
    let count = items.map(|items| items.len() as u64);
    // Whoever asks for one item wants the first.
    size.is_some_and(|size| size > 1 && count == Some(size))
        && connection["pageInfo"]["hasNextPage"].is_null()
        && connection["totalCount"].as_u64() != count
}

/// A connection that has, or may have, more pages.
struct Cut<'a> {
    name: String,
    is_certain: bool,
    cursor: &'a Value,
}

fn find_cut<'a>(
    value: &'a Value,
    sizes: &HashMap<String, u64>,
    path: &mut Vec<&'a str>,
    found: &mut Vec<Cut<'a>>,
) {
    match value {
        Value::Array(items) => items.iter().for_each(|item| find_cut(item, sizes, path, found)),
        Value::Object(fields) => {
            for (key, field) in fields {
                path.push(key);
                let is_certain = field["pageInfo"]["hasNextPage"] == true;
                if is_certain || is_full_and_mute(field, sizes.get(key).copied()) {
                    let name = path.join(".");
                    if found.iter().all(|known| known.name != name) {
                        found.push(Cut { name, is_certain, cursor: &field["pageInfo"]["endCursor"] });
                    }
                }
                find_cut(field, sizes, path, found);
                path.pop();
            }
        }
        _ => {}
    }
}

/// The connections of an answer that it cuts short. `variables` tell this call from others like it. `own` is
/// the field of a method that is awaited, whose connection the pager can judge only by its `pageInfo`.
pub(super) fn cut_short(
    operation: &str,
    own: Option<&str>,
    query: &str,
    variables: &Value,
    json: &[u8],
) -> Vec<Sighting> {
    if !["hasNextPage", "nodes", "edges"].iter().any(|name| query.contains(name)) {
        return Vec::new();
    }
    let value: Value = serde_json::from_slice(json).unwrap_or_default();
    let sizes = sizes(query, variables);
    let mut found = Vec::new();
    if let Some(own) = own.filter(|own| is_full_and_mute(&value, sizes.get(*own).copied()))
        && value["totalCount"].is_null()
    {
        found.push(Cut { name: own.into(), is_certain: false, cursor: &value["pageInfo"]["endCursor"] });
    }
    find_cut(&value, &sizes, &mut Vec::new(), &mut found);
    let sighting = |Cut { name, is_certain, cursor }: Cut<'_>| {
        let warning = match (is_certain, cursor.is_string()) {
            (true, true) => {
                format!("only the first page of `{name}`. Pass its `endCursor` as `after` for the rest")
            }
            (true, false) => {
                format!("only the first page of `{name}`. Select its `endCursor`, and pass that as `after`")
            }
            (false, _) => {
                format!("a full page of `{name}`, and more may follow. Select its `pageInfo` to see")
            }
        };
        Sighting {
            operation: format!("{operation} {name}"),
            list: fingerprint(&[query, &name, &variables.to_string()]),
            position: Some(0),
            warning: Some(format!("{operation} gave {warning}.")),
            token: spelt(cursor),
            span: None,
        }
    };
    found.into_iter().map(sighting).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn warnings(query: &str, answer: Value) -> Vec<String> {
        let found = cut_short("q", None, query, &json!({ "n": 2 }), answer.to_string().as_bytes());
        found.into_iter().filter_map(|sighting| sighting.warning).collect()
    }

    #[test]
    fn a_full_connection_is_doubted_unless_something_says_that_it_is_whole() {
        let query = "query($n: Int) { ...on Query { all: books(first: $n) { nodes { id } } } }";
        assert!(warnings(query, json!({ "all": { "nodes": [1, 2] } }))[0].contains("full page of `all`"));
        for whole in [
            json!({ "nodes": [1] }),
            json!({ "nodes": [1, 2], "totalCount": 2 }),
            json!({ "nodes": [1, 2], "pageInfo": { "hasNextPage": false } }),
        ] {
            assert_eq!(warnings(query, json!({ "all": whole })), [""; 0]);
        }
    }
}
