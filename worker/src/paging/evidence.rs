//! What one page says about the rest of its list.

use serde_json::Value;
use stator_bundle::plan::names::{
    self, CURSOR_FIELDS, LAST_FIELDS, MORE_FIELDS, MORE_HEADERS, NEXT_URL_FIELDS, PARTIAL_FIELDS,
    SIZE_FIELDS, TOTAL_FIELDS, TOTAL_HEADERS,
};
use stator_bundle::plan::{PagePlan, Way};
use stator_bundle::text::squash;

use super::page::{Field, Page, argument, is_filled, is_structure, link_to};
use super::slots::{Slots, same};
use super::walk::Arrival;

/// The sizes that APIs give their pages.
const USUAL_SIZES: [u64; 11] = [10, 15, 20, 25, 30, 50, 100, 200, 250, 500, 1000];
/// An API that lowers the size that was asked for does not go below this.
const LEAST_CAP: u64 = 50;

/// The number of items in all pages.
#[derive(Clone, Copy)]
pub(super) struct Total {
    pub count: u64,
    /// It cannot be the count of this page alone, which some APIs also call a total.
    pub is_sure: bool,
}

pub(super) struct Evidence {
    /// The items on this page.
    pub count: u64,
    /// What a flag says of more pages.
    pub more: Option<bool>,
    pub total: Option<Total>,
    /// A link or a token is null, or there are links to other pages and none to the next.
    pub has_null_link: bool,
    /// It has fewer items than a page can.
    pub is_short: bool,
    /// It has as many items as pages have, or usually have.
    pub looks_full: bool,
}

impl Evidence {
    /// `largest` is the most items that such a page has had.
    pub(super) fn of(page: &Page<'_>, plan: &PagePlan, slots: &Slots, count: u64, largest: u64) -> Self {
        let stop = &plan.stop;
        let asked = stop.size.as_deref().and_then(|slot| slots.number(slot));
        let echoed = page.number(SIZE_FIELDS).filter(|size| *size >= count);
        // The API may allow less than was asked for, and say so only by its echo.
        let honoured = match asked {
            Some(asked) => stop.max_size.map(|most| most.min(asked)),
            None => stop.default_size,
        };
        let size = honoured.or(echoed.filter(|echoed| Some(*echoed) != asked));
        let is_short = count < size.unwrap_or(0).min(echoed.unwrap_or(u64::MAX)).max(largest);
        let is_usual = USUAL_SIZES.contains(&count) && (asked.is_none() || count >= LEAST_CAP);
        let is_at_size = size.or(asked).is_some_and(|size| count == size);
        Self {
            count,
            more: more(page, plan),
            total: total(page, plan, count, is_short),
            has_null_link: has_null_link(page),
            is_short,
            looks_full: count > 0 && !is_short && (is_usual || is_at_size),
        }
    }

    /// Whether a total that can be trusted is reached.
    pub(super) fn is_counted_out(&self, passed: u64) -> bool {
        self.total.is_some_and(|total| total.is_sure && passed >= total.count)
    }
}

fn more(page: &Page<'_>, plan: &PagePlan) -> Option<bool> {
    if let Some(path) = &plan.stop.more {
        return page.at(path)?.get().parse().ok();
    }
    let is_last = page.envelope(LAST_FIELDS).find_map(Field::flag);
    let in_body = page.envelope(MORE_FIELDS).find_map(Field::flag).or(is_last.map(|is_last| !is_last));
    in_body.or_else(|| page.parsed_header(MORE_HEADERS))
}

fn total(page: &Page<'_>, plan: &PagePlan, count: u64, is_short: bool) -> Option<Total> {
    let size = plan.stop.size.as_deref().map(squash);
    let fields = page.envelope(TOTAL_FIELDS).filter(|field| Some(&field.leaf) != size.as_ref());
    let in_body = fields.filter_map(Field::number).find(|total| *total >= count);
    match page.parsed_header(TOTAL_HEADERS).filter(|total| *total >= count) {
        Some(total) => Some(Total { count: total, is_sure: true }),
        None => in_body.map(|total| Total { count: total, is_sure: total > count || is_short }),
    }
}

fn has_null_link(page: &Page<'_>) -> bool {
    let links = page.header("link").unwrap_or_default();
    let is_null = |field: &Field<'_>| matches!(field.raw.get(), "null" | "\"\"");
    let mut fields =
        page.named(NEXT_URL_FIELDS).chain(page.named(CURSOR_FIELDS)).chain(page.named(&["nextoffset"]));
    fields.any(is_null)
        || ["prev", "first", "last"].iter().any(|relation| link_to(&links, relation).is_some())
        || page.header("x-next-page").is_some_and(|text| text.is_empty())
}

/// The name of a field or header that seems to lead on, unless it only repeats what was sent.
pub(super) fn way_on(page: &Page<'_>, slots: &Slots) -> Option<String> {
    let is_echo = |value: Value| slots.values().any(|sent| same(sent, &value));
    let leads_on = |field: &&Field<'_>| {
        let parent = field.parents().last().map(|name| squash(name)).unwrap_or_default();
        let is_named = match field.leaf.as_str() {
            "after" => names::is_envelope(&parent),
            leaf if is_structure(field.raw) => {
                field.raw.get().starts_with('[') && CURSOR_FIELDS.contains(&leaf)
            }
            leaf => {
                names::leads_on(leaf)
                    || NEXT_URL_FIELDS.contains(&&*parent)
                    || CURSOR_FIELDS.contains(&&*parent)
            }
        };
        is_named
            && (page.is_about_pages(field) || names::leads_on(&parent) || field.leaf.len() > "continue".len())
            && is_filled(field.raw)
            && argument(field.raw).is_some_and(|value| !is_echo(value))
    };
    if let Some(field) = page.fields.iter().find(leads_on) {
        return Some(field.path());
    }
    if page.header("link").is_some_and(|links| link_to(&links, "next").is_some()) {
        return Some("Link".into());
    }
    let header = page.headers.iter().find(|(name, value)| {
        let value = String::from_utf8_lossy(value.as_bytes());
        !matches!(&*value, "" | "0" | "null" | "false" | "true")
            && !name.as_str().starts_with("x-nextjs")
            && names::leads_on(&squash(name.as_str()))
            && !is_echo(value.into())
    });
    header.map(|(name, _)| name.to_string())
}

/// Whether the call's `fields` seems to have kept the token of a full page out of the answer.
pub(super) fn is_masked(Arrival { plan, page, slots, .. }: &Arrival<'_>, evidence: &Evidence) -> bool {
    let takes_token = plan.next.iter().any(|way| matches!(way, Way::Token { is_guess: false, .. }));
    let has_only_items = page.fields.iter().all(|field| page.list.starts_with(&field.names));
    slots.has_mask && takes_token && evidence.looks_full && !page.list.is_empty() && has_only_items
}

/// Whether the headers speak of other pages.
pub(super) fn is_in_headers(page: &Page<'_>) -> bool {
    page.headers.keys().map(|name| name.as_str()).any(|name| {
        name == "link"
            || TOTAL_HEADERS.contains(&name)
            || MORE_HEADERS.contains(&name)
            || names::leads_on(&name.replace('-', ""))
    })
}

/// The field by which the API says that it left some items out.
pub(super) fn partial(page: &Page<'_>) -> Option<String> {
    let failed_shards = page.fields.iter().filter(|field| field.names == ["_shards", "failed"]);
    (page.envelope(PARTIAL_FIELDS).chain(failed_shards))
        .find(|field| is_filled(field.raw) && field.flag() != Some(false))
        .map(Field::path)
}
