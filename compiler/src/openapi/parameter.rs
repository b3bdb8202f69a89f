//! Parameters: inherited, overridden, and matched with the path's placeholders.

use indexmap::IndexMap;
use stator_bundle::manifest::{AuthKind, KeyPlace, is_transport_header};
use stator_bundle::routes::parameter_of;
use stator_bundle::{Encoding, Kind, Location, Parameter, Schema, Style};

use super::{Node, Reader, text};

/// A parameter of the spec: where it goes, its name, and the use and the definition that give it.
pub(super) struct Declared<'a> {
    pub place: String,
    pub name: String,
    pub usage: Node<'a>,
    pub node: Node<'a>,
}

impl<'a> Reader<'a> {
    /// The parameters of each layer, where a later layer's replace an earlier one's.
    pub(super) fn declared_parameters<'n>(
        &mut self,
        layers: impl Iterator<Item = &'n Node<'a>>,
    ) -> Vec<Declared<'a>>
    where
        'a: 'n,
    {
        let mut all = IndexMap::new();
        for list in layers.map(|layer| layer.get("parameters")) {
            if !list.value.is_array() && !list.value.is_null() {
                self.warn(&list, "`parameters` must be a list, so these are left out");
            }
            for usage in list.items() {
                let Some(node) = self.resolve(&usage) else { continue };
                let (place, name) = (text(&node.value["in"]).to_ascii_lowercase(), text(&node.value["name"]));
                if name.is_empty() && place != "body" {
                    self.warn(&node, "a parameter without a name is left out");
                    continue;
                }
                let key = if place == "header" { name.to_ascii_lowercase() } else { name.clone() };
                all.insert((place.clone(), key), Declared { place, name, usage, node });
            }
        }
        all.into_values().collect()
    }

    pub(super) fn parameters(
        &mut self,
        declared: &[Declared<'a>],
        path: &str,
        operation: &Node<'a>,
    ) -> Vec<Parameter> {
        let placeholders: Vec<&str> = path
            .split('#')
            .take(1)
            .flat_map(|path| path.split('{').skip(1))
            .filter_map(|rest| Some(rest.split_once('}')?.0))
            .collect();
        let in_path = |name: &str| placeholders.iter().find(|placeholder| parameter_of(placeholder) == name);
        let mut parameters: Vec<Parameter> = Vec::new();
        for Declared { place, name, usage, node } in declared {
            let name = if place == "path" { parameter_of(name) } else { name };
            let location = match place.as_str() {
                "body" | "formdata" => continue,
                "path" if in_path(name).is_none() => {
                    self.warn(usage, format!("the path has no {{{name}}}, so this parameter is left out"));
                    continue;
                }
                "path" => Location::Path,
                "query" => Location::Query,
                "header" => Location::Header,
                "cookie" => Location::Cookie,
                "querystring" => Location::QueryString,
                _ => {
                    let guess = if in_path(name).is_some() { Location::Path } else { Location::Query };
                    self.warn(
                        node,
                        format!(
                            "`in: {place}` is not a place for a parameter, so it goes in the {}",
                            guess.name()
                        ),
                    );
                    guess
                }
            };
            if !self.is_the_hosts(name, location) {
                let mut parameter = self.parameter(name, location, node);
                if usage.has("$ref") && usage.has("description") {
                    parameter.schema.description = self.prose(&usage.value["description"], 1000);
                }
                parameters.push(parameter);
            }
        }
        for placeholder in &placeholders {
            let name = parameter_of(placeholder);
            let at = parameters
                .iter()
                .position(|p| p.location == Location::Path && p.name == name)
                .unwrap_or_else(|| {
                    self.warn(
                        operation,
                        format!("{{{name}}} in the path is not declared, so it is taken as text"),
                    );
                    let (location, schema) = (Location::Path, Schema::of(Kind::String));
                    parameters.push(Parameter {
                        name: name.into(),
                        location,
                        encoding: Encoding::default_for(location),
                        schema,
                        ..Parameter::default()
                    });
                    parameters.len() - 1
                });
            parameters[at].required = true;
            parameters[at].greedy |= name != *placeholder;
        }
        parameters
    }

    /// Whether the host fills this in, so that it must not be in a signature.
    fn is_the_hosts(&self, name: &str, location: Location) -> bool {
        let same = |other: &str| {
            if location == Location::Header { other.eq_ignore_ascii_case(name) } else { other == name }
        };
        let auth = &self.manifest.auth;
        let key_location = match auth.place {
            KeyPlace::Header => Location::Header,
            KeyPlace::Query => Location::Query,
            KeyPlace::Cookie => Location::Cookie,
        };
        let fixed = ["authorization", "accept", "content-type"]
            .into_iter()
            .chain(self.manifest.headers.keys().map(String::as_str));
        (location == Location::Header
            && (is_transport_header(&name.to_ascii_lowercase()) || fixed.into_iter().any(same)))
            || (auth.kind == AuthKind::ApiKey
                && location == key_location
                && auth.name.as_deref().is_some_and(same))
            || super::security::schemes(&self.root).any(|(_, scheme)| {
                scheme.str("type") == Some("apiKey")
                    && scheme.str("in") == Some(location.name())
                    && scheme.str("name").is_some_and(same)
            })
    }

    pub(super) fn parameter(&mut self, name: &str, location: Location, node: &Node<'a>) -> Parameter {
        let mut encoding = self.encoding(node, location);
        let mut schema = if let Some((media_type, content)) = node.get("content").entries().next() {
            encoding.media_type = Some(media_type.to_owned());
            self.schema(&content.get("schema"))
        } else if node.has("schema") {
            self.schema(&node.get("schema"))
        } else {
            // Swagger 2.0 writes the schema's keywords on the parameter itself.
            Schema { required: Vec::new(), ..self.schema(node) }
        };
        if node.has("description") {
            schema.description = self.prose(&node.value["description"], 1000);
        }
        schema.deprecated |= node.flag("deprecated");
        schema.example = self.example(node).map(Box::new).or(schema.example);
        let greedy = ["x-multi-segment", "x-ms-skip-url-encoding"].iter().any(|key| node.flag(key))
            || encoding.allow_reserved;
        Parameter {
            name: name.to_owned(),
            location,
            required: node.flag("required"),
            greedy: greedy && location == Location::Path,
            encoding,
            schema,
        }
    }

    /// The style of a parameter, a header or a form field.
    pub(super) fn encoding(&mut self, node: &Node<'a>, location: Location) -> Encoding {
        let mut encoding = Encoding::default_for(location);
        encoding.allow_reserved = node.flag("allowReserved");
        let swagger_list = node.str("type") == Some("array") && !node.has("schema");
        if let Some(format) = node.str("collectionFormat").or(swagger_list.then_some("csv")) {
            (encoding.style, encoding.explode) = match format {
                "multi" => (encoding.style, encoding.explode),
                "ssv" => (Style::SpaceDelimited, false),
                "tsv" => (Style::TabDelimited, false),
                "pipes" => (Style::PipeDelimited, false),
                _ => (encoding.style, false),
            };
        }
        if node.has("style") {
            let fits = |style: &Style| match style {
                Style::Label | Style::Matrix => location == Location::Path,
                Style::Simple => matches!(location, Location::Path | Location::Header),
                _ => !matches!(location, Location::Path | Location::Header),
            };
            match serde_json::from_value(node.value["style"].clone()).ok().filter(fits) {
                Some(style) => {
                    (encoding.style, encoding.explode) = (style, matches!(style, Style::Form | Style::Cookie))
                }
                None if node.value["style"] == "simple" => encoding.explode = false,
                None => self.warn(
                    &node.get("style"),
                    format!("this is not a style for the {}, so the default is used", location.name()),
                ),
            }
        }
        if node.has("explode") {
            encoding.explode = node.flag("explode");
        }
        encoding
    }

    /// The first short example of a parameter or a media type.
    pub(super) fn example(&mut self, node: &Node<'a>) -> Option<serde_json::Value> {
        let listed = node.get("examples").entries().next().and_then(|(_, first)| match first.str("$ref") {
            Some(reference) => self.lookup(reference),
            None => Some(first),
        });
        let listed = listed.map(|example| example.value.get("dataValue").unwrap_or(&example.value["value"]));
        [node.value.get("example"), node.value.get("x-example"), listed]
            .into_iter()
            .flatten()
            .find_map(|value| self.sample(value))
    }
}
