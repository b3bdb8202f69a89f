//! A call that runs, for each operation: the least arguments that its spec accepts.

use regex_syntax::hir::{Class, Hir, HirKind};
use serde_json::{Map, Value, json};

use crate::arguments::{BLOB_TAG, parameter_named, takes_fields};
use crate::paging::{Paging, PagingKind};
use crate::text::{property_key, quote};
use crate::{
    Bundle, Category, Content, Direction, Kind, Location, Media, Operation, Schema, Shape, Types, media,
    tables,
};

const MAX_DEPTH: usize = 10;
/// Required fields can fan out without end, so an example has only so many values.
const MAX_VALUES: usize = 400;
const MAX_TEXT: usize = 256;

/// A script that calls `operation` and returns what it gives.
pub fn script(bundle: &Bundle, operation: &Operation) -> String {
    if let Some(sample) = &operation.sample {
        return sample.clone();
    }
    let mut arguments = arguments(&bundle.types, operation, bundle.plan(operation).pages.is_known);
    if tables::is_table(bundle, operation) {
        // A table has no pages, and all of a large one is refused.
        arguments.insert("limit".into(), json!(20));
    }
    let paging = bundle.shown_paging(operation);
    if let Some(paging) = &paging {
        start_at_first_page(&bundle.types, operation, paging, &mut arguments);
    }
    let arguments = if arguments.is_empty() { String::new() } else { literal(&Value::Object(arguments)) };
    let reading = if paging.is_some() {
        ".all()"
    } else if media::answers_xml(&bundle.types, operation) {
        ".xml()"
    } else if media::answers_any_file(operation) {
        ".blob()"
    } else {
        ""
    };
    format!("return await {}.{}({arguments}){reading};", bundle.manifest.client(), operation.name)
}

/// A made-up value for a required paging parameter would skip items, or fetch them one at a time.
fn start_at_first_page(
    types: &Types,
    operation: &Operation,
    paging: &Paging,
    arguments: &mut Map<String, Value>,
) {
    let shape_of =
        |name: &str| types.shape(parameter_named(operation, name).map(|parameter| &parameter.schema));
    if let Some(name) = &paging.param
        && let Some(value) = arguments.get_mut(name).filter(|value| value.is_number())
    {
        let least = shape_of(name).bound("minimum").map(|least| least as u64);
        match paging.kind {
            PagingKind::Offset => *value = json!(paging.start.or(least).unwrap_or(0)),
            PagingKind::Page => *value = json!(paging.start.or(least).unwrap_or(1)),
            _ => {}
        }
    }
    if let Some(name) = &paging.size_param
        && let Some(value) = arguments.get_mut(name).filter(|value| **value == 1)
        && shape_of(name).values().is_none()
    {
        *value = json!(shape_of(name).bound("maximum").map_or(20, |most| most.min(100.0) as u64));
    }
}

fn arguments(types: &Types, operation: &Operation, is_listing: bool) -> Map<String, Value> {
    let mut maker = Maker { types, budget: MAX_VALUES, in_form: false };
    let mut arguments = Map::new();
    for parameter in operation.parameters.iter().filter(|parameter| parameter.required) {
        let mut value = maker.value(&types.shape([&parameter.schema]), &parameter.name, 0);
        if !can_be_sent(&value, parameter.location) {
            value = json!("example");
        }
        if parameter_named(operation, &parameter.name).is_some_and(|winner| std::ptr::eq(winner, parameter)) {
            arguments.insert(parameter.name.clone(), value);
        } else {
            arguments.entry(parameter.location.argument()).or_insert(json!({}))[&parameter.name] = value;
        }
    }
    let Some(content) = operation.request_content() else { return arguments };
    let flat = |key: &String| {
        parameter_named(operation, key).is_none() && !key.starts_with(['$', '\0']) && key != "body"
    };
    // An optional field of a read is a filter, and a made-up one finds nothing.
    let wants_a_field = operation.category != Category::Read
        && !is_listing
        && !matches!(operation.method.as_str(), "GET" | "HEAD" | "DELETE");
    // The fields of a subtype are not those of the signature.
    let is_flat =
        takes_fields(types, content) && first_subtype(types, &types.shape([&content.schema])).is_none();
    match maker.body(content, wants_a_field) {
        Value::Object(fields) if is_flat && fields.keys().all(flat) => arguments.extend(fields),
        body => drop(arguments.insert("$body".into(), body)),
    }
    arguments
}

