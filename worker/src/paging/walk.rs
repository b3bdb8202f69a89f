//! A walk through the pages of one call: what it has seen, and whether that is the whole list.
//!
//! The way stays on the host: a script holds only the number of the call before, so it cannot point
//! a walk anywhere that the API did not.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use stator_bundle::plan::lists::ItemPath;
use stator_bundle::plan::names::{OFFSET_PARAMS, PAGE_PARAMS, POSITION_FIELDS};
use stator_bundle::plan::{PagePlan, Way};
use stator_bundle::text::squash;
use stator_proto::{ErrorCode, Failure};
use url::Url;

use super::evidence::{self, Evidence};
use super::items::{Keys, List};
use super::memory::Memory;
use super::page::{Field, Page};
use super::slots::Slots;
use super::ways::{Attempt, Reader, Step, Trial};
use super::{STATE_IT, fingerprint};

/// A cycle of links that is longer than this shows in its items.
const STEPS_KEPT: usize = 16;
/// Enough to know the page before again after a pause, which the session's memory does not survive.
const KEYS_KEPT: usize = 32;

/// Recordings hold this as JSON. Those of version 1 have some of the same fields, with the same meaning.
#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(default)]
pub(super) struct Walk {
    pub operation: String,
    pub arguments: Value,
    /// The arguments that were `Date`s.
    pub dates: Vec<String>,
    pub id: u64,
    #[serde(flatten)]
    pub attempt: Attempt,
    /// What to try if this attempt is a trial that fails.
    fallbacks: Vec<Attempt>,
    /// What to say if no attempt brings another page.
    doubt: Option<Doubt>,
    /// An attempt has found the end of the list.
    met_end: bool,
    /// The fingerprints of the last steps taken.
    taken: Vec<u64>,
    pages: u32,
    items_seen: u64,
    /// The items before the first that was asked for. Unknown if the script began at a page or a token.
    skipped: Option<u64>,
    /// The number of the first page or item, once that is known.
    start: Option<u64>,
    pub path: Option<ItemPath>,
    previous: Option<Previous>,
    has_twins: bool,
    /// The run's writes when this page was asked for.
    pub writes: u64,
    /// The page before is being read again, to see whether the script's writes have moved the items.
    is_rechecking: bool,
    has_changed: bool,
}

#[derive(Clone, Deserialize, Serialize)]
struct Doubt {
    text: String,
    /// It holds even if a request for more comes back empty.
    is_firm: bool,
}

#[derive(Clone, Default, Deserialize, Serialize)]
struct Previous {
    step: Step,
    digest: u64,
    /// The keys of its first and last items.
    keys: Vec<u64>,
    largest: u64,
    /// Only one that could be trusted.
    total: Option<u64>,
}

/// One page as it arrived.
pub(super) struct Arrival<'a> {
    pub plan: &'a PagePlan,
    pub page: &'a Page<'a>,
    pub list: &'a List<'a>,
    pub url: Option<&'a Url>,
    pub slots: &'a Slots,
}

/// What came of one page. Each text follows the operation's name in a sentence.
#[derive(Default)]
pub(super) struct Turn {
    /// None of the page's items is for the script.
    pub is_dropped: bool,
    /// An item that the API gives on both sides of a page's edge.
    pub skip: Option<usize>,
    pub next: Option<Walk>,
    pub warnings: Vec<String>,
    /// Why the list may not be whole, for a script that reads to its end.
    pub ending: Option<String>,
}

fn firm(text: String) -> Option<Doubt> {
    Some(Doubt { text, is_firm: true })
}

const CHANGED: &str = "changed during the walk, which goes by position, so items may have been skipped. \
    Read the list with `.all()` before changing it";
const MASKED: &str = "may have more pages: `fields` leaves out the token that leads on, so add that to it";

impl Walk {
    fn step_print(&self) -> u64 {
        fingerprint(&[&serde_json::to_string(&self.attempt.step).unwrap_or_default()])
    }

    fn endless(&self, what: &str) -> Failure {
        ErrorCode::Api.with(format!("Paging {} would never end: the API repeated {what}.", self.operation))
    }

    /// Whether its next page is found by counting, so that a change to the list moves it.
    fn is_by_position(&self, plan: &PagePlan) -> bool {
        let counts = |name: &str, value: &str| {
            let is_slot =
                |way: &Way| matches!(way, Way::Offset { slot, .. } | Way::Page { slot, .. } if slot == name);
            let is_named = [OFFSET_PARAMS, PAGE_PARAMS].concat().contains(&squash(name).as_str());
            value.parse::<u64>().is_ok() && (is_named || plan.next.iter().any(is_slot))
        };
        match &self.attempt.step {
            Step::Set(slot, value) => counts(slot, value.to_string().trim_matches('"')),
            Step::Url(url) => {
                Url::parse(url).is_ok_and(|url| url.query_pairs().any(|(name, value)| counts(&name, &value)))
            }
            _ => false,
        }
    }

