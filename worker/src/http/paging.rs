//! Finds a page's items and the way to the next page.
//!
//! The way stays on the host: a script holds only the number of the call before, so it cannot point
//! a walk anywhere that the API did not.

use std::borrow::Cow;
use std::hash::{DefaultHasher, Hash, Hasher};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use stator_bundle::arguments::{Bound, bind, parameter_named, plain_object};
use stator_bundle::paging::{self, Paging, PagingKind};
use stator_bundle::text::squash;
use stator_bundle::{Category, Encoding, Location, Operation, Parameter, Types};
use stator_proto::{ErrorCode, Failure};
use stator_sandbox::Payload;
use url::Url;

use super::page::Page;
use super::reply::Reply;
use crate::connector::{Session, invalid};

/// How one page is asked for.
#[derive(Clone, Debug, Deserialize, Hash, PartialEq, Serialize)]
enum Step {
    First,
    Url(String),
    Set(String, Value),
}

impl From<Url> for Step {
    fn from(url: Url) -> Self {
        Self::Url(url.into())
    }
}

/// A walk through the pages of one call.
#[derive(Deserialize, Serialize)]
pub(super) struct Walk {
    operation: String,
    arguments: Value,
    step: Step,
    /// The fingerprints of the steps taken, and of the last page's items.
    taken: Vec<u64>,
    last_items: Option<u64>,
    items_seen: u64,
}

fn fingerprint(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

fn endless(operation: &Operation, what: &str) -> Failure {
    ErrorCode::Api.with(format!("Paging {} would never end: the API repeated {what}.", operation.name))
}

impl Walk {
    pub(super) fn begin(operation: &Operation, arguments: Value) -> Result<Self, Failure> {
        if operation.category != Category::Read {
            return Err(invalid(format!(
                "{} changes data, so it is not paged. Await it instead.",
                operation.name
            )));
        }
        Ok(Self {
            operation: operation.name.clone(),
            arguments,
            step: Step::First,
            taken: Vec::new(),
            last_items: None,
            items_seen: 0,
        })
    }

    /// For the host to keep. A link loses the API key, which is added again when it is followed.
    pub(super) fn suspend(mut self, session: &Session) -> Value {
        if let Step::Url(url) = &mut self.step {
            *url = session.masked(url);
        }
        serde_json::to_value(self).unwrap_or_default()
    }

    pub(super) fn resume(operation: &Operation, state: Value) -> Result<Self, Failure> {
        let walk = serde_json::from_value::<Self>(state).ok().filter(|walk| walk.operation == operation.name);
        let walk = walk.ok_or_else(|| invalid("That page belongs to another operation."))?;
        if walk.taken.contains(&fingerprint(&walk.step)) {
            return Err(endless(operation, "a cursor or link"));
        }
        Ok(walk)
    }

    pub(super) fn arguments(&self) -> &Value {
        &self.arguments
    }

    pub(super) fn next_url(&self) -> Option<Url> {
        if let Step::Url(url) = &self.step { Url::parse(url).ok() } else { None }
    }

    /// Sets the parameter or body field that selects this walk's page.
    pub(super) fn select_page<'a>(&self, operation: &'a Operation, bound: &mut Bound<'a>) {
        let Step::Set(name, value) = &self.step else { return };
        let declared = parameter_named(operation, name);
        if declared.is_none() && operation.body.is_some() {
            let slot = name.split('.').fold(bound.body.get_or_insert_default(), |parent, key| {
                if plain_object(parent).is_none() {
                    *parent = Value::Object(Default::default());
                }
                &mut parent[key]
            });
            return *slot = value.clone();
        }
        let undeclared = || {
            Cow::Owned(Parameter {
                name: name.clone(),
                encoding: Encoding::default_for(Location::Query),
                ..Parameter::default()
            })
        };
        bound
            .parameters
            .retain(|(parameter, _)| parameter.name != *name || parameter.location == Location::Path);
        bound.parameters.push((declared.map_or_else(undeclared, Cow::Borrowed), value.clone()));
    }

    /// The path of the items in `body`, and the walk that leads on from them.
    pub(super) fn read(
        mut self,
        types: &Types,
        operation: &Operation,
        reply: &Reply,
        body: &Payload,
    ) -> Result<(Vec<String>, Option<Self>), Failure> {
        let json: &[u8] = match body {
            Payload::Json(json) => json,
            Payload::Nothing => b"[]",
            _ => b"",
        };
        let unstated = Paging { kind: PagingKind::NextUrl, ..Paging::default() };
        let paging = operation.paging.as_ref().unwrap_or(&unstated);
        let page = Page::parse(json, paging.items.as_deref(), &operation.path).ok_or_else(|| {
            invalid(format!(
                "The response of {} holds no list to iterate. Await the call instead.",
                operation.name
            ))
        })?;
        let items = (!page.items.is_empty())
            .then(|| fingerprint(page.items.iter().map(|item| item.get()).collect::<Vec<_>>()));
        if items.is_some()
            && items == self.last_items
            && matches!(paging.kind, PagingKind::Offset | PagingKind::Page | PagingKind::LastId)
        {
            return Err(endless(operation, "a page"));
        }
        (self.last_items, self.items_seen) = (items, self.items_seen + page.items.len() as u64);
        let mut bound = bind(types, operation, self.arguments().clone()).map_err(invalid)?;
        self.select_page(operation, &mut bound);
        let next = Reader { walk: &self, operation, paging, page: &page, reply, bound: &bound }.next();
        self.taken.push(fingerprint(&self.step));
        Ok((page.path, next.map(|step| Self { step, ..self })))
    }
}

