//! Bundles by digest: in memory, then in a folder, then from the control plane.
//!
//! Bytes are checked against the digest wherever they come from, and the folder is opened as a
//! capability, so no name can lead out of it.

use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use cap_std::fs::Dir;
use indexmap::IndexMap;
use parking_lot::Mutex;
use stator_bundle::Bundle;
use stator_proto::{ErrorCode, Failure, LinkError};
use tokio::sync::OnceCell;

/// Decoded bundles are dropped, least recently used first, beyond this many operations in all.
const MAX_OPERATIONS_IN_MEMORY: usize = 50_000;
const MAX_FILES: usize = 256;

struct Entry {
    bundle: Arc<OnceCell<Arc<Bundle>>>,
    last_used: u64,
}

pub(crate) struct Bundles {
    entries: Mutex<(IndexMap<String, Entry>, u64)>,
    folder: Option<Arc<Dir>>,
}

impl Bundles {
    pub(crate) fn new(path: Option<PathBuf>) -> Self {
        let authority = cap_std::ambient_authority();
        let folder = path.and_then(|path| {
            let opened = Dir::create_ambient_dir_all(&path, authority)
                .and_then(|()| Dir::open_ambient_dir(&path, authority));
            opened
                .inspect_err(|error| tracing::warn!("bundles are not cached in {}: {error}", path.display()))
                .ok()
        });
        Self { entries: Mutex::default(), folder: folder.map(Arc::new) }
    }

    pub(crate) fn insert(&self, digest: &str, bundle: Arc<Bundle>) {
        let _ = self.cell(digest).set(bundle);
    }

    /// Runs that want the same bundle share one fetch.
    pub(crate) async fn get(
        &self,
        digest: &str,
        fetch: impl Future<Output = Result<Bytes, LinkError>>,
    ) -> Result<Arc<Bundle>, Failure> {
        let loaded = self.cell(digest).get_or_try_init(|| Box::pin(self.load(digest, fetch))).await.cloned();
        loaded.map_err(|cause| {
            ErrorCode::AtCapacity.with(format!("The API's bundle could not be loaded: {cause}."))
        })
    }

    fn cell(&self, digest: &str) -> Arc<OnceCell<Arc<Bundle>>> {
        let (entries, clock) = &mut *self.entries.lock();
        *clock += 1;
        if let Some(entry) = entries.get_mut(digest) {
            entry.last_used = *clock;
            return entry.bundle.clone();
        }
        entries.sort_by(|_, a, _, b| b.last_used.cmp(&a.last_used));
        let mut total = 0;
        entries.retain(|_, entry| {
            total += entry.bundle.get().map_or(0, |bundle| bundle.operations.len()) + 10;
            total <= MAX_OPERATIONS_IN_MEMORY
        });
        entries
            .entry(digest.to_owned())
            .or_insert(Entry { bundle: Arc::default(), last_used: *clock })
            .bundle
            .clone()
    }

    async fn load(
        &self,
        digest: &str,
        fetch: impl Future<Output = Result<Bytes, LinkError>>,
    ) -> Result<Arc<Bundle>, String> {
        let (folder, name) = (self.folder.clone(), digest.to_owned());
        let cached =
            blocking(move || Bundle::decode_verified(&folder?.read(&name).ok()?, &name).ok()).await?;
        if let Some(bundle) = cached {
            return Ok(Arc::new(bundle));
        }
        let bytes = fetch.await.map_err(|error| error.to_string())?;
        let (folder, name) = (self.folder.clone(), digest.to_owned());
        blocking(move || {
            let bundle = Bundle::decode_verified(&bytes, &name).map_err(|error| error.to_string())?;
            if let Some(Err(error)) = folder.map(|folder| keep(&folder, &name, &bytes)) {
                tracing::warn!("the bundle {name} could not be cached: {error}");
            }
            Ok(Arc::new(bundle))
        })
        .await?
    }
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, String> {
    tokio::task::spawn_blocking(work).await.map_err(|error| error.to_string())
}

/// A half-written file does no harm: it fails its digest and is fetched again.
fn keep(folder: &Dir, name: &str, bytes: &[u8]) -> std::io::Result<()> {
    let dated =
        |entry: cap_std::fs::DirEntry| Some((entry.metadata().ok()?.modified().ok()?, entry.file_name()));
    let mut files: Vec<_> = folder.entries()?.flatten().filter_map(dated).collect();
    files.sort();
    files.iter().rev().skip(MAX_FILES - 1).try_for_each(|(_, oldest)| folder.remove_file(oldest))?;
    folder.write(name, bytes)
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use stator_bundle::{Api, digest};

    use super::*;

    struct Serves(Vec<u8>, AtomicUsize);

    impl Serves {
        async fn fetch(&self) -> Result<Bytes, LinkError> {
            self.1.fetch_add(1, Ordering::Relaxed);
            Ok(self.0.clone().into())
        }
    }

    fn serves(title: &str) -> Serves {
        Serves(
            Bundle::new(Api { title: title.into(), ..Api::default() }).encode().unwrap(),
            AtomicUsize::new(0),
        )
    }

    #[tokio::test]
    async fn a_cached_file_is_used_only_while_it_matches_its_digest() {
        let (folder, link) = (tempfile::tempdir().unwrap(), serves("right"));
        let name = digest(&link.0);
        let restart =
            async || Bundles::new(Some(folder.path().into())).get(&name, link.fetch()).await.unwrap();
        restart().await;
        restart().await;
        assert_eq!(link.1.load(Ordering::Relaxed), 1);
        std::fs::write(folder.path().join(&name), serves("swapped").0).unwrap();
        assert_eq!(restart().await.title, "right");
        assert_eq!(link.1.load(Ordering::Relaxed), 2);
    }

    #[tokio::test]
    async fn other_bytes_and_names_outside_the_folder_are_refused() {
        let (folder, link) = (tempfile::tempdir().unwrap(), serves("right"));
        let bundles = Bundles::new(Some(folder.path().join("cache")));
        assert!(bundles.get("../escape", link.fetch()).await.unwrap_err().message.contains("damaged"));
        assert!(keep(bundles.folder.as_ref().unwrap(), "../escape", b"x").is_err());
        assert!(!folder.path().join("escape").exists());
    }
}
