//! Turns a query into the terms of an index.

use std::ops::Bound;

use super::index::{Index, Term, action_of, is_stop_word, stem, tokens};
use super::lexicon::{Action, OBJECT_STARTS};
use crate::text::squash;

const MAX_WORDS: usize = 48;
const RELATED_WEIGHT: f32 = 0.5;
const PREFIX_WEIGHT: f32 = 0.6;
const TYPO_WEIGHT: f32 = 0.8;
/// A plain verb says more about the HTTP method than about the words of the right operation.
const VERB_WEIGHT: f32 = 0.5;

/// A name is mostly a value to pass, and only by chance a word of the spec.
const NAME_WEIGHT: f32 = 0.5;
const IDENTIFIER_WEIGHT: f32 = 4.0;

/// One word of the query: the terms that can stand for it, each with a weight.
pub(super) type Concept = Vec<(Term, f32)>;

#[derive(Debug, Default)]
pub(super) struct Query {
    pub concepts: Vec<Concept>,
    /// What its first plain verb asks for.
    pub action: Option<Action>,
    /// Whether it names a particular thing, whose id must first be looked up.
    pub has_name: bool,
    /// Whether it is nothing but names of fields. These are to be matched, not understood.
    pub is_field: bool,
}

impl Query {
    pub(super) fn parse(index: &Index, text: &str) -> Self {
        let words: Vec<String> = tokens(text).take(MAX_WORDS).map(str::to_lowercase).collect();
        let is_order = matches!(words.as_slice(), [verb, object, ..] if !is_stop_word(verb) && OBJECT_STARTS.split(' ').any(|start| start == object));
        let action = match words.iter().position(|word| action_of(word).is_some()) {
            Some(at) if at == 0 || !is_order => action_of(&words[at]),
            _ => is_order.then_some(Action::Act),
        };
        let names = proper_names(text);
        let mut concepts: Vec<Concept> = Vec::new();
        for (at, word) in words.iter().enumerate() {
            let mut concept = if is_stop_word(word) { Vec::new() } else { concept(index, word) };
            if action_of(word).is_some() && action_of(word) == action {
                concept.iter_mut().for_each(|(_, weight)| *weight *= VERB_WEIGHT);
            }
            if names.contains(word) {
                concept.iter_mut().for_each(|(_, weight)| *weight *= NAME_WEIGHT);
            }
            // "log in" and "web hook" are one word in most specs.
            let joined = words.get(at + 1).and_then(|next| index.terms.get(&stem(&format!("{word}{next}"))));
            concept.extend(joined.map(|term| (*term, 1.0)));
            if !concept.is_empty() && !concepts.contains(&concept) {
                concepts.push(concept);
            }
        }
        let identifiers =
            text.split_whitespace().take(MAX_WORDS).filter(|word| tokens(word).nth(1).is_some());
        let plain = concepts.len();
        concepts.extend(
            identifiers
                .filter_map(|word| Some(vec![(*index.terms.get(&stem(&squash(word)))?, IDENTIFIER_WEIGHT)])),
        );
        let is_field = concepts.len() - plain == text.split_whitespace().count();
        Self { concepts, action, has_name: !names.is_empty(), is_field }
    }
}

/// The capitalised words inside a sentence, in lower case. A heading in title case has none.
fn proper_names(text: &str) -> Vec<String> {
    let words = || {
        text.split_whitespace()
            .take(MAX_WORDS)
            .skip(1)
            .map(|word| word.trim_matches(|c: char| !c.is_alphanumeric()))
    };
    let is_name = |word: &&str| {
        word.starts_with(char::is_uppercase)
            && word.chars().skip(1).all(|c| !c.is_uppercase())
            && word.len() > 1
    };
    if !words().any(|word| word.starts_with(char::is_lowercase)) {
        return Vec::new();
    }
    words().filter(is_name).flat_map(tokens).map(str::to_lowercase).collect()
}

fn concept(index: &Index, word: &str) -> Concept {
    let stemmed = stem(word);
    let exact = index.terms.get(&stemmed).copied();
    let mut concept: Concept = exact.map(|term| (term, 1.0)).into_iter().collect();
    // A rare relative must not outweigh the word itself.
    let damp = |term: Term| {
        exact.map_or(1.0, |own| (index.rarity[own as usize] / index.rarity[term as usize]).min(1.0))
    };
    let related = index.related.get(&stemmed);
    concept.extend(related.into_iter().flatten().map(|term| (*term, RELATED_WEIGHT * damp(*term))));
    if stemmed.len() >= 4 || (exact.is_none() && stemmed.len() == 3) {
        let after = index.terms.range::<str, _>((Bound::Excluded(stemmed.as_str()), Bound::Unbounded));
        let weight = if exact.is_some() { PREFIX_WEIGHT / 2.0 } else { PREFIX_WEIGHT };
        let longer = after.take_while(|(other, _)| other.starts_with(&stemmed)).take(8);
        concept.extend(longer.map(|(_, term)| (*term, weight * damp(*term))));
    }
    if exact.is_none() && related.is_none() && action_of(word).is_none() {
        concept.extend(misspelt(index, word, &stemmed).map(|term| (term, TYPO_WEIGHT)));
    }
    concept
}

/// Terms one slip away from a long word. A slip near the end defeats the stemmer, so the word's
/// beginning is tried too.
fn misspelt<'a>(index: &'a Index, word: &'a str, stemmed: &'a str) -> impl Iterator<Item = Term> + 'a {
    let first = word.get(..1).filter(|_| word.len() >= 5 && word.len() <= 30).unwrap_or("\u{10FFFF}");
    let close = |a: &str, b: &str| a.len().abs_diff(b.len()) <= 1 && strsim::osa_distance(a, b) <= 1;
    (index.terms.range::<str, _>((Bound::Included(first), Bound::Unbounded)))
        .take_while(move |(other, _)| other.starts_with(first))
        .filter(move |(other, _)| {
            let mut beginnings = (other.len() - 1..=other.len() + 1).filter_map(|end| word.get(..end));
            let mostly = other.len() >= 6 && word.len() <= other.len() + 4;
            other.len() >= 4
                && (close(other, stemmed)
                    || close(other, word)
                    || (mostly && beginnings.any(|b| close(other, b))))
        })
        .map(|(_, term)| *term)
}
