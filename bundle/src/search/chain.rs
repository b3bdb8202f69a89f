//! A hit that needs an id is of little use without the operation that finds that id.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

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

/// The operations that can give an id, by the collection that they list and by what they are about.
#[derive(Debug, Default)]
pub(super) struct Finders {
    by_path: HashMap<String, Vec<Finder>>,
    by_subject: HashMap<Vec<Term>, Vec<Finder>>,
}

/// The greater is the better.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
struct Finder {
    searches: bool,
    path_parameters: Reverse<usize>,
    depth: Reverse<usize>,
    at: Reverse<usize>,
}

impl Finders {
    pub(super) fn of(bundle: &Bundle, profiles: &[Profile], terms: &BTreeMap<String, Term>) -> Self {
        let searching = ["search", "find", "lookup", "query", "filter"].map(|word| terms.get(&stem(word)));
        let is_search = |segment: &Vec<Term>| segment.iter().any(|term| searching.contains(&Some(term)));
        let mut finders = Self::default();
        for (at, (op, profile)) in bundle.operations.iter().zip(profiles).enumerate() {
            let reads = op.category == Category::Read || profile.action == Action::List;
            let subject = profile.segments.iter().rev().find(|segment| !is_search(segment));
            let Some(subject) = subject.filter(|_| reads && !op.deprecated && !op.path.ends_with('}')) else {
                continue;
            };
            let finder = Finder {
                searches: profile.segments.iter().any(is_search),
                path_parameters: Reverse(
                    op.parameters.iter().filter(|one| one.location == Location::Path).count(),
                ),
                depth: Reverse(profile.segments.len()),
                at: Reverse(at),
            };
            let collection = op.path.trim_end_matches('/').trim_end_matches(".json");
            finders.by_path.entry(collection.into()).or_default().push(finder);
            if !subject.is_empty() {
                finders.by_subject.entry(subject.clone()).or_default().push(finder);
            }
        }
        finders
    }
}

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
    let best = |finders: Option<&Vec<Finder>>| {
        let usable = |finder: &Finder| {
            let op = &bundle.operations[finder.at.0];
            finder.path_parameters.0 <= known && !std::ptr::eq(op, hit) && visible(op)
        };
        finders?.iter().copied().filter(usable).max()
    };
    let Finders { by_path, by_subject } = &index.finders;
    let by_subject = || best(by_subject.get(&from_name)).max(best(by_subject.get(&from_path)));
    best(by_path.get(&collection)).or_else(by_subject).map(|finder| finder.at.0)
}