/// The name and schema of a type that extends `shape`, if that is a base which cannot stand for itself.
fn first_subtype<'a>(types: &'a Types, shape: &Shape<'a>) -> Option<(&'a String, &'a Schema)> {
    let name = shape.name?;
    let base = types.named.get(name)?;
    if base.subtypes().any(|(_, subtype)| subtype == name) {
        return None;
    }
    base.subtypes().find_map(|(_, subtype)| types.named.get_key_value(subtype))
}

fn can_be_sent(value: &Value, location: Location) -> bool {
    match (value, location) {
        (Value::Null, _) => false,
        (Value::Object(fields), _) if fields.contains_key(BLOB_TAG) => false,
        (Value::Object(fields), Location::Path) => !fields.is_empty(),
        (Value::Array(items), Location::Path) => !items.is_empty(),
        (Value::String(text), Location::Path) => {
            !text.is_empty() && !text.split('/').any(|s| s == "." || s == "..")
        }
        (Value::String(text), Location::Header) => !text.contains(char::is_control),
        _ => true,
    }
}

fn literal(value: &Value) -> String {
    match value {
        Value::Object(fields) if fields.contains_key(BLOB_TAG) => {
            r#"new File(["contents"], "file.txt")"#.into()
        }
        Value::Object(fields) if !fields.is_empty() => {
            let entries: Vec<_> =
                fields.iter().map(|(k, v)| format!("{}: {}", property_key(k), literal(v))).collect();
            format!("{{ {} }}", entries.join(", "))
        }
        Value::Array(items) => format!("[{}]", items.iter().map(literal).collect::<Vec<_>>().join(", ")),
        Value::String(text) => quote(text),
        Value::Number(n) if !n.is_f64() && n.as_f64().is_some_and(|n| n.abs() > 9e15) => format!("{n}n"),
        other => other.to_string(),
    }
}

struct Maker<'a> {
    types: &'a Types,
    budget: usize,
    /// A form cannot say an empty object.
    in_form: bool,
}

impl<'a> Maker<'a> {
    fn body(&mut self, content: &'a Content, wants_a_field: bool) -> Value {
        let shape = self.types.shape([&content.schema]);
        match content.media() {
            Media::Bytes => return json!({ BLOB_TAG: 0 }),
            Media::JsonLines if shape.format() == Some("binary") => return json!({ BLOB_TAG: 0 }),
            Media::Form => self.in_form = true,
            Media::Text if media::takes_xml_object(self.types, content) => {}
            Media::Text | Media::EventStream => {
                return content.example.clone().filter(Value::is_string).unwrap_or(json!("text"));
            }
            Media::JsonLines if shape.kinds() != [Kind::Array] => return json!([self.value(&shape, "", 0)]),
            Media::Json => {
                if let Some(example) =
                    content.example.as_ref().filter(|example| self.fits(example, &shape, 0))
                {
                    return example.clone();
                }
            }
            _ => {}
        }
        let mut body = self.value(&shape, "", 0);
        if matches!(content.media(), Media::Form | Media::Multipart) && !body.is_object() {
            body = json!({});
        }
        // An update that sets nothing teaches nothing.
        if let Some(fields) = body.as_object_mut().filter(|fields| wants_a_field && fields.is_empty()) {
            let all = self.types.fields(&self.first_alternative(&shape), Direction::Request);
            let usable = || all.iter().filter(|(_, field)| !field.any(|part| part.deprecated));
            let telling = usable().find(|(name, field)| {
                field.format() == Some("binary")
                    || ["name", "title", "description"].iter().any(|t| name.eq_ignore_ascii_case(t))
            });
            if let Some((name, field)) =
                telling.or(usable().find(|(_, field)| field.kinds() == [Kind::String]))
            {
                fields.insert((*name).to_owned(), self.value(field, name, 1));
            }
        }
        body
    }

