//! A hit that needs an id is of little use without the operation that finds that id.

use super::index::{Term, stem};
use super::lexicon::Action;
use crate::text::words;
use crate::{Bundle, Category, Location, Operation, Visible};

/// How many of the best hits get their finders.
const HITS_SERVED: usize = 5;
/// Finders go after this many hits, so they never push the best ones down.
const FIRST_SLOT: usize = 5;
const MAX_FINDERS: usize = 3;

/// Moves or inserts the finders of the best hits right after those hits.
pub(super) fn add_finders(bundle: &Bundle, order: &mut Vec<usize>, pinned: usize, visible: Visible<'_>) {
    let mut slot = FIRST_SLOT.max(pinned).min(order.len());
    let last_slot = slot + MAX_FINDERS;
    let best: Vec<usize> = order.iter().copied().take(HITS_SERVED).collect();
    for finder in best.into_iter().filter_map(|hit| finder(bundle, &bundle.operations[hit], visible)) {
        if slot < last_slot && !order[..slot].contains(&finder) {
            order.retain(|at| *at != finder);
            order.insert(slot, finder);
            slot += 1;
        }
    }
}

/// The operation that best gives the value of `hit`'s last path parameter.
pub(super) fn finder(bundle: &Bundle, hit: &Operation, visible: Visible<'_>) -> Option<usize> {
    let index = bundle.search_index();
    let segments: Vec<&str> = hit.path.split('/').collect();
    let wanted = segments.iter().rposition(|segment| segment.starts_with('{'))?;
    let collection = segments[..wanted].join("/");
    let known = collection.matches('{').count();
    let term = |word: &str| index.terms.get(&stem(&word.to_lowercase())).copied();
    let generic = |word: &&str| {
        ["id", "uuid", "sid", "key", "name", "number", "slug", "identifier"]
            .iter()
            .any(|g| word.eq_ignore_ascii_case(g))
    };
    let from_name: Vec<Term> =
        words(segments[wanted]).filter(|word| !generic(word)).filter_map(term).collect();
    let from_path: Vec<Term> = words(segments[wanted.saturating_sub(1)]).filter_map(term).collect();
    let searching: Vec<Term> =
        ["search", "find", "lookup", "query", "filter"].into_iter().filter_map(term).collect();

    let candidates =
        bundle.operations.iter().zip(&index.profiles).enumerate().filter(|(_, (op, profile))| {
            (op.category == Category::Read || profile.action == Action::List)
                && !op.deprecated
                && !std::ptr::eq(*op, hit)
        });
    let scored = candidates.filter_map(|(at, (op, profile))| {
        let is_search = |segment: &&Vec<Term>| segment.iter().any(|term| searching.contains(term));
        let subject = profile.segments.iter().rev().find(|segment| !is_search(segment))?;
        let lists_collection =
            op.path.trim_end_matches('/').split('.').next() == collection.split('.').next();
        let about_it = !subject.is_empty() && (*subject == from_name || *subject == from_path);
        if !(lists_collection || about_it) || op.path.ends_with('}') {
            return None;
        }
        let needs = op.parameters.iter().filter(|parameter| parameter.location == Location::Path).count();
        let searches = profile.segments.iter().any(|segment| is_search(&segment));
        let merit = (lists_collection, searches, std::cmp::Reverse((needs, profile.segments.len())));
        (needs <= known && visible(op)).then_some((merit, std::cmp::Reverse(at)))
    });
    scored.max().map(|(_, at)| at.0)
}
