//! An operation's inputs and outputs as flat lists, in which paging is looked for.

use crate::text::squash;
use crate::{Direction, Kind, Location, Media, Operation, Shape, Types};

use super::lists::MAX_DEPTH;
use super::names;

/// A larger object is a record, and not an envelope, unless its name says otherwise.
const ENVELOPE_FIELDS: usize = 20;
const MAX_NESTED_FIELDS: usize = 200;

/// A parameter, or a field of a body.
pub(super) struct Field<'a> {
    pub names: Vec<&'a str>,
    /// The last name, squashed.
    pub leaf: String,
    pub shape: Shape<'a>,
    pub kinds: Vec<Kind>,
    pub is_in_body: bool,
}

impl<'a> Field<'a> {
    fn new(types: &'a Types, names: Vec<&'a str>, shape: Shape<'a>, is_in_body: bool) -> Self {
        let kinds = types.alternatives(&shape).iter().flat_map(Shape::kinds).collect();
        let leaf = squash(names.last().copied().unwrap_or_default());
        Self { names, leaf, shape, kinds, is_in_body }
    }

    pub(super) fn path(&self) -> String {
        self.names.join(".")
    }

    /// Whether its name is `name`, alone or with its parent's, as `page.number` is `pagenumber`.
    pub(super) fn is_named(&self, name: &str) -> bool {
        let after_dot = self.names.last().and_then(|last| last.rsplit_once('.'));
        self.leaf == name
            || after_dot.is_some_and(|(_, last)| squash(last) == name)
            || (self.names.len() > 1 && squash(&self.names.concat()) == name)
    }

    /// Whether it is declared to be of `kind`.
    pub(super) fn is(&self, kind: Kind) -> bool {
        self.kinds.contains(&kind)
    }

    pub(super) fn is_number(&self) -> bool {
        self.is(Kind::Integer) || self.is(Kind::Number)
    }

    /// Whether it can be any text or number: no flag, date, structure or choice among fixed values.
    pub(super) fn is_free(&self) -> bool {
        (self.kinds.is_empty() || self.is(Kind::String) || self.is_number())
            && self.shape.values().is_none()
            && !self.shape.format().is_some_and(|format| format.contains("date") || format.contains("time"))
    }

    /// Its description, in lower case.
    pub(super) fn prose(&self) -> String {
        let prose = self.shape.find(|part| Some(&part.description).filter(|text| !text.is_empty()));
        prose.map(|text| text.to_lowercase()).unwrap_or_default()
    }

    /// What the API assumes without it, as a whole number.
    pub(super) fn default_number(&self) -> Option<u64> {
        let default = self.shape.find(|part| part.default.as_deref())?;
        default.as_u64().or_else(|| default.as_str()?.parse().ok())
    }
}

/// The first field that has one of `names` and `fits`. An earlier name wins.
pub(super) fn find<'f, 'a>(
    fields: &'f [Field<'a>],
    names: &[&str],
    fits: impl Fn(&Field<'a>) -> bool,
) -> Option<&'f Field<'a>> {
    names.iter().find_map(|name| fields.iter().find(|field| field.is_named(name) && fits(field)))
}

/// The fields of the successful answer, and of the small objects in it, shallowest first.
pub(super) fn outputs<'a>(types: &'a Types, operation: &'a Operation) -> Vec<Field<'a>> {
    let content = operation.response_content().filter(|content| content.media() == Media::Json);
    let root = types.shape(content.map(|content| &content.schema));
    let mut all = Vec::new();
    for (name, shape) in types.fields(&root, Direction::Response) {
        all.push(Field::new(types, vec![name], shape, true));
    }
    let mut next = 0;
    while let Some(parent) = all.get(next) {
        next += 1;
        if parent.names.len() == MAX_DEPTH || !(parent.kinds.is_empty() || parent.is(Kind::Object)) {
            continue;
        }
        let inner = types.fields(&parent.shape, Direction::Response);
        let is_small = inner.len() <= ENVELOPE_FIELDS && all.len() < MAX_NESTED_FIELDS;
        if is_small || (parent.names.len() == 1 && names::is_envelope(&parent.leaf)) {
            let parents = parent.names.clone();
            for (name, shape) in inner {
                all.push(Field::new(types, [&parents[..], &[name]].concat(), shape, true));
            }
        }
    }
    all
}

/// The parameters and body fields that could select a page.
pub(super) fn inputs<'a>(types: &'a Types, operation: &'a Operation) -> Vec<Field<'a>> {
    let mut all = Vec::new();
    for parameter in &operation.parameters {
        if matches!(parameter.location, Location::Query | Location::Header) {
            all.push(Field::new(types, vec![&parameter.name], types.shape([&parameter.schema]), false));
        }
    }
    let body = types.shape(operation.request_content().map(|content| &content.schema));
    for (name, shape) in types.fields(&body, Direction::Request) {
        all.push(Field::new(types, vec![name], shape, true));
    }
    // As in `page[size]`, or `{pagination: {cursor}}`.
    let mut grouped = Vec::new();
    for group in all.iter().filter(|field| field.leaf.starts_with("pag") || field.leaf == "options") {
        for (name, shape) in types.fields(&group.shape, Direction::Request) {
            grouped.push(Field::new(types, [&group.names[..], &[name]].concat(), shape, group.is_in_body));
        }
    }
    all.append(&mut grouped);
    all
}