    fn first_alternative(&self, shape: &Shape<'a>) -> Shape<'a> {
        let subtype = first_subtype(self.types, shape)
            .map(|(name, schema)| Shape { name: Some(name), ..self.types.shape([schema]) });
        let alternatives = self.types.alternatives(subtype.as_ref().unwrap_or(shape));
        let simplest = alternatives.into_iter().min_by_key(|alternative| match alternative.kinds().first() {
            Some(Kind::Null) => 2,
            _ => usize::from(alternative.values().is_some_and(|values| values == [&json!("")])),
        });
        simplest.unwrap_or_default()
    }

    fn value(&mut self, shape: &Shape<'a>, name: &str, depth: usize) -> Value {
        self.budget = self.budget.saturating_sub(1);
        let shape = self.first_alternative(shape);
        if shape.format() == Some("binary") {
            return json!({ BLOB_TAG: 0 });
        }
        let given =
            shape.parts.iter().flat_map(|part| [part.example.as_deref(), part.default.as_deref()]).flatten();
        let mut candidates = given.chain(shape.values().unwrap_or_default());
        if let Some(value) = candidates.find(|value| *value != "" && self.fits(value, &shape, 0)) {
            return value.clone();
        }
        if let Some(value) = shape.values().and_then(|values| values.first().copied()) {
            return value.clone();
        }
        let exhausted = depth >= MAX_DEPTH || self.budget == 0;
        match shape.kinds().first() {
            Some(Kind::Object) if exhausted => json!({}),
            Some(Kind::Array) if exhausted => json!([]),
            Some(Kind::Object) => self.object(&shape, depth),
            Some(Kind::Array) => {
                let item = self.value(&self.types.shape(shape.items()), name, depth + 1);
                let count = shape.bound("minItems").unwrap_or(1.0).clamp(1.0, 5.0);
                Value::Array(vec![item; count.min(shape.bound("maxItems").unwrap_or(count)) as usize])
            }
            Some(kind @ (Kind::Integer | Kind::Number)) => number(&shape, *kind),
            Some(Kind::Boolean) => json!(true),
            Some(Kind::Null) => Value::Null,
            None if depth == 0 && name.is_empty() => json!({}),
            Some(Kind::String) | None => Value::String(string(&shape, name)),
        }
    }

    fn object(&mut self, shape: &Shape<'a>, depth: usize) -> Value {
        let mut object = Map::new();
        let needs_one = self.in_form
            && depth > 0
            && shape.properties().into_iter().all(|(name, _)| !shape.requires(name));
        let least = shape.bound("minProperties").unwrap_or(f64::from(needs_one)) as usize;
        for (name, schemas) in shape.properties() {
            let field = self.types.shape(schemas);
            if field.travels(Direction::Request) && (shape.requires(name) || object.len() < least) {
                object.insert(name.to_owned(), self.value(&field, name, depth + 1));
            }
        }
        if let Some(discriminator) = shape.find(|part| part.discriminator.as_deref())
            && let Some((tag, _)) =
                discriminator.mapping.iter().find(|(_, name)| Some(name.as_str()) == shape.name)
        {
            object.insert(discriminator.property.clone(), json!(tag));
        }
        Value::Object(object)
    }

    /// Whether a value from the spec is what the spec itself asks for. Often it is not.
    fn fits(&self, value: &Value, shape: &Shape<'a>, depth: usize) -> bool {
        let fits = |shape: &Shape<'a>| {
            let kinds = shape.kinds();
            let within = |size: f64, min, max| {
                shape.bound(min).is_none_or(|min| size >= min)
                    && shape.bound(max).is_none_or(|max| size <= max)
            };
            (kinds.is_empty() || kinds.iter().any(|kind| kind.includes(Kind::of(value))))
                && shape.values().is_none_or(|values| values.contains(&value))
                && match value {
                    Value::Null => false,
                    Value::Bool(_) => true,
                    Value::Number(n) => within(n.as_f64().unwrap_or(0.0), "minimum", "maximum"),
                    Value::String(text) => within(text.chars().count() as f64, "minLength", "maxLength"),
                    Value::Array(items) => {
                        let item = self.types.shape(shape.items());
                        within(items.len() as f64, "minItems", "maxItems")
                            && items.iter().all(|value| self.fits(value, &item, depth + 1))
                    }
                    Value::Object(object) => {
                        let fields = self.types.fields(shape, Direction::Request);
                        fields.keys().all(|name| !shape.requires(name) || object.contains_key(*name))
                            && object.iter().all(|(name, value)| match fields.get(name.as_str()) {
                                Some(field) => self.fits(value, field, depth + 1),
                                None => fields.is_empty(),
                            })
                    }
                }
        };
        depth < 5 && self.types.alternatives(shape).iter().take(16).any(fits)
    }
}

