//! Sorts the one flat object that a script passes into parameters and a body.
//!
//! The check before a run and the call itself both use this, so they cannot disagree.

use std::borrow::Cow;

use serde_json::{Map, Value};

use crate::paging::{PAGE_PARAMS, SIZE_PARAMS};
use crate::text::{clip, nearest, squash};
use crate::{Content, Direction, Encoding, Kind, Location, Media, Operation, Parameter, Style, Types};

/// The key of an object that stands for an integer beyond 2^53; its value is the digits.
pub const BIGINT_TAG: &str = "\0int";
/// The key of an object that stands for bytes; its value is an index into the call's attachments.
pub const BLOB_TAG: &str = "\0blob";

/// The fields of `value`, unless it is no object or only stands for something that JSON lacks.
pub fn plain_object(value: &Value) -> Option<&Map<String, Value>> {
    value.as_object().filter(|fields| !fields.contains_key(BIGINT_TAG) && !fields.contains_key(BLOB_TAG))
}

/// Why arguments cannot be sent as given.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidArguments(pub String);

fn invalid<T>(message: String) -> Result<T, InvalidArguments> {
    Err(InvalidArguments(message))
}

/// Arguments in their places.
#[derive(Clone, Debug, Default)]
pub struct Bound<'a> {
    /// Each parameter that has a value other than null, in the script's order.
    pub parameters: Vec<(Cow<'a, Parameter>, Value)>,
    /// The body, if one is sent.
    pub body: Option<Value>,
    /// What the agent should know, though the call can go ahead.
    pub warnings: Vec<String>,
}

impl Bound<'_> {
    /// The arguments as one flat object, however the script placed them. A name with different
    /// values in different places has the list of them.
    pub fn resolved(&self) -> Value {
        let whole = "$body".to_owned();
        let parameters = self.parameters.iter().flat_map(|(parameter, value)| {
            let spreads = parameter.location == Location::QueryString
                || (parameter.encoding.explode && parameter.encoding.style == Style::Form);
            let fields = plain_object(value).filter(|_| spreads).into_iter().flatten();
            [(&parameter.name, value)].into_iter().chain(fields)
        });
        let body = self.body.as_ref();
        let fields = body
            .and_then(plain_object)
            .into_iter()
            .flatten()
            .chain(body.filter(|body| plain_object(body).is_none()).map(|body| (&whole, body)));
        let mut flat = Map::new();
        for (name, value) in parameters.chain(fields) {
            match flat.get_mut(name) {
                Some(other) if other != value => *other = Value::Array(vec![other.take(), value.clone()]),
                _ => drop(flat.insert(name.clone(), value.clone())),
            }
        }
        flat.into()
    }
}

/// Whether the fields of `content` can be given beside the parameters.
pub fn takes_fields(types: &Types, content: &Content) -> bool {
    match content.media() {
        Media::Form | Media::Multipart => true,
        Media::Json => (types.alternatives(&types.shape([&content.schema])).iter())
            .map(|alternative| alternative.kinds())
            .any(|kinds| kinds.is_empty() || kinds.contains(&Kind::Object)),
        _ => false,
    }
}

/// The body whose fields can be given beside the parameters. A GET's free-form body is not one, since it
/// would swallow every misspelt parameter.
pub(crate) fn flat_content<'a>(types: &Types, operation: &'a Operation) -> Option<&'a Content> {
    let content = operation.request_content().filter(|content| takes_fields(types, content))?;
    let is_bare = content.schema.reference.is_none() && content.schema.children().all(|child| child.never);
    (operation.method != "GET" || !is_bare).then_some(content)
}

/// Whether any field name is as good as another.
pub(crate) fn is_free_form(shape: &crate::Shape<'_>) -> bool {
    shape.additional().any(|extra| !extra.never) || !shape.any(|part| !part.properties.is_empty())
}

/// The fields of a multipart body that are files, even when they are given as text.
pub fn file_fields<'a>(types: &'a Types, content: &'a Content) -> Vec<&'a str> {
    let fields = types.fields(&types.shape([&content.schema]), Direction::Request);
    let is_file =
        |field: &crate::Shape<'a>| field.format().or(types.shape(field.items()).format()) == Some("binary");
    fields.iter().filter(|(_, field)| is_file(field)).map(|(name, _)| *name).collect()
}

/// The parameter that a flat key of that name fills.
pub fn parameter_named<'a>(operation: &'a Operation, key: &str) -> Option<&'a Parameter> {
    operation
        .parameters
        .iter()
        .filter(|parameter| parameter.name == key)
        .min_by_key(|parameter| parameter.location)
}

