//! Decoded bundles, kept in memory by digest.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use parking_lot::Mutex;
use stator_bundle::Bundle;
use stator_compiler::Compiled;
use tokio::sync::{OnceCell, Semaphore};

use super::BundleStore;
use crate::error::{Error, Kind, Result};
use crate::search::vectors::Vectors;
use crate::view::Views;

/// Of stored bytes. A decoded bundle takes some thirty times as much.
const CACHE_BYTES: usize = 16 << 20;
const PARALLEL_COMPILATIONS: usize = 2;

/// A bundle, with what is derived from it once.
pub(crate) struct Loaded {
    pub bundle: Arc<Bundle>,
    pub digest: String,
    /// The manifest's `analyticsTags`, as JSON.
    pub tags: String,
    pub views: Views,
    pub vectors: Vectors,
    stored_bytes: usize,
}

impl Loaded {
    fn new(bundle: Bundle, digest: &str, stored_bytes: usize) -> Arc<Self> {
        let tags = serde_json::to_string(&bundle.manifest.analytics_tags).unwrap_or_default();
        Arc::new(Self {
            bundle: Arc::new(bundle),
            digest: digest.into(),
            tags,
            views: Views::default(),
            vectors: Vectors::default(),
            stored_bytes,
        })
    }
}

type Slot = Arc<OnceCell<Arc<Loaded>>>;

pub(crate) struct Bundles {
    pub store: BundleStore,
    /// With the time of the last use.
    slots: Mutex<HashMap<String, (Slot, Instant)>>,
    /// A compilation can take hundreds of megabytes.
    pub compiling: Arc<Semaphore>,
}

pub(crate) fn storage_path(digest: &str) -> String {
    format!("bundles/{digest}.stator")
}

fn unusable(digest: &str, why: impl std::fmt::Display) -> Error {
    Kind::Unavailable
        .with(format!("The bundle {} cannot be used: {why}. Upload its spec again.", storage_path(digest)))
}

impl Bundles {
    pub(crate) fn new(store: BundleStore) -> Self {
        Self { store, slots: Mutex::default(), compiling: Arc::new(Semaphore::new(PARALLEL_COMPILATIONS)) }
    }

    /// Always writes, so that uploading again repairs a damaged file.
    pub(crate) async fn save(&self, Compiled { bundle, bytes, digest, .. }: Compiled) -> Result<Arc<Loaded>> {
        let loaded = Loaded::new(bundle, &digest, bytes.len());
        self.store.put(&storage_path(&digest), bytes.into()).await?;
        self.keep(&digest, async { Ok(loaded) }).await
    }

    /// The stored form, checked against its digest.
    pub(crate) async fn bytes(&self, digest: &str) -> Result<Bytes> {
        let bytes = self.store.get(&storage_path(digest)).await?;
        let bytes = bytes.ok_or_else(|| unusable(digest, "it is missing from the store"))?;
        if stator_bundle::digest(&bytes) != digest {
            return Err(unusable(digest, "it is damaged, and does not match its digest"));
        }
        Ok(bytes)
    }

    pub(crate) async fn load(&self, digest: &str) -> Result<Arc<Loaded>> {
        let read = async {
            let bytes = self.bytes(digest).await?;
            let size = bytes.len();
            let bundle = tokio::task::spawn_blocking(move || Bundle::decode(&bytes)).await?;
            Ok(Loaded::new(bundle.map_err(|error| unusable(digest, error))?, digest, size))
        };
        self.keep(digest, Box::pin(read)).await
    }

    async fn keep(
        &self,
        digest: &str,
        read: impl Future<Output = Result<Arc<Loaded>>>,
    ) -> Result<Arc<Loaded>> {
        let slot = {
            let mut slots = self.slots.lock();
            let (slot, used) =
                slots.entry(digest.into()).or_insert_with(|| (Slot::default(), Instant::now()));
            *used = Instant::now();
            slot.clone()
        };
        if let Some(loaded) = slot.get() {
            return Ok(loaded.clone());
        }
        let loaded = slot.get_or_try_init(|| read).await.cloned();
        self.evict();
        loaded
    }

    fn evict(&self) {
        let size = |slot: &Slot| slot.get().map_or(0, |loaded| loaded.stored_bytes);
        let mut slots = self.slots.lock();
        let mut total: usize = slots.values().map(|(slot, _)| size(slot)).sum();
        while total > CACHE_BYTES && slots.len() > 1 {
            let oldest = slots.iter().min_by_key(|(_, (_, used))| *used).map(|(digest, _)| digest.clone());
            total -= oldest
                .and_then(|digest| slots.remove(&digest))
                .map_or(total, |(slot, _)| size(&slot).min(total));
        }
    }
}
