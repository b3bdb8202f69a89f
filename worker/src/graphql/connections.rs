//! Relay connections: asking for what a walk needs, and noticing those that an answer cuts short.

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

fn find_cut<'a>(value: &'a Value, path: &mut Vec<&'a str>, found: &mut Vec<(String, &'a Value)>) {
    match value {
        Value::Array(items) => items.iter().for_each(|item| find_cut(item, path, found)),
        Value::Object(fields) => {
            let name = path.join(".");
            // A method's own connection is the pager's to judge.
            if value["pageInfo"]["hasNextPage"] == true
                && !name.is_empty()
                && found.iter().all(|(known, _)| *known != name)
            {
                found.push((name, &value["pageInfo"]["endCursor"]));
            }
            for (name, field) in fields {
                path.push(name);
                find_cut(field, path, found);
                path.pop();
            }
        }
        _ => {}
    }
}

/// The connections inside an answer that have more pages. `variables` tell this call from others like it.
pub(super) fn cut_short(operation: &str, query: &str, variables: &Value, json: &[u8]) -> Vec<Sighting> {
    if memchr::memmem::find(json, b"hasNextPage").is_none() {
        return Vec::new();
    }
    let value: Value = serde_json::from_slice(json).unwrap_or_default();
    let mut found = Vec::new();
    find_cut(&value, &mut Vec::new(), &mut found);
    let sighting = |(name, cursor): (String, &Value)| Sighting {
        operation: format!("{operation} {name}"),
        list: fingerprint(&[query, &name, &variables.to_string()]),
        position: Some(0),
        warning: Some(format!(
            "{operation} gave only the first page of `{name}`. Pass its `endCursor` as `after` for the rest."
        )),
        token: spelt(cursor),
    };
    found.into_iter().map(sighting).collect()
}