struct Reader<'r> {
    walk: &'r Walk,
    operation: &'r Operation,
    paging: &'r Paging,
    page: &'r Page<'r>,
    reply: &'r Reply,
    bound: &'r Bound<'r>,
}

impl Reader<'_> {
    fn next(&self) -> Option<Step> {
        let Self { paging, page, .. } = self;
        let more = page.flag(paging::MORE_FIELDS);
        if paging.kind == PagingKind::None || more == Some(false) {
            return None;
        }
        let leads_on = match paging.kind {
            PagingKind::Cursor => self.cursor().or_else(|| self.link()),
            _ => self.link().or_else(|| self.cursor()),
        };
        // An API that has been giving links or cursors says "no more" by leaving them out.
        let counted = matches!(&self.walk.step, Step::First)
            || matches!(&self.walk.step, Step::Set(name, _) if Some(name) == paging.param.as_ref());
        if leads_on.is_some() || !counted || page.items.is_empty() || (more.is_none() && self.said_no_more())
        {
            return leads_on;
        }
        let param = paging.param.clone()?;
        let size = paging.size_param.as_deref().and_then(|name| self.number(name));
        let (count, position) = (page.items.len() as u64, self.number(&param));
        let start = paging.start.unwrap_or(u64::from(paging.kind == PagingKind::Page));
        let (value, passed) = match paging.kind {
            PagingKind::LastId => {
                (page.of_last_item(paging.next.as_deref().unwrap_or("id"))?, self.walk.items_seen)
            }
            PagingKind::Offset => {
                let next = position.unwrap_or(start).saturating_add(count);
                (next.into(), next.saturating_sub(start))
            }
            PagingKind::Page => {
                let current = position.unwrap_or(start);
                if page
                    .number(paging::PAGE_COUNT_FIELDS)
                    .is_some_and(|pages| current.saturating_add(1).saturating_sub(start) >= pages)
                {
                    return None;
                }
                (current.saturating_add(1).into(), self.walk.items_seen)
            }
            _ => return None,
        };
        let total =
            page.number(paging::TOTAL_FIELDS).or_else(|| self.reply.header("x-total-count")?.parse().ok());
        // A first page may be short only because the API caps the size, so that alone ends nothing.
        let usual = (self.walk.items_seen - count).checked_div(self.walk.taken.len() as u64);
        let short = usual.is_some_and(|usual| count < usual.min(size.unwrap_or(u64::MAX)));
        let ended =
            more.is_none() && total.filter(|total| *total >= count).map_or(short, |total| passed >= total);
        (!ended).then_some(Step::Set(param, value))
    }

    /// A `Link` header without a next page, or a next link that is null.
    fn said_no_more(&self) -> bool {
        let links = self.reply.header("link").unwrap_or_default();
        ["prev", "first", "last"].iter().any(|relation| link_to(&links, relation).is_some())
            || self.page.is_null(paging::NEXT_URL_FIELDS)
    }

    /// The current value of a parameter or a body field, as a number.
    fn number(&self, name: &str) -> Option<u64> {
        let parameter = self
            .bound
            .parameters
            .iter()
            .find(|(parameter, _)| parameter.name == name)
            .map(|(_, value)| value);
        let value = parameter
            .or_else(|| name.split('.').try_fold(self.bound.body.as_ref()?, |parent, key| parent.get(key)))?;
        value.as_u64().or_else(|| value.as_str()?.parse().ok())
    }

    fn link(&self) -> Option<Step> {
        let Self { paging, page, reply, .. } = self;
        let stated_header = paging.header.as_deref().filter(|_| paging.kind == PagingKind::Link);
        let stated_field = paging.next.as_deref().filter(|_| paging.kind == PagingKind::NextUrl);
        let headers = stated_header.into_iter().chain(paging::NEXT_URL_HEADERS.iter().copied());
        let in_headers = headers
            .filter_map(|name| reply.header(name))
            .map(|text| Value::from(link_to(&text, "next").unwrap_or(&text)));
        let in_link = reply.header("link").and_then(|links| link_to(&links, "next").map(Value::from));
        let linked =
            in_link.as_ref().and_then(Value::as_str).and_then(|url| reply.url.join(url).ok()).map(Step::from);
        let in_body = stated_field.and_then(|path| page.at(path)).into_iter().chain(page.next_links());
        linked.or_else(|| {
            in_headers.chain(in_body).find_map(|value| match value.as_str() {
                Some(text) if is_url(text) => reply.url.join(text).ok().map(Step::from),
                Some("") => None,
                // Where a URL was expected, a page's number or token goes into the paging parameter.
                _ => paging
                    .param
                    .clone()
                    .filter(|_| matches!(paging.kind, PagingKind::Link | PagingKind::NextUrl))
                    .map(|param| Step::Set(param, value)),
            })
        })
    }

    fn cursor(&self) -> Option<Step> {
        let Self { paging, page, reply, .. } = self;
        let stated = paging.kind == PagingKind::Cursor;
        let declared =
            |name: &&str| self.operation.parameters.iter().find(|parameter| squash(&parameter.name) == *name);
        let guessed = || {
            paging::CURSOR_PARAMS
                .iter()
                .chain(paging::LAST_ID_PARAMS)
                .find_map(declared)
                .map(|parameter| parameter.name.clone())
        };
        let param = paging.param.clone().filter(|_| stated).or_else(guessed)?;
        let value =
            match (paging.next.as_deref().filter(|_| stated), paging.header.as_deref().filter(|_| stated)) {
                (Some(path), _) => page.at(path),
                (None, Some(header)) => reply.header(header).map(Value::from),
                (None, None) => {
                    (page.scalar(paging::CURSOR_FIELDS).or_else(|| page.scalar(&[&squash(&param)]))).or_else(
                        || paging::CURSOR_HEADERS.iter().find_map(|name| reply.header(name)).map(Value::from),
                    )
                }
            };
        match value? {
            Value::String(text) if text.is_empty() => None,
            Value::String(text) if text.starts_with("http://") || text.starts_with("https://") => {
                Url::parse(&text).ok().map(Step::from)
            }
            // Some APIs answer the last page with the cursor that they were given.
            value
                if page.items.is_empty()
                    && self.walk.step == Step::Set(param.clone(), value.clone())
                    && page.flag(paging::MORE_FIELDS).is_none() =>
            {
                None
            }
            value => Some(Step::Set(param, value)),
        }
    }
}

fn is_url(text: &str) -> bool {
    text.starts_with("http://")
        || text.starts_with("https://")
        || text.starts_with(['/', '?'])
        || text.contains('?')
}

/// The target of a relation in a `Link` header (RFC 8288).
fn link_to<'a>(header: &'a str, relation: &str) -> Option<&'a str> {
    header.split('<').filter_map(|link| link.split_once('>')).find_map(|(target, parameters)| {
        let mut relations = (parameters.split([';', ',']).filter_map(|parameter| parameter.split_once('=')))
            .filter(|(name, _)| name.trim().eq_ignore_ascii_case("rel"))
            .flat_map(|(_, value)| value.trim().trim_matches(['"', '\'']).split(' '));
        relations.any(|given| given.eq_ignore_ascii_case(relation)).then_some(target.trim())
    })
}
