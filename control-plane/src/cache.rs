//! Keeps the database off the hot path, while a change still reaches every replica within two seconds.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::error::Result;

/// An entry this old is still used, and is read again in the background.
const REFRESH_AFTER: Duration = Duration::from_millis(750);
/// An entry this old is never used, even while the database is away.
const EXPIRE_AFTER: Duration = Duration::from_millis(1500);
const SWEEP_FROM: usize = 1024;

/// Values that were read a moment ago. Errors are not kept.
pub(crate) struct Recent<K, V>(Arc<Mutex<State<K, V>>>);

struct State<K, V> {
    entries: HashMap<K, Entry<V>>,
    /// Raised by `clear`, so that a read which began before a change is not kept.
    generation: u64,
    sweep_at: usize,
}

struct Entry<V> {
    value: V,
    read_at: Instant,
    refreshing: bool,
}

impl<K, V> Default for Recent<K, V> {
    fn default() -> Self {
        Self(Arc::new(Mutex::new(State { entries: HashMap::new(), generation: 0, sweep_at: SWEEP_FROM })))
    }
}

impl<K: Clone + Eq + Hash + Send + 'static, V: Clone + Send + 'static> Recent<K, V> {
    pub(crate) async fn get<F>(&self, key: K, read: impl FnOnce(K) -> F) -> Result<V>
    where
        F: Future<Output = Result<V>> + Send + 'static,
    {
        let now = Instant::now();
        let (generation, kept) = {
            let mut state = self.0.lock();
            let generation = state.generation;
            match state.entries.get_mut(&key).filter(|entry| now - entry.read_at < EXPIRE_AFTER) {
                Some(entry) if entry.refreshing || now - entry.read_at < REFRESH_AFTER => {
                    return Ok(entry.value.clone());
                }
                Some(entry) => {
                    entry.refreshing = true;
                    (generation, Some(entry.value.clone()))
                }
                None => (generation, None),
            }
        };
        let (state, reading) = (self.0.clone(), read(key.clone()));
        let refresh = Box::pin(async move {
            let value = reading.await?;
            let mut state = state.lock();
            if state.generation == generation {
                state.keep(key, Entry { value: value.clone(), read_at: now, refreshing: false });
            }
            Ok(value)
        });
        match kept {
            Some(value) => {
                tokio::spawn(refresh);
                Ok(value)
            }
            None => refresh.await,
        }
    }

    pub(crate) fn clear(&self) {
        let mut state = self.0.lock();
        state.generation += 1;
        state.entries.clear();
    }
}

impl<K: Eq + Hash, V> State<K, V> {
    fn keep(&mut self, key: K, entry: Entry<V>) {
        if self.entries.len() >= self.sweep_at {
            self.entries.retain(|_, entry| entry.read_at.elapsed() < EXPIRE_AFTER);
            self.sweep_at = SWEEP_FROM.max(2 * self.entries.len());
        }
        self.entries.insert(key, entry);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_value_is_kept_until_a_change() {
        let cache = Recent::default();
        assert_eq!(cache.get("k", async |_| Ok(1)).await.unwrap(), 1);
        assert_eq!(cache.get("k", async |_| Ok(2)).await.unwrap(), 1);
        cache.clear();
        assert_eq!(cache.get("k", async |_| Ok(3)).await.unwrap(), 3);
    }

    #[tokio::test]
    async fn a_read_that_began_before_a_change_is_not_kept() {
        let cache = Recent::default();
        let same = Recent(cache.0.clone());
        let overtaken = move |_| async move {
            same.clear();
            Ok(1)
        };
        cache.get("k", overtaken).await.unwrap();
        assert_eq!(cache.get("k", async |_| Ok(2)).await.unwrap(), 2);
    }
}
