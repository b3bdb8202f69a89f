//! Request bodies and responses.

use std::collections::BTreeMap;

use stator_bundle::{Body, Content, Encoding, Kind, Location, Media, Response, Schema};

use super::parameter::Declared;
use super::{Node, Reader, xml};

impl<'a> Reader<'a> {
    pub(super) fn body(
        &mut self,
        operation: &Node<'a>,
        declared: &[Declared<'a>],
        method: &str,
    ) -> Option<Body> {
        let fields: Vec<&Declared> =
            declared.iter().filter(|parameter| parameter.place == "formdata").collect();
        let mut description = String::new();
        let mut body = if operation.has("requestBody") {
            // A body that cannot be read is still a body: scripts can send JSON.
            let node =
                self.resolve(&operation.get("requestBody")).unwrap_or_else(|| operation.get("requestBody"));
            description = self.prose(&node.value["description"], 1000);
            Body { required: node.flag("required"), content: self.contents(&node, operation, "consumes") }
        } else if let Some(Declared { node, .. }) =
            declared.iter().rfind(|parameter| parameter.place == "body")
        {
            description = self.prose(&node.value["description"], 1000);
            Body { required: node.flag("required"), content: self.contents(node, operation, "consumes") }
        } else if !fields.is_empty() {
            self.form(operation, &fields)
        } else {
            return None;
        };
        // Generators give every read an empty form, which would swallow misspelt parameters.
        let says_nothing = |content: &Content| {
            let schema = &content.schema;
            schema.reference.is_none()
                && schema.kinds.iter().all(|kind| *kind == stator_bundle::Kind::Object)
                && schema.values.is_empty()
                && schema.children().all(|child| child.never)
        };
        if matches!(method, "GET" | "HEAD") && body.content.iter().all(says_nothing) {
            return free_form_query(body, &description).filter(|_| method == "GET");
        }
        if body.content.is_empty() {
            body.content.push(Content { media_type: "application/json".into(), ..Content::default() });
        }
        Some(body)
    }

    /// Swagger's `consumes` or `produces`.
    fn media_types(&self, operation: &Node<'a>, key: &'a str) -> Vec<String> {
        let own = operation.get(key).strings();
        if own.is_empty() { self.root.get(key).strings() } else { own }
    }

    fn form(&mut self, operation: &Node<'a>, fields: &[&Declared<'a>]) -> Body {
        let (mut schema, mut encoding) = (Schema::of(Kind::Object), BTreeMap::new());
        for Declared { name, node, .. } in fields {
            let field = self.parameter(name, Location::Query, node);
            schema.required.extend(field.required.then(|| name.clone()));
            encoding.extend(
                (field.encoding != Encoding::default_for(Location::Query))
                    .then(|| (name.clone(), field.encoding)),
            );
            schema.properties.insert(name.clone(), field.schema);
        }
        let has_file = schema.descendants().any(|inner| inner.format.as_deref() == Some("binary"));
        let mut media_types = self.media_types(operation, "consumes");
        media_types.retain(|name| {
            Media::of(name) == Media::Multipart || (Media::of(name) == Media::Form && !has_file)
        });
        if media_types.is_empty() {
            media_types.push(
                if has_file { "multipart/form-data" } else { "application/x-www-form-urlencoded" }.into(),
            );
        }
        media_types.sort_by_key(|name| Media::of(name));
        media_types.dedup_by_key(|name| Media::of(name));
        let content = |media_type| Content {
            media_type,
            schema: schema.clone(),
            encoding: encoding.clone(),
            example: None,
        };
        Body {
            required: !schema.required.is_empty(),
            content: media_types.into_iter().map(content).collect(),
        }
    }

