//! Follows a plan's ways from one page, and gives the requests that could bring the next.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;
use stator_bundle::plan::names::{
    self, ID_FIELDS, NEXT_URL_FIELDS, NEXT_URL_HEADERS, PAGE_COUNT_FIELDS, PAGE_COUNT_HEADERS,
    POSITION_FIELDS,
};
use stator_bundle::plan::{PagePlan, Source, Way};
use stator_bundle::text::squash;
use url::Url;

use super::evidence::Evidence;
use super::page::{self, Field, Page, argument, is_filled, is_structure, link_to};
use super::slots::{Slots, same};
use crate::http::style::scalar;

/// How one page is asked for.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
pub(super) enum Step {
    #[default]
    First,
    Url(String),
    Set(String, Value),
    /// The API says that there is more, and not how to ask for it.
    Unknown,
}

/// What a request is to find out. Its page is dropped if the idea was wrong.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Serialize)]
pub(super) enum Trial {
    /// Whether number 1 is the second page or item, and not the first again.
    Start,
    /// Whether this direction leads on from the item at the page's edge.
    Direction,
    /// Whether this value is a token at all.
    Token,
}

/// A request for a page, and how sure it is.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub(super) struct Attempt {
    pub step: Step,
    /// Nothing said that this page exists.
    pub guessed: bool,
    /// The list seems to have ended, and this only makes sure.
    pub confirms: bool,
    /// The API gave this link or token, and will say "no more" by leaving one out.
    pub is_given: bool,
    /// It goes on from the first item of a page, and not from the last.
    pub from_first: bool,
    pub trial: Option<Trial>,
}

/// One page, and all that is known when it has been read.
pub(super) struct Reader<'r> {
    pub plan: &'r PagePlan,
    pub page: &'r Page<'r>,
    pub items: &'r [&'r RawValue],
    pub evidence: &'r Evidence,
    /// Where the page came from.
    pub url: Option<&'r Url>,
    /// The arguments that it was asked for with.
    pub slots: &'r Slots,
    pub attempt: &'r Attempt,
    /// The items up to the end of this page, if that is known.
    pub passed: Option<u64>,
    /// The number of the first page or item, where an earlier answer showed it.
    pub start: Option<u64>,
}

fn is_url(text: &str) -> bool {
    text.starts_with("http://") || text.starts_with("https://") || text.starts_with('/') || text.contains('?')
}

fn given(step: Step) -> Attempt {
    Attempt { step, is_given: true, ..Attempt::default() }
}

