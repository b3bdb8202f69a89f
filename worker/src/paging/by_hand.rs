//! Notices the two mistakes of a script that pages by hand: stepping over items, and stopping at an empty page.

use serde::{Deserialize, Serialize};
use stator_bundle::plan::Way;

use super::evidence::Evidence;
use super::first_page::Rest;
use super::walk::{Arrival, skipped};

/// Where one awaited page lay in its list.
#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize)]
pub(crate) struct Span {
    /// The items before it, where pages go by offset.
    offset: Option<u64>,
    /// The items that it was asked for and left to the next page: the first, and the one after the last.
    withheld: Option<(u64, u64)>,
    /// It has no items, and says that more follow.
    is_hollow: bool,
}

impl Span {
    pub(super) fn of(arrival: &Arrival<'_>, rest: Option<&Rest>) -> Self {
        let Arrival { plan, page, list, slots, .. } = *arrival;
        let count = list.items.len() as u64;
        let is_by_offset = plan.next.iter().any(|way| matches!(way, Way::Offset { .. }));
        let offset = skipped(plan, slots).filter(|_| is_by_offset);
        let asked = plan.stop.size.as_deref().and_then(|slot| slots.number(slot));
        let has_total = Evidence::of(page, plan, slots, count, 0).total.is_some();
        let goes_on = rest.is_some_and(|rest| rest.is_certain);
        // Without a total, a short page may have been filtered, and then its items did use up their offsets.
        let withheld = offset.zip(asked).filter(|(_, asked)| goes_on && has_total && count < *asked);
        Self {
            offset,
            withheld: withheld
                .map(|(offset, asked)| (offset.saturating_add(count), offset.saturating_add(asked))),
            is_hollow: count == 0 && rest.is_some_and(|rest| rest.step.is_some()),
        }
    }
}

/// What is wrong with having read just these pages, in this order. It follows the operation's name.
pub(super) fn fault(spans: &[Span]) -> Option<String> {
    let begins_in =
        |from: u64, to: u64| spans.iter().any(|span| span.offset.is_some_and(|at| (from..to).contains(&at)));
    let is_stepped_over =
        |(from, to): &(u64, u64)| !begins_in(*from, *to) && begins_in(*to, to.saturating_add(1));
    if let Some((from, to)) = spans.iter().filter_map(|span| span.withheld).find(is_stepped_over) {
        return Some(format!(
            "gave fewer items than were asked for, so those from offset {from} up to {to} were never read"
        ));
    }
    spans.last()?.is_hollow.then(|| "was read up to an empty page, after which more follow".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(offset: u64, withheld: Option<(u64, u64)>) -> Span {
        Span { offset: Some(offset), withheld, is_hollow: false }
    }

    #[test]
    fn a_short_page_is_a_fault_only_if_its_rest_is_stepped_over() {
        let capped = at(0, Some((10, 20)));
        assert!(fault(&[capped, at(20, None)]).unwrap().contains("from offset 10 up to 20"));
        assert_eq!(fault(&[capped, at(10, None), at(20, None)]), None);
        assert_eq!(fault(&[capped, at(500, None)]), None);
    }
}
