//! The type of one method: its flat argument object and its result.

use indexmap::IndexMap;

use super::{Detail, Expression, Field, Writer};
use crate::arguments::{parameter_named, takes_fields};
use crate::{Bundle, Content, Direction, Kind, Media, Operation, Schema};

/// `client.namespace.method(args: …): Call<…>` in at most about `budget` characters.
pub fn signature(bundle: &Bundle, operation: &Operation, budget: usize) -> String {
    Writer::fit(&bundle.types, budget, |writer| writer.signature(bundle.manifest.client(), operation)).0
}

impl<'a> Writer<'a> {
    /// What `write` gives at the greatest detail that fits `budget`, and the writer that gave it.
    pub fn fit(
        types: &'a crate::Types,
        budget: usize,
        write: impl Fn(&mut Self) -> String,
    ) -> (String, Self) {
        let mut best = None;
        // From the least detail up, since a large type then costs only its small forms.
        for detail in Detail::LADDER.into_iter().rev() {
            let mut writer = Self::new(types, detail);
            let text = write(&mut writer);
            if text.len() > budget {
                return best.unwrap_or((text, writer));
            }
            best = Some((text, writer));
        }
        best.unwrap_or_else(|| (String::new(), Self::new(types, Detail::FULL)))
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
        let mut placed: IndexMap<&'static str, Vec<_>> = IndexMap::new();
        for parameter in &operation.parameters {
            let entry = (parameter.name.as_str(), parameter.required, &parameter.schema);
            match parameter_named(operation, &parameter.name) {
                Some(winner) if std::ptr::eq(winner, parameter) => flat.push(entry),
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
                flat.extend(own.map(|(name, schema)| (name.as_str(), demanded(name), schema)));
            } else {
                needed = fields.keys().any(|name| demanded(name));
                beside = Some(self.expression(&content.schema, Direction::Request, level));
            }
        }
        let (mut fields, left_out) = self.fields(flat, Direction::Request, level);
        for (name, entries) in placed {
            let (inner, left_out) = self.fields(entries, Direction::Request, level + 1);
            let (required, text) =
                (inner.iter().any(|f| f.required), self.braces(&inner, left_out, false, level + 1));
            fields.push(Field { name, required, text, doc: String::new() });
        }
        if let Some((content, required)) = whole {
            let text = self.content(content, Direction::Request, level + 1).text;
            fields.push(Field { name: "$body", required, text, doc: self.doc(&content.schema) });
        }
        needed |= fields.iter().any(|field| field.required);
        let own =
            (!fields.is_empty()).then(|| Expression::simple(self.braces(&fields, left_out, false, level)));
        let parts: Vec<Expression> = own.into_iter().chain(beside).collect();
        (!parts.is_empty()).then(|| (Expression::joined(parts, " & ").text, needed))
    }

    /// `Call<Body>`, or `Paged<Body, Item>`.
    pub(super) fn result(&mut self, operation: &'a Operation, level: usize) -> String {
        let bodies = (operation.successes())
            .map(|response| match response.content.first() {
                Some(content) => self.content(content, Direction::Response, level),
                None if response.status == "204" || operation.method == "HEAD" => Expression::simple("null"),
                None if operation.response_content().is_some() => Expression::simple("null"),
                None => Expression::simple("unknown"),
            })
            .collect();
        let body = Expression::joined(bodies, " | ").text;
        match operation.paged() {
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
            shape = self.types.fields(&shape, Direction::Response).swap_remove(name)?;
        }
        self.types.alternatives(&shape).iter().find_map(|alternative| alternative.items().next())
    }

    fn content(&mut self, content: &'a Content, direction: Direction, level: usize) -> Expression {
        let sent = direction == Direction::Request;
        match content.media() {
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
