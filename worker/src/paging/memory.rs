//! What one run has learnt from the pages of one source.

use std::collections::HashMap;

/// Past this, a repeat is noticed only next to the page that had it.
const MAX_KEYS: usize = 200_000;

#[derive(Default)]
pub(crate) struct Memory {
    /// By walk and item: the page that first had it. A call can be iterated twice, and reads its pages anew.
    seen: HashMap<(u64, u64), u32>,
    /// By operation: the number of its first page, so that only one walk has to find out.
    starts: HashMap<String, u64>,
    /// By operation and the size asked for: the most items that a page has had.
    largest: HashMap<(String, Option<u64>), u64>,
}

impl Memory {
    pub(super) fn saw_before(&self, walk: u64, key: u64, page: u32) -> bool {
        self.seen.get(&(walk, key)).is_some_and(|first| *first < page)
    }

    pub(super) fn remember(&mut self, walk: u64, keys: &[u64], page: u32) {
        for key in keys.iter().take(MAX_KEYS.saturating_sub(self.seen.len())) {
            self.seen.entry((walk, *key)).or_insert(page);
        }
    }

    pub(super) fn start(&self, operation: &str) -> Option<u64> {
        self.starts.get(operation).copied()
    }

    pub(super) fn learn_start(&mut self, operation: &str, start: Option<u64>) {
        self.starts.extend(start.map(|start| (operation.to_owned(), start)));
    }

    /// Notes a page of `count` items, and gives the most that such a page has had.
    pub(super) fn largest_page(&mut self, operation: &str, size: Option<u64>, count: u64) -> u64 {
        let largest = self.largest.entry((operation.to_owned(), size)).or_default();
        *largest = count.max(*largest);
        *largest
    }
}
