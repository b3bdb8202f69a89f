//! A GraphQL schema. Each root field is a method, and `graphql.request` takes a whole document.

use std::collections::BTreeMap;

use apollo_compiler::ast::{FieldDefinition, InputValueDefinition, OperationType, Type};
use apollo_compiler::schema::ExtendedType;
use apollo_compiler::{Node, Schema};
use serde_json::{Map, Value, json};
use stator_bundle::manifest::Manifest;
use stator_bundle::{Category, kinds};
use stator_policy::graphql::deletes;

use super::{Catalogue, Entry, reference};
use crate::{CompileError, Part};

/// Whether text that is neither JSON nor markup is a schema, and not YAML.
pub(crate) fn is_schema_text(text: &str) -> bool {
    let Some(line) = text.lines().map(str::trim).find(|line| !line.is_empty() && !line.starts_with('#'))
    else {
        return false;
    };
    let (keyword, rest) = line.split_once([' ', '{']).unwrap_or((line, ""));
    let keywords = ["schema", "type", "scalar", "enum", "interface", "input", "union", "directive", "extend"];
    let is_description = line.starts_with("\"\"\"") || (line.starts_with('"') && !line.contains(':'));
    is_description || (keywords.contains(&keyword) && !rest.trim_start().starts_with(':'))
}

fn of_type(kind: &Type) -> Value {
    let mut value = match (kind.is_list(), kind.inner_named_type().as_str()) {
        (true, _) => json!({ "type": "array", "items": of_type(kind.item_type()) }),
        (_, "Int") => json!({ "type": "integer" }),
        (_, "Float") => json!({ "type": "number" }),
        (_, "String" | "ID") => json!({ "type": "string" }),
        (_, "Boolean") => json!({ "type": "boolean" }),
        (_, name) => reference(name),
    };
    value["nullable"] = (!kind.is_non_null()).into();
    value
}

fn described(mut value: Value, description: Option<&str>) -> Value {
    value["description"] = description.unwrap_or_default().into();
    value
}

fn inputs<'a>(values: impl Iterator<Item = &'a InputValueDefinition> + Clone) -> Value {
    let fields = values
        .clone()
        .map(|value| (value.name.to_string(), described(of_type(&value.ty), value.description.as_deref())));
    let required: Vec<_> =
        values.filter(|value| value.is_required()).map(|value| value.name.as_str()).collect();
    json!({ "type": "object", "properties": fields.collect::<Map<_, _>>(), "required": required })
}

/// No field is required, since a result has only those that were selected.
fn outputs<'a>(fields: impl Iterator<Item = &'a FieldDefinition>) -> Value {
    let fields = fields.map(|field| {
        let arguments: Vec<_> =
            field.arguments.iter().map(|argument| format!("{}: {}", argument.name, argument.ty)).collect();
        let takes =
            if arguments.is_empty() { String::new() } else { format!("Takes ({}). ", arguments.join(", ")) };
        let mut value = described(
            of_type(&field.ty),
            Some((takes + field.description.as_deref().unwrap_or_default()).trim_end()),
        );
        value["deprecated"] = field.directives.has("deprecated").into();
        (field.name.to_string(), value)
    });
    json!({ "type": "object", "properties": fields.collect::<Map<_, _>>() })
}

fn named_type(kind: &ExtendedType) -> Value {
    let value = match kind {
        ExtendedType::Scalar(_) => json!({}),
        ExtendedType::Object(object) => outputs(object.fields.values().map(|field| &***field)),
        ExtendedType::Interface(interface) => outputs(interface.fields.values().map(|field| &***field)),
        ExtendedType::Union(union) => {
            json!({ "anyOf": union.members.iter().map(|member| reference(member)).collect::<Value>() })
        }
        ExtendedType::Enum(values) => {
            json!({ "type": "string", "enum": values.values.keys().map(|name| name.as_str()).collect::<Value>() })
        }
        ExtendedType::InputObject(input) => inputs(input.fields.values().map(|field| &***field)),
    };
    described(value, kind.description().map(|text| &**text))
}

