//! The envelope of one answer: the fields and headers around its items.

use http::HeaderMap;
use indexmap::IndexMap;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use stator_bundle::arguments::BIGINT_TAG;
use stator_bundle::plan::names::{self, VAGUE_FIELDS};
use stator_bundle::text::squash;

const MAX_LEVELS: usize = 4;
/// A larger object is a record, and not an envelope, unless its name says otherwise.
const ENVELOPE_FIELDS: usize = 20;
const MAX_FIELDS: usize = 1000;

/// One field of the body, outside any list.
pub(super) struct Field<'a> {
    pub names: Vec<String>,
    /// The last name, squashed.
    pub leaf: String,
    pub raw: &'a RawValue,
}

pub(super) struct Page<'a> {
    /// The whole body. Empty if there was none.
    pub json: &'a [u8],
    pub headers: &'a HeaderMap,
    /// Shallowest first.
    pub fields: Vec<Field<'a>>,
    /// The fields that lead to the items, once those are found.
    pub list: Vec<String>,
}

pub(super) fn members(json: &[u8]) -> IndexMap<String, &RawValue> {
    serde_json::from_slice(json).unwrap_or_default()
}

/// Whether a value says anything: it is not null, false, zero or empty.
pub(super) fn is_filled(raw: &RawValue) -> bool {
    let text = raw.get();
    match text.as_bytes() {
        [b'[' | b'{', inner @ .., _] => !inner.trim_ascii().is_empty(),
        _ => !matches!(text, "null" | "false" | "0" | "-1" | "\"\"" | "\"0\"" | "\"-1\""),
    }
}

pub(super) fn is_structure(raw: &RawValue) -> bool {
    raw.get().starts_with(['[', '{'])
}

/// A value as an argument, with a long number's digits kept.
pub(super) fn argument(raw: &RawValue) -> Option<Value> {
    let text = raw.get();
    if text.len() > 15 && text.bytes().all(|byte| byte.is_ascii_digit() || b"-.".contains(&byte)) {
        return Some(json!({ BIGINT_TAG: text }));
    }
    serde_json::from_str(text).ok().filter(|value: &Value| !value.is_null() && !value.is_boolean())
}

/// The value at a dotted path. A name may have dots of its own, as `@odata.nextLink` has.
pub(super) fn at<'a>(json: &'a [u8], path: &str) -> Option<&'a RawValue> {
    let fields = members(json);
    if let Some(raw) = fields.get(path) {
        return Some(raw);
    }
    fields
        .iter()
        .find_map(|(name, raw)| at(raw.get().as_bytes(), path.strip_prefix(name)?.strip_prefix('.')?))
}

impl Field<'_> {
    pub(super) fn path(&self) -> String {
        self.names.join(".")
    }

    pub(super) fn parents(&self) -> &[String] {
        self.names.split_last().map_or(&[], |(_, parents)| parents)
    }

    pub(super) fn number(&self) -> Option<u64> {
        self.raw.get().trim_matches('"').parse().ok()
    }

    pub(super) fn flag(&self) -> Option<bool> {
        self.raw.get().trim_matches('"').parse().ok()
    }
}

impl<'a> Page<'a> {
    pub(super) fn read(json: &'a [u8], headers: &'a HeaderMap) -> Self {
        let mut page = Self { json: json.trim_ascii(), headers, fields: Vec::new(), list: Vec::new() };
        if page.json.starts_with(b"{") {
            page.add(&[], members(json));
        }
        let mut next = 0;
        while let Some(parent) = page.fields.get(next) {
            next += 1;
            if parent.names.len() < MAX_LEVELS && parent.raw.get().starts_with('{') {
                let inner = members(parent.raw.get().as_bytes());
                if inner.len() <= ENVELOPE_FIELDS || names::is_envelope(&parent.leaf) {
                    page.add(&parent.names.clone(), inner);
                }
            }
        }
        page
    }

    fn add(&mut self, parents: &[String], members: IndexMap<String, &'a RawValue>) {
        let room = MAX_FIELDS.saturating_sub(self.fields.len());
        for (name, raw) in members.into_iter().take(room) {
            let leaf = squash(&name);
            self.fields.push(Field { names: [parents, &[name]].concat(), leaf, raw });
        }
    }

    /// Whether a field speaks of the pages. Elsewhere, as in `summary.total`, it speaks of the data.
    pub(super) fn is_about_pages(&self, field: &Field<'_>) -> bool {
        let parents = field.parents();
        self.list.starts_with(parents) || parents.iter().any(|name| names::is_envelope(&squash(name)))
    }

    /// The fields of these names, in the order of the names. A vague name counts only if it is about the pages.
    pub(super) fn named<'s>(&'s self, names: &'s [impl AsRef<str>]) -> impl Iterator<Item = &'s Field<'a>> {
        let found =
            names.iter().flat_map(|name| self.fields.iter().filter(|field| field.leaf == name.as_ref()));
        found.filter(|field| !VAGUE_FIELDS.contains(&field.leaf.as_str()) || self.is_about_pages(field))
    }

    /// The fields of these names that are about the pages.
    pub(super) fn envelope<'s>(&'s self, names: &'s [&str]) -> impl Iterator<Item = &'s Field<'a>> {
        self.named(names).filter(|field| self.is_about_pages(field))
    }

    pub(super) fn number(&self, names: &[&str]) -> Option<u64> {
        self.envelope(names).find_map(Field::number)
    }

    pub(super) fn at(&self, path: &str) -> Option<&'a RawValue> {
        let known = self.fields.iter().find(|field| field.path() == path);
        known.map(|field| field.raw).or_else(|| at(self.json, path))
    }

    pub(super) fn header(&self, name: &str) -> Option<String> {
        crate::http::reply::header(self.headers, name)
    }

    /// The first of these headers that reads as a `T`.
    pub(super) fn parsed_header<T: std::str::FromStr>(&self, names: &[&str]) -> Option<T> {
        names.iter().find_map(|name| self.header(name)?.trim().parse().ok())
    }
}

/// The target of a relation in a `Link` header (RFC 8288).
pub(super) fn link_to<'a>(header: &'a str, relation: &str) -> Option<&'a str> {
    header.split('<').filter_map(|link| link.split_once('>')).find_map(|(target, parameters)| {
        let mut relations = (parameters.split([';', ',']).filter_map(|parameter| parameter.split_once('=')))
            .filter(|(name, _)| name.trim().eq_ignore_ascii_case("rel"))
            .flat_map(|(_, value)| value.trim().trim_matches(['"', '\'']).split(' '));
        relations.any(|given| given.eq_ignore_ascii_case(relation)).then_some(target.trim())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_reaches_names_with_dots_and_fields_of_large_objects() {
        let json = br#"{"@odata.nextLink": "a", "meta": {"page.token": {"x": 2}}}"#;
        assert_eq!(at(json, "@odata.nextLink").unwrap().get(), r#""a""#);
        assert_eq!(at(json, "meta.page.token.x").unwrap().get(), "2");
        assert!(at(json, "meta.page").is_none());
    }

    #[test]
    fn a_number_about_the_data_is_not_about_the_pages() {
        let headers = HeaderMap::new();
        let page = Page::read(br#"{"summary": {"total": 7}, "pagination": {"count": "9"}}"#, &headers);
        assert_eq!(page.number(&["total", "count"]), Some(9));
    }
}
