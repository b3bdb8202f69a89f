//! The type of one method: its flat argument object and its result.

use indexmap::IndexMap;

use super::fields::Entry;
use super::{Common, Detail, Expression, Field, Usage, Writer, xml_call};
use crate::arguments::{parameter_named, takes_fields};
use crate::paging::Paging;
use crate::{Bundle, Content, Direction, Kind, Media, Operation, Parameter, Schema, Types, media};

const PATCH_STEPS: &str = "{ op: string; path: string; value?: unknown; from?: string }[]";

/// `client.namespace.method(args: …): Call<…>` in at most about `budget` characters.
pub fn signature(bundle: &Bundle, operation: &Operation, budget: usize) -> String {
    Writer::fit_signature(bundle, operation, budget, 0).0
}

impl<'a> Writer<'a> {
    /// What `write` gives at the greatest detail that fits `budget`, and the writer that gave it.
    pub fn fit(types: &'a Types, budget: usize, write: impl Fn(&mut Self) -> String) -> (String, Self) {
        Self::fit_explaining(types, budget, 0, write)
    }

    /// As [`fit`](Self::fit), with up to `extra` more characters for the comments of required inputs.
    pub(crate) fn fit_explaining(
        types: &'a Types,
        budget: usize,
        extra: usize,
        write: impl Fn(&mut Self) -> String,
    ) -> (String, Self) {
        let mut best = None;
        // From the least detail up, since a large type then costs only its small forms.
        for detail in Detail::LADDER.into_iter().rev() {
            let mut writer = Self { explaining_room: extra, ..Self::new(types, detail) };
            let text = write(&mut writer);
            if text.len() > budget.saturating_add(writer.explained) {
                return best.unwrap_or((text, writer));
            }
            best = Some((text, writer));
        }
        best.unwrap_or_else(|| (String::new(), Self::new(types, Detail::FULL)))
    }

    /// A signature within `budget` and `extra`. Common parameters get only the room that the others leave.
    pub(crate) fn fit_signature(
        bundle: &'a Bundle,
        operation: &'a Operation,
        budget: usize,
        extra: usize,
    ) -> (String, Self) {
        let usage = bundle.derived(Usage::of);
        let paging = bundle.shown_paging(operation);
        let write = |writer: &mut Self, common| {
            writer.paging = Some(paging.clone());
            writer.usage = usage.clone();
            writer.common = common;
            writer.signature(bundle.manifest.client(), operation)
        };
        let least =
            Self::fit_explaining(&bundle.types, budget, extra, |writer| write(writer, Common::Counted));
        if !operation.parameters.iter().any(|parameter| usage.is_common(parameter)) {
            return least;
        }
        for common in [Common::Described, Common::Named] {
            let mut writer = Self { explaining_room: extra, ..Self::new(&bundle.types, least.1.detail) };
            let text = write(&mut writer, common);
            if text.len() <= budget.saturating_add(writer.explained) {
                return (text, writer);
            }
        }
        least
    }

    /// `client.namespace.method(args: …): Call<…>`.
    pub fn signature(&mut self, client: &str, operation: &'a Operation) -> String {
        let arguments = match self.arguments(operation, 0) {
            Some((text, true)) => format!("args: {text}"),
            Some((text, false)) => format!("args?: {text}"),
            None => String::new(),
        };
        format!("{client}.{}({arguments}): {}", operation.name, self.result(operation, 0))
    }

