//! Scores operations against a query.

use super::index::{Index, Profile, Term};
use super::lexicon::Action;
use super::query::Query;
use super::{chain, meaning};
use crate::{Bundle, Operation, Visible};

/// The bonus for an operation that is about what was asked and nothing else.
const FOCUS_BONUS: f32 = 0.8;
/// The bonus for one whose own verb is the query's first word.
const VERB_BONUS: f32 = 0.5;
const DEPRECATED_FACTOR: f32 = 0.5;
/// For each further hit that is the same thing in another version of the API, or another verb on its path.
const TWIN_FACTOR: f32 = 0.6;
const SIBLING_FACTOR: f32 = 0.95;
/// For each segment of the path: main resources are near the root.
const DEPTH_FACTOR: f32 = 0.96;
/// How many of the best are looked at again for variety.
const SHORTLIST: usize = 80;

/// The visible operations that best fit `query`, best first. `similarity` is the query's
/// cosine to each of the bundle's passages, or empty without a model.
pub fn rank<'a>(
    bundle: &'a Bundle,
    query: &str,
    similarity: &[f32],
    visible: Visible<'_>,
    limit: usize,
) -> Vec<&'a Operation> {
    let index = bundle.search_index();
    let parsed = Query::parse(index, query);
    let mut scores = lexical(index, &parsed);
    if !parsed.is_field {
        meaning::fuse(&mut scores, similarity);
    }
    for ((score, operation), profile) in scores.iter_mut().zip(&bundle.operations).zip(&index.profiles) {
        let standing = if operation.deprecated { DEPRECATED_FACTOR } else { 1.0 };
        *score *= standing
            * agreement(parsed.action, profile.action)
            * DEPTH_FACTOR.powi(profile.segments.len() as i32);
    }
    let mut shortlist: Vec<(usize, f32)> = scores
        .iter()
        .copied()
        .enumerate()
        .filter(|(at, score)| *score > 0.0 && visible(&bundle.operations[*at]))
        .collect();
    shortlist.sort_by(|a, b| b.1.total_cmp(&a.1));
    shortlist.truncate(SHORTLIST);
    vary(index, &mut shortlist);
    let mut order = exact(bundle, query);
    order.retain(|at| visible(&bundle.operations[*at]));
    let pinned = order.clone();
    order.extend(shortlist.iter().map(|(at, _)| *at).filter(|at| !pinned.contains(at)));
    chain::add_finders(bundle, &mut order, pinned.len(), parsed.has_name.then_some(&scores), visible);
    order.into_iter().take(limit).map(|at| &bundle.operations[at]).collect()
}

/// Keeps one resource from taking every place.
fn vary(index: &Index, hits: &mut [(usize, f32)]) {
    for at in 1..hits.len() {
        let profile = &index.profiles[hits[at].0];
        let earlier = hits[..at]
            .iter()
            .map(|(other, _)| &index.profiles[*other])
            .filter(|other| other.segments == profile.segments);
        hits[at].1 *= earlier
            .map(|other| {
                if other.action == profile.action && other.title == profile.title {
                    TWIN_FACTOR
                } else {
                    SIBLING_FACTOR
                }
            })
            .product::<f32>();
    }
    hits.sort_by(|a, b| b.1.total_cmp(&a.1));
}

/// The operations that `query` names outright: by name, operationId, route, path or method name.
fn exact(bundle: &Bundle, query: &str) -> Vec<usize> {
    let mut found: Vec<usize> = bundle.position(query).into_iter().collect();
    if found.is_empty() && !query.contains(' ') {
        // A plain word such as `list` is a method of many namespaces, and names none of them.
        let distinctive = crate::text::words(query).nth(1).is_some();
        let names = |op: &Operation| {
            let names = [Some(op.name.as_str()), Some(op.member()), op.operation_id.as_deref()];
            op.path == query
                || (distinctive && names.into_iter().flatten().any(|name| name.eq_ignore_ascii_case(query)))
        };
        found.extend(
            bundle.operations.iter().enumerate().filter(|(_, op)| names(op)).map(|(at, _)| at).take(8),
        );
    }
    found
}

fn lexical(index: &Index, query: &Query) -> Vec<f32> {
    let count = index.profiles.len();
    let (mut scores, mut best) = (vec![0.0f32; count], vec![0.0f32; count]);
    let mut asked = vec![0.0f32; index.rarity.len()];
    for concept in &query.concepts {
        for &(term, weight) in concept {
            asked[term as usize] = asked[term as usize].max(weight.min(1.0));
            for &(at, strength) in &index.postings[term as usize] {
                best[at as usize] = best[at as usize].max(weight * strength * index.rarity[term as usize]);
            }
        }
        scores.iter_mut().zip(&mut best).for_each(|(score, best)| *score += std::mem::take(best));
    }
    for (score, profile) in scores.iter_mut().zip(&index.profiles).filter(|(score, _)| **score > 0.0) {
        let said = query.concepts.iter().take(1).flatten().filter(|(term, _)| profile.verbs.contains(term));
        let verb = said.map(|(_, weight)| weight.min(1.0)).fold(0.0, f32::max);
        *score *= 1.0 + FOCUS_BONUS * focus(index, profile, &asked) + VERB_BONUS * verb;
    }
    scores
}

/// How much of what an operation is about was asked for, from 0 to 1.
fn focus(index: &Index, profile: &Profile, asked: &[f32]) -> f32 {
    let share = |terms: &mut dyn Iterator<Item = &Term>| {
        let weighed = terms.map(|term| (index.rarity[*term as usize], asked[*term as usize]));
        let (all, met) =
            weighed.fold((0.0, 0.0), |(all, met), (rarity, asked)| (all + rarity, met + rarity * asked));
        if all > 0.0 { met / all } else { 0.0 }
    };
    (share(&mut profile.segments.iter().flatten()) + share(&mut profile.title.iter())) / 2.0
}

fn agreement(asked: Option<Action>, offered: Action) -> f32 {
    use Action::{Act, Create, Delete, List, Read, Update};
    match (asked, offered) {
        (Some(asked), _) if asked == offered => 1.35,
        (Some(List | Read), List | Read) => 1.25,
        (Some(Create | Update), Create | Update) => 1.1,
        (Some(Act), Create | Update | Delete) => 1.25,
        (_, Delete) => 0.9,
        _ => 1.0,
    }
}