/// Puts each of `arguments` in its place.
pub fn bind<'a>(
    types: &'a Types,
    operation: &'a Operation,
    arguments: Value,
) -> Result<Bound<'a>, InvalidArguments> {
    let mut binder = Binder { types, operation, bound: Bound::default(), loose: Map::new() };
    match arguments {
        Value::Null => {}
        Value::Object(fields) if !fields.contains_key(BIGINT_TAG) && !fields.contains_key(BLOB_TAG) => {
            fields.into_iter().try_for_each(|(key, value)| binder.place(key, value))?;
        }
        other => binder.place_lone(other)?,
    }
    binder.finish()
}

struct Binder<'a> {
    types: &'a Types,
    operation: &'a Operation,
    bound: Bound<'a>,
    /// Keys that name no parameter.
    loose: Map<String, Value>,
}

impl<'a> Binder<'a> {
    fn place(&mut self, key: String, value: Value) -> Result<(), InvalidArguments> {
        if let Some(parameter) = parameter_named(self.operation, &key) {
            return self.set(Cow::Borrowed(parameter), value);
        }
        let places = [Location::Path, Location::Query, Location::Header, Location::Cookie];
        match places.into_iter().find(|location| location.argument() == key) {
            Some(location) => self.place_all(location, value),
            None if key == "$body" => self.set_body(value),
            None => {
                self.loose.insert(key, value);
                Ok(())
            }
        }
    }

    /// A value that is no object has one clear meaning when there is just one place for it.
    fn place_lone(&mut self, value: Value) -> Result<(), InvalidArguments> {
        let in_path: Vec<_> =
            self.operation.parameters.iter().filter(|p| p.location == Location::Path).collect();
        let content = self.operation.request_content();
        match (in_path.as_slice(), content) {
            ([], Some(content)) if !takes_fields(self.types, content) => self.set_body(value),
            ([only], _) if !value.is_array() => self.set(Cow::Borrowed(only), value),
            _ => invalid("The arguments must be one object of named values.".into()),
        }
    }

    fn place_all(&mut self, location: Location, values: Value) -> Result<(), InvalidArguments> {
        if values.is_null() {
            return Ok(());
        }
        let Some(values) = plain_object(&values) else {
            return invalid(format!("{} must be an object of named values.", location.argument()));
        };
        for (name, value) in values {
            let declared = self.operation.parameters.iter().find(|parameter| {
                let same = if location == Location::Header { str::eq_ignore_ascii_case } else { str::eq };
                parameter.location.argument() == location.argument() && same(&parameter.name, name)
            });
            let parameter = match declared {
                Some(parameter) => Cow::Borrowed(parameter),
                None if location == Location::Path => {
                    return invalid(format!("The path {} has no `{}`.", self.operation.path, clip(name, 80)));
                }
                None => {
                    let encoding = Encoding::default_for(location);
                    Cow::Owned(Parameter { name: name.clone(), location, encoding, ..Parameter::default() })
                }
            };
            self.set(parameter, value.clone())?;
        }
        Ok(())
    }

    fn set(&mut self, parameter: Cow<'a, Parameter>, value: Value) -> Result<(), InvalidArguments> {
        let same = |other: &Parameter| other.location == parameter.location && other.name == parameter.name;
        match self.bound.parameters.iter().find(|(other, _)| same(other)) {
            _ if value.is_null() => {}
            Some((_, earlier)) if *earlier == value => {}
            Some(_) => {
                return invalid(format!("`{}` is given twice, with different values.", parameter.name));
            }
            None => self.bound.parameters.push((parameter, value)),
        }
        Ok(())
    }

    fn set_body(&mut self, value: Value) -> Result<(), InvalidArguments> {
        if self.operation.body.is_none() {
            if self.operation.method == "HEAD" {
                return invalid(format!("{} takes no body.", self.operation.route()));
            }
            self.bound.warnings.push("the spec declares no body, and one was sent".into());
        }
        match self.bound.body.replace(value) {
            Some(_) => invalid("The body is given twice, as `body` and as `$body`.".into()),
            None => Ok(()),
        }
    }