fn method(schema: &Schema, root: OperationType, field: &Node<FieldDefinition>, hidden: bool) -> Entry {
    let mut input = inputs(field.arguments.iter().map(|argument| &**argument));
    if schema.types.get(field.ty.inner_named_type()).is_some_and(|kind| !kind.is_leaf()) {
        let about = "A selection like `id owner { name }`. Default: plain fields, two levels deep.";
        input["properties"]["$select"] =
            json!({ "type": "string", "description": about, "example": "__typename" });
    }
    Entry {
        namespace: root.name().into(),
        id: field.name.to_string(),
        verb: root.name().into(),
        category: if root.is_query() {
            Category::Read
        } else if deletes(schema, field) {
            Category::Delete
        } else {
            Category::Write
        },
        description: field.description.as_deref().unwrap_or_default().into(),
        deprecated: field.directives.has("deprecated"),
        hidden,
        input,
        output: of_type(&field.ty),
        ..Entry::default()
    }
}

/// What a document relies on that the types of results do not show: arguments, and interfaces.
fn terms(schema: &Schema) -> BTreeMap<String, BTreeMap<String, String>> {
    let mut terms = BTreeMap::new();
    for (name, kind) in schema.types.iter().filter(|(_, kind)| !kind.is_built_in()) {
        let (fields, interfaces) = match kind {
            ExtendedType::Object(object) => (&object.fields, &object.implements_interfaces),
            ExtendedType::Interface(interface) => (&interface.fields, &interface.implements_interfaces),
            _ => continue,
        };
        terms.insert(
            name.to_string(),
            interfaces
                .iter()
                .map(|interface| (format!("interface {}", interface.name), String::new()))
                .collect(),
        );
        for field in fields.values() {
            let term = |argument: &Node<InputValueDefinition>| {
                let kind = if argument.is_required() {
                    argument.ty.to_string()
                } else {
                    argument.ty.as_ref().clone().nullable().to_string()
                };
                (format!("argument {}", argument.name), kind)
            };
            terms.insert(format!("{name}.{}", field.name), field.arguments.iter().map(term).collect());
        }
    }
    terms
}

pub(super) fn read(text: &str, manifest: &Manifest) -> Result<Catalogue, CompileError> {
    let schema = super::sdl::parse(text).map_err(|invalid| {
        let first = invalid.errors.iter().next();
        let place = first
            .as_ref()
            .and_then(|error| error.line_column_range())
            .map(|range| format!("line {}", range.start.line));
        CompileError {
            part: Part::Spec,
            place,
            reason: first.map(|error| error.error.to_string()).unwrap_or_default(),
        }
    })?;
    let types = schema
        .types
        .iter()
        .filter(|(_, kind)| !kind.is_built_in())
        .map(|(name, kind)| (name.to_string(), named_type(kind)));
    let mut operations = Vec::new();
    for root in [OperationType::Query, OperationType::Mutation] {
        let Some(object) = schema.root_operation(root).and_then(|name| schema.get_object(name)) else {
            continue;
        };
        let is_blocked = |field: &str| {
            manifest
                .policy
                .blocked_fields
                .iter()
                .any(|entry| entry == field || *entry == format!("{}.{field}", object.name))
        };
        operations.extend(
            object.fields.values().map(|field| method(&schema, root, field, is_blocked(&field.name))),
        );
    }
    let query = json!({ "type": "string", "example": "{ __typename }" });
    operations.push(Entry {
        namespace: "graphql".into(),
        id: "request".into(),
        verb: "DOCUMENT".into(),
        category: Category::Read,
        summary: "Send a whole GraphQL document, with variables".into(),
        input: json!({ "type": "object", "required": ["query"], "properties": { "query": query, "variables": { "type": "object" }, "operationName": { "type": "string" } } }),
        output: json!({ "type": "object", "properties": { "data": {}, "errors": { "type": "array" } } }),
        ..Entry::default()
    });
    Ok(Catalogue {
        connector: kinds::GRAPHQL.into(),
        title: "GraphQL".into(),
        terms: terms(&schema),
        definition: schema.to_string().into(),
        types: types.collect(),
        operations,
        ..Catalogue::default()
    })
}
