//! A hit that needs an id is of little use without the operation that finds that id.

use super::index::{Profile, Term, stem};
use super::lexicon::Action;
use crate::text::words;
use crate::{Bundle, Category, Location, Operation, Visible};

/// How many of the best hits get their finders.
const HITS_SERVED: usize = 5;
/// Finders go after this many hits, so they never push the best ones down.
const FIRST_SLOT: usize = 5;
const MAX_FINDERS: usize = 3;
const MAX_TEXT_SEARCHES: usize = 3;

/// Moves or inserts the finders of the best hits right after those hits. With `named`, the scores of
/// a query that names a particular thing, the API's own searches come too.
pub(super) fn add_finders(
    bundle: &Bundle,
    order: &mut Vec<usize>,
    pinned: usize,
    named: Option<&Vec<f32>>,
    visible: Visible<'_>,
) {
    let mut slot = FIRST_SLOT.max(pinned).min(order.len());
    let best: Vec<&Operation> = order.iter().take(HITS_SERVED).map(|hit| &bundle.operations[*hit]).collect();
    let mut add = |finders: &mut dyn Iterator<Item = usize>, most: usize| {
        let last_slot = slot + most;
        for finder in finders {
            if slot < last_slot && !order[..slot].contains(&finder) {
                order.retain(|at| *at != finder);
                order.insert(slot, finder);
                slot += 1;
            }
        }
    };
    // The innermost id that can be found, and the outermost, where a chain starts.
    let of_hit = |hit: &&Operation| {
        let ids = hit.path.split('/').enumerate().filter(|(_, segment)| segment.starts_with('{'));
        let found: Vec<usize> = ids.filter_map(|(at, _)| finder_at(bundle, hit, at, visible)).collect();
        [found.last().copied(), found.first().copied()]
    };
    add(&mut best.iter().flat_map(of_hit).flatten(), MAX_FINDERS);
    if let Some(scores) = named {
        add(
            &mut text_searches(bundle, scores, visible).into_iter().take(MAX_TEXT_SEARCHES),
            MAX_TEXT_SEARCHES,
        );
    }
}

/// The operations that find things by words. First are those whose subject has most to do with the query.
fn text_searches(bundle: &Bundle, scores: &[f32], visible: Visible<'_>) -> Vec<usize> {
    let profiles = &bundle.search_index().profiles;
    let searches = (0..profiles.len()).filter(|at| {
        profiles[*at].takes_text && !bundle.operations[*at].deprecated && visible(&bundle.operations[*at])
    });
    let mut weighed: Vec<(usize, f32)> = (searches.take(64))
        .map(|at| {
            let about_subject = |profile: &Profile| profile.segments.first() == profiles[at].segments.last();
            let others = profiles.iter().zip(scores).filter(|(profile, _)| about_subject(profile));
            (at, scores[at] + others.map(|(_, score)| score + 0.1).sum::<f32>())
        })
        .collect();
    weighed.sort_by(|a, b| b.1.total_cmp(&a.1));
    weighed.into_iter().map(|(at, _)| at).collect()
}

/// The operation that best gives the value of `hit`'s last path parameter.
pub(super) fn finder(bundle: &Bundle, hit: &Operation, visible: Visible<'_>) -> Option<usize> {
    let (wanted, _) =
        hit.path.split('/').enumerate().filter(|(_, segment)| segment.starts_with('{')).last()?;
    finder_at(bundle, hit, wanted, visible)
}

/// The same for the parameter in segment `wanted`.
fn finder_at(bundle: &Bundle, hit: &Operation, wanted: usize, visible: Visible<'_>) -> Option<usize> {
    let index = bundle.search_index();
    let segments: Vec<&str> = hit.path.split('/').collect();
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
        let lists_collection = op.path.trim_end_matches('/').trim_end_matches(".json") == collection;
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
