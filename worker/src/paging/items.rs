//! Finds the items of a page, and tells one item from another.

use std::collections::HashSet;

use serde::Deserialize;
use serde_json::value::RawValue;
use stator_bundle::plan::Items;
use stator_bundle::plan::lists::{self, Candidate, Choice, ItemPath, MAX_DEPTH, dotted};
use stator_bundle::plan::names::{self, STATUS_FIELDS, SUCCESS_FIELDS, TOTAL_FIELDS};

use super::fingerprint;
use super::page::{Field, Page, is_filled, members};

#[derive(Default)]
pub(super) struct List<'a> {
    pub path: ItemPath,
    pub items: Vec<&'a RawValue>,
    /// Why these may not be the items. It follows the operation's name in a sentence.
    pub doubt: Option<String>,
}

/// Why a page gives no list. It follows the operation's name in a sentence.
pub(super) enum Missing {
    NoList,
    Unclear(String),
}

enum Found<'a> {
    Items(Vec<&'a RawValue>),
    Null,
    Absent,
    NoList,
}

fn elements(json: &[u8]) -> Option<Vec<&RawValue>> {
    json.starts_with(b"[").then(|| serde_json::from_slice(json).ok())?
}

fn follow<'a>(json: &'a [u8], path: &[Option<String>]) -> Found<'a> {
    match path.split_first() {
        _ if json == b"null" => Found::Null,
        None => elements(json).map_or(Found::NoList, Found::Items),
        Some((Some(name), rest)) if json.starts_with(b"{") => match members(json).get(name) {
            Some(raw) => follow(raw.get().as_bytes(), rest),
            None => Found::Absent,
        },
        Some((Some(_), _)) => Found::NoList,
        Some((None, rest)) => {
            let groups = elements(json).unwrap_or_else(|| members(json).into_values().collect());
            gather(&groups, rest, json.starts_with(b"["))
        }
    }
}

/// The items of every group. A map's groups may lack them, while a list's, such as edges, each have one.
fn gather<'a>(groups: &[&'a RawValue], path: &[Option<String>], is_list: bool) -> Found<'a> {
    let mut items = Vec::new();
    for group in groups {
        let inner = path
            .iter()
            .flatten()
            .try_fold(*group, |parent, name| members(parent.get().as_bytes()).swap_remove(name));
        match inner {
            Some(raw) if raw.get() != "null" => {
                items.extend(elements(raw.get().as_bytes()).unwrap_or(vec![raw]))
            }
            None if is_list && is_filled(group) => return Found::Absent,
            _ => {}
        }
    }
    Found::Items(items)
}

fn holds_scalars(list: &RawValue) -> bool {
    let first = list.get().trim_start_matches('[').trim_start();
    !first.starts_with(['{', '[', ']'])
}

/// The list that the answer itself shows, among its `fields`.
fn choose<'a>(fields: &[&Field<'a>], plan: &Items) -> Result<List<'a>, Missing> {
    let is_list = |field: &&&Field<'_>| field.names.len() <= MAX_DEPTH && field.raw.get().starts_with('[');
    let found: Vec<&Field<'a>> = fields.iter().filter(is_list).copied().collect();
    let candidate = |field: &&Field<'_>| Candidate {
        names: field.names.clone(),
        holds_scalars: holds_scalars(field.raw),
    };
    match lists::choose(&found.iter().map(candidate).collect::<Vec<_>>(), &plan.nouns) {
        Choice::One(at) => {
            let field = found[at];
            let doubt =
                format!("has several lists in its spec, and `{}` was taken for the items", field.path());
            Ok(List {
                path: field.names.iter().cloned().map(Some).collect(),
                items: elements(field.raw.get().as_bytes()).ok_or(Missing::NoList)?,
                doubt: plan.is_ambiguous.then_some(doubt),
            })
        }
        Choice::Several(tied) => {
            let names: Vec<String> =
                tied.iter().take(5).map(|at| format!("`{}`", found[*at].path())).collect();
            Err(Missing::Unclear(format!(
                "answered with several lists ({}) that could be the items",
                names.join(", ")
            )))
        }
        Choice::None => Err(Missing::NoList),
    }
}

/// Whether a field is one that any page may have, and so says nothing of where the items went.
pub(super) fn is_usual(field: &Field<'_>) -> bool {
    let leaf = field.leaf.as_str();
    let is_text_or_structure = field.raw.get().starts_with(['"', '{', '[']) && field.number().is_none();
    !is_text_or_structure
        || !is_filled(field.raw)
        || names::is_envelope(leaf)
        || names::leads_on(leaf)
        || lists::is_side_list(leaf)
        || [SUCCESS_FIELDS, STATUS_FIELDS, &["kind", "etag", "object", "requestid"]].concat().contains(&leaf)
}

