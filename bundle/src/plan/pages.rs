//! Where a page's items are, what leads to the next page, and what ends a walk.

use serde::Serialize;

use super::fields::{self, Field, find};
use super::lists::{self, Candidate, Choice, ItemPath};
use super::names::SIZE_PARAMS;
use super::ways::{self, Spec};
use crate::manifest::Manifest;
use crate::paging::{Paging, PagingKind};
use crate::text::{squash, words};
use crate::{Category, Direction, Kind, Media, Operation, Shape, Types, is_default, kinds};

/// How the answers of one operation are walked.
#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct PagePlan {
    /// The manifest states it, so nothing else is followed.
    #[serde(skip_serializing_if = "is_default")]
    pub is_stated: bool,
    /// The spec or the manifest shows a way on, before any answer does.
    #[serde(skip_serializing_if = "is_default")]
    pub is_known: bool,
    /// Where the items are.
    pub items: Items,
    /// The ways on, the surest first.
    pub next: Vec<Way>,
    /// What helps to tell the last page.
    pub stop: Stop,
}

/// Where the items of a page are.
#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Items {
    /// The first of these that an answer has. With none, the answer itself must show it.
    pub paths: Vec<ItemPath>,
    /// The manifest names the list.
    #[serde(skip_serializing_if = "is_default")]
    pub is_stated: bool,
    /// The spec has several lists that could be it.
    #[serde(skip_serializing_if = "is_default")]
    pub is_ambiguous: bool,
    /// The spec describes an answer without any list.
    #[serde(skip_serializing_if = "is_default")]
    pub is_absent: bool,
    /// What the operation's route and name say that it lists, squashed.
    pub nouns: Vec<String>,
    /// The top-level fields that the spec gives the answer.
    pub declared: Vec<String>,
}

/// Where an answer holds a link or a token.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Source {
    /// The field at this dotted path.
    Field(String),
    /// The first field with one of these squashed names.
    Named(Vec<String>),
    /// A header.
    Header(String),
}

/// One way from a page to the next. A `slot` is the parameter or dotted body field that selects a page.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "kind", rename_all = "camelCase", rename_all_fields = "camelCase")]
#[allow(missing_docs)]
pub enum Way {
    /// An address, at `source` or in any usual place. A value there that is no address goes into `slot`.
    Link { source: Option<Source>, slot: Option<String> },
    /// A value to give back. A guessed one counts only if it brings new items.
    Token { sources: Vec<Source>, slot: String, takes_structures: bool, is_guess: bool },
    /// A `field` of the item at a page's edge. Which direction leads on is found by trying.
    LastItem { field: Option<String>, after: Option<String>, before: Option<String> },
    /// The number of items to skip.
    Offset { slot: String, start: Option<u64> },
    /// The number of the page.
    Page { slot: String, start: Option<u64> },
}

/// What helps to tell the last page.
#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Stop {
    /// The spec says where the link or token is, so an answer without it is the last.
    #[serde(skip_serializing_if = "is_default")]
    pub is_declared: bool,
    /// The field that says whether more follow, where that is not left to the usual names.
    #[serde(skip_serializing_if = "is_default")]
    pub more: Option<String>,
    /// The slot that sets the size of a page.
    #[serde(skip_serializing_if = "is_default")]
    pub size: Option<String>,
    /// The size without it.
    #[serde(skip_serializing_if = "is_default")]
    pub default_size: Option<u64>,
    /// The largest size that the API honours.
    #[serde(skip_serializing_if = "is_default")]
    pub max_size: Option<u64>,
}

impl Way {
    /// The slots that it can set.
    pub fn slots(&self) -> impl Iterator<Item = &str> {
        let slots = match self {
            Self::Link { slot, .. } => [slot.as_deref(), None],
            Self::Token { slot, .. } | Self::Offset { slot, .. } | Self::Page { slot, .. } => {
                [Some(slot.as_str()), None]
            }
            Self::LastItem { after, before, .. } => [after.as_deref(), before.as_deref()],
        };
        slots.into_iter().flatten()
    }

    /// Whether it is only worth a try.
    pub fn is_guess(&self) -> bool {
        matches!(self, Self::Token { is_guess: true, .. })
    }

