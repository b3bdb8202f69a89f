//! A walk through the pages of one call.
//!
//! The way stays on the host: a script holds only the number of the call before, so it cannot point
//! a walk anywhere that the API did not.

use std::borrow::Cow;
use std::hash::{DefaultHasher, Hash, Hasher};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use stator_bundle::arguments::{Bound, bind, parameter_named, plain_object};
use stator_bundle::paging::{Paging, PagingKind};
use stator_bundle::{Category, Encoding, Location, Operation, Parameter, Types};
use stator_proto::{ErrorCode, Failure};
use stator_sandbox::Payload;
use url::Url;

use super::next_page::Reader;
use super::page::Page;
use super::reply::Reply;
use crate::connector::{Session, invalid};

/// Added to the path of a list, it leads to no items.
const NOWHERE: &str = "none";

/// How one page is asked for.
#[derive(Clone, Debug, Deserialize, Hash, PartialEq, Serialize)]
pub(super) enum Step {
    First,
    Url(String),
    Set(String, Value),
    /// The API says that there is more, and not how to ask for it.
    Unknown,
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
    pub step: Step,
    /// The fingerprints of the steps taken, and of the last page's items.
    pub taken: Vec<u64>,
    last_items: Option<u64>,
    pub items_seen: u64,
    /// The number of the first page or item, where the first answer showed it.
    #[serde(default)]
    pub start: Option<u64>,
    /// Nothing said that this page exists.
    #[serde(default)]
    pub guessed: bool,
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
            start: None,
            guessed: false,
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
        if walk.step == Step::Unknown {
            let message = format!(
                "{} has more pages, and the way to them is not known. An admin can state it with `paging` in the manifest.",
                operation.name
            );
            return Err(ErrorCode::Api.with(message));
        }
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
        let group = name
            .split_once('.')
            .filter(|_| declared.is_none())
            .and_then(|(group, key)| Some((parameter_named(operation, group)?, key)));
        if let Some((group, key)) = group {
            let given = bound.parameters.extract_if(.., |(parameter, _)| parameter.name == group.name).last();
            let mut fields = given.and_then(|(_, given)| plain_object(&given).cloned()).unwrap_or_default();
            fields.insert(key.into(), value.clone());
            return bound.parameters.push((Cow::Borrowed(group), fields.into()));
        }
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
        let repeats = items.is_some()
            && items == self.last_items
            && matches!(paging.kind, PagingKind::Offset | PagingKind::Page | PagingKind::LastId);
        if repeats {
            if paging.kind != PagingKind::Page
                || (paging.start, self.start, self.taken.len()) != (None, Some(0), 1)
            {
                return Err(endless(operation, "a page"));
            }
            // Its page 0 was page 1 by another name, so the walk counts from here.
            (self.start, self.items_seen, self.taken) = (Some(1), 0, Vec::new());
        }
        (self.last_items, self.items_seen) = (items, self.items_seen + page.items.len() as u64);
        let mut bound = bind(types, operation, self.arguments().clone()).map_err(invalid)?;
        self.select_page(operation, &mut bound);
        let reader = Reader { walk: &self, operation, paging, page: &page, reply, bound: &bound };
        let (start, next) = (reader.start(), reader.next());
        self.taken.push(fingerprint(&self.step));
        let path = page.path.into_iter().chain(repeats.then(|| NOWHERE.into())).collect();
        Ok((path, next.map(|(step, guessed)| Self { step, guessed, start: Some(start), ..self })))
    }
}
