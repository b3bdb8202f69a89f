//! What a value may look like: a schema with `allOf` merged and its unions widened.
//!
//! A form accepts all that any alternative does. It can therefore miss a fault, and never finds one in a
//! value that the schema allows.

use indexmap::IndexMap;
use serde::Serialize;
use serde_json::Value;

use crate::{Kind, Schema, Shape, Types, Xml, is_default};

/// Unions of types that contain themselves would merge without end.
const MAX_DEPTH: usize = 10;
const MAX_FORMS: usize = 5000;

/// How a point in time is written, where that is not as RFC 3339's `date-time`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Moment {
    /// `2031-04-09`.
    Day,
    /// Seconds since 1970.
    Seconds,
}

/// What a value may look like. The default accepts anything.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Form {
    /// The name of the form that says all the rest, except perhaps `xml`.
    #[serde(rename = "ref", skip_serializing_if = "is_default")]
    pub reference: Option<String>,
    /// Empty allows any.
    #[serde(skip_serializing_if = "is_default")]
    pub kinds: Vec<Kind>,
    /// The only scalars allowed. Empty allows any.
    #[serde(skip_serializing_if = "is_default")]
    pub values: Vec<Value>,
    /// How a `Date` is written here.
    #[serde(skip_serializing_if = "is_default")]
    pub moment: Option<Moment>,
    /// The declared fields.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub fields: IndexMap<String, Form>,
    /// No other field is expected.
    #[serde(skip_serializing_if = "is_default")]
    pub is_closed: bool,
    /// The form of other fields.
    #[serde(skip_serializing_if = "is_default")]
    pub extra: Option<Box<Form>>,
    /// The form of a list's elements.
    #[serde(skip_serializing_if = "is_default")]
    pub items: Option<Box<Form>>,
    /// How it is written in XML.
    #[serde(skip_serializing_if = "is_default")]
    pub xml: Option<Xml>,
}

impl Form {
    pub(super) fn of(types: &Types, schema: &Schema) -> Self {
        Builder { types, budget: MAX_FORMS }.any_of(&[vec![schema]], 0)
    }

    /// Like [`Form::of`], and never a reference.
    pub(super) fn expanded(types: &Types, schema: &Schema) -> Self {
        Builder { types, budget: MAX_FORMS }.expand(&[vec![schema]], 0)
    }

    /// The names of the forms that it refers to, at any depth.
    pub(super) fn references(&self) -> Vec<String> {
        let mut names = Vec::new();
        let mut pending = vec![self];
        while let Some(form) = pending.pop() {
            names.extend(form.reference.clone());
            pending.extend(form.fields.values().chain(form.extra.as_deref()).chain(form.items.as_deref()));
        }
        names
    }

    /// Whether it is declared to allow `kind`.
    pub fn allows(&self, kind: Kind) -> bool {
        self.kinds.iter().any(|own| own.includes(kind))
    }
}

/// The named type that `schema` is, if it adds nothing to it.
fn only_reference(schema: &Schema) -> Option<&str> {
    let adds = !schema.properties.is_empty()
        || !schema.values.is_empty()
        || !schema.variants.is_empty()
        || schema.items.is_some()
        || schema.additional.is_some();
    match (&schema.reference, schema.all_of.as_slice()) {
        _ if adds => None,
        (Some(name), []) => Some(name),
        (None, [only]) => only_reference(only),
        _ => None,
    }
}

struct Builder<'a> {
    types: &'a Types,
    budget: usize,
}