    /// Readies a stored walk for its next request. `writes` counts the run's writes so far.
    pub(super) fn resume(&mut self, plan: &PagePlan, writes: u64) -> Result<(), Failure> {
        if self.attempt.step == Step::Unknown {
            let message =
                format!("{} has more pages, and the way to them is not known. {STATE_IT}", self.operation);
            return Err(ErrorCode::Api.with(message));
        }
        if self.taken.contains(&self.step_print()) {
            return Err(self.endless("a cursor or link"));
        }
        // A total shows a change by itself.
        let has_no_total = self.previous.as_ref().is_some_and(|previous| previous.total.is_none());
        self.is_rechecking =
            writes != self.writes && has_no_total && !self.has_changed && self.is_by_position(plan);
        self.writes = writes;
        Ok(())
    }

    /// How the page at hand is asked for.
    pub(super) fn step(&self) -> &Step {
        match &self.previous {
            Some(previous) if self.is_rechecking => &previous.step,
            _ => &self.attempt.step,
        }
    }

    pub(super) fn change_links(&mut self, change: impl Fn(&str) -> String) {
        let previous = self.previous.as_mut().map(|previous| &mut previous.step);
        let fallbacks = self.fallbacks.iter_mut().map(|attempt| &mut attempt.step);
        for step in [&mut self.attempt.step].into_iter().chain(previous).chain(fallbacks) {
            if let Step::Url(url) = step {
                *url = change(url);
            }
        }
    }

    /// Whether a refusal with this status only says that the page does not exist.
    pub(super) fn expects(&self, status: u16) -> bool {
        match status {
            404 | 416 => self.attempt.guessed || self.is_rechecking,
            400 | 422 => self.attempt.confirms,
            _ => false,
        }
    }

    pub(super) fn turn(mut self, arrival: &Arrival<'_>, memory: &mut Memory) -> Result<Turn, Failure> {
        let keys = Keys::of(&arrival.list.items);
        let previous = self.previous.clone().unwrap_or_default();
        let mut turn = Turn::default();
        if self.is_rechecking {
            self.has_changed = keys.digest() != previous.digest;
            turn.warnings.extend(self.has_changed.then(|| CHANGED.to_owned()));
            return Ok(Turn { is_dropped: true, next: Some(self), ..turn });
        }
        let count = keys.all.len() as u64;
        let size = arrival.plan.stop.size.as_deref().and_then(|slot| arrival.slots.number(slot));
        let largest = previous.largest.max(memory.largest_page(&self.operation, size, count));
        let evidence = Evidence::of(arrival.page, arrival.plan, arrival.slots, count, largest);
        let has_shrunk = previous.total.zip(evidence.total).is_some_and(|(before, now)| now.count < before);
        if has_shrunk && !self.has_changed && self.is_by_position(arrival.plan) {
            self.has_changed = true;
            turn.warnings.push(CHANGED.into());
        }

        self.has_twins |= keys.has_twins;
        let is_repeat =
            |key: &u64| previous.keys.contains(key) || memory.saw_before(self.id, *key, self.pages);
        let repeats = if self.has_twins { 0 } else { keys.all.iter().filter(|key| is_repeat(key)).count() };
        let is_same_page = count > 0 && self.previous.is_some() && keys.digest() == previous.digest;
        let pivot = self.pivot(arrival.plan, &previous);
        turn.skip = keys.all.iter().position(|key| Some(key) == pivot).filter(|_| repeats == 1);
        let repeats = repeats - usize::from(turn.skip.is_some());
        let new = count - u64::from(turn.skip.is_some());
        let is_stale = (is_same_page && new > 0) || repeats as u64 * 2 > count;
        let has_failed = match self.attempt.trial {
            Some(Trial::Start) => is_stale,
            Some(Trial::Direction) => is_stale || repeats > 0 || (new == 0 && evidence.more != Some(false)),
            Some(Trial::Token) => is_stale || new == 0,
            None => {
                self.attempt.guessed && (is_same_page || repeats as u64 == new) && evidence.more != Some(true)
            }
        };
        if self.attempt.trial == Some(Trial::Start) && count > 0 {
            self.start = Some(u64::from(has_failed));
            memory.learn_start(&self.operation, self.start);
        }
        if has_failed {
            self.met_end |= new == 0 || (self.attempt.confirms && self.attempt.trial.is_none());
            return Ok(self.fall_back(turn));
        }
        if is_same_page && (count > 1 || !self.attempt.is_given) {
            return Err(self.endless("a page"));
        }
        // Numbers and flags are no records, and honest lists repeat them.
        if repeats > 0 && arrival.list.items.iter().all(|item| item.get().starts_with(['{', '"'])) {
            turn.warnings.push("gave some items more than once, so others may be missing".into());
        }
        memory.remember(self.id, &keys.all, self.pages);
        self.items_seen += new;
        self.advance(arrival, &evidence, memory, &mut turn, Previous::of(&keys, &evidence, largest));
        Ok(turn)
    }

