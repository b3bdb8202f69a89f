//! TypeScript for schemas and operations. Named schemas are referred to, never inlined.

mod declarations;
mod fields;
mod signature;
mod usage;

use std::collections::HashSet;
use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};

pub use declarations::declarations;
use fields::Entry;
pub use signature::signature;
pub(crate) use usage::{Usage, reachable};

use crate::text::{property_key, quote};
use crate::{Direction, Kind, Schema, Types};

/// Names that the generated declarations use for themselves, so no schema may have them.
pub const RESERVED_TYPE_NAMES: &[&str] = &[
    "ApiError",
    "ApiResponse",
    "AsyncIterable",
    "Blob",
    "Bytes",
    "Call",
    "Client",
    "ClientOptions",
    "Paged",
    "Placed",
    "Promise",
];

/// How much of a type is written out.
#[derive(Clone, Copy, Debug)]
pub struct Detail {
    /// Levels of inline objects; deeper ones become `{…}`.
    pub depth: usize,
    /// Fields of an object. Required inputs and identifying fields are kept first.
    pub fields: usize,
    /// Members of a union or an enum.
    pub choices: usize,
    /// Characters of a field's description. With none, an object takes one line.
    pub doc_chars: usize,
}

impl Detail {
    /// Everything, as valid TypeScript.
    pub const FULL: Self =
        Self { depth: usize::MAX, fields: usize::MAX, choices: usize::MAX, doc_chars: 600 };

    /// Less and less, for fitting a type to a budget.
    pub const LADDER: [Self; 7] = [
        Self { depth: 6, fields: 200, choices: 60, doc_chars: 200 },
        Self { depth: 3, fields: 100, choices: 20, doc_chars: 70 },
        Self { depth: 3, fields: 100, choices: 12, doc_chars: 0 },
        Self { depth: 2, fields: 60, choices: 8, doc_chars: 0 },
        Self { depth: 1, fields: 60, choices: 6, doc_chars: 0 },
        Self { depth: 1, fields: 20, choices: 4, doc_chars: 0 },
        Self { depth: 1, fields: 10, choices: 3, doc_chars: 0 },
    ];
}

/// Writes types, and remembers which named ones they mention.
#[derive(Debug)]
pub struct Writer<'a> {
    types: &'a Types,
    detail: Detail,
    /// The named types mentioned so far, in order, each in the form that was meant.
    pub mentioned: IndexSet<(&'a str, Direction)>,
    /// Whether anything was left out.
    pub cut: bool,
    /// The mentioned types that are part of a request.
    pub(crate) inputs: HashSet<&'a str>,
    /// It declares a type for the sake of a request, though answers may share the type.
    pub(crate) declares_input: bool,
    /// Characters for the comments of required inputs, beyond what the detail gives, and those used.
    explaining_room: usize,
    explained: usize,
    /// The level of the fields that a caller gives directly.
    top_level: usize,
    usage: Arc<Usage>,
    common: Common,
    /// How the operation at hand pages, where a bundle has said so. Otherwise its stored paging counts.
    paging: Option<Option<crate::paging::Paging>>,
}

/// How a signature shows the parameters that nearly every operation has.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Common {
    Described,
    Named,
    Counted,
}

/// The name of the prelude's `XmlCall`, which gives way to a type of the spec.
fn xml_call(types: &Types) -> &'static str {
    if types.named.contains_key("XmlCall") { "$XmlCall" } else { "XmlCall" }
}

/// A type, and whether it needs parentheses inside a tighter operator.
struct Expression {
    text: String,
    compound: bool,
}

impl Expression {
    fn simple(text: impl Into<String>) -> Self {
        Self { text: text.into(), compound: false }
    }

    fn joined(members: Vec<Self>, operator: &str) -> Self {
        let mut distinct: IndexMap<String, bool> =
            members.into_iter().map(|m| (m.text, m.compound)).collect();
        if distinct.len() <= 1 {
            return distinct
                .pop()
                .map_or(Self::simple("unknown"), |(text, compound)| Self { text, compound });
        }
        let text =
            |(text, compound)| if operator == " & " { Self { text, compound }.grouped() } else { text };
        Self { text: distinct.into_iter().map(text).collect::<Vec<_>>().join(operator), compound: true }
    }

    fn grouped(self) -> String {
        if self.compound { format!("({})", self.text) } else { self.text }
    }
}

/// One entry of an object type.
struct Field<'a> {
    name: &'a str,
    required: bool,
    text: String,
    doc: String,
}

