//! Notices a script that awaits the first page of a list and never asks for the rest.

use indexmap::IndexMap;
use memchr::memmem;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use stator_bundle::plan::names::ID_FIELDS;

use super::by_hand::{self, Span};
use super::evidence::{self, Evidence};
use super::walk::Arrival;
use super::ways::{Attempt, Reader, Step, Trial};

/// A shorter token also occurs by chance.
const MIN_TOKEN_CHARS: usize = 6;

/// What one call showed of a list.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub(crate) struct Sighting {
    pub operation: String,
    /// The same for all calls that differ only in the page that they ask for.
    pub list: u64,
    /// Tells those calls apart. A walk has none.
    pub position: Option<u64>,
    /// What to say if nothing more of the list is asked for.
    pub warning: Option<String>,
    /// A call with this among its arguments goes on from here, whatever its operation.
    pub token: Option<String>,
    #[serde(default)]
    pub span: Option<Span>,
}

/// What is known of the pages after the first.
pub(super) struct Rest {
    /// The API says that there are any.
    pub is_certain: bool,
    pub total: Option<u64>,
    /// The link or token that leads to them.
    pub step: Option<Step>,
}

/// Whether more follows a first page. `has_list` is false if its items could not be found.
pub(super) fn rest(arrival: &Arrival<'_>, has_list: bool) -> Option<Rest> {
    let Arrival { plan, page, list, url, slots } = *arrival;
    let is_record =
        page.fields.iter().any(|field| field.names.len() == 1 && ID_FIELDS.contains(&&*field.leaf));
    let can_page = plan.sure_slots().next().is_some() || plan.stop.is_declared;
    if (plan.is_stated && plan.next.is_empty()) || (!can_page && (is_record || !has_list)) {
        return None;
    }
    // Whoever asks for one item wants the first, or the total that comes with it.
    if plan.stop.size.as_deref().and_then(|slot| slots.number(slot)).is_some_and(|size| size == 1) {
        return None;
    }
    let count = list.items.len() as u64;
    let mut evidence = Evidence::of(page, plan, slots, count, 0);
    // Where nothing else speaks of pages, a bare `total` is as likely a sum of money.
    let has_vague_total =
        page.envelope(&["total", "count"]).next().is_some() && !can_page && plan.stop.size.is_none();
    evidence.total = evidence.total.filter(|_| has_list && !has_vague_total);
    let passed = super::walk::skipped(plan, slots).unwrap_or(0) + count;
    let total = evidence.total.map(|total| total.count);
    if evidence.more == Some(false) || (evidence.more.is_none() && evidence.is_counted_out(passed)) {
        return None;
    }
    let attempt = Attempt::default();
    let items = &list.items;
    let reader = Reader {
        plan,
        page,
        items,
        evidence: &evidence,
        url,
        slots,
        attempt: &attempt,
        passed: Some(passed),
        start: None,
    };
    let attempts = reader.attempts();
    let next = attempts.iter().find(|attempt| attempt.trial != Some(Trial::Token));
    let is_certain = evidence.more == Some(true)
        || total.is_some_and(|total| total > passed)
        || next.is_some_and(|attempt| !attempt.guessed);
    let is_limited = next.is_some() || (plan.stop.size.is_some() && !can_page);
    let is_full = is_limited && evidence.looks_full && count > 1;
    let is_likely = || {
        total.is_none()
            && (is_full || evidence::way_on(page, slots).is_some() || evidence::is_masked(arrival, &evidence))
    };
    let step = attempts.iter().find(|attempt| attempt.is_given).map(|attempt| attempt.step.clone());
    // A total with no items, and no way to any, answers a question about the count.
    if count == 0 && step.is_none() && evidence.more.is_none() {
        return None;
    }
    (is_certain || is_likely()).then(|| Rest {
        is_certain,
        total: total.filter(|total| *total > passed),
        step,
    })
}

/// A token as a later call's arguments would spell it.
pub(crate) fn spelt(token: &Value) -> Option<String> {
    let text = token.as_str().filter(|text| text.len() >= MIN_TOKEN_CHARS)?;
    Some(Value::from(text).to_string().trim_matches('"').to_owned())
}

/// The lists that a run has seen a page of.
#[derive(Default)]
pub(crate) struct Sightings {
    /// The first page of each, and where all its awaited pages lay.
    lists: IndexMap<u64, (Sighting, Vec<Span>)>,
}

impl Sightings {
    /// Whether a call with these arguments goes on from an earlier page, which then needs no warning.
    pub(crate) fn goes_on(&mut self, arguments: &[u8]) -> bool {
        let mut goes_on = false;
        for (sighting, _) in self.lists.values_mut() {
            if sighting.token.take_if(|token| memmem::find(arguments, token.as_bytes()).is_some()).is_some() {
                sighting.warning = None;
                goes_on = true;
            }
        }
        goes_on
    }

    pub(crate) fn add(&mut self, sighting: Sighting) {
        let Sighting { position, span, .. } = sighting;
        let (known, spans) = self.lists.entry(sighting.list).or_insert((sighting, Vec::new()));
        // A walk has no span, and reads whatever the pages before it left out.
        match span {
            Some(span) => spans.push(span),
            None => spans.clear(),
        }
        if known.position != position {
            known.warning = None;
        }
    }

    /// One for each operation.
    pub(crate) fn warnings(self) -> Vec<String> {
        let mut by_operation: IndexMap<String, (String, usize)> = IndexMap::new();
        for (Sighting { operation, warning, .. }, spans) in self.lists.into_values() {
            let fault = by_hand::fault(&spans).filter(|_| spans.len() > 1);
            let fault = fault.map(|fault| format!("{operation} {fault}. Use `.all()` or `for await`."));
            if let Some(warning) = warning.or(fault) {
                by_operation.entry(operation).or_insert((warning, 0)).1 += 1;
            }
        }
        let sentence = |(warning, calls)| match calls {
            1 => warning,
            calls => format!("{warning} This holds for {calls} of its calls."),
        };
        by_operation.into_values().map(sentence).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn first_page(list: u64) -> Sighting {
        Sighting {
            operation: "bins.list".into(),
            list,
            position: Some(0),
            warning: Some("More.".into()),
            token: Some(format!("token-{list}")),
            span: None,
        }
    }

    #[test]
    fn only_lists_that_nothing_went_on_from_are_warned_of() {
        let mut sightings = Sightings::default();
        for list in 1..=5 {
            sightings.add(first_page(list));
        }
        sightings.add(Sighting { list: 1, position: Some(7), ..Sighting::default() });
        sightings.add(Sighting { list: 2, ..Sighting::default() });
        assert!(sightings.goes_on(br#"{"from":"token-3"}"#));
        sightings.add(first_page(4));
        assert_eq!(sightings.warnings(), ["More. This holds for 2 of its calls."]);
    }
}