    /// The key of the item that the API may rightly give again: a bound by id can be inclusive, and
    /// offsets that count from 1 overlap the first page by one item.
    fn pivot<'p>(&self, plan: &PagePlan, previous: &'p Previous) -> Option<&'p u64> {
        let Step::Set(slot, _) = &self.attempt.step else { return None };
        let overlaps = |way: &Way| match way {
            Way::LastItem { .. } => way.slots().any(|own| own == slot),
            Way::Offset { slot: own, .. } => own == slot && self.pages == 1,
            _ => false,
        };
        let edge = if self.attempt.from_first { previous.keys.first() } else { previous.keys.last() };
        // After a page of one item, that item again is as likely a parameter that was ignored.
        edge.filter(|_| previous.keys.len() > 1 && !self.attempt.is_given && plan.next.iter().any(overlaps))
    }

    /// Drops the page, and goes on to the next attempt if there is one.
    fn fall_back(mut self, turn: Turn) -> Turn {
        if self.fallbacks.is_empty() {
            let doubt = self.doubt.filter(|doubt| doubt.is_firm || !self.met_end);
            return Turn { is_dropped: true, ending: doubt.map(|doubt| doubt.text), ..turn };
        }
        self.attempt = self.fallbacks.remove(0);
        Turn { is_dropped: true, next: Some(self), ..turn }
    }

    /// Finds the way on from a page that was accepted.
    fn advance(
        mut self,
        arrival: &Arrival<'_>,
        evidence: &Evidence,
        memory: &Memory,
        turn: &mut Turn,
        mut page: Previous,
    ) {
        let Arrival { plan, slots, .. } = *arrival;
        let is_first = self.attempt.step == Step::First;
        if is_first {
            self.skipped = skipped(plan, slots);
            self.start = memory.start(&self.operation);
        }
        let passed = self.skipped.map(|skipped| skipped.saturating_add(self.items_seen));
        let reader = Reader {
            plan,
            page: arrival.page,
            items: &arrival.list.items,
            evidence,
            url: arrival.url,
            slots,
            attempt: &self.attempt,
            passed,
            start: self.start,
        };
        let mut attempts = reader.attempts();
        let start = plan.next.iter().find_map(|way| match way {
            Way::Page { slot, start } => reader.first_number(slot, *start, POSITION_FIELDS),
            _ => None,
        });
        page.total = page.total.or(self
            .previous
            .as_ref()
            .and_then(|previous| previous.total)
            .filter(|_| evidence.total.is_none()));
        let doubt = self.doubt_at_end(arrival, evidence, page.total.zip(passed), &attempts);
        if attempts.is_empty() && evidence.more == Some(true) && !(plan.is_stated && plan.next.is_empty()) {
            attempts.push(Attempt { step: Step::Unknown, ..Attempt::default() });
        }
        if attempts.is_empty() {
            turn.ending = doubt.map(|doubt| doubt.text);
            return;
        }
        if self.taken.len() == STEPS_KEPT {
            self.taken.remove(0);
        }
        self.taken.push(self.step_print());
        page.step = std::mem::replace(&mut self.attempt, attempts.remove(0)).step;
        turn.next = Some(Self {
            fallbacks: attempts,
            doubt,
            met_end: false,
            pages: self.pages + 1,
            start: start.or(self.start),
            path: Some(arrival.list.path.clone()).filter(|_| evidence.count > 0).or(self.path),
            previous: Some(page),
            ..self
        });
    }

    /// Why the list may not be whole if this page is its last. `counts` are the total and the items so far.
    fn doubt_at_end(
        &self,
        arrival: &Arrival<'_>,
        evidence: &Evidence,
        counts: Option<(u64, u64)>,
        attempts: &[Attempt],
    ) -> Option<Doubt> {
        let plan = arrival.plan;
        if plan.is_stated && plan.next.is_empty() {
            return None;
        }
        match counts {
            Some((total, passed)) if passed < total && !self.has_changed => {
                return firm(format!("ended after {passed} of the {total} items that the API counts"));
            }
            Some(_) => return None,
            None => {}
        }
        match (evidence.more, evidence::way_on(arrival.page, arrival.slots)) {
            (Some(false), _) => return None,
            (Some(true), _) => return firm(format!("has more pages, and no way to them worked. {STATE_IT}")),
            (None, Some(name)) => {
                return firm(format!(
                    "may have more pages: `{name}` seems to lead on, and could not be followed. {STATE_IT}"
                ));
            }
            (None, None) if evidence::is_masked(arrival, evidence) => return firm(MASKED.into()),
            (None, None) => {}
        }
        let counts_on = attempts.iter().any(|attempt| attempt.trial != Some(Trial::Token));
        let text = if counts_on {
            "gave the same items again when asked for the next page, so there may be more"
        } else if self.attempt.step == Step::First && !seems_whole(arrival, evidence) {
            "shows no paging, so only its one answer was read, which may not be the whole list"
        } else if self.is_by_last_item(plan) && evidence.count > 0 {
            "has an item without an id at the edge of a page, so the walk could not go on"
        } else {
            return None;
        };
        Some(Doubt { text: format!("{text}. {STATE_IT}"), is_firm: false })
    }

    fn is_by_last_item(&self, plan: &PagePlan) -> bool {
        let Step::Set(slot, _) = &self.attempt.step else { return false };
        let is_own = |way: &Way| matches!(way, Way::LastItem { .. }) && way.slots().any(|own| own == slot);
        !self.attempt.is_given && plan.next.iter().any(is_own)
    }
}