    fn summary(&self) -> Paging {
        let mut paging = Paging { param: self.slots().next().map(Into::into), ..Paging::default() };
        let (kind, source) = match self {
            Self::Link { source: source @ Some(Source::Field(_)), .. } => {
                (PagingKind::NextUrl, source.as_ref())
            }
            Self::Link { source, .. } => (PagingKind::Link, source.as_ref()),
            Self::Token { sources, .. } => (PagingKind::Cursor, sources.first()),
            Self::LastItem { .. } => (PagingKind::LastId, None),
            Self::Offset { .. } => (PagingKind::Offset, None),
            Self::Page { .. } => (PagingKind::Page, None),
        };
        match source {
            Some(Source::Field(path)) => paging.next = Some(path.clone()),
            Some(Source::Header(name)) => paging.header = Some(name.clone()),
            _ => {}
        }
        match self {
            Self::LastItem { field, .. } => paging.next.clone_from(field),
            Self::Offset { start, .. } | Self::Page { start, .. } => paging.start = *start,
            _ => {}
        }
        Paging { kind, ..paging }
    }
}

impl PagePlan {
    /// `kind` is the bundle's.
    pub fn derive(kind: &str, types: &Types, manifest: &Manifest, operation: &Operation) -> Self {
        let outputs = fields::outputs(types, operation);
        let inputs = fields::inputs(types, operation);
        let mut plan = Self { items: items(types, operation, &outputs), ..Self::default() };
        let spec = Spec { operation, inputs: &inputs, outputs: &outputs };
        let stated = stated_paging(manifest, operation).filter(|_| kind == kinds::HTTP);
        let stated_size = stated.and_then(|paging| paging.size_param.clone());
        let size = match &stated_size {
            Some(slot) => inputs.iter().find(|field| field.path() == *slot),
            None => find(&inputs, SIZE_PARAMS, |field| field.is_free() || field.is_number()),
        };
        plan.stop.size = stated_size.or(size.map(Field::path));
        plan.stop.default_size = size.and_then(Field::default_number).filter(|size| *size > 0);
        plan.stop.max_size = size.and_then(|field| field.shape.bound("maximum")).map(|most| most as u64);
        match stated {
            Some(paging) => ways::stated(&mut plan, &spec, paging),
            None if kind == kinds::GRAPHQL => ways::relay(&mut plan, &spec, false),
            None if kind == kinds::HTTP || kind == kinds::MCP => ways::detected(&mut plan, &spec),
            // Other connectors do not follow plans.
            None => {}
        }
        plan
    }

    /// The plan that walks a GraphQL connection from its end.
    pub fn backwards(types: &Types, operation: &Operation) -> Self {
        let outputs = fields::outputs(types, operation);
        let inputs = fields::inputs(types, operation);
        let mut plan = Self { items: items(types, operation, &outputs), ..Self::default() };
        ways::relay(&mut plan, &Spec { operation, inputs: &inputs, outputs: &outputs }, true);
        plan
    }

    /// Every slot that a way on can set.
    pub fn slots(&self) -> impl Iterator<Item = &str> {
        self.next.iter().flat_map(Way::slots)
    }

    /// Those that are more than a guess.
    pub fn sure_slots(&self) -> impl Iterator<Item = &str> {
        self.next.iter().filter(|way| !way.is_guess()).flat_map(Way::slots)
    }

    /// Whether search shows the operation as `Paged`.
    pub fn is_shown(&self, operation: &Operation) -> bool {
        self.is_known && operation.category == Category::Read
    }

    /// The plan in a manifest's words. A bundle keeps this for the releases that do not derive plans.
    pub fn summary(&self, manifest: &Manifest, operation: &Operation) -> Option<Paging> {
        let mut paging = match stated_paging(manifest, operation).filter(|_| self.is_stated) {
            Some(stated) => stated.clone(),
            None if self.is_shown(operation) => {
                let is_general = |way: &&Way| matches!(way, Way::Link { source: None, .. });
                self.next.iter().find(|way| !is_general(way))?.summary()
            }
            None => return None,
        };
        paging.items = self.items.paths.first().map(|path| lists::dotted(path));
        paging.size_param.clone_from(&self.stop.size);
        Some(paging)
    }
}