    /// The type of the argument object and whether it must be given, unless there is nothing to give.
    pub(super) fn arguments(&mut self, operation: &'a Operation, level: usize) -> Option<(String, bool)> {
        let mut flat = Vec::new();
        let mut common = Vec::new();
        let mut placed: IndexMap<&'static str, Vec<_>> = IndexMap::new();
        for parameter in &operation.parameters {
            let entry = Entry::new(&parameter.name, parameter.required, &parameter.schema);
            match parameter_named(operation, &parameter.name) {
                Some(winner) if std::ptr::eq(winner, parameter) => {
                    let list = if self.is_common(operation, parameter) { &mut common } else { &mut flat };
                    list.push(entry);
                }
                _ => placed.entry(parameter.location.argument()).or_default().push(entry),
            }
        }
        let body_required = operation.body.as_ref().is_some_and(|body| body.required);
        let (mut beside, mut whole, mut needed) = (None, None, false);
        if let Some(content) = operation.request_content() {
            let shape = self.types.shape([&content.schema]);
            let fields = self.types.fields(&shape, Direction::Request);
            let collides = fields.keys().any(|name| parameter_named(operation, name).is_some());
            let only_objects =
                self.types.alternatives(&shape).iter().all(|shape| shape.kinds() == [Kind::Object]);
            let demanded = |name: &str| body_required && shape.requires(name);
            if !takes_fields(self.types, content) || collides || !only_objects || fields.is_empty() {
                let all_optional = only_objects && !fields.keys().any(|name| demanded(name));
                let says_nothing = fields.is_empty() && shape.additional().any(|extra| extra.never);
                whole = Some((content, body_required && !all_optional)).filter(|_| !says_nothing);
            } else if shape.parts.len() == 1 && content.schema.variants.is_empty() {
                let own =
                    content.schema.properties.iter().filter(|(name, _)| fields.contains_key(name.as_str()));
                for (name, schema) in own {
                    flat.push(Entry {
                        name,
                        schema,
                        required: demanded(name),
                        essential: shape.requires(name),
                    });
                }
            } else {
                needed = fields.keys().any(|name| demanded(name));
                beside = Some(self.expression(&content.schema, Direction::Request, level));
            }
        }
        let (mut fields, mut left_out) = self.fields(flat, Direction::Request, level);
        for (name, entries) in placed {
            let (inner, left_out) = self.fields(entries, Direction::Request, level + 1);
            let (required, text) =
                (inner.iter().any(|f| f.required), self.braces(&inner, left_out, false, level + 1));
            fields.push(Field { name, required, text, doc: String::new() });
        }
        if let Some((content, required)) = whole {
            let text = self.whole_body(operation, content, level + 1);
            let doc = self.doc("$body", &content.schema, Direction::Request);
            fields.push(Field { name: "$body", required, text, doc });
        }
        // No common parameter is shown in place of one of the operation's own.
        left_out += if left_out > 0 { common.len() } else { self.add_common(&mut fields, common, level) };
        needed |= fields.iter().any(|field| field.required);
        let has_own = !fields.is_empty() || left_out > 0;
        let own = has_own.then(|| Expression::simple(self.braces(&fields, left_out, false, level)));
        let parts: Vec<Expression> = own.into_iter().chain(beside).collect();
        (!parts.is_empty()).then(|| (Expression::joined(parts, " & ").text, needed))
    }

    /// A paging parameter matters to its own list, however many lists have it.
    fn is_common(&self, operation: &Operation, parameter: &Parameter) -> bool {
        let name = Some(&parameter.name);
        let pages = |paging: &Paging| paging.param.as_ref() == name || paging.size_param.as_ref() == name;
        self.usage.is_common(parameter) && !self.paging(operation).is_some_and(pages)
    }

    fn paging<'s>(&'s self, operation: &'s Operation) -> Option<&'s Paging> {
        self.paging.as_ref().map_or(operation.paged(), Option::as_ref)
    }

    /// Appends the common parameters, and counts those that are left out.
    fn add_common(&mut self, fields: &mut Vec<Field<'a>>, common: Vec<Entry<'a>>, level: usize) -> usize {
        self.cut |= !common.is_empty() && self.common != Common::Described;
        if self.common == Common::Counted {
            return common.len();
        }
        let (mut written, left_out) = self.fields(common, Direction::Request, level);
        if self.common == Common::Named {
            for field in &mut written {
                field.doc.clear();
            }
        }
        fields.append(&mut written);
        left_out
    }

