//! Follows a [`PagePlan`], for every connector. A list is whole, or the agent is told why it may not be.
//!
//! `client/fetch/paging/` does the same for the npm package, file by file.

mod by_hand;
mod evidence;
mod first_page;
mod items;
mod markup;
mod memory;
mod page;
mod slots;
mod walk;
mod ways;

use std::hash::Hasher;
use std::sync::Arc;

use http::HeaderMap;
use serde_json::{Value, json};
use stator_bundle::arguments::{Bound, plain_object};
use stator_bundle::plan::names::{POSITION_PARAMS, SIZE_PARAMS};
use stator_bundle::plan::{CallPlan, PagePlan};
use stator_bundle::text::squash;
use stator_bundle::{Category, Location, Operation, kinds};
use stator_proto::{ErrorCode, Failure};
use url::Url;

pub(crate) use first_page::{Sighting, Sightings, spelt};
pub(crate) use memory::Memory;

use crate::connector::{Payload, Request, Response, Session, invalid};
use crate::verdict;
use first_page::Rest;
use items::{List, Missing};
use page::Page;
use slots::Slots;
use walk::{Arrival, Walk};
use ways::Step;

const STATE_IT: &str = "An admin can state its `paging` in the manifest.";

/// The same in every release, since recordings hold these.
pub(crate) fn fingerprint(parts: &[&str]) -> u64 {
    let mut hasher = fnv::FnvHasher::default();
    for part in parts {
        hasher.write(part.as_bytes());
        hasher.write_u8(0);
    }
    hasher.finish()
}

/// An answer, before any secret in it is masked, since a link or a token may hold the API key.
pub(crate) struct Answered<'a> {
    pub body: &'a Payload,
    pub headers: &'a HeaderMap,
    pub url: Option<&'a Url>,
}

/// The paging of one call, whether it is a step of a walk or is only awaited.
pub(crate) struct Pager {
    pub plan: Arc<CallPlan>,
    /// In place of the plan's own.
    backwards: Option<PagePlan>,
    walk: Option<Walk>,
    slots: Slots,
    sighting: Sighting,
    is_read: bool,
}

impl Pager {
    /// For a later page of a walk, this puts the first page's arguments back in `request`.
    pub(crate) fn new(
        session: &Session,
        operation: &Operation,
        request: &mut Request,
    ) -> Result<Self, Failure> {
        let stored = request.after.take().map(|state| {
            let walk =
                serde_json::from_value::<Walk>(state).ok().filter(|walk| walk.operation == operation.name);
            walk.ok_or_else(|| invalid("That page belongs to another operation."))
        });
        let stored = stored.transpose()?;
        if let Some(walk) = &stored {
            request.arguments = walk.arguments.clone();
            request.dates = walk.dates.clone();
        }
        let bundle = &session.bundle;
        let is_given = |name: &str| request.arguments.get(name).is_some_and(|value| !value.is_null());
        let is_backwards = bundle.kind == kinds::GRAPHQL && is_given("last") && !is_given("first");
        let mut pager = Self {
            plan: bundle.plan(operation),
            backwards: is_backwards.then(|| PagePlan::backwards(&bundle.types, operation)),
            walk: None,
            slots: Slots::default(),
            sighting: Sighting { operation: operation.name.clone(), ..Sighting::default() },
            is_read: operation.category == Category::Read,
        };
        if let Some(mut walk) = stored {
            walk.resume(pager.pages(), session.run.writes())?;
            pager.walk = Some(walk);
        } else if request.paging {
            pager.walk = Some(pager.begin(session, operation, request)?);
        }
        Ok(pager)
    }

    pub(crate) fn pages(&self) -> &PagePlan {
        self.backwards.as_ref().unwrap_or(&self.plan.pages)
    }

    pub(crate) fn is_walking(&self) -> bool {
        self.walk.is_some()
    }

    /// The argument by which a script can ask for more by hand.
    fn slot(&self) -> Option<&str> {
        self.pages().sure_slots().next()
    }

    fn begin(&self, session: &Session, operation: &Operation, request: &Request) -> Result<Walk, Failure> {
        if !self.is_read {
            let advice = match self.slot() {
                Some(slot) => format!(
                    "Await each page, and pass `{slot}` for the next. If it only reads, an admin can give it `category: read` in the manifest."
                ),
                None => "Await it instead.".into(),
            };
            return Err(invalid(format!(
                "{} counts as a write, so it is not repeated for pages. {advice}",
                operation.name
            )));
        }
        let mut walk = Walk::default();
        walk.operation.clone_from(&operation.name);
        walk.arguments = request.arguments.clone();
        walk.dates.clone_from(&request.dates);
        walk.id = rand::random();
        walk.writes = session.run.writes();
        Ok(walk)
    }

