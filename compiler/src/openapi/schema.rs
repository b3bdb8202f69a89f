//! JSON Schema, in all its drafts and dialects, to the bundle's one spelling.

use std::collections::HashSet;

use serde_json::Value;
use stator_bundle::{Discriminator, Kind, Schema};

use super::{Node, Reader, enum_names, text, xml};

const DESCRIPTION_CHARS: usize = 1000;

impl<'a> Reader<'a> {
    pub(super) fn schema(&mut self, node: &Node<'a>) -> Schema {
        let mut schema = Schema::default();
        self.weight += size_of::<Schema>();
        match node.value {
            Value::Object(_) if !self.is_spent() => {}
            Value::Bool(false) => return Schema { never: true, ..schema },
            Value::Object(_) | Value::Bool(true) | Value::Null => return schema,
            _ => {
                self.warn(node, "this is not a schema, so any value is allowed");
                return schema;
            }
        }
        for (key, child) in node.entries() {
            self.keyword(&mut schema, node, key, &child);
        }
        settle_bounds(&mut schema, node);
        settle_nulls(&mut schema);
        settle_kinds(&mut schema);
        self.weight += enum_names::read(&mut schema, node);
        schema
    }

    fn keyword(&mut self, schema: &mut Schema, node: &Node<'a>, key: &'a str, child: &Node<'a>) {
        match key {
            "$ref" | "$dynamicRef" => {
                let target = child.value.as_str().and_then(|reference| self.target(node, reference));
                schema.reference = target.map(|target| self.names.of(&target));
            }
            "type" => self.kinds(schema, child),
            "format" => schema.format = schema.format.take().or(child.value.as_str().map(str::to_owned)),
            "description" => schema.description = self.prose(child.value, DESCRIPTION_CHARS),
            "title" if !node.has("description") => schema.description = self.prose(child.value, 100),
            "nullable" | "x-nullable" => schema.nullable |= node.flag(key),
            "readOnly" => schema.read_only = node.flag(key),
            "writeOnly" => schema.write_only = node.flag(key),
            "deprecated" | "x-deprecated" => schema.deprecated |= node.flag(key),
            "default" => schema.default = self.sample(child.value).map(Box::new),
            "example" | "x-example" => schema.example = self.sample(child.value).map(Box::new),
            "examples" if !node.has("example") => schema.example = self.sample(&child.value[0]).map(Box::new),
            "const" => schema.values = self.values(std::slice::from_ref(child.value)),
            "enum" | "x-extensible-enum" if !node.has("const") => {
                schema.values = self.values(child.value.as_array().map_or(&[], Vec::as_slice));
                schema.extensible = key != "enum" && !schema.values.is_empty();
            }
            "required" => schema.required.extend(child.strings()),
            "properties" => {
                for (name, field) in child.entries() {
                    // Draft 3 marks the field itself.
                    schema.required.extend((field.value["required"] == true).then(|| name.to_owned()));
                    self.weight += name.len();
                    schema.properties.insert(name.to_owned(), self.schema(&field));
                }
            }
            "additionalProperties" => schema.additional = Some(Box::new(self.schema(child))),
            "prefixItems" | "items" if child.value.is_array() => {
                schema.rules.extend(
                    child
                        .items()
                        .enumerate()
                        .map(|(at, item)| (format!("prefixItems/{at}"), self.schema(&item))),
                );
            }
            "items" => schema.items = Some(Box::new(self.schema(child))),
            "allOf" => schema.all_of.extend(child.items().map(|part| self.schema(&part))),
            "oneOf" | "anyOf" => {
                let variants = child.items().map(|variant| self.schema(&variant)).collect();
                if schema.variants.is_empty() {
                    (schema.variants, schema.exclusive) = (variants, key == "oneOf");
                } else {
                    schema.all_of.push(Schema { variants, ..Schema::default() });
                }
            }
            "xml" => schema.xml = xml::hints(child).map(Box::new),
            "discriminator" => schema.discriminator = self.discriminator(node, child).map(Box::new),
            "not"
            | "if"
            | "then"
            | "else"
            | "contains"
            | "propertyNames"
            | "unevaluatedProperties"
            | "unevaluatedItems"
            | "contentSchema" => drop(schema.rules.insert(key.to_owned(), self.schema(child))),
            "patternProperties" | "dependentSchemas" => {
                schema.rules.extend(
                    child.entries().map(|(name, rule)| (format!("{key}/{name}"), self.schema(&rule))),
                );
            }
            "minimum" | "maximum" | "exclusiveMinimum" | "exclusiveMaximum" | "multipleOf" | "minLength"
            | "maxLength" | "minItems" | "maxItems" | "minContains" | "maxContains" | "minProperties"
            | "maxProperties" => {
                let number = child.value.as_number().cloned().or_else(|| child.value.as_str()?.parse().ok());
                schema.bounds.extend(number.map(|number| (key.to_owned(), Value::Number(number))));
            }
            "pattern" | "uniqueItems" | "dependentRequired" | "contentMediaType" | "contentEncoding" => {
                schema.bounds.extend(
                    self.values(std::slice::from_ref(child.value)).pop().map(|value| (key.to_owned(), value)),
                );
            }
            _ => {}
        }
    }

    fn values(&mut self, values: &[Value]) -> Vec<Value> {
        self.weight += values.iter().map(|value| crate::document::measure(value).0 * 100).sum::<usize>();
        values.to_vec()
    }