impl Reader<'_> {
    /// In the order to try them. All but the last are trials.
    pub(super) fn attempts(&self) -> Vec<Attempt> {
        let mut attempts: Vec<Attempt> = Vec::new();
        for way in self.plan.next.iter().filter(|_| self.evidence.more != Some(false)) {
            attempts.extend(self.follow(way));
            if attempts.last().is_some_and(|attempt| attempt.trial.is_none()) {
                break;
            }
        }
        attempts
    }

    fn follow(&self, way: &Way) -> Vec<Attempt> {
        // A walk keeps to the way that it began on.
        let is_current = |is_given: bool| match &self.attempt.step {
            Step::First => true,
            Step::Set(slot, _) => self.attempt.is_given == is_given && way.slots().any(|own| own == slot),
            _ => false,
        };
        match way {
            Way::Link { source, slot } => {
                Vec::from_iter(self.link(source.as_ref(), slot.as_ref()).map(given))
            }
            Way::Token { sources, slot, takes_structures, is_guess } if !is_guess || is_current(true) => {
                let mut attempt = self.token(sources, slot, *takes_structures).map(given);
                if let Some(attempt) =
                    attempt.as_mut().filter(|_| *is_guess && self.attempt.step == Step::First)
                {
                    attempt.trial = Some(Trial::Token);
                    attempt.guessed = true;
                    attempt.confirms = true;
                }
                Vec::from_iter(attempt)
            }
            Way::LastItem { field, after, before } if is_current(false) => {
                self.last_item(field.as_deref(), after.as_deref(), before.as_deref())
            }
            Way::Offset { slot, start } if is_current(false) => self.offset(slot, *start),
            Way::Page { slot, start } if is_current(false) => self.page_number(slot, *start),
            _ => Vec::new(),
        }
    }

    fn url_step(&self, text: &str) -> Option<Step> {
        Some(Step::Url(self.url?.join(text).ok()?.into()))
    }

    fn link(&self, source: Option<&Source>, slot: Option<&String>) -> Option<Step> {
        let page = self.page;
        let in_header = |name: &str| {
            let text = page.header(name)?;
            let target = link_to(&text, "next").map(|target| self.url_step(target));
            target.unwrap_or_else(|| self.link_value(text.as_str().into(), slot).filter(|_| name != "link"))
        };
        match source {
            Some(Source::Header(name)) => in_header(&name.to_ascii_lowercase()),
            Some(Source::Field(path)) => {
                let raw = page.at(path).filter(|raw| is_filled(raw) && !is_structure(raw))?;
                self.link_value(argument(raw)?, slot)
            }
            _ => {
                let mut headers = ["link"].iter().chain(NEXT_URL_HEADERS);
                let in_body = || links_in(page).into_iter().find_map(|value| self.link_value(value, slot));
                headers.find_map(|name| in_header(name)).or_else(in_body)
            }
        }
    }

    /// Where a URL is expected, some APIs give a page's number or a token, which goes into `slot`.
    fn link_value(&self, value: Value, slot: Option<&String>) -> Option<Step> {
        match value.as_str() {
            Some("" | "0" | "null") => None,
            Some(text) if is_url(text) && self.url.is_some() => self.url_step(text),
            _ => Some(Step::Set(slot?.clone(), value)),
        }
    }

    fn token(&self, sources: &[Source], slot: &str, takes_structures: bool) -> Option<Step> {
        let can_be_token = |field: &&Field<'_>| {
            let is_whole = takes_structures && !names::is_envelope(&field.leaf);
            field.flag().is_none() && (is_whole || !is_structure(field.raw))
        };
        // The first source that the answer has is the one, even if it is null.
        let (name, value) = sources.iter().find_map(|source| {
            let (name, raw) = match source {
                Source::Header(name) => return Some((name.clone(), Some(self.page.header(name)?.into()))),
                Source::Field(path) => (path.clone(), self.page.at(path)?),
                Source::Named(names) => {
                    self.page.named(names).find(can_be_token).map(|field| (field.path(), field.raw))?
                }
            };
            Some((name, argument(raw).filter(|_| is_filled(raw))))
        })?;
        let value: Value = value.filter(|value| value != "" && value != "0" && value != "null")?;
        let is_link = |text: &&str| {
            ["http://", "https://"].iter().any(|scheme| text.starts_with(scheme))
                || ["?", "&"].iter().any(|mark| text.contains(&format!("{mark}{slot}=")))
        };
        if let Some(step) = value.as_str().filter(is_link).and_then(|text| self.url_step(text)) {
            return Some(step);
        }
        // Some APIs answer the last page with the token that they were given.
        let is_echo = self.slots.get(slot).is_some_and(|sent| same(sent, &value))
            && self.evidence.more != Some(true)
            && (self.items.is_empty() || !name.to_lowercase().contains("next"));
        match scalar(&value) {
            _ if is_echo => None,
            Err(_) if !takes_structures => Some(Step::Unknown),
            _ => Some(Step::Set(slot.into(), value)),
        }
    }

    /// For a way that the API does not hand out: an attempt without its step, unless the list has ended.
    fn remaining(&self, pages_left: Option<bool>) -> Option<Attempt> {
        let evidence = self.evidence;
        let below_total = evidence.total.zip(self.passed).map(|(total, passed)| passed < total.count);
        if evidence.more == Some(true)
            || pages_left == Some(true)
            || (below_total == Some(true) && evidence.count > 0)
        {
            return Some(Attempt::default());
        }
        let lacks_declared_link = self.plan.stop.is_declared && self.attempt.step == Step::First;
        let has_ended = evidence.count == 0
            || pages_left == Some(false)
            || evidence.has_null_link
            || self.passed.is_some_and(|passed| evidence.is_counted_out(passed))
            || (lacks_declared_link && !evidence.looks_full);
        // A short page proves nothing: an API may cap a page by its bytes, or filter it afterwards.
        let confirms = evidence.is_short || below_total == Some(false) || lacks_declared_link;
        (!has_ended).then(|| Attempt { guessed: true, confirms, ..Attempt::default() })
    }

    /// The number of the first page or item. APIs differ, and the first answer often says which it is.
    pub(super) fn first_number(&self, slot: &str, stated: Option<u64>, others: &[&str]) -> Option<u64> {
        let own = squash(slot.rsplit('.').next().unwrap_or(slot));
        let shown = || match self.slots.number(slot) {
            Some(sent) => (sent == 0).then_some(0),
            None => {
                self.page.number(&[&own]).or_else(|| self.page.number(others)).filter(|first| *first <= 1)
            }
        };
        if self.plan.is_stated {
            self.start.or(stated).or_else(shown)
        } else {
            self.start.or_else(shown).or(stated)
        }
    }

    fn offset(&self, slot: &str, stated: Option<u64>) -> Vec<Attempt> {
        let Some(next) = self.next_offset(slot, stated) else { return Vec::new() };
        // Where offsets count from 1, the second request overlaps the first by an item, which may be all of it.
        let is_unsure = self.attempt.step == Step::First && self.first_number(slot, stated, &[]).is_none();
        if is_unsure && next.step == Step::Set(slot.into(), 1.into()) {
            let second = Attempt { step: Step::Set(slot.into(), 2.into()), ..next.clone() };
            return vec![Attempt { trial: Some(Trial::Start), ..next }, second];
        }
        vec![next]
    }

    fn next_offset(&self, slot: &str, stated: Option<u64>) -> Option<Attempt> {
        let current = match self.slots.get(slot) {
            Some(_) => self.slots.number(slot)?,
            None => self.first_number(slot, stated, &[]).unwrap_or(0),
        };
        let own = format!("next{}", squash(slot));
        let names = [own.as_str(), "nextoffset"];
        let told = self.page.envelope(&names).find(|field| is_filled(field.raw) && !is_structure(field.raw));
        match told.map(|field| (field.number(), argument(field.raw))) {
            Some((Some(next), _)) if next > current && !self.evidence.is_counted_out(next) => {
                return Some(Attempt { step: Step::Set(slot.into(), next.into()), ..Attempt::default() });
            }
            Some((None, Some(token))) => return Some(given(Step::Set(slot.into(), token))),
            _ => {}
        }
        let size = self.plan.stop.size.as_deref().and_then(|size| self.slots.number(size));
        // A page that was filtered down to nothing still stood for a page's worth of items.
        let stride = Some(self.evidence.count).filter(|count| *count > 0).or(size)?;
        Some(Attempt {
            step: Step::Set(slot.into(), current.saturating_add(stride).into()),
            ..self.remaining(None)?
        })
    }

    fn page_number(&self, slot: &str, stated: Option<u64>) -> Vec<Attempt> {
        let start = self.first_number(slot, stated, POSITION_FIELDS);
        let sent = self.slots.number(slot);
        let first = start.unwrap_or(1);
        let current = sent.unwrap_or(first);
        let last = self.page.envelope(PAGE_COUNT_FIELDS).find_map(|field| {
            let number = field.number()?;
            Some(if field.leaf == "lastpage" {
                number
            } else {
                number.saturating_add(first).saturating_sub(1)
            })
        });
        let in_header = || self.page.parsed_header::<u64>(PAGE_COUNT_HEADERS);
        let last = last.or_else(|| Some(in_header()?.saturating_add(first).saturating_sub(1)));
        let Some(attempt) = self.remaining(last.map(|last| current < last)) else { return Vec::new() };
        let numbered = |number: u64, trial| Attempt {
            step: Step::Set(slot.into(), number.into()),
            trial,
            ..attempt.clone()
        };
        // Going on to 2 would skip a page where they count from 0. And where 0 is page 1 by another name,
        // going on to 1 would repeat one.
        let is_unsure = self.attempt.step == Step::First
            && (current == 0 || (sent.is_none() && start.is_none()))
            && !(self.plan.is_stated && stated.is_some());
        match is_unsure {
            true => vec![numbered(1, Some(Trial::Start)), numbered(2, None)],
            false => vec![numbered(current.saturating_add(1), None)],
        }
    }

    fn last_item(&self, field: Option<&str>, after: Option<&str>, before: Option<&str>) -> Vec<Attempt> {
        let id = |item: Option<&&RawValue>| {
            let json = item?.get().as_bytes();
            let by_name =
                || ID_FIELDS.iter().chain(&["Id", "ID", "_id"]).find_map(|name| page::at(json, name));
            argument(
                field.map_or_else(by_name, |path| page::at(json, path)).filter(|raw| !is_structure(raw))?,
            )
        };
        let (Some(attempt), Some(first), Some(last)) =
            (self.remaining(None), id(self.items.first()), id(self.items.last()))
        else {
            return Vec::new();
        };
        let from = |slot: &str, from_first: bool| {
            let id = if from_first { &first } else { &last };
            Attempt { step: Step::Set(slot.into(), id.clone()), from_first, ..attempt.clone() }
        };
        if let Step::Set(slot, _) = &self.attempt.step {
            return vec![from(slot, self.attempt.from_first)];
        }
        if self.plan.is_stated {
            return Vec::from_iter(after.map(|slot| from(slot, false)));
        }
        let is_sent = |slot: Option<&str>| slot.is_some_and(|slot| self.slots.get(slot).is_some());
        let number = |id: &Value| scalar(id).ok()?.parse::<u128>().ok();
        let is_newest_first = number(&first).zip(number(&last)).is_some_and(|(first, last)| first > last);
        let order = match (is_sent(after), is_sent(before)) {
            // A bound that the script set says which way it wants to go.
            (true, false) => vec![(after, false), (after, true)],
            (false, true) => vec![(before, false), (before, true)],
            _ if is_newest_first => vec![(before, false), (after, false)],
            _ => vec![(after, false), (before, false), (before, true)],
        };
        let mut attempts: Vec<Attempt> =
            order.into_iter().filter_map(|(slot, from_first)| Some(from(slot?, from_first))).collect();
        attempts.dedup_by(|a, b| a.step == b.step);
        for attempt in &mut attempts {
            attempt.trial = Some(Trial::Direction);
        }
        attempts
    }
}

/// Values that may be the next page's URL: `next_url`, `_links.next.href`, or a link whose `rel` is `next`.
fn links_in(page: &Page<'_>) -> Vec<Value> {
    const TARGETS: [&str; 4] = ["href", "url", "uri", "link"];
    let is_inside_next = |field: &&Field<'_>| {
        TARGETS.contains(&field.leaf.as_str())
            && field.parents().last().is_some_and(|parent| NEXT_URL_FIELDS.contains(&squash(parent).as_str()))
    };
    let fields = page.named(NEXT_URL_FIELDS).chain(page.fields.iter().filter(is_inside_next));
    let mut found: Vec<Value> = fields
        .filter(|field| is_filled(field.raw) && !is_structure(field.raw))
        .filter_map(|field| argument(field.raw))
        .collect();
    for list in page.envelope(&["links", "link"]).filter(|field| field.names != page.list) {
        let links: Vec<Value> = serde_json::from_str(list.raw.get()).unwrap_or_default();
        let is_next = |link: &&Value| ["rel", "relation"].iter().any(|key| link[key] == "next");
        for link in links.iter().filter(is_next) {
            found.extend(TARGETS.iter().find_map(|key| link.get(key)).cloned());
        }
    }
    found
}