fn number(shape: &Shape<'_>, kind: Kind) -> Value {
    let step = shape.bound("multipleOf").filter(|step| *step > 0.0).unwrap_or(1.0);
    let above = shape.bound("exclusiveMinimum").map(|bound| bound + step);
    let below = shape.bound("exclusiveMaximum").map(|bound| bound - step);
    let (low, high) = (shape.bound("minimum").or(above), shape.bound("maximum").or(below));
    let wanted = if shape.format() == Some("unix-time") { 1_767_225_600.0 } else { step };
    let number =
        low.map_or(wanted, |low| wanted.max((low / step).ceil() * step)).min(high.unwrap_or(f64::MAX));
    if kind == Kind::Integer || number.fract() == 0.0 { json!(number as i64) } else { json!(number) }
}

fn string(shape: &Shape<'_>, name: &str) -> String {
    if let Some(pattern) = shape.find(|part| part.bounds.get("pattern")?.as_str())
        && let Ok(pattern) = regex_syntax::parse(pattern)
    {
        let least = shape.bound("minLength").unwrap_or(1.0).clamp(1.0, MAX_TEXT as f64) as usize;
        let mut text = String::new();
        for extra in [0, 1, least] {
            text.clear();
            matching(&pattern, extra, &mut text);
            if text.chars().count() >= least {
                break;
            }
        }
        return text;
    }
    let name = name.to_ascii_lowercase();
    let text = match shape.format().unwrap_or_default() {
        "date" => "2026-01-31",
        "date-time" => "2026-01-31T09:00:00Z",
        "time" => "09:00:00Z",
        "duration" => "PT1H",
        "uuid" => "3f2b8c1e-5a47-4d09-9b6e-7c1d2e8f4a50",
        "email" => "ada@example.com",
        "uri" | "url" | "uri-reference" => "https://example.com/",
        "hostname" => "example.com",
        "ipv4" => "192.0.2.1",
        "ipv6" => "2001:db8::1",
        "byte" => "aGk=",
        "int32" | "int64" | "decimal" => "1",
        _ if name.contains("email") => "ada@example.com",
        _ if name.ends_with("url") => "https://example.com/",
        _ => "example",
    };
    let least = (shape.bound("minLength").unwrap_or(0.0) as usize).min(MAX_TEXT);
    let most = shape.bound("maxLength").map_or(MAX_TEXT, |most| most as usize);
    format!("{text:x<least$}").chars().take(most).collect()
}

/// Appends text that `pattern` matches, taking each repetition `extra` times more than it must.
fn matching(pattern: &Hir, extra: usize, out: &mut String) {
    match pattern.kind() {
        HirKind::Literal(literal) => out.push_str(&String::from_utf8_lossy(&literal.0)),
        HirKind::Class(Class::Unicode(class)) => {
            let has = |c: &char| class.ranges().iter().any(|range| (range.start()..=range.end()).contains(c));
            out.extend(
                ['a', '1', 'A'].into_iter().find(has).or(class.ranges().first().map(|range| range.start())),
            );
        }
        HirKind::Repetition(repeat) => {
            let count = (repeat.min as usize + extra).min(repeat.max.map_or(MAX_TEXT, |max| max as usize));
            for _ in 0..count {
                let before = out.len();
                matching(&repeat.sub, extra, out);
                if out.len() == before || out.len() >= MAX_TEXT {
                    break;
                }
            }
        }
        HirKind::Capture(capture) => matching(&capture.sub, extra, out),
        HirKind::Concat(parts) => parts.iter().for_each(|part| matching(part, extra, out)),
        HirKind::Alternation(choices) => {
            choices.iter().take(1).for_each(|choice| matching(choice, extra, out))
        }
        _ => {}
    }
}
