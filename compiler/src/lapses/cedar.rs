//! Operations and arguments that Cedar policies name, and the bundle lacks.

use stator_bundle::{Api, Kind, Location, Operation, Schema, Style, Types, Warning, kinds};
use stator_policy::mentions::Mentions;

use super::{hint, lapse};
use crate::{CompileError, Deadline, Part};

const KEY: &str = "policy/cedar";

pub(super) fn find(api: &Api, deadline: Deadline) -> Result<Vec<Warning>, CompileError> {
    let mut found = Vec::new();
    for mentions in api.manifest.policy.cedar.iter().flat_map(|text| Mentions::read(text)) {
        let policy = &mentions.policy;
        for comparison in &mentions.comparisons {
            deadline.check(Part::Manifest)?;
            if !api.operations.iter().any(|operation| comparison.holds_for(operation)) {
                let (attribute, text) = (comparison.attribute, comparison.pieces.join("*"));
                let hint = hint(&text, api.operations.iter().map(|operation| comparison.subject(operation)));
                let message = format!("in `{policy}`, no operation has the {attribute} `{text}`{hint}");
                found.push(lapse(KEY, &message));
            }
        }
        let reached: Vec<_> = api.operations.iter().filter(|one| mentions.may_apply_to(one)).collect();
        if reached.is_empty() || mentions.arguments.is_empty() {
            continue;
        }
        let mut arguments = Fields::default();
        reached.iter().for_each(|operation| arguments.add_arguments(api, operation));
        // One free-form body somewhere in an API must not excuse every misspelling in a policy on all of it.
        arguments.is_open &= reached.len() == 1 || reached.len() < api.operations.len();
        for path in &mentions.arguments {
            deadline.check(Part::Manifest)?;
            let Some(hint) = arguments.lack(api, path) else { continue };
            let lacks = match reached.as_slice() {
                [only] => format!("`{}` has no", only.name),
                _ => "no operation that it applies to has an".to_owned(),
            };
            found.push(lapse(KEY, &format!("in `{policy}`, {lacks} argument `{}`{hint}", path.join("."))));
        }
    }
    Ok(found)
}

/// What can be in one of Cedar's records.
#[derive(Default)]
struct Fields<'a> {
    declared: Vec<(&'a str, &'a Schema)>,
    /// It may also have fields that are not declared.
    is_open: bool,
}

impl<'a> Fields<'a> {
    fn add_fields(&mut self, types: &'a Types, schema: &'a Schema) {
        for shape in types.alternatives(&types.shape([schema])) {
            let fields = shape.parts.iter().flat_map(|part| &part.properties);
            self.declared.extend(fields.map(|(name, field)| (name.as_str(), field)));
            let kinds = shape.kinds();
            let is_object = kinds.is_empty() || kinds.contains(&Kind::Object);
            let is_bare = !shape.any(|part| !part.properties.is_empty());
            self.is_open |= is_object && (is_bare || shape.additional().any(|extra| !extra.never));
        }
    }

    fn add_arguments(&mut self, api: &'a Api, operation: &'a Operation) {
        for parameter in &operation.parameters {
            self.declared.push((&parameter.name, &parameter.schema));
            let explodes = parameter.encoding.explode && parameter.encoding.style == Style::Form;
            if explodes || parameter.location == Location::QueryString {
                self.add_fields(&api.types, &parameter.schema);
            }
        }
        for content in operation.body.iter().flat_map(|body| &body.content) {
            self.declared.push(("$body", &content.schema));
            // A JSON Patch is judged by the fields that it changes, which are those of the answer.
            if content.media_type.contains("json-patch") {
                match operation.response_content() {
                    Some(answer) => self.add_fields(&api.types, &answer.schema),
                    None => self.is_open = true,
                }
            }
            // A GraphQL field without arguments takes none, where a body without fields takes any.
            if api.kind != kinds::GRAPHQL || !content.schema.properties.is_empty() {
                self.add_fields(&api.types, &content.schema);
            }
        }
        // A document is judged with the arguments of its root fields, and a table with those of a statement.
        let lenders: &[&str] = match (api.kind.as_str(), operation.method.as_str()) {
            (kinds::GRAPHQL, "DOCUMENT") => &["QUERY", "MUTATION"],
            (kinds::SQL, "SELECT") => &["SQL"],
            _ => return,
        };
        for other in api.operations.iter().filter(|other| lenders.contains(&other.method.as_str())) {
            self.add_arguments(api, other);
        }
    }

    /// Nothing if `path` may lead to a value, and otherwise what was probably meant.
    fn lack(&self, api: &'a Api, path: &[String]) -> Option<String> {
        let (step, rest) = path.split_first().filter(|_| !self.is_open)?;
        let mut schemas = self.declared.iter().filter(|(name, _)| name == step).peekable();
        if schemas.peek().is_none() {
            return Some(hint(step, self.declared.iter().map(|(name, _)| *name)));
        }
        let mut inner = Self::default();
        schemas.for_each(|(_, schema)| inner.add_fields(&api.types, schema));
        // Recursive types would otherwise multiply at each step.
        inner.declared.sort_by_key(|(name, schema)| (*name, std::ptr::from_ref(*schema)));
        inner.declared.dedup_by(|a, b| std::ptr::eq(a.1, b.1));
        inner.lack(api, rest)
    }
}
