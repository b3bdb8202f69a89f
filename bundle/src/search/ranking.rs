//! Scores operations against a query.

use super::chain;
use super::index::{Index, Profile, Term};
use super::lexicon::Action;
use super::query::Query;
use crate::{Bundle, Operation, Visible};

/// The bonus for an operation that is about what was asked and nothing else.
const FOCUS_BONUS: f32 = 0.8;
const DEPRECATED_FACTOR: f32 = 0.5;

/// The visible operations that best fit `query`, best first.
pub fn rank<'a>(bundle: &'a Bundle, query: &str, visible: Visible<'_>, limit: usize) -> Vec<&'a Operation> {
    let index = bundle.search_index();
    let parsed = Query::parse(index, query);
    let mut scored: Vec<(usize, f32)> = (lexical(index, &parsed).into_iter().enumerate())
        .filter(|(at, score)| *score > 0.0 && visible(&bundle.operations[*at]))
        .map(|(at, score)| {
            (at, if bundle.operations[at].deprecated { score * DEPRECATED_FACTOR } else { score })
        })
        .collect();
    scored.sort_by(|a, b| b.1.total_cmp(&a.1));
    let mut order = exact(bundle, query);
    order.retain(|at| visible(&bundle.operations[*at]));
    let pinned = order.len();
    for (at, _) in scored.iter().take(limit + pinned) {
        if !order.contains(at) {
            order.push(*at);
        }
    }
    chain::add_finders(bundle, &mut order, pinned, visible);
    order.into_iter().take(limit).map(|at| &bundle.operations[at]).collect()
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
            asked[term as usize] = asked[term as usize].max(weight);
            for &(at, strength) in &index.postings[term as usize] {
                best[at as usize] = best[at as usize].max(weight * strength * index.rarity[term as usize]);
            }
        }
        scores.iter_mut().zip(&mut best).for_each(|(score, best)| *score += std::mem::take(best));
    }
    for (score, profile) in scores.iter_mut().zip(&index.profiles).filter(|(score, _)| **score > 0.0) {
        *score *=
            (1.0 + FOCUS_BONUS * focus(index, profile, &asked)) * agreement(query.action, profile.action);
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
    use Action::{Create, Delete, List, Read, Update};
    match (asked, offered) {
        (Some(asked), _) if asked == offered => 1.35,
        (Some(List | Read), List | Read) => 1.25,
        (Some(Create | Update), Create | Update) => 1.1,
        (_, Delete) => 0.9,
        _ => 1.0,
    }
}
