//! One search over the sources of a composed one.

use std::collections::VecDeque;

use super::query::Query;
use super::reply::Reply;
use super::{Answer, SearchError, rank, search};
use crate::sdk_index::clients_index;
use crate::text::one_line;
use crate::{Bundle, Operation, Visible};

/// How much each further hit of one source gives way to the others.
const PLACE_FACTOR: f32 = 0.9;

/// One of the sources that are searched together.
#[derive(Clone, Copy)]
#[allow(missing_docs)]
pub struct Scope<'a> {
    pub bundle: &'a Bundle,
    /// The query's cosine to each of the bundle's passages, or empty without a model.
    pub similarity: &'a [f32],
    pub visible: Visible<'a>,
}

impl<'a> Scope<'a> {
    /// Its hits, each with how much of the query it has. Unlike a rank's score, that does not depend
    /// on the size of the API.
    fn hits(&self, query: &str, limit: usize) -> VecDeque<(f32, &'a Operation)> {
        let index = self.bundle.search_index();
        let concepts = Query::parse(index, query).concepts;
        let share = |(place, operation): (i32, &'a Operation)| {
            let at = self.bundle.position(&operation.name).unwrap_or_default();
            let strength = |term| {
                index.postings[term as usize]
                    .iter()
                    .find(|(own, _)| *own as usize == at)
                    .map_or(0.0, |(_, strength)| *strength)
            };
            let words: f32 = concepts
                .iter()
                .map(|concept| {
                    concept.iter().map(|(term, weight)| weight * strength(*term)).fold(0.0, f32::max)
                })
                .sum();
            let meaning = super::meaning::nearest(self.similarity).nth(at).unwrap_or(0.0);
            ((words + 2.0 * meaning) * PLACE_FACTOR.powi(place), operation)
        };
        (0..).zip(rank(self.bundle, query, self.similarity, self.visible, limit)).map(share).collect()
    }

    fn has_named(&self, name: &str) -> bool {
        let mut reply = Reply::new(self.bundle, self.visible);
        // A plain word can be a table here and a topic elsewhere.
        let is_method = name.contains(['.', '/', '_', '-']) || name.contains(char::is_uppercase);
        (is_method && self.bundle.operation(name).is_some_and(self.visible))
            || (name.starts_with(char::is_uppercase) && reply.named_type(name))
    }
}

/// As [`search`], over all of `scopes`. A query that begins with a client's name looks only there.
pub fn search_all(scopes: &[Scope<'_>], query: &str, limit: usize) -> Result<Answer, SearchError> {
    let name = super::checked(query, limit)?;
    let (first, rest) = name.split_once(['.', ' ']).unwrap_or((name, ""));
    let alone =
        |scope: &Scope<'_>, query| search(scope.bundle, query, scope.similarity, limit, scope.visible);
    let index = |scopes: &[Scope<'_>]| {
        clients_index(&scopes.iter().map(|scope| (scope.bundle, scope.visible)).collect::<Vec<_>>(), 6000)
    };
    match (scopes, scopes.iter().find(|scope| scope.bundle.manifest.client() == first)) {
        ([only], _) => return alone(only, query),
        (_, Some(scope)) if rest.trim().is_empty() => {
            return Ok(Answer { text: index(&[*scope]), operations: Vec::new(), matched: true });
        }
        (_, Some(scope)) if !name.contains(' ') => return alone(scope, name),
        _ => {}
    }
    if let [only] = scopes.iter().filter(|scope| scope.has_named(name)).collect::<Vec<_>>().as_slice() {
        return alone(only, name);
    }
    let mut queues: Vec<_> = scopes.iter().map(|scope| (scope, scope.hits(name, limit))).collect();
    // A source that the query names counts as one more word.
    let is_named = |scope: &Scope<'_>| {
        crate::text::words(name).any(|word| word.eq_ignore_ascii_case(scope.bundle.manifest.client()))
    };
    let standing = |(scope, hits): &(&Scope<'_>, VecDeque<(f32, _)>)| {
        hits.front().map_or(-1.0, |(share, _)| share + f32::from(is_named(scope)))
    };
    let mut reply: Option<Reply<'_>> = None;
    for place in 0..limit {
        let best = queues.iter_mut().rev().max_by(|a, b| standing(a).total_cmp(&standing(b)));
        let Some((scope, (_, operation))) = best.and_then(|(scope, hits)| Some((*scope, hits.pop_front()?)))
        else {
            break;
        };
        reply.get_or_insert_with(|| Reply::new(scope.bundle, scope.visible)).hit_of(
            scope.bundle,
            scope.visible,
            place,
            operation,
        );
    }
    Ok(reply.map_or_else(
        || {
            let text = format!(
                "No match for \"{}\". Try other words, or the name of a client:\n{}",
                one_line(name, 100),
                index(scopes)
            );
            Answer { text, operations: Vec::new(), matched: false }
        },
        Reply::finish,
    ))
}