impl<'a> Builder<'a> {
    /// The form of a value that fits all the schemas of any one of `choices`.
    fn any_of(&mut self, choices: &[Vec<&'a Schema>], depth: usize) -> Form {
        let mut schemas = choices.iter().flatten();
        let name = schemas.next().and_then(|first| only_reference(first));
        if name.is_some() && schemas.all(|schema| only_reference(schema) == name) {
            let layers =
                choices.iter().flatten().flat_map(|schema| [*schema].into_iter().chain(&schema.all_of));
            let xml = layers.filter_map(|schema| schema.xml.as_deref()).next().cloned();
            return Form { reference: name.map(Into::into), xml, ..Form::default() };
        }
        self.expand(choices, depth)
    }

    /// Each alternative of `shape`, and the subtypes that a base type's discriminator names.
    fn alternatives(&self, shape: &Shape<'a>) -> Vec<Shape<'a>> {
        let mut all = self.types.alternatives(shape);
        let bases = shape.parts.iter().filter(|part| part.variants.is_empty());
        let subtypes =
            bases.filter_map(|part| part.discriminator.as_deref()).flat_map(|tag| tag.mapping.values());
        for subtype in subtypes.filter_map(|name| self.types.named.get(name)).take(256) {
            all.push(self.types.shape([subtype]));
        }
        all
    }

    fn expand(&mut self, choices: &[Vec<&'a Schema>], depth: usize) -> Form {
        let mut shapes = Vec::new();
        for schemas in choices {
            if depth > MAX_DEPTH || self.budget == 0 {
                return Form::default();
            }
            let alternatives = self.alternatives(&self.types.shape(schemas.iter().copied()));
            self.budget = self.budget.saturating_sub(alternatives.len());
            shapes.extend(alternatives);
        }
        let xml = shapes.iter().find_map(|shape| shape.find(|part| part.xml.as_deref())).cloned();
        let mut form = Form { xml, ..Form::default() };
        if shapes.iter().any(|shape| shape.kinds().is_empty()) {
            return form;
        }
        form.kinds = shapes.iter().flat_map(Shape::kinds).collect();
        form.kinds.sort();
        form.kinds.dedup();
        let of_kind = |wanted: fn(&Kind) -> bool| -> Vec<&Shape<'a>> {
            shapes.iter().filter(|shape| shape.kinds().iter().any(wanted)).collect()
        };
        let scalars = of_kind(|kind| !matches!(kind, Kind::Object | Kind::Array | Kind::Null));
        form.values = values(&scalars);
        form.moment = moment(&scalars);
        self.add_fields(&mut form, &of_kind(|kind| *kind == Kind::Object), depth);
        let lists = of_kind(|kind| *kind == Kind::Array);
        let is_tuple = lists.iter().any(|list| list.any(|part| part.rules.contains_key("prefixItems/0")));
        if !lists.is_empty() && !is_tuple {
            let elements: Vec<Vec<&Schema>> = lists.iter().map(|list| list.items().collect()).collect();
            form.items = self.inner(&elements, depth);
        }
        form
    }

    /// Nothing where any value will do.
    fn inner(&mut self, choices: &[Vec<&'a Schema>], depth: usize) -> Option<Box<Form>> {
        if choices.is_empty() || choices.iter().any(Vec::is_empty) {
            return None;
        }
        Some(Box::new(self.any_of(choices, depth + 1))).filter(|form| **form != Form::default())
    }

    fn add_fields(&mut self, form: &mut Form, objects: &[&Shape<'a>], depth: usize) {
        let is_open = |shape: &Shape<'a>| {
            let is_unresolved_base =
                |part: &Schema| part.discriminator.as_ref().is_some_and(|tag| tag.mapping.is_empty());
            // Conditional and patterned rules can declare fields that `properties` does not have.
            crate::arguments::is_free_form(shape)
                || shape.any(|part| !part.rules.is_empty() || is_unresolved_base(part))
        };
        let open: Vec<&Shape<'a>> = objects.iter().copied().filter(|shape| is_open(shape)).collect();
        form.is_closed = !objects.is_empty() && open.is_empty();
        let extras: Vec<Vec<&Schema>> = open.iter().map(|shape| shape.additional().collect()).collect();
        form.extra = self.inner(&extras, depth);
        let mut fields: IndexMap<&str, Vec<Vec<&Schema>>> = IndexMap::new();
        for (name, schemas) in objects.iter().flat_map(|shape| shape.properties()) {
            let choices = fields.entry(name).or_default();
            let is_same = |other: &Vec<&Schema>| {
                other.len() == schemas.len() && other.iter().zip(&schemas).all(|(a, b)| std::ptr::eq(*a, *b))
            };
            if !choices.iter().any(is_same) {
                choices.push(schemas);
            }
        }
        for (name, choices) in fields {
            form.fields.insert(name.to_owned(), self.any_of(&choices, depth + 1));
        }
    }
}

fn values(scalars: &[&Shape<'_>]) -> Vec<Value> {
    let mut all = Vec::new();
    for shape in scalars {
        match shape.values() {
            Some(values) if !values.is_empty() && !shape.any(|part| part.extensible) => {
                all.extend(values.into_iter().cloned());
            }
            _ => return Vec::new(),
        }
    }
    let mut seen = std::collections::HashSet::new();
    all.retain(|value| seen.insert(value.to_string()));
    all
}

fn moment(scalars: &[&Shape<'_>]) -> Option<Moment> {
    let mut moments =
        scalars.iter().filter(|shape| shape.values().is_none()).map(|shape| match shape.format() {
            Some("date") => Some(Moment::Day),
            Some("unix-time" | "unixtime") => Some(Moment::Seconds),
            _ => None,
        });
    let first = moments.next()?;
    first.filter(|_| moments.all(|other| other == first))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn form(schema: Value, named: Value) -> Value {
        let types: Types = serde_json::from_value(json!({ "named": named })).unwrap();
        json!(Form::expanded(&types, &serde_json::from_value(schema).unwrap()))
    }

    #[test]
    fn a_union_accepts_what_any_alternative_does() {
        let closed = json!({ "kinds": ["string"], "values": ["a"] });
        let object = json!({ "kinds": ["object"], "properties": { "x": closed } });
        let widened = form(json!({ "variants": [closed, object] }), json!({}));
        assert_eq!(widened["kinds"], json!(["object", "string"]));
        assert_eq!(widened["values"], json!(["a"]));
        assert_eq!(widened["isClosed"], true);
        let open = form(json!({ "variants": [closed, { "kinds": ["string"] }] }), json!({}));
        assert_eq!(open, json!({ "kinds": ["string"] }));
    }

    #[test]
    fn a_base_type_has_the_fields_of_its_subtypes() {
        let tag = json!({ "property": "kind", "mapping": { "van": "Van" } });
        let named = json!({
            "Vehicle": { "kinds": ["object"], "properties": { "kind": {} }, "discriminator": tag },
            "Van": { "allOf": [{ "ref": "Vehicle" }, { "properties": { "load": {} } }] },
        });
        assert_eq!(form(json!({ "ref": "Vehicle" }), named)["fields"], json!({ "kind": {}, "load": {} }));
    }

    #[test]
    fn unions_that_contain_themselves_end() {
        let holder = |name: &str| json!({ "kinds": ["object"], "properties": { "x": { "ref": name } } });
        let named = json!({ "A": holder("A"), "B": holder("B") });
        let merged = form(json!({ "variants": [{ "ref": "A" }, { "ref": "B" }] }), named);
        assert_eq!(merged["fields"]["x"]["kinds"], json!(["object"]));
    }
}