fn stated_paging<'m>(manifest: &'m Manifest, operation: &Operation) -> Option<&'m Paging> {
    let stated = manifest.rules_for(operation).into_iter().rev().find_map(|rule| rule.paging.as_ref());
    // Paging repeats a call, which only a read can bear.
    stated.filter(|paging| paging.kind == PagingKind::None || operation.category == Category::Read)
}

/// The last fixed segment of the route, and each ending of the operation's own name.
fn nouns(operation: &Operation) -> Vec<String> {
    let route = operation.path.split(['?', '#']).next().unwrap_or_default();
    let last = route.rsplit('/').find(|segment| !segment.is_empty() && !segment.starts_with('{'));
    let last = last.unwrap_or_default().trim_end_matches(".json");
    let mut nouns: Vec<String> = last.split([':', '.']).map(squash).collect();
    let name: Vec<&str> = words(operation.operation_id.as_deref().unwrap_or_default()).collect();
    for from in name.len().saturating_sub(4)..name.len() {
        nouns.push(squash(&name[from..].concat()));
    }
    nouns.retain(|noun| !noun.is_empty());
    nouns.dedup();
    nouns
}

fn elements<'a>(types: &'a Types, list: &Shape<'a>) -> Shape<'a> {
    types.shape(types.alternatives(list).iter().find_map(|alternative| alternative.items().next()))
}

fn holds_scalars<'a>(types: &'a Types, list: &Shape<'a>) -> bool {
    let kinds = elements(types, list).kinds();
    !kinds.is_empty() && !kinds.contains(&Kind::Object) && !kinds.contains(&Kind::Array)
}

/// For a map of lists, or of groups that each hold one list: the rest of the way to the items.
fn grouped<'a>(types: &'a Types, map: &Shape<'a>) -> Option<ItemPath> {
    if map.any(|part| !part.properties.is_empty()) {
        return None;
    }
    let group = types.shape(map.additional());
    if types.can_be(&group, Kind::Array) {
        return (!holds_scalars(types, &group)).then(|| vec![None]);
    }
    let fields = types.fields(&group, Direction::Response);
    let mut lists = fields.iter().filter(|(name, field)| {
        types.can_be(field, Kind::Array) && !holds_scalars(types, field) && !lists::is_side_list(name)
    });
    // A record that happens to hold a list has more fields than a group does.
    match (lists.next(), lists.next()) {
        (Some((name, _)), None) if fields.len() <= 2 && !fields.contains_key("id") => {
            Some(vec![None, Some((*name).to_owned())])
        }
        _ => None,
    }
}

fn items<'a>(types: &'a Types, operation: &'a Operation, outputs: &[Field<'a>]) -> Items {
    let top_level = outputs.iter().filter(|field| field.names.len() == 1);
    let mut items =
        Items { nouns: nouns(operation), declared: top_level.map(Field::path).collect(), ..Items::default() };
    let Some(content) = operation.response_content() else { return items };
    let is_list = match content.media() {
        Media::Json => types.can_be(&types.shape([&content.schema]), Kind::Array),
        Media::JsonLines => true,
        _ => {
            items.is_absent = !content.media_type.contains('*');
            return items;
        }
    };
    if is_list {
        items.paths.push(Vec::new());
        return items;
    }
    let mut candidates = Vec::new();
    let mut paths: Vec<ItemPath> = Vec::new();
    for field in outputs {
        let rest = if field.is(Kind::Array) { Some(Vec::new()) } else { grouped(types, &field.shape) };
        let Some(rest) = rest else { continue };
        let names: Vec<String> = field.names.iter().map(|name| (*name).to_owned()).collect();
        paths.push(names.iter().cloned().map(Some).chain(rest).collect());
        candidates.push(Candidate { names, holds_scalars: holds_scalars(types, &field.shape) });
    }
    match lists::choose(&candidates, &items.nouns) {
        Choice::One(at) => items.paths.push(paths.swap_remove(at)),
        Choice::Several(_) => items.is_ambiguous = true,
        // A field without a type may still hold the list.
        Choice::None => {
            items.is_absent = !outputs.is_empty() && outputs.iter().all(|field| !field.kinds.is_empty());
        }
    }
    items
}
