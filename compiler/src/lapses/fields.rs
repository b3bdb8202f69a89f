//! Blocked fields that the back end does not have.

use std::collections::BTreeSet;

use apollo_compiler::schema::ExtendedType;
use serde::Deserialize;
use stator_bundle::tables::Tables;
use stator_bundle::{Api, Schema, Warning, kinds};

use super::{hint, lapse};
use crate::{CompileError, Deadline, Part, blocked};

pub(super) const KEY: &str = "policy/blockedFields";

/// For a spec or a list of tools, before the blocked fields are taken out of it.
pub(crate) fn in_spec(api: &Api, deadline: Deadline) -> Result<Vec<Warning>, CompileError> {
    let entries = &api.manifest.policy.blocked_fields;
    if entries.is_empty() || blocked::is_complete(&api.kind) {
        return Ok(Vec::new());
    }
    let everywhere = declared_names(api);
    let mut found = Vec::new();
    for entry in entries.iter().filter(|entry| !entry.contains('*')) {
        deadline.check(Part::Manifest)?;
        let Some((owner, field)) = entry.rsplit_once('.') else {
            found.extend(missing(entry, entry, &everywhere));
            continue;
        };
        let name = blocked::type_called(&api.types, owner, field);
        let Some(schema) = name.and_then(|name| api.types.named.get(name)) else { continue };
        let shapes = api.types.alternatives(&api.types.shape([schema]));
        let own = shapes.iter().flat_map(|shape| shape.properties().into_keys()).collect();
        found.extend(missing(entry, field, &own));
    }
    Ok(found)
}

/// What still shows afterwards: wildcards, and names that a whole GraphQL or SQL schema lacks.
pub(super) fn in_bundle(api: &Api, deadline: Deadline) -> Result<Vec<Warning>, CompileError> {
    let entries = &api.manifest.policy.blocked_fields;
    let mut found = Vec::new();
    for entry in entries.iter().filter(|entry| entry.contains('*')) {
        found.push(lapse(
            KEY,
            &format!("`{entry}` matches no field: `*` is no wildcard here, so name each one"),
        ));
    }
    let untyped: Vec<_> = entries.iter().filter(|entry| !entry.contains(['*', '.'])).collect();
    if untyped.is_empty() {
        return Ok(found);
    }
    let Some(names) = defined_names(api) else { return Ok(found) };
    let names = names.iter().map(String::as_str).collect();
    for entry in untyped {
        deadline.check(Part::Manifest)?;
        found.extend(missing(entry, entry, &names));
    }
    Ok(found)
}

fn missing(entry: &str, field: &str, known: &BTreeSet<&str>) -> Option<Warning> {
    if known.iter().any(|name| name.eq_ignore_ascii_case(field)) {
        return None;
    }
    let hint = hint(field, known.iter().copied());
    Some(lapse(KEY, &format!("`{entry}` matches no field that the API declares{hint}")))
}

/// Every field, parameter and header.
fn declared_names(api: &Api) -> BTreeSet<&str> {
    let mut names = BTreeSet::new();
    let inline = api.operations.iter().flat_map(|operation| operation.schemas());
    for schema in api.types.named.values().chain(inline).flat_map(Schema::descendants) {
        names.extend(schema.properties.keys().map(String::as_str));
    }
    for operation in &api.operations {
        let headers = operation.responses.iter().flat_map(|response| &response.headers);
        names.extend(operation.parameters.iter().chain(headers).map(|parameter| parameter.name.as_str()));
    }
    // Forms and queries spell a nested field as `owner[ssn]` or `owner.ssn`.
    let steps: Vec<_> = names.iter().copied().flat_map(|name| name.split(['[', ']', '.'])).collect();
    names.extend(steps);
    names
}

/// Every column, or every GraphQL field and argument.
fn defined_names(api: &Api) -> Option<Vec<String>> {
    match api.kind.as_str() {
        kinds::SQL => {
            let tables = Tables::deserialize(&api.definition).ok()?.tables;
            Some(tables.into_iter().flat_map(|table| table.columns).map(|column| column.name).collect())
        }
        kinds::GRAPHQL => {
            let schema = apollo_compiler::Schema::parse(api.definition.as_str()?, "schema").ok()?;
            Some(schema.types.values().filter(|kind| !kind.is_built_in()).flat_map(names_in).collect())
        }
        _ => None,
    }
}

fn names_in(kind: &ExtendedType) -> Vec<String> {
    let fields = match kind {
        ExtendedType::Object(object) => &object.fields,
        ExtendedType::Interface(interface) => &interface.fields,
        ExtendedType::InputObject(input) => return input.fields.keys().map(ToString::to_string).collect(),
        _ => return Vec::new(),
    };
    let arguments = fields.values().flat_map(|field| &field.arguments).map(|argument| &argument.name);
    fields.keys().chain(arguments).map(ToString::to_string).collect()
}
