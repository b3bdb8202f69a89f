//! What an embedding model reads of a bundle, and how its verdict joins the lexical one.

use super::index::fixed_segments;
use crate::text::{one_line, words};
use crate::{Bundle, Location, Operation};

/// How many passages an operation has.
pub const PASSAGES_EACH: usize = 2;
const MAX_INPUTS: usize = 24;
/// The share of meaning in a fused score.
const MEANING_SHARE: f32 = 0.6;
/// Under this cosine, an operation that shares no word with the query is no match.
const LEAST_SIMILARITY: f32 = 0.25;

/// The texts to embed. For each operation, one says what it does, and one what it takes: a general
/// update is often asked for by one of its fields.
pub fn passages(bundle: &Bundle) -> Vec<String> {
    let spoken = |text: &str| words(text).collect::<Vec<_>>().join(" ").to_lowercase();
    let both = |operation: &Operation| -> [String; PASSAGES_EACH] {
        let path = fixed_segments(operation).map(spoken).collect::<Vec<_>>().join(" ");
        let title = if operation.summary.is_empty() {
            spoken(operation.member())
        } else {
            one_line(&operation.summary, 120)
        };
        let mut body = bundle.types.shape(operation.request_content().map(|content| &content.schema));
        if body.items().next().is_some() {
            body = bundle.types.shape(body.items());
        }
        let parameters = operation.parameters.iter().filter(|one| one.location != Location::Path);
        let names = body.properties().into_keys().chain(parameters.map(|one| one.name.as_str()));
        let inputs = names.take(MAX_INPUTS).map(spoken).collect::<Vec<_>>().join(", ");
        [one_line(&operation.description, 240), inputs].map(|detail| format!("{title}. {path}. {detail}"))
    };
    bundle.operations.iter().flat_map(both).collect()
}

/// Each operation's cosine to the query, which is that of its nearest passage.
pub(super) fn nearest(similarity: &[f32]) -> impl Iterator<Item = f32> {
    similarity.chunks_exact(PASSAGES_EACH).map(|cosines| cosines.iter().copied().fold(-1.0, f32::max))
}

/// Brings both kinds of score to the range from 0 to 1, and mixes them.
pub(super) fn fuse(scores: &mut [f32], similarity: &[f32]) {
    let cosines: Vec<f32> = nearest(similarity).collect();
    if cosines.len() != scores.len() {
        return;
    }
    let highest = |values: &[f32]| values.iter().copied().fold(f32::EPSILON, f32::max);
    let (best_words, best_meaning) = (highest(scores), highest(&cosines));
    let usual = (cosines.iter().sum::<f32>() / cosines.len() as f32).min(best_meaning / 2.0);
    for (score, cosine) in
        scores.iter_mut().zip(cosines).filter(|(score, cosine)| **score > 0.0 || *cosine >= LEAST_SIMILARITY)
    {
        let meaning = ((cosine - usual) / (best_meaning - usual)).max(0.0);
        *score = (1.0 - MEANING_SHARE) * *score / best_words + MEANING_SHARE * meaning * meaning;
    }
}