    fn finish(mut self) -> Result<Bound<'a>, InvalidArguments> {
        if !self.loose.is_empty() {
            self.place_loose()?;
        }
        let given = |wanted: &Parameter| {
            self.bound.parameters.iter().any(|(p, _)| p.location == wanted.location && p.name == wanted.name)
        };
        let missing: Vec<String> = (self.operation.parameters.iter())
            .filter(|parameter| parameter.location == Location::Path && !given(parameter))
            .map(|parameter| format!("`{}`", parameter.name))
            .collect();
        if !missing.is_empty() {
            return invalid(format!(
                "Missing {} for the path {}.",
                missing.join(" and "),
                self.operation.path
            ));
        }
        if self.bound.body.is_none()
            && let Some(body) = self.operation.body.as_ref().filter(|body| body.required)
            && body.content.first().is_some_and(|content| takes_fields(self.types, content))
        {
            self.bound.body = Some(Value::Object(Map::new()));
        }
        Ok(self.bound)
    }

    fn place_loose(&mut self) -> Result<(), InvalidArguments> {
        let content = flat_content(self.types, self.operation);
        let shape = self.types.shape(content.map(|content| &content.schema));
        let alternatives = self.types.alternatives(&shape);
        let declares =
            |key: &str| alternatives.iter().any(|shape| shape.any(|part| part.properties.contains_key(key)));
        let free_form = alternatives.iter().any(is_free_form);
        let mut fields = Map::new();
        for (key, value) in std::mem::take(&mut self.loose) {
            let header = (self.operation.parameters.iter())
                .find(|p| p.location == Location::Header && p.name.eq_ignore_ascii_case(&key));
            if declares(&key) {
                fields.insert(key, value);
            } else if key == "body" && (self.operation.body.is_some() || self.operation.method != "GET") {
                self.set_body(value)?;
            } else if let Some(parameter) = header {
                self.set(Cow::Borrowed(parameter), value)?;
            } else if (key == "Accept" || key == "Content-Type") && !(free_form && content.is_some()) {
                self.place_all(Location::Header, Map::from_iter([(key, value)]).into())?;
            } else if content.is_none() {
                return invalid(format!("Unknown argument `{}`.{}", clip(&key, 80), self.advice(&key)));
            } else {
                if !free_form {
                    let (shown, advice) = (clip(&key, 80), self.nearest(&key).unwrap_or_default());
                    self.bound
                        .warnings
                        .push(format!("`{shown}` is not in the spec, and was sent in the body.{advice}"));
                }
                fields.insert(key, value);
            }
        }
        self.merge(fields)
    }

    fn merge(&mut self, fields: Map<String, Value>) -> Result<(), InvalidArguments> {
        for (key, value) in fields {
            let body = self.bound.body.get_or_insert_with(|| Value::Object(Map::new()));
            let mergeable =
                plain_object(body).is_some_and(|body| body.get(&key).is_none_or(|other| *other == value));
            match body.as_object_mut() {
                Some(body) if mergeable => body.insert(key, value),
                _ => {
                    return invalid(format!(
                        "`{}` conflicts with the body that was given whole.",
                        clip(&key, 80)
                    ));
                }
            };
        }
        Ok(())
    }

    fn nearest(&self, key: &str) -> Option<String> {
        let content = self.operation.request_content().filter(|content| takes_fields(self.types, content));
        let shape = self.types.shape(content.map(|content| &content.schema));
        let fields = self.types.fields(&shape, Direction::Request);
        let names = self.operation.parameters.iter().map(|parameter| parameter.name.as_str());
        let near = nearest(key, names.chain(fields.keys().copied()), 1);
        // `per_page` is spelt much like `page`, and means what `limit` does.
        let is_size = |name: &str| SIZE_PARAMS.contains(&squash(name).as_str());
        let size = self.operation.parameters.iter().map(|one| one.name.as_str()).find(|name| is_size(name));
        let near = near
            .first()
            .copied()
            .filter(|near| !is_size(key) || !PAGE_PARAMS.contains(&squash(near).as_str()));
        size.filter(|_| is_size(key)).or(near).map(|name| format!(" Did you mean `{name}`?"))
    }

    fn advice(&self, key: &str) -> String {
        self.nearest(key).unwrap_or_else(|| match self.operation.body {
            Some(_) => " This body is not an object of fields: pass it as `$body`.".into(),
            None => " To send a parameter that the spec leaves out, put it in `$query` or `$headers`.".into(),
        })
    }
}

/// Refuses text that would change the route or the headers instead of staying a value.
pub fn check_values(bound: &Bound<'_>) -> Result<(), InvalidArguments> {
    for (parameter, value) in &bound.parameters {
        let Some(text) = value.as_str() else { continue };
        // Some servers decode a path before they route it, so an escaped slash is no protection.
        let climbs = text.split(['/', '\\']).any(|segment| segment == "..");
        let problem = match parameter.location {
            Location::Path if parameter.encoding.style != Style::Simple => continue,
            Location::Path if text.is_empty() && !parameter.greedy => {
                "is empty, which would change the route"
            }
            Location::Path if climbs || text == "." => "has a dot segment, which would change the route",
            Location::Header if text.contains(|c: char| c.is_ascii_control() && c != '\t') => {
                "has a line break or control character, which a header cannot hold"
            }
            _ => continue,
        };
        return invalid(format!("`{}` {problem}.", clip(&parameter.name, 80)));
    }
    Ok(())
}
