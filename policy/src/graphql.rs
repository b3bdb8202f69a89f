//! What a GraphQL document reads and changes, seen through aliases and fragments.

use std::collections::HashSet;
use std::sync::Arc;

use apollo_compiler::ast::{FieldDefinition, Value as Literal};
use apollo_compiler::executable::{Field, Selection, SelectionSet};
use apollo_compiler::validation::Valid;
use apollo_compiler::{ExecutableDocument, Schema};
use serde_json::{Map, Value};
use stator_bundle::Bundle;
use stator_bundle::text::{clip, words};

use crate::Unfit;

const MAX_BYTES: usize = 64 << 10;

/// What a valid document does.
#[derive(Debug, Default)]
pub struct Analysis {
    /// The method of each root field.
    pub operations: Vec<String>,
    /// The root fields' arguments. A name with different values has the list of them.
    pub arguments: Map<String, Value>,
    /// Whether it is a mutation.
    pub writes: bool,
}

/// The schema of a GraphQL bundle.
pub fn schema(bundle: &Bundle) -> Arc<Option<Valid<Schema>>> {
    bundle.derived(|bundle| Schema::parse_and_validate(bundle.definition.as_str()?, "schema").ok())
}

const DELETIONS: [&str; 3] = ["delete", "remove", "destroy"];

fn fields_below<'a>(
    schema: &'a Schema,
    field: &FieldDefinition,
) -> impl Iterator<Item = &'a FieldDefinition> + use<'a> {
    let object = schema.get_object(field.ty.inner_named_type());
    object.into_iter().flat_map(|object| object.fields.values()).map(|field| &***field)
}

/// Whether the name or the fields of its type show that `field` groups mutations.
fn is_plainly_group(schema: &Schema, field: &FieldDefinition) -> bool {
    let kind = field.ty.inner_named_type();
    ["Mutation", "Mutations", "Actions", "Ops", "Operations"].iter().any(|end| kind.ends_with(end))
        || fields_below(schema, field).any(|inner| DELETIONS.contains(&inner.name.as_str()))
}

/// Whether a mutation may only group others, as `admin` in `admin { deleteUser }`.
pub fn is_namespace(schema: &Schema, field: &FieldDefinition) -> bool {
    let kind = field.ty.inner_named_type();
    let is_result = ["Payload", "Result", "Response", "Output"].iter().any(|end| kind.ends_with(end));
    (field.arguments.is_empty() && !is_result) || is_plainly_group(schema, field)
}

/// Whether a mutation, or one that it groups at any depth, is named like a deletion.
pub fn deletes(schema: &Schema, mutation: &FieldDefinition) -> bool {
    let (mut open, mut seen) = (vec![(mutation, is_namespace(schema, mutation))], HashSet::new());
    while let Some((field, groups)) = open.pop() {
        if words(&field.name).any(|word| DELETIONS.iter().any(|verb| word.eq_ignore_ascii_case(verb))) {
            return true;
        }
        if seen.insert((field.ty.inner_named_type(), groups)) && (groups || std::ptr::eq(field, mutation)) {
            let acts = fields_below(schema, field).filter(|inner| groups || !inner.arguments.is_empty());
            open.extend(acts.map(|inner| {
                (inner, if groups { is_namespace(schema, inner) } else { is_plainly_group(schema, inner) })
            }));
        }
    }
    false
}

/// Whether `owner.field` is blocked, also by way of an interface on either side.
pub fn is_blocked(bundle: &Bundle, schema: &Schema, owner: &str, field: &str) -> bool {
    let related =
        |name: &str| name == owner || schema.is_subtype(name, owner) || schema.is_subtype(owner, name);
    bundle.manifest.policy.blocked_fields.iter().any(|entry| match entry.rsplit_once('.') {
        Some((blocked, name)) => {
            name.eq_ignore_ascii_case(field)
                && schema.types.keys().any(|kind| related(kind) && stator_bundle::is_type_of(blocked, kind))
        }
        None => entry.eq_ignore_ascii_case(field),
    })
}

struct Walker<'a> {
    bundle: &'a Bundle,
    schema: &'a Schema,
    document: &'a ExecutableDocument,
    variables: Map<String, Value>,
    fields: usize,
    roots: Vec<&'a Field>,
}

fn to_json(literal: &Literal, variables: &Map<String, Value>) -> Value {
    match literal {
        Literal::Null => Value::Null,
        Literal::Variable(name) => variables.get(name.as_str()).cloned().unwrap_or_default(),
        Literal::Enum(name) => name.as_str().into(),
        Literal::String(text) => text.as_str().into(),
        Literal::Boolean(flag) => (*flag).into(),
        Literal::Int(_) | Literal::Float(_) => serde_json::from_str(&literal.to_string()).unwrap_or_default(),
        Literal::List(items) => items.iter().map(|item| to_json(item, variables)).collect(),
        Literal::Object(fields) => fields
            .iter()
            .map(|(name, field)| (name.to_string(), to_json(field, variables)))
            .collect::<Map<_, _>>()
            .into(),
    }
}

impl<'a> Walker<'a> {
    fn check_field(&self, owner: &str, name: &str) -> Result<(), Unfit> {
        if is_blocked(self.bundle, self.schema, owner, name) {
            return Err(Unfit::Denied(format!(
                "The field `{owner}.{name}` is blocked by this source's policy."
            )));
        }
        Ok(())
    }

    fn check_input(&self, kind: &str, value: &Value) -> Result<(), Unfit> {
        let fields = self.schema.get_input_object(kind).map(|input| &input.fields);
        value.as_array().into_iter().flatten().try_for_each(|item| self.check_input(kind, item))?;
        value.as_object().into_iter().flatten().try_for_each(|(name, inner)| {
            self.check_field(kind, name)?;
            self.check_input(
                fields
                    .and_then(|fields| fields.get(name.as_str()))
                    .map_or("", |field| field.ty.inner_named_type()),
                inner,
            )
        })
    }

