//! JSON Schema in one spelling, whichever version of OpenAPI it came from.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::is_default;

/// A JSON type.
#[derive(Clone, Copy, Debug, Deserialize, Eq, Hash, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
pub enum Kind {
    Object,
    Array,
    String,
    Integer,
    Number,
    Boolean,
    Null,
}

impl Kind {
    /// The name that JSON Schema gives it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Object => "object",
            Self::Array => "array",
            Self::String => "string",
            Self::Integer => "integer",
            Self::Number => "number",
            Self::Boolean => "boolean",
            Self::Null => "null",
        }
    }

    /// The narrowest kind that `value` has.
    pub fn of(value: &Value) -> Self {
        match value {
            Value::Null => Self::Null,
            Value::Bool(_) => Self::Boolean,
            Value::Number(number) if number.as_f64().is_some_and(|n| n.fract() == 0.0) => Self::Integer,
            Value::Number(_) => Self::Number,
            Value::String(_) => Self::String,
            Value::Array(_) => Self::Array,
            Value::Object(_) => Self::Object,
        }
    }

    /// Whether every value of kind `other` is also of this kind.
    pub fn includes(self, other: Self) -> bool {
        self == other || (self == Self::Number && other == Self::Integer)
    }
}

/// Which way a value travels. Read-only fields are not sent, and write-only fields are not received.
#[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub enum Direction {
    /// To the API.
    Request,
    /// From the API.
    Response,
}

/// The field that tells the variants of a union apart.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
pub struct Discriminator {
    /// The field's name.
    pub property: String,
    /// From the field's value to the name of a type.
    pub mapping: BTreeMap<String, String>,
}

/// How a value is written in XML: OpenAPI's `xml`.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Xml {
    /// The element's or attribute's name, in place of the field's.
    #[serde(skip_serializing_if = "is_default")]
    pub name: Option<String>,
    /// The namespace's URI.
    #[serde(skip_serializing_if = "is_default")]
    pub namespace: Option<String>,
    /// The namespace's prefix.
    #[serde(skip_serializing_if = "is_default")]
    pub prefix: Option<String>,
    /// It is an attribute of its parent.
    #[serde(skip_serializing_if = "is_default")]
    pub attribute: bool,
    /// It is its parent's own text.
    #[serde(skip_serializing_if = "is_default")]
    pub text: bool,
    /// A list has an element of its own around its items.
    #[serde(skip_serializing_if = "is_default")]
    pub wrapped: bool,
}

