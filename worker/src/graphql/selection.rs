//! The document that a typed method sends.

use apollo_compiler::Schema;
use apollo_compiler::ast::{FieldDefinition, OperationType};
use apollo_compiler::schema::ExtendedType;
use serde_json::{Map, Value};
use stator_bundle::text::clip;
use stator_bundle::{Bundle, Operation};
use stator_policy::graphql::{is_blocked, is_namespace, schema};
use stator_proto::Failure;

use crate::connector::invalid;

/// The ending of lists in which an API reports that it refused a mutation.
const COMPLAINTS: &str = "errors";
const LEVELS: usize = 2;
/// A connection's wrappers, which count as no level.
const WRAPPERS: [&str; 3] = ["edges", "node", "nodes"];

struct Chooser<'a> {
    bundle: &'a Bundle,
    schema: &'a Schema,
    /// Fields that may still be selected.
    room: usize,
}

impl<'a> Chooser<'a> {
    fn fields(&self, owner: &str) -> Vec<&'a FieldDefinition> {
        let fields = self
            .schema
            .get_object(owner)
            .map(|object| &object.fields)
            .or_else(|| Some(&self.schema.get_interface(owner)?.fields));
        let usable =
            |field: &&FieldDefinition| {
                // Many servers demand one of these of a connection, though its schema does not.
                !field.arguments.iter().any(|argument| {
                    argument.is_required() || ["first", "last"].contains(&argument.name.as_str())
                }) && !field.directives.has("deprecated")
                    && !is_blocked(self.bundle, self.schema, owner, &field.name)
            };
        fields.into_iter().flat_map(|fields| fields.values()).map(|field| &***field).filter(usable).collect()
    }

    fn is_plain(&self, field: &FieldDefinition) -> bool {
        self.schema.types.get(field.ty.inner_named_type()).is_some_and(ExtendedType::is_leaf)
    }

    /// A root type's fields are operations, which are never run unasked.
    fn is_root(&self, field: &FieldDefinition) -> bool {
        self.schema
            .schema_definition
            .iter_root_operations()
            .any(|(_, root)| root.name == *field.ty.inner_named_type())
    }

    fn take(&mut self) -> bool {
        self.room.checked_sub(1).map(|left| self.room = left).is_some()
    }

    /// Plain fields first, then objects. Lists of objects can be long, so they are left to `$select`.
    fn select(&mut self, owner: &str, levels: usize, depth: usize) -> String {
        let (plain, nested): (Vec<_>, Vec<_>) =
            self.fields(owner).into_iter().partition(|field| self.is_plain(field));
        let mut chosen: Vec<String> =
            plain.iter().filter(|_| self.take()).map(|field| field.name.to_string()).collect();
        let members = self.schema.get_union(owner).into_iter().flat_map(|union| &union.members);
        let mut seen: Vec<&FieldDefinition> = Vec::new();
        for member in members {
            // Fields of one name must have one type across the members.
            let fits = |field: &&FieldDefinition| {
                (self.is_plain(field)
                    || (levels > 1 && depth > 1 && !field.ty.is_list() && !self.is_root(field)))
                    && seen.iter().all(|other| other.name != field.name || other.ty == field.ty)
            };
            let own: Vec<_> = self.fields(member).into_iter().filter(fits).collect();
            let mut names = Vec::new();
            for field in &own {
                if self.is_plain(field) {
                    names.extend(self.take().then(|| field.name.to_string()));
                } else if self.room > 2 && self.take() {
                    names.push(format!(
                        "{} {{ {} }}",
                        field.name,
                        self.select(field.ty.inner_named_type(), 1, depth - 1)
                    ));
                }
            }
            chosen.extend(
                (!names.is_empty()).then(|| format!("... on {} {{ {} }}", member.name, names.join(" "))),
            );
            seen.extend(own);
        }
        for field in nested {
            let wraps =
                WRAPPERS.contains(&field.name.as_str()) || field.name.to_lowercase().ends_with(COMPLAINTS);
            if (wraps || (levels > 1 && !field.ty.is_list()))
                && !self.is_root(field)
                && depth > 1
                && self.room > 2
                && self.take()
            {
                chosen.push(format!(
                    "{} {{ {} }}",
                    field.name,
                    self.select(field.ty.inner_named_type(), levels - usize::from(!wraps), depth - 1)
                ));
            }
        }
        if chosen.is_empty() || self.schema.get_object(owner).is_none() {
            self.take();
            chosen.push("__typename".into());
        }
        chosen.join(" ")
    }
}

/// Takes `$select` out of `arguments`. The rest become variables, so no value is ever part of the text.
/// `also` is selected whatever `$select` says.
pub(super) fn document(
    bundle: &Bundle,
    operation: &Operation,
    name: &str,
    arguments: &mut Map<String, Value>,
    also: Option<String>,
) -> Result<String, Failure> {
    let (schema, root) = (
        schema(bundle),
        if operation.method == "QUERY" { OperationType::Query } else { OperationType::Mutation },
    );
    let found = schema
        .as_ref()
        .as_ref()
        .and_then(|schema| Some((schema, schema.type_field(schema.root_operation(root)?, name).ok()?)));
    let (schema, field) = found.ok_or_else(|| invalid("This source's schema does not have that field."))?;
    let limits = &bundle.manifest.graphql;
    let mut chooser = Chooser { bundle, schema, room: (limits.max_fields * 3 / 4).min(75) };
    let selection = match arguments.shift_remove("$select") {
        _ if chooser.is_plain(field) => String::new(),
        Some(Value::String(text)) if text.trim_start().starts_with('{') => text,
        Some(Value::String(text)) => format!("{{ {text}\n}}"),
        Some(Value::Null) | None if root.is_mutation() && is_namespace(schema, field) => {
            return Err(invalid(
                "Its fields may be mutations themselves, so name those that you mean in `$select`.",
            ));
        }
        Some(Value::Null) | None => format!(
            "{{ {} }}",
            chooser.select(field.ty.inner_named_type(), LEVELS, limits.max_depth.min(6).saturating_sub(1))
        ),
        Some(_) => return Err(invalid("`$select` must be text like `id owner { name }`.")),
    };
    let selection = match (also, selection.trim_start().strip_prefix('{')) {
        (Some(also), Some(rest)) => format!("{{ {also} {rest}"),
        _ => selection,
    };
    let (mut declared, mut passed) = (Vec::new(), Vec::new());
    for key in arguments.keys() {
        let argument = field
            .argument_by_name(key)
            .ok_or_else(|| invalid(format!("Unknown argument `{}`.", clip(key, 80))))?;
        declared.push(format!("${key}: {}", argument.ty));
        passed.push(format!("{key}: ${key}"));
    }
    let [declared, passed] = [declared, passed]
        .map(|list| if list.is_empty() { String::new() } else { format!("({})", list.join(", ")) });
    Ok(format!("{}{declared} {{ {name}{passed} {selection} }}", root.name()))
}