    /// The type of `$body`.
    fn whole_body(&mut self, operation: &Operation, content: &'a Content, level: usize) -> String {
        // The fields of a whole body are shown and explained as those of a flat one would be.
        let outer = std::mem::replace(&mut self.top_level, level);
        let own = self.content(content, Direction::Request, level).text;
        self.top_level = outer;
        let takes_steps = media::patch_formats(operation).iter().any(|format| media::is_json_patch(format));
        let is_list = self.types.can_be(&self.types.shape([&content.schema]), Kind::Array);
        if takes_steps && !is_list && own != "unknown" { format!("{own} | {PATCH_STEPS}") } else { own }
    }

    /// `Call<Body>`, `XmlCall<Parsed>` or `Paged<Body, Item>`.
    pub(super) fn result(&mut self, operation: &'a Operation, level: usize) -> String {
        if let Some(content) =
            operation.response_content().filter(|_| media::answers_xml(self.types, operation))
        {
            let parsed = self.expression(&content.schema, Direction::Response, level).text;
            return format!("{}<{parsed}>", xml_call(self.types));
        }
        let bodies = (operation.successes())
            .map(|response| match response.content.first() {
                Some(content) => self.content(content, Direction::Response, level),
                None if response.status == "204" || operation.method == "HEAD" => Expression::simple("null"),
                None if operation.response_content().is_some() => Expression::simple("null"),
                None => Expression::simple("unknown"),
            })
            .collect();
        let body = Expression::joined(bodies, " | ").text;
        match self.paging(operation) {
            Some(paging) => {
                let item = self.item(operation, paging.items.as_deref().unwrap_or_default());
                let item = item
                    .map_or("unknown".into(), |item| self.expression(item, Direction::Response, level).text);
                format!("Paged<{body}, {item}>")
            }
            None => format!("Call<{body}>"),
        }
    }

    fn item(&self, operation: &'a Operation, path: &str) -> Option<&'a Schema> {
        let mut shape = self.types.shape([&operation.response_content()?.schema]);
        for name in path.split('.').filter(|name| !name.is_empty()) {
            shape = match name {
                "*" => self.types.shape(shape.items().chain(shape.additional())),
                name => self.types.fields(&shape, Direction::Response).swap_remove(name)?,
            };
        }
        let element =
            self.types.alternatives(&shape).iter().find_map(|alternative| alternative.items().next());
        // The path to the nodes of a connection's edges ends at an item, and not at a list.
        element.or(shape.parts.first().copied().filter(|_| path.contains('*')))
    }

    fn content(&mut self, content: &'a Content, direction: Direction, level: usize) -> Expression {
        let sent = direction == Direction::Request;
        match content.media() {
            _ if !sent && media::is_any_file(content) => {
                Expression { text: "Blob | string | object | number | boolean | null".into(), compound: true }
            }
            Media::Text if sent && media::takes_xml_object(self.types, content) => {
                let fields = self.expression(&content.schema, direction, level);
                Expression::joined(vec![fields, Expression::simple("string")], " | ")
            }
            Media::Json => self.expression(&content.schema, direction, level),
            Media::Form | Media::Multipart if sent => self.expression(&content.schema, direction, level),
            Media::JsonLines if sent && content.schema.format.as_deref() == Some("binary") => {
                Expression { text: "Blob | string".into(), compound: true }
            }
            Media::JsonLines => {
                let item = content.schema.items.as_deref().unwrap_or(&content.schema);
                Expression::simple(format!("{}[]", self.expression(item, direction, level).grouped()))
            }
            Media::EventStream if !sent => {
                Expression::simple("{ event?: string; id?: string; data: unknown }[]")
            }
            Media::Text | Media::Form | Media::EventStream => Expression::simple("string"),
            Media::Bytes if sent => Expression { text: "Blob | string".into(), compound: true },
            Media::Bytes if content.media_type == "*/*" && content.schema.format.is_none() => {
                Expression::simple("unknown")
            }
            Media::Bytes | Media::Multipart => Expression::simple("Blob"),
        }
    }
}