    /// Sets the argument that selects this call's page, and notes what the call asks for.
    pub(crate) fn select<'a>(&mut self, operation: &'a Operation, bound: &mut Bound<'a>) {
        if self.is_walking() || self.may_list() || self.slot().is_some() {
            self.identify(bound);
        }
        if let Some(Step::Set(slot, value)) = self.walk.as_ref().map(Walk::step) {
            slots::set(operation, bound, slot, value.clone());
        }
        self.slots = Slots::of(self.pages(), bound);
    }

    /// Whether an awaited call can be the first page of a list.
    fn may_list(&self) -> bool {
        let pages = self.pages();
        if self.is_read { !pages.items.is_absent || pages.stop.is_declared } else { pages.is_known }
    }

    /// Most answers are no page, and are not worth parsing: neither they nor their spec show a list.
    fn may_be_page(&self, json: &[u8]) -> bool {
        let plan = self.pages();
        let is_expected =
            plan.is_known || plan.stop.is_declared || !plan.items.paths.is_empty() || self.slot().is_some();
        self.may_list() && !json.is_empty() && (is_expected || memchr::memchr(b'[', json).is_some())
    }

    /// Parts the arguments into those that say which list, and those that say where in it.
    fn identify(&mut self, bound: &Bound<'_>) {
        let parameters = bound.parameters.iter().map(|(one, value)| (&one.name, value, one.location));
        let fields = bound.body.as_ref().and_then(plain_object).into_iter().flatten();
        let mut list = fingerprint(&[&self.sighting.operation]);
        let mut position = 0u64;
        for (name, value, location) in
            parameters.chain(fields.map(|(name, value)| (name, value, Location::Query)))
        {
            let print = fingerprint(&[name, &value.to_string()]);
            let plain = squash(name);
            let is_position = self.plan.is_paging_argument(name) || POSITION_PARAMS.contains(&plain.as_str());
            // Sums, since the order of the arguments means nothing.
            if location == Location::Path || !is_position {
                list = list.wrapping_add(if value.is_null() { 0 } else { print });
            } else if !SIZE_PARAMS.contains(&plain.as_str()) {
                position = position.wrapping_add(print);
            }
        }
        self.sighting.list = list;
        self.sighting.position = (!self.is_walking()).then_some(position);
    }

    /// The link that this page is asked for by.
    pub(crate) fn link(&self) -> Option<Url> {
        match self.walk.as_ref()?.step() {
            Step::Url(url) => Url::parse(url).ok(),
            _ => None,
        }
    }

    /// Whether a refusal with this status only says that a page which was guessed at does not exist.
    pub(crate) fn expects(&self, status: u16) -> bool {
        self.walk.as_ref().is_some_and(|walk| walk.expects(status))
    }

    /// Adds to `response` where its items are, the way on, and any doubts.
    pub(crate) fn read(
        mut self,
        session: &Session,
        answer: Answered<'_>,
        response: &mut Response,
    ) -> Result<(), Failure> {
        let json: Option<&[u8]> = match answer.body {
            Payload::Json(json) => Some(json),
            Payload::Nothing => Some(b""),
            _ => None,
        };
        match (self.walk.take(), json) {
            (Some(walk), Some(json)) => {
                self.turn(session, walk, Page::read(json, answer.headers), answer.url, response)
            }
            (Some(_), None) if matches!(answer.body, Payload::Text(text) if markup::is_markup(text)) => {
                let advice = self.slot().map(|slot| format!(", and pass `{slot}` for the next"));
                Err(invalid(self.sentence(&format!(
                    "answered with XML or HTML, which is not walked. Await each page{}",
                    advice.unwrap_or_default()
                ))))
            }
            (Some(_), None) => Err(self.no_list(Missing::NoList)),
            (None, Some(json)) if self.may_be_page(json) => {
                self.inspect(Page::read(json, answer.headers), answer.url, response);
                Ok(())
            }
            (None, _) => {
                if let Payload::Text(text) = answer.body {
                    self.inspect_markup(text, response);
                }
                Ok(())
            }
        }
    }

    fn inspect_markup(mut self, text: &[u8], response: &mut Response) {
        let Some(slot) = self.slot() else { return };
        if self.slots.is_at_start(self.pages()) && markup::has_more(text) {
            let text = format!("gave only its first page, and more follow. Pass `{slot}` for the rest");
            self.sighting.warning = Some(self.sentence(&text));
        }
        response.notes.sightings.push(self.sighting);
    }

    /// The same for a protocol whose answers have only a body.
    pub(crate) fn read_body(self, session: &Session, mut response: Response) -> Result<Response, Failure> {
        if response.refusal.is_none() {
            let body = response.body.clone();
            self.read(
                session,
                Answered { body: &body, headers: &HeaderMap::new(), url: None },
                &mut response,
            )?;
        }
        Ok(response)
    }

    fn sentence(&self, text: &str) -> String {
        format!("{} {}.", self.sighting.operation, text.trim_end_matches('.'))
    }

    fn no_list(&self, missing: Missing) -> Failure {
        let name = &self.sighting.operation;
        match missing {
            Missing::NoList => {
                invalid(format!("The response of {name} holds no list to iterate. Await the call instead."))
            }
            Missing::Unclear(why) => invalid(format!("{name} {why}. Await each page instead. {STATE_IT}")),
        }
    }

    fn turn(
        self,
        session: &Session,
        walk: Walk,
        mut page: Page<'_>,
        url: Option<&Url>,
        response: &mut Response,
    ) -> Result<(), Failure> {
        let plan = self.pages();
        let mut found = items::find(&page, &plan.items, walk.path.as_ref());
        let complaint = complaint(&page, found.as_ref().ok());
        if complaint.is_some() && !found.as_ref().is_ok_and(|list| !list.items.is_empty()) {
            if !walk.attempt.confirms {
                response.refusal =
                    Some(ErrorCode::Api.with(self.sentence("answered with an error in place of a page")));
                return Ok(());
            }
            let doubt = "answered with an error when asked whether more follow, so there may be more";
            response.notes.warnings.push(self.sentence(doubt));
            found = Ok(List::default());
        }
        let list = found.map_err(|missing| self.no_list(missing))?;
        page.list = list.path.iter().map_while(Clone::clone).collect();
        let arrival = Arrival { plan, page: &page, list: &list, url, slots: &self.slots };
        let mut turn = walk.turn(&arrival, &mut session.pages.lock())?;
        if !turn.is_dropped {
            turn.warnings.extend(list.doubt.clone());
            turn.warnings.extend(shortfall(&page, complaint.filter(|_| !list.items.is_empty())));
        }
        response.notes.warnings.extend(turn.warnings.iter().map(|text| self.sentence(text)));
        let details = &mut response.details;
        details.insert("items".into(), if turn.is_dropped { Value::Null } else { json!(list.path) });
        details.extend(turn.skip.map(|at| ("skip".into(), at.into())));
        details.extend(turn.ending.map(|text| ("ending".into(), self.sentence(&text).into())));
        response.onward = turn.next.map(|mut walk| {
            // A link loses the API key, which is added again when it is followed.
            walk.change_links(|url| session.masked(url));
            json!(walk)
        });
        response.notes.sightings.push(self.sighting);
        Ok(())
    }

    fn inspect(mut self, mut page: Page<'_>, url: Option<&Url>, response: &mut Response) {
        let plan = self.pages();
        // A bare list says nothing of other pages, so it is only counted if something else does.
        let is_mute = page.fields.is_empty()
            && !plan.is_known
            && plan.stop.size.is_none()
            && !evidence::is_in_headers(&page);
        if is_mute {
            return;
        }
        let found = items::find(&page, &plan.items, None).ok();
        let has_items = found.as_ref().is_some_and(|list| !list.items.is_empty());
        let is_listing = plan.is_known || !plan.items.paths.is_empty();
        let complaint = complaint(&page, found.as_ref()).filter(|_| is_listing && self.is_read);
        let has_list = found.is_some();
        let list = found.unwrap_or_default();
        page.list = list.path.iter().map_while(Clone::clone).collect();
        let warning = match complaint {
            Some(name) if !has_items => {
                Some(format!("answered with an error (`{name}`), and not with a list"))
            }
            complaint => shortfall(&page, complaint).filter(|_| has_list),
        };
        response.notes.warnings.extend(warning.map(|text| self.sentence(&text)));
        let arrival = Arrival { plan, page: &page, list: &list, url, slots: &self.slots };
        let rest = first_page::rest(&arrival, has_list);
        let span = has_list.then(|| by_hand::Span::of(&arrival, rest.as_ref()));
        let rest = rest.filter(|_| self.slots.is_at_start(plan));
        let advice = match self.slot() {
            Some(slot) if !self.is_read || !has_list => format!(" Pass `{slot}` for the rest."),
            None if !plan.is_known && rest.as_ref().is_none_or(|rest| rest.step.is_none()) => String::new(),
            _ => " Use `.all()` or `for await` for the whole list.".into(),
        };
        let count = list.items.len();
        let text = match &rest {
            Some(Rest { total: Some(total), .. }) => {
                Some(format!("gave only its first page, {count} of {total} items"))
            }
            Some(Rest { is_certain: true, .. }) => Some("gave only its first page, and more follow".into()),
            Some(_) => Some("gave only its first page, and more may follow".into()),
            None => None,
        };
        self.sighting.warning = text.map(|text| self.sentence(&text) + &advice);
        self.sighting.span = span;
        if let Some(Rest { step: Some(Step::Set(_, token)), .. }) = &rest {
            self.sighting.token = spelt(token);
        }
        response.notes.sightings.push(self.sighting);
    }
}

/// The field by which an answer with status 200 says that it is an error. A list of errors can be the items.
fn complaint(page: &Page<'_>, list: Option<&List<'_>>) -> Option<String> {
    let own = list.and_then(|list| list.path.first()?.as_ref());
    let top_level = page.fields.iter().filter(|field| field.names.len() == 1 && field.names.first() != own);
    let fields: Vec<_> = top_level.map(|field| (field.names[0].as_str(), field.raw)).collect();
    verdict::complaint(&fields).map(Into::into)
}

/// What a page that has items says of others that it lacks.
fn shortfall(page: &Page<'_>, complaint: Option<String>) -> Option<String> {
    let name = complaint.or_else(|| evidence::partial(page))?;
    Some(format!("answered with `{name}` set, so items may be missing"))
}