    fn kinds(&mut self, schema: &mut Schema, node: &Node<'a>) {
        schema.nullable |= node.items().any(|item| item.value.is_null());
        for name in node.strings() {
            let kind = match name.to_ascii_lowercase().as_str() {
                "object" => Kind::Object,
                "array" => Kind::Array,
                "string" => Kind::String,
                "integer" | "int" | "long" => Kind::Integer,
                "number" | "float" | "double" => Kind::Number,
                "boolean" | "bool" => Kind::Boolean,
                "null" => Kind::Null,
                "file" => {
                    schema.format = Some("binary".into());
                    Kind::String
                }
                "any" => continue,
                _ => {
                    self.warn(node, format!("`{name}` is not a type, so any value is allowed"));
                    continue;
                }
            };
            schema.kinds.extend((!schema.kinds.contains(&kind)).then_some(kind));
        }
    }

    fn discriminator(&mut self, schema: &Node<'a>, node: &Node<'a>) -> Option<Discriminator> {
        let property = node.str("propertyName").or(node.value.as_str())?.to_owned();
        let mut discriminator = Discriminator { property, ..Discriminator::default() };
        for (tag, reference) in node.get("mapping").entries() {
            let target = reference.value.as_str().and_then(|reference| self.lookup(reference));
            discriminator.mapping.extend(target.map(|target| (tag.to_owned(), self.names.of(&target))));
        }
        // A variant that the mapping leaves out goes by the name of its schema.
        for reference in schema
            .get("oneOf")
            .items()
            .chain(schema.get("anyOf").items())
            .filter_map(|variant| variant.str("$ref"))
        {
            let Some(name) = self.lookup(reference).map(|target| self.names.of(&target)) else { continue };
            if !discriminator.mapping.values().any(|mapped| *mapped == name) {
                discriminator
                    .mapping
                    .entry(reference.rsplit('/').next().unwrap_or(reference).to_owned())
                    .or_insert(name);
            }
        }
        if !schema.has("oneOf") && !schema.has("anyOf") {
            self.add_subtypes(&mut discriminator, schema);
        }
        Some(discriminator)
    }
}

/// OpenAPI 3.0 marks a bound as exclusive with a flag; 3.1 gives the number.
fn settle_bounds(schema: &mut Schema, node: &Node<'_>) {
    for (flag, bound) in [("exclusiveMinimum", "minimum"), ("exclusiveMaximum", "maximum")] {
        if node.flag(flag)
            && let Some(value) = schema.bounds.remove(bound)
        {
            schema.bounds.insert(flag.into(), value);
        }
    }
    let media = schema.bounds.get("contentMediaType").and_then(Value::as_str).map(stator_bundle::Media::of);
    if media == Some(stator_bundle::Media::Bytes)
        && !schema.bounds.contains_key("contentEncoding")
        && schema.format.is_none()
    {
        schema.format = Some("binary".into());
    }
}

/// Turns every spelling of "may be null" into the flag.
fn settle_nulls(schema: &mut Schema) {
    if schema.values == [Value::Null] {
        (schema.kinds, schema.values, schema.nullable) = (vec![Kind::Null], Vec::new(), false);
    }
    fn lift<T>(list: &mut Vec<T>, is_null: impl Fn(&T) -> bool) -> bool {
        let mixed = list.iter().any(&is_null) && !list.iter().all(&is_null);
        list.retain(|item| !mixed || !is_null(item));
        mixed
    }
    schema.nullable |= lift(&mut schema.values, Value::is_null)
        | lift(&mut schema.kinds, |kind| *kind == Kind::Null)
        | lift(&mut schema.variants, |variant| variant.kinds == [Kind::Null]);
    if schema.variants.len() == 1 && schema.discriminator.is_none() {
        schema.all_of.append(&mut schema.variants);
    }
}

fn settle_kinds(schema: &mut Schema) {
    if schema.kinds == [Kind::String] {
        // YAML reads the `1` of `enum: [1, 2]` as a number, whatever `type` says.
        let samples = schema.example.as_deref_mut().into_iter().chain(schema.default.as_deref_mut());
        for value in
            schema.values.iter_mut().chain(samples).filter(|value| value.is_number() || value.is_boolean())
        {
            *value = text(value).into();
        }
    }
    if schema.kinds == [Kind::Array]
        && !schema.values.iter().any(Value::is_array)
        && !schema.values.is_empty()
    {
        schema.items.get_or_insert_default().values = std::mem::take(&mut schema.values);
    }
    let mut seen = HashSet::new();
    schema.required.retain(|name| seen.insert(name.clone()));
    if !schema.kinds.is_empty() {
        return;
    }
    let rule = |prefix| schema.rules.keys().any(|keyword| keyword.starts_with(prefix));
    if !schema.properties.is_empty() || schema.additional.is_some() || rule("patternProperties/") {
        schema.kinds.push(Kind::Object);
    } else if schema.items.is_some() || rule("prefixItems/") {
        schema.kinds.push(Kind::Array);
    } else if schema.format.as_deref() == Some("binary") {
        schema.kinds.push(Kind::String);
    } else {
        schema.kinds = schema
            .values
            .iter()
            .map(Kind::of)
            .collect::<std::collections::BTreeSet<_>>()
            .into_iter()
            .collect();
    }
}