    /// Fields are counted each time that a fragment is spread, which also bounds this walk.
    fn walk(&mut self, set: &'a SelectionSet, depth: usize) -> Result<(), Unfit> {
        let limits = &self.bundle.manifest.graphql;
        for selection in &set.selections {
            let field = match selection {
                Selection::Field(field) => field,
                Selection::InlineFragment(fragment) => {
                    self.walk(&fragment.selection_set, depth)?;
                    continue;
                }
                Selection::FragmentSpread(spread) => {
                    spread
                        .fragment_def(self.document)
                        .into_iter()
                        .try_for_each(|fragment| self.walk(&fragment.selection_set, depth))?;
                    continue;
                }
            };
            self.fields += 1;
            if depth > limits.max_depth || self.fields > limits.max_fields {
                return Err(Unfit::Denied(format!(
                    "A document may be {} levels deep, and select {} fields.",
                    limits.max_depth, limits.max_fields
                )));
            }
            if matches!(field.name.as_str(), "__schema" | "__type") && !limits.introspection {
                return Err(Unfit::Denied(
                    "Introspection is off for this source. search_sdk shows its types.".into(),
                ));
            }
            self.check_field(&set.ty, &field.name)?;
            // A root type can be reached again further down, and its fields are the same operations there.
            let definition = &self.schema.schema_definition;
            if [&definition.query, &definition.mutation]
                .into_iter()
                .flatten()
                .any(|root| root.name == set.ty || (depth == 1 && self.schema.is_subtype(&set.ty, root)))
            {
                self.roots.extend(Some(&**field).filter(|field| !field.name.starts_with("__")));
            }
            for argument in &field.arguments {
                let kind = field
                    .definition
                    .argument_by_name(&argument.name)
                    .map_or("", |definition| definition.ty.inner_named_type());
                self.check_field("", &argument.name)?;
                self.check_input(kind, &to_json(&argument.value, &self.variables))?;
            }
            self.walk(&field.selection_set, depth + 1)?;
        }
        Ok(())
    }
}

/// Validates `text` against the bundle's schema and limits. `name` chooses among several operations.
pub fn analyse(
    bundle: &Bundle,
    text: &str,
    name: Option<&str>,
    variables: &Map<String, Value>,
) -> Result<Analysis, Unfit> {
    analyse_roots(bundle, text, name, variables).map(|(found, _)| found)
}

/// [`analyse`], and the arguments of each of its `operations`.
#[doc(hidden)]
pub fn analyse_roots(
    bundle: &Bundle,
    text: &str,
    name: Option<&str>,
    variables: &Map<String, Value>,
) -> Result<(Analysis, Vec<Value>), Unfit> {
    let schema = schema(bundle);
    let schema = schema
        .as_ref()
        .as_ref()
        .ok_or_else(|| Unfit::Denied("This source's schema cannot be read.".into()))?;
    if text.len() > MAX_BYTES {
        return Err(Unfit::Invalid(format!(
            "A document may have {MAX_BYTES} bytes. Put values in variables."
        )));
    }
    let document = ExecutableDocument::parse_and_validate(schema, text, "document").map_err(|invalid| {
        let errors: Vec<_> = invalid.errors.iter().take(3).map(|error| error.error.to_string()).collect();
        Unfit::Invalid(format!("The document is not valid: {}.", clip(&errors.join("; "), 600)))
    })?;
    let operation = document
        .operations
        .get(name)
        .map_err(|_| Unfit::Invalid("`operationName` must name one operation of the document.".into()))?;
    if operation.is_subscription() {
        return Err(Unfit::Invalid("Subscriptions are not supported.".into()));
    }
    let defaults = operation.variables.iter().filter_map(|variable| {
        Some((variable.name.to_string(), to_json(variable.default_value.as_ref()?, variables)))
    });
    let variables = defaults.chain(variables.clone()).collect();
    let mut walker = Walker { bundle, schema, document: &document, variables, fields: 0, roots: Vec::new() };
    walker.walk(&operation.selection_set, 1)?;
    let mut found = Analysis { writes: operation.is_mutation(), ..Analysis::default() };
    let mut roots = Vec::new();
    for field in walker.roots {
        let is_mutation = schema
            .schema_definition
            .mutation
            .as_ref()
            .and_then(|root| schema.type_field(root, &field.name).ok())
            .is_some_and(|own| own.node.ptr_eq(&field.definition));
        let verb = if is_mutation
            || (found.writes && bundle.operation(&format!("QUERY /{}", field.name)).is_none())
        {
            "MUTATION"
        } else {
            "QUERY"
        };
        let method = bundle
            .operation(&format!("{verb} /{}", field.name))
            .ok_or_else(|| Unfit::Denied(format!("`{}` is not an operation of this source.", field.name)))?;
        found.operations.push(method.name.clone());
        let is_unset = |literal: &Literal| {
            literal.as_variable().is_some_and(|name| !walker.variables.contains_key(name.as_str()))
        };
        let given = field.arguments.iter().filter(|argument| !is_unset(&argument.value));
        roots.push(
            given
                .map(|argument| (argument.name.to_string(), to_json(&argument.value, &walker.variables)))
                .collect(),
        );
        for argument in &field.arguments {
            let value = to_json(&argument.value, &walker.variables);
            match found.arguments.get_mut(argument.name.as_str()) {
                Some(other) if *other != value => *other = Value::Array(vec![other.take(), value]),
                _ => drop(found.arguments.insert(argument.name.to_string(), value)),
            }
        }
    }
    Ok((found, roots))
}