    /// The forms of a body or a response, the preferred one first.
    fn contents(&mut self, node: &Node<'a>, operation: &Node<'a>, swagger_key: &'a str) -> Vec<Content> {
        let mut contents = Vec::new();
        for (media_type, form) in node.get("content").entries() {
            let form = if form.has("$ref") { self.resolve(&form).unwrap_or(form) } else { form };
            let key = if form.has("itemSchema") { "itemSchema" } else { "schema" };
            let schema = self.body_schema(&form.get(key), media_type);
            let example = if swagger_key == "consumes" { self.example(&form) } else { None };
            let encoding = self.field_encodings(&form, Media::of(media_type));
            contents.push(Content { media_type: media_type.trim().to_owned(), schema, encoding, example });
        }
        if contents.is_empty() && node.has("schema") {
            let mut media_types = self.media_types(operation, swagger_key);
            let is_file =
                node.value["schema"]["type"] == "file" || node.value["schema"]["format"] == "binary";
            if media_types.is_empty()
                || (is_file && media_types.iter().all(|name| Media::of(name) == Media::Json))
            {
                media_types =
                    vec![if is_file { "application/octet-stream" } else { "application/json" }.into()];
            }
            for media_type in media_types {
                let schema = self.body_schema(&node.get("schema"), &media_type);
                contents.push(Content { media_type, schema, ..Content::default() });
            }
        }
        // A patch format is sent only where nothing plainer is accepted.
        contents.sort_by_cached_key(|content| {
            let (media, essence) = (content.media(), Media::essence(&content.media_type));
            let is_file = content.schema.format.as_deref() == Some("binary");
            (
                is_file && media == Media::Json,
                media,
                essence != "application/json",
                essence.contains("json-patch"),
                essence.contains('*'),
            )
        });
        contents
    }

    /// A structure in a shared response or body becomes a named type, instead of a copy in each user.
    fn body_schema(&mut self, node: &Node<'a>, media_type: &str) -> Schema {
        let structured = ["properties", "allOf", "oneOf", "anyOf"].iter().any(|key| node.has(key));
        let is_shared = || !["/paths/", "/x-ms-paths/"].iter().any(|top| node.pointer().starts_with(top));
        let mut schema = if structured && is_shared() {
            Schema { reference: Some(self.names.of(node)), ..Schema::default() }
        } else {
            self.schema(node)
        };
        if xml::is_xml(media_type) {
            self.has_xml = true;
            schema.xml = Some(Box::new(self.root_element(node)));
        }
        schema
    }

    fn field_encodings(&mut self, form: &Node<'a>, media: Media) -> BTreeMap<String, Encoding> {
        let mut encodings = BTreeMap::new();
        for (name, node) in
            form.get("encoding").entries().filter(|_| matches!(media, Media::Form | Media::Multipart))
        {
            let mut encoding = self.encoding(&node, Location::Query);
            if !["style", "explode", "allowReserved"].iter().any(|key| node.has(key)) {
                if !node.has("contentType") {
                    continue;
                }
                encoding.media_type = node.str("contentType").map(str::to_owned);
            }
            encodings.insert(name.to_owned(), encoding);
        }
        encodings
    }

    pub(super) fn responses(&mut self, operation: &Node<'a>) -> Vec<Response> {
        let mut responses = Vec::new();
        for (status, node) in
            operation.get("responses").entries().filter(|(status, _)| !status.starts_with("x-"))
        {
            let status =
                if status == "default" { status.to_owned() } else { status.trim().to_ascii_uppercase() };
            let mut response = Response { status, ..Response::default() };
            if let Some(node) = (!node.value.is_null()).then(|| self.resolve(&node)).flatten() {
                response.content = self.contents(&node, operation, "produces");
                for (name, header) in node.get("headers").entries() {
                    response.headers.extend(
                        self.resolve(&header).map(|header| self.parameter(name, Location::Header, &header)),
                    );
                }
            }
            responses.push(response);
        }
        responses.sort_by(|a, b| a.status.cmp(&b.status));
        responses
    }
}

/// The JSON body of a GET that names no fields, if the spec shows that it is meant. It is never demanded,
/// since an empty one would then go with every call.
fn free_form_query(body: Body, description: &str) -> Option<Body> {
    let Body { required, mut content } = body;
    content.retain(|content| content.media() == Media::Json && content.schema.additional.is_none());
    for Content { schema, .. } in &mut content {
        if schema.description.is_empty() {
            schema.description = description.to_owned();
        }
    }
    let is_meant = content.iter().any(|content| required || !content.schema.description.is_empty());
    is_meant.then_some(Body { required: false, content })
}