impl Previous {
    fn of(keys: &Keys, evidence: &Evidence, largest: u64) -> Self {
        let tail = keys.all.len().saturating_sub(KEYS_KEPT).max(1);
        Self {
            step: Step::First,
            digest: keys.digest(),
            keys: keys.all.iter().take(1).chain(keys.all.iter().skip(tail)).copied().collect(),
            largest: largest.max(evidence.count),
            total: evidence.total.filter(|total| total.is_sure).map(|total| total.count),
        }
    }
}

/// The items before the first that a call asks for, if its arguments tell.
pub(super) fn skipped(plan: &PagePlan, slots: &Slots) -> Option<u64> {
    let by_offset = plan.next.iter().find_map(|way| match way {
        Way::Offset { slot, start } => Some(slots.number(slot)?.saturating_sub(start.unwrap_or(0))),
        _ => None,
    });
    by_offset.or(slots.is_at_start(plan).then_some(0))
}

/// Whether a first page that leads nowhere shows that it is the only one.
fn seems_whole(arrival: &Arrival<'_>, evidence: &Evidence) -> bool {
    let Arrival { plan, page, slots, .. } = *arrival;
    // Where pages have a size, a total that equals the count may count only this page.
    let has_room = plan
        .stop
        .size
        .as_deref()
        .is_none_or(|slot| slots.number(slot).is_some_and(|size| evidence.count < size));
    let is_counted = |way: &Way| matches!(way, Way::Page { .. } | Way::Offset { .. });
    // An API that pages by token leaves it out of the last page, unless it has a name that is not known here.
    let takes_token = plan.next.iter().any(|way| matches!(way, Way::Token { is_guess: false, .. }));
    let has_unknown_text = page.fields.iter().any(|field| {
        field.raw.get().starts_with('"') && page.is_about_pages(field) && !super::items::is_usual(field)
    });
    let counts_more = |field: &Field<'_>| {
        let is_count = field.leaf.contains("total") || field.leaf.contains("count");
        is_count && page.is_about_pages(field) && field.number().is_some_and(|number| number > evidence.count)
    };
    let has_unknown_total = evidence.looks_full && page.fields.iter().any(counts_more);
    evidence.count == 0
        || evidence.is_short
        || evidence.has_null_link
        || evidence.total.is_some_and(|total| total.is_sure || has_room)
        || plan.stop.is_declared
        || plan.next.iter().any(is_counted)
        || (plan.is_stated && plan.next.iter().all(|way| !matches!(way, Way::LastItem { .. })))
        || (takes_token && !page.fields.is_empty() && !has_unknown_text && !has_unknown_total)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_walk_from_a_recording_of_version_1_goes_on() {
        let stored = r#"{"operation": "bins.list", "arguments": {"tag": "a"}, "step": {"Set": ["page", 3]},
            "taken": [18446744073709551615, 2], "last_items": 7, "items_seen": 40, "start": 1, "guessed": true}"#;
        let mut walk: Walk = serde_json::from_str(stored).unwrap();
        walk.resume(&PagePlan::default(), 5).unwrap();
        assert_eq!(walk.step(), &Step::Set("page".into(), 3.into()));
        assert_eq!(walk.start, Some(1));
        assert!(walk.expects(404) && !walk.expects(400));
    }
}