impl<'a> Writer<'a> {
    /// A writer that has mentioned nothing yet.
    pub fn new(types: &'a Types, detail: Detail) -> Self {
        Self {
            types,
            detail,
            mentioned: IndexSet::new(),
            cut: false,
            inputs: HashSet::new(),
            declares_input: false,
            explaining_room: 0,
            explained: 0,
            top_level: 0,
            usage: Arc::default(),
            common: Common::Described,
            paging: None,
        }
    }

    /// The name of a named type in `direction`.
    pub fn name(&self, name: &'a str, direction: Direction) -> &'a str {
        self.types
            .input_names
            .get(name)
            .filter(|_| direction == Direction::Request)
            .map_or(name, String::as_str)
    }

    /// `type Name = …;` for a named type.
    pub fn declaration(&mut self, name: &'a str, direction: Direction) -> String {
        let Some(schema) = self.types.named.get(name) else { return String::new() };
        let body = self.expression(schema, direction, 0).text;
        let doc = comment(&self.doc(name, schema, direction));
        format!(
            "{doc}{}type {} = {body};",
            if doc.is_empty() { "" } else { "\n" },
            self.name(name, direction)
        )
    }

    /// Notes that a named type is used, and gives its name in `direction`.
    fn mention(&mut self, name: &'a str, direction: Direction) -> &'a str {
        let two_forms = self.types.input_names.contains_key(name);
        self.mentioned.insert((name, if two_forms { direction } else { Direction::Response }));
        if direction == Direction::Request || self.declares_input {
            self.inputs.insert(name);
        }
        self.name(name, direction)
    }

    fn expression(&mut self, schema: &'a Schema, direction: Direction, level: usize) -> Expression {
        if schema.never {
            return Expression::simple("never");
        }
        let mut parts: Vec<Expression> = Vec::new();
        if let Some(name) = &schema.reference {
            parts.push(Expression::simple(self.mention(name, direction)));
        }
        parts.extend(schema.all_of.iter().map(|part| self.expression(part, direction, level)));
        if !schema.variants.is_empty() {
            parts.push(self.union(schema, direction, level));
        }
        parts.retain(|part| part.text != "unknown");
        let says_more = !schema.properties.is_empty() || !schema.values.is_empty() || schema.items.is_some();
        if parts.is_empty() || says_more {
            parts.push(self.own(schema, direction, level));
        }
        let whole = Expression::joined(parts, " & ");
        if schema.nullable && whole.text != "unknown" {
            return Expression::joined(vec![whole, Expression::simple("null")], " | ");
        }
        whole
    }

    fn union(&mut self, schema: &'a Schema, direction: Direction, level: usize) -> Expression {
        let mut members = Vec::new();
        for variant in schema.variants.iter().take(self.detail.choices) {
            let member = self.expression(variant, direction, level);
            members.push(match self.tag(schema, variant) {
                Some(tag) => Expression::joined(vec![Expression::simple(tag), member], " & "),
                None => member,
            });
        }
        // A variant that only lists required fields says nothing that TypeScript can use.
        if members.iter().any(|member| member.text == "unknown") {
            return Expression::simple("unknown");
        }
        self.choice(members, schema.variants.len())
    }

    /// The discriminator's value for `variant`, unless the variant's own type already fixes it.
    fn tag(&self, union: &Schema, variant: &'a Schema) -> Option<String> {
        let discriminator = union.discriminator.as_ref()?;
        let field = self.types.shape([variant]).properties().swap_remove(discriminator.property.as_str());
        if self.types.shape(field.unwrap_or_default()).values().is_some_and(|values| values.len() == 1) {
            return None;
        }
        let values: Vec<String> = (discriminator.mapping.iter())
            .filter(|(_, name)| Some(*name) == variant.reference.as_ref())
            .map(|(value, _)| quote(value))
            .collect();
        (!values.is_empty())
            .then(|| format!("{{ {}: {} }}", property_key(&discriminator.property), values.join(" | ")))
    }

    fn choice(&mut self, mut members: Vec<Expression>, total: usize) -> Expression {
        if total > members.len() {
            self.cut = true;
            members.push(Expression::simple(format!("…{} more", total - members.len())));
        }
        Expression::joined(members, " | ")
    }

    fn own(&mut self, schema: &'a Schema, direction: Direction, level: usize) -> Expression {
        if !schema.values.is_empty()
            && schema.values.iter().all(|value| !value.is_object() && !value.is_array())
        {
            let mut members = self.literals(schema);
            members.extend(schema.extensible.then(|| Expression::simple("(string & {})")));
            return self.choice(members, schema.values.len());
        }
        let sent = direction == Direction::Request;
        let members = (schema.kinds.iter())
            .map(|kind| match (kind, schema.format.as_deref()) {
                (Kind::Object, _) => Expression::simple(self.object(schema, direction, level)),
                (Kind::Array, _) => Expression::simple(self.array(schema, direction, level)),
                (Kind::String, Some("binary")) => Expression::simple("Blob"),
                (Kind::String, Some("date" | "date-time")) if sent => {
                    // Many specs have a `Date` of their own.
                    let date = if self.types.named.contains_key("Date") { "globalThis.Date" } else { "Date" };
                    Expression { text: format!("string | {date}"), compound: true }
                }
                (Kind::Integer, Some("int64" | "uint64")) if sent => {
                    Expression { text: "number | bigint".into(), compound: true }
                }
                (Kind::Integer, _) => Expression::simple("number"),
                (kind, _) => Expression::simple(kind.name()),
            })
            .collect();
        Expression::joined(members, " | ")
    }

    /// The values of an enum, with their names. A number says nothing without one, so it keeps it at any detail.
    fn literals(&self, schema: &'a Schema) -> Vec<Expression> {
        // An enum that narrows another has its names from there.
        let alternatives = self.types.alternatives(&self.types.shape([schema]));
        let name_of = |value: &str| {
            alternatives.iter().find_map(|shape| shape.find(|part| part.value_names.get(value)))
        };
        let mut literals = Vec::new();
        for value in schema.values.iter().take(self.detail.choices) {
            let (text, name) = match value.as_str() {
                Some(word) => (quote(word), name_of(word).filter(|_| self.detail.doc_chars > 0)),
                None => (value.to_string(), name_of(&value.to_string())),
            };
            literals.push(Expression::simple(match name {
                Some(name) => format!("{text} /* {} */", name.replace("*/", "*\\/")),
                None => text,
            }));
        }
        literals
    }

    fn array(&mut self, schema: &'a Schema, direction: Direction, level: usize) -> String {
        let prefix: Vec<String> = (0..)
            .map_while(|at| schema.rules.get(&format!("prefixItems/{at}")))
            .map(|item| self.expression(item, direction, level).text)
            .collect();
        let rest = schema.items.as_deref().map(|items| self.expression(items, direction, level).grouped());
        match rest {
            rest if prefix.is_empty() => format!("{}[]", rest.as_deref().unwrap_or("unknown")),
            Some(rest) if rest != "never" => format!("[{}, ...{rest}[]]", prefix.join(", ")),
            _ => format!("[{}]", prefix.join(", ")),
        }
    }

    fn object(&mut self, schema: &'a Schema, direction: Direction, level: usize) -> String {
        let extra = schema.additional.as_deref().filter(|extra| !extra.never);
        if schema.properties.is_empty() {
            let values =
                extra.map_or("unknown".into(), |extra| self.expression(extra, direction, level).text);
            return format!("{{ [key: string]: {values} }}");
        }
        if level.saturating_sub(self.top_level) >= self.detail.depth {
            self.cut = true;
            return "{…}".into();
        }
        let fields = (schema.properties.iter())
            .filter(|(_, field)| self.types.shape([*field]).travels(direction))
            .map(|(name, field)| Entry::new(name, schema.required.contains(name), field))
            .collect();
        let (fields, left_out) = self.fields(fields, direction, level);
        self.braces(&fields, left_out, extra.is_some(), level)
    }

    fn braces(&self, fields: &[Field<'_>], left_out: usize, open: bool, level: usize) -> String {
        let indent = "  ".repeat(level);
        let multiline =
            self.detail.doc_chars > 0 && fields.iter().any(|f| !f.doc.is_empty() || f.text.contains('\n'));
        let mut entries: Vec<String> = (fields.iter())
            .map(|field| {
                let entry = format!(
                    "{}{}: {}",
                    property_key(field.name),
                    if field.required { "" } else { "?" },
                    field.text
                );
                match comment(&field.doc) {
                    doc if doc.is_empty() => entry,
                    doc if multiline => format!("{doc}\n{indent}  {entry}"),
                    doc => format!("{doc} {entry}"),
                }
            })
            .collect();
        entries.extend(open.then(|| "[key: string]: unknown".to_owned()));
        entries.extend((left_out > 0).then(|| format!("…{left_out} more")));
        match entries.as_slice() {
            [] => "{}".into(),
            _ if multiline => {
                format!("{{\n{indent}  {};\n{indent}}}", entries.join(&format!(";\n{indent}  ")))
            }
            _ => format!("{{ {} }}", entries.join("; ")),
        }
    }
}

/// A doc comment that `line` cannot end early.
fn comment(line: &str) -> String {
    if line.is_empty() { String::new() } else { format!("/** {} */", line.replace("*/", "*\\/")) }
}
