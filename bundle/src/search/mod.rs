//! Finds operations from a few words, and answers with enough to write the call.

mod chain;
mod index;
mod lexicon;
mod meaning;
mod query;
mod ranking;
mod reply;
mod several;

pub(crate) use index::Index;
pub use meaning::{PASSAGES_EACH, passages};
pub use ranking::rank;
pub use several::{Scope, search_all};

use crate::text::clip;
use crate::{Bundle, Visible};

/// Hits in an answer unless the caller asks otherwise.
pub const DEFAULT_LIMIT: usize = 12;
/// The most hits in an answer.
pub const MAX_LIMIT: usize = 20;
/// The longest query, in characters.
pub const MAX_QUERY_CHARS: usize = 2000;

/// Why a search was not made.
#[derive(Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum SearchError {
    #[error("The query is empty. Say what you want to do, or give the name of a method, namespace or type.")]
    Empty,
    #[error("The query is longer than {MAX_QUERY_CHARS} characters. A few words are enough.")]
    TooLong,
    #[error("`limit` must be a whole number from 1 to {MAX_LIMIT}.")]
    Limit,
}

/// What a search found.
#[derive(Debug)]
pub struct Answer {
    /// For the agent to read.
    pub text: String,
    /// The hits in order, as `METHOD /path`.
    pub operations: Vec<String>,
    /// Whether an operation, a namespace or a type was found.
    pub matched: bool,
}

/// The query without the quotes and brackets that a name comes in.
fn checked(query: &str, limit: usize) -> Result<&str, SearchError> {
    let query = query.trim();
    if query.is_empty() {
        return Err(SearchError::Empty);
    }
    if clip(query, MAX_QUERY_CHARS) != query {
        return Err(SearchError::TooLong);
    }
    if !(1..=MAX_LIMIT).contains(&limit) {
        return Err(SearchError::Limit);
    }
    Ok(query.trim_matches(['`', '"', '\'']).trim_end_matches("()"))
}

/// Answers `query` with at most `limit` of the visible operations.
/// `similarity` is the query's cosine to each of the bundle's [`passages`], or empty without a model.
pub fn search(
    bundle: &Bundle,
    query: &str,
    similarity: &[f32],
    limit: usize,
    visible: Visible<'_>,
) -> Result<Answer, SearchError> {
    let name = checked(query, limit)?;
    let name =
        name.strip_prefix(bundle.manifest.client()).and_then(|rest| rest.strip_prefix('.')).unwrap_or(name);
    let mut reply = reply::Reply::new(bundle, visible);
    let hits = rank(bundle, name, similarity, visible, limit);
    if bundle.operation(name).is_some_and(visible) {
        reply.hits(&hits, reply::Focus::First);
    } else if let Some(members) = reply.namespace_named(name, &hits) {
        reply.namespace(&members, limit);
    } else if reply.named_type(name) {
        reply.hits(&hits, reply::Focus::None);
    } else if hits.is_empty() {
        reply.no_match(query);
        return Ok(Answer { matched: false, ..reply.finish() });
    } else {
        reply.hits(&hits, reply::Focus::Best);
    }
    Ok(reply.finish())
}
