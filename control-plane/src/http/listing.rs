//! Lists, newest first, a page at a time.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::db::{Moment, Query};
use crate::error::{Kind, Result};

const DEFAULT_LIMIT: u32 = 50;
pub(crate) const MAX_LIMIT: u32 = 500;

/// Which page is wanted.
#[derive(Clone, Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct Paging {
    /// The `nextCursor` of the page before.
    pub cursor: Option<String>,
    /// From 1 to 500. Default: 50.
    pub limit: Option<u32>,
}

/// One page of a list.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Page<T> {
    pub items: Vec<T>,
    /// Null on the last page.
    pub next_cursor: Option<String>,
}

impl Paging {
    fn size(&self) -> usize {
        self.limit.unwrap_or(DEFAULT_LIMIT) as usize
    }

    /// Ends a query, whose `WHERE` is still open, with this page's bounds. `time` and `id` are columns.
    pub(crate) fn bound(&self, mut query: Query, time: &'static str, id: &'static str) -> Result<Query> {
        if !(1..=MAX_LIMIT as usize).contains(&self.size()) {
            return Err(Kind::InvalidRequest.with(format!("`limit` must be from 1 to {MAX_LIMIT}.")));
        }
        if let Some(cursor) = self.cursor.as_deref().filter(|cursor| !cursor.is_empty()) {
            let (at, last) = (cursor.split_once('.'))
                .and_then(|(at, last)| Some((at.parse::<i64>().ok()?, last)))
                .ok_or_else(|| Kind::InvalidRequest.with("`cursor` is not a `nextCursor` of this list."))?;
            query = query
                .then(" AND (")
                .then(time)
                .then(", ")
                .then(id)
                .with(") < (", at)
                .with(", ", last)
                .then(")");
        }
        Ok(query
            .then(" ORDER BY ")
            .then(time)
            .then(" DESC, ")
            .then(id)
            .with(" DESC LIMIT ", self.size() as i64 + 1))
    }

    /// The page in the rows of a query that was [`bound`](Self::bound).
    pub(crate) fn page<T>(&self, mut items: Vec<T>, position: fn(&T) -> (Moment, &str)) -> Page<T> {
        let more = items.len() > self.size();
        items.truncate(self.size());
        let next_cursor =
            items.last().filter(|_| more).map(position).map(|(at, id)| format!("{}.{id}", at.0));
        Page { items, next_cursor }
    }
}

impl<T> Page<T> {
    pub(crate) fn map<U>(self, change: impl FnMut(T) -> U) -> Page<U> {
        Page { items: self.items.into_iter().map(change).collect(), next_cursor: self.next_cursor }
    }
}