/// `earlier` is where the pages before had their items.
pub(super) fn find<'a>(
    page: &Page<'a>,
    plan: &Items,
    earlier: Option<&ItemPath>,
) -> Result<List<'a>, Missing> {
    if page.json.is_empty() || page.json == b"null" {
        return Ok(List::default());
    }
    let paths = earlier.map_or(plan.paths.as_slice(), std::slice::from_ref);
    let mut is_misplaced = false;
    for path in paths {
        match follow(page.json, path) {
            Found::Items(items) => return Ok(List { path: path.clone(), items, doubt: None }),
            Found::Null => return Ok(List { path: path.clone(), ..List::default() }),
            Found::NoList => is_misplaced = true,
            Found::Absent => {}
        }
    }
    let fields: Vec<&Field<'a>> = page.fields.iter().collect();
    let expected = paths.first().filter(|_| !is_misplaced || page.json == b"{}");
    match expected {
        Some(path) => without_list(&fields, plan, path),
        None if plan.is_stated => {
            let path = paths.first().map(|path| dotted(path)).unwrap_or_default();
            Err(Missing::Unclear(format!(
                "answered with no list at `{path}`, where the manifest has the items"
            )))
        }
        None if page.json.starts_with(b"[") => {
            Ok(List { items: elements(page.json).ok_or(Missing::NoList)?, ..List::default() })
        }
        None => match choose(&fields, plan) {
            Err(Missing::NoList) if page.number(TOTAL_FIELDS) == Some(0) => Ok(List::default()),
            chosen => chosen,
        },
    }
}

/// Many APIs leave an empty list out. That is believed unless the answer has something else in its place.
fn without_list<'a>(fields: &[&Field<'a>], plan: &Items, path: &ItemPath) -> Result<List<'a>, Missing> {
    let is_parent = |name: &String| path.len() > 1 && path[0].as_ref() == Some(name);
    let is_foreseen =
        |field: &Field<'_>| plan.declared.contains(&field.names[0]) || is_parent(&field.names[0]);
    let strange: Vec<&Field<'a>> = fields.iter().copied().filter(|field| !is_foreseen(field)).collect();
    if !plan.is_stated {
        match choose(&strange, plan) {
            Err(Missing::NoList) => {}
            // The spec is wrong about the list's name.
            chosen => return chosen,
        }
    }
    let other = strange.iter().find(|field| field.names.len() == 1 && !is_usual(field));
    let doubt = other.map(|field| {
        format!("answered with `{}` and without `{}`, which was taken as empty", field.path(), dotted(path))
    });
    Ok(List { path: path.clone(), items: Vec::new(), doubt })
}

#[derive(Deserialize)]
struct Identity<'a> {
    #[serde(borrow, alias = "Id", alias = "ID", alias = "_id")]
    id: Option<&'a RawValue>,
    #[serde(borrow, rename = "type")]
    kind: Option<&'a RawValue>,
}

/// A number for each item that is the same whenever that item comes again.
pub(super) struct Keys {
    pub all: Vec<u64>,
    /// Equal items are part of this list, so one that comes again shows nothing.
    pub has_twins: bool,
}

impl Keys {
    /// An id survives a change to its item. Where ids are missing or shared, the whole item serves.
    pub(super) fn of(items: &[&RawValue]) -> Self {
        let by_id = |item: &&RawValue| {
            let identity: Identity<'_> =
                serde_json::from_str(Some(item.get()).filter(|text| text.starts_with('{'))?).ok()?;
            Some(fingerprint(&[identity.id?.get(), identity.kind.map_or("", RawValue::get)]))
        };
        let is_distinct = |keys: &Vec<u64>| keys.iter().collect::<HashSet<_>>().len() == keys.len();
        let ids: Option<Vec<u64>> = items.iter().map(by_id).collect();
        let all = ids.filter(is_distinct);
        let all = all.unwrap_or_else(|| items.iter().map(|item| fingerprint(&[item.get()])).collect());
        Self { has_twins: !is_distinct(&all), all }
    }

    /// One number for the whole page.
    pub(super) fn digest(&self) -> u64 {
        self.all.iter().fold(0, |digest, key| digest.rotate_left(7) ^ key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(json: &str, plan: &Items) -> Result<(String, bool), String> {
        let headers = http::HeaderMap::new();
        match find(&Page::read(json.as_bytes(), &headers), plan, None) {
            Ok(list) => Ok((list.items.iter().map(|item| item.get()).collect(), list.doubt.is_some())),
            Err(Missing::NoList) => Err("no list".into()),
            Err(Missing::Unclear(why)) => Err(why),
        }
    }

    fn expecting(path: &str, is_stated: bool) -> Items {
        let path = path.split('.').map(|name| (name != "*").then(|| name.to_owned())).collect();
        Items { paths: vec![path], is_stated, ..Items::default() }
    }

    #[test]
    fn stated_items_are_never_guessed_over() {
        let stated = expecting("rows", true);
        assert_eq!(found(r#"{"rows": null, "data": [1]}"#, &stated), Ok((String::new(), false)));
        assert_eq!(found(r#"{"data": [1]}"#, &stated), Ok((String::new(), true)));
        assert!(found("[1]", &stated).unwrap_err().contains("no list at `rows`"));
    }

    #[test]
    fn a_spec_that_misnames_the_list_is_corrected_by_the_answer() {
        assert_eq!(found(r#"{"data": [1]}"#, &expecting("rows", false)), Ok(("1".into(), false)));
        assert_eq!(found(r#"{"etag": "x"}"#, &expecting("rows", false)), Ok((String::new(), false)));
        assert_eq!(found(r#"{"note": "x"}"#, &expecting("rows", false)), Ok((String::new(), true)));
    }

    #[test]
    fn groups_are_joined() {
        let json = r#"{"items": {"a": {"disks": [1, 2]}, "b": {"warning": {}}, "c": {"disks": [3]}}}"#;
        assert_eq!(found(json, &expecting("items.*.disks", false)), Ok(("123".into(), false)));
    }
}