/// A schema. The default accepts anything; all that is set applies together.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Schema {
    /// The name of an entry in [`Types`].
    #[serde(rename = "ref", skip_serializing_if = "is_default")]
    pub reference: Option<String>,
    /// The kinds allowed; empty allows any. `null` beside other kinds is `nullable` instead.
    #[serde(skip_serializing_if = "is_default")]
    pub kinds: Vec<Kind>,
    /// Also accepts null.
    #[serde(skip_serializing_if = "is_default")]
    pub nullable: bool,
    /// The schema `false`: accepts nothing.
    #[serde(skip_serializing_if = "is_default")]
    pub never: bool,
    /// `format`. Files and raw bytes are `binary`.
    #[serde(skip_serializing_if = "is_default")]
    pub format: Option<String>,
    /// The description, else the title.
    #[serde(skip_serializing_if = "is_default")]
    pub description: String,
    /// `enum` or `const`; empty allows any value.
    #[serde(skip_serializing_if = "is_default")]
    pub values: Vec<Value>,
    /// What some of `values` stand for, by the value as text.
    #[serde(skip_serializing_if = "is_default")]
    pub value_names: BTreeMap<String, String>,
    /// Values beyond `values` may appear (`x-extensible-enum`).
    #[serde(skip_serializing_if = "is_default")]
    pub extensible: bool,
    /// Fields, in the author's order.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub properties: IndexMap<String, Schema>,
    /// Names of the fields that must be present.
    #[serde(skip_serializing_if = "is_default")]
    pub required: Vec<String>,
    /// `additionalProperties`.
    #[serde(skip_serializing_if = "is_default")]
    pub additional: Option<Box<Schema>>,
    /// The elements of an array.
    #[serde(skip_serializing_if = "is_default")]
    pub items: Option<Box<Schema>>,
    /// `allOf`.
    #[serde(skip_serializing_if = "is_default")]
    pub all_of: Vec<Schema>,
    /// `oneOf` or `anyOf`.
    #[serde(skip_serializing_if = "is_default")]
    pub variants: Vec<Schema>,
    /// `oneOf`: a value that fits two variants is refused.
    #[serde(skip_serializing_if = "is_default")]
    pub exclusive: bool,
    /// How `variants` are told apart, or without any, the types that extend this one.
    #[serde(skip_serializing_if = "is_default")]
    pub discriminator: Option<Box<Discriminator>>,
    /// Only ever received.
    #[serde(skip_serializing_if = "is_default")]
    pub read_only: bool,
    /// Only ever sent.
    #[serde(skip_serializing_if = "is_default")]
    pub write_only: bool,
    /// Marked as on its way out.
    #[serde(skip_serializing_if = "is_default")]
    pub deprecated: bool,
    /// What the API assumes when the value is absent.
    #[serde(skip_serializing_if = "is_default")]
    pub default: Option<Box<Value>>,
    /// A short example from the spec.
    #[serde(skip_serializing_if = "is_default")]
    pub example: Option<Box<Value>>,
    /// Keywords that take a plain value (`minimum`, `pattern`, ...). Exclusive bounds are numbers.
    #[serde(skip_serializing_if = "is_default")]
    pub bounds: BTreeMap<String, Value>,
    /// Other keywords that take a schema, as `not`, `prefixItems/0` or `patternProperties/^x-`.
    #[serde(skip_serializing_if = "is_default")]
    pub rules: BTreeMap<String, Schema>,
    /// How it is written in XML. The schema of an XML body always has this, with the root's name if the
    /// spec gives one, except in bundles from before XML was read.
    #[serde(skip_serializing_if = "is_default")]
    pub xml: Option<Box<Xml>>,
}

impl Schema {
    /// Calls `change` on it and on every schema inside it.
    pub fn change_each(&mut self, change: &mut dyn FnMut(&mut Self)) {
        let mut stack = vec![self];
        while let Some(schema) = stack.pop() {
            change(schema);
            let Self { properties, additional, items, all_of, variants, rules, .. } = schema;
            stack
                .extend(properties.values_mut().chain(additional.as_deref_mut()).chain(items.as_deref_mut()));
            stack.extend(all_of.iter_mut().chain(variants).chain(rules.values_mut()));
        }
    }

    /// A schema of one kind and nothing else.
    pub fn of(kind: Kind) -> Self {
        Self { kinds: vec![kind], ..Self::default() }
    }

    /// The types that extend it, each after the discriminator's value for it.
    pub(crate) fn subtypes(&self) -> impl Iterator<Item = (&str, &str)> {
        let bases = std::iter::once(self).chain(&self.all_of).filter(|part| part.variants.is_empty());
        let mappings =
            bases.filter_map(|base| base.discriminator.as_deref()).flat_map(|found| &found.mapping);
        mappings.map(|(tag, name)| (tag.as_str(), name.as_str()))
    }

    /// The schemas directly inside this one.
    pub fn children(&self) -> impl Iterator<Item = &Schema> {
        (self.properties.values())
            .chain(self.additional.as_deref())
            .chain(self.items.as_deref())
            .chain(&self.all_of)
            .chain(&self.variants)
            .chain(self.rules.values())
    }

    /// This schema and all inside it, without following references.
    pub fn descendants(&self) -> impl Iterator<Item = &Schema> {
        let mut stack = vec![self];
        std::iter::from_fn(move || {
            let schema = stack.pop()?;
            stack.extend(schema.children());
            Some(schema)
        })
    }
}

/// The named schemas of an API. Names are TypeScript identifiers.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Types {
    /// Every schema that an operation reaches.
    pub named: BTreeMap<String, Schema>,
    /// For a schema that differs between requests and responses, the name of its request form.
    pub input_names: BTreeMap<String, String>,
}
