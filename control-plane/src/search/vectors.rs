//! The vectors of a bundle's operations: built in the background, and stored beside the bundle for
//! every replica. Search works without them.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use stator_bundle::search::{PASSAGES_EACH, passages};
use stator_embedding::Model;
use tokio::sync::{Mutex, Semaphore};

use crate::Plane;
use crate::bundles::Loaded;
use crate::error::{Error, Result};

/// Part of the file's name, so that releases which differ in it never read each other's files. It
/// covers the layout, which is the rows as little-endian `f32`, and the text that is embedded.
const FORMAT_VERSION: u32 = 1;
const RETRY_AFTER: Duration = Duration::from_secs(30);

/// One build at a time, since each takes every core.
static BUILDING: Semaphore = Semaphore::const_new(1);

#[derive(Default)]
pub(crate) struct Vectors {
    rows: OnceLock<Vec<f32>>,
    /// Held while they are prepared. It keeps the time of a failure.
    attempt: Mutex<Option<Instant>>,
}

impl Vectors {
    /// Each passage's cosine to `query`, or nothing while the vectors are missing. This blocks.
    pub(super) fn similarity(&self, model: Option<&Model>, query: &str) -> Vec<f32> {
        let Some((rows, model)) = self.rows.get().zip(model) else { return Vec::new() };
        model
            .embed(&[query])
            .map(|asked| stator_embedding::similarity(rows, &asked.concat()))
            .unwrap_or_default()
    }
}

pub(crate) fn prepare_in_background(plane: &Arc<Plane>, loaded: &Arc<Loaded>) {
    if plane.model.is_some() && loaded.vectors.rows.get().is_none() {
        let (shared, loaded) = (plane.clone(), loaded.clone());
        plane.background(async move {
            let Ok(mut failed) = loaded.vectors.attempt.try_lock() else { return };
            if failed.is_none_or(|at| at.elapsed() > RETRY_AFTER)
                && let Err(error) = prepare(&shared, &loaded).await
            {
                tracing::warn!(digest = loaded.digest, "search goes on without vectors: {error}");
                *failed = Some(Instant::now());
            }
        });
    }
}

pub(crate) async fn prepare(plane: &Plane, loaded: &Loaded) -> Result<()> {
    let Some(model) = plane.model.clone().filter(|_| loaded.vectors.rows.get().is_none()) else {
        return Ok(());
    };
    let (path, store) =
        (format!("vectors/{}/{}.v{FORMAT_VERSION}", loaded.digest, model.id()), &plane.bundles.store);
    let stored = async || {
        Ok::<_, Error>(
            store
                .get(&path)
                .await?
                .and_then(|bytes| decode(&bytes, loaded.bundle.operations.len() * PASSAGES_EACH)),
        )
    };
    let mut rows = stored().await?;
    if rows.is_none() {
        let _turn = BUILDING.acquire().await;
        // Another replica may have finished meanwhile.
        rows = stored().await?;
        if rows.is_none() {
            let passages = passages(&loaded.bundle);
            let built = tokio::task::spawn_blocking(move || model.embed(&passages))
                .await?
                .map_err(Error::internal)?
                .concat();
            store.put(&path, built.iter().flat_map(|value| value.to_le_bytes()).collect()).await?;
            tracing::info!(digest = loaded.digest, "built the vectors for search");
            rows = Some(built);
        }
    }
    let _ = loaded.vectors.rows.set(rows.unwrap_or_default());
    Ok(())
}

/// Nothing if the file is damaged, which shows as rows that are not of length 1.
fn decode(bytes: &[u8], count: usize) -> Option<Vec<f32>> {
    let values: Vec<f32> = bytes.as_chunks().0.iter().map(|value| f32::from_le_bytes(*value)).collect();
    let width =
        values.len().checked_div(count).filter(|width| *width > 0 && width * count == values.len())?;
    values
        .chunks(width)
        .all(|row| (row.iter().map(|value| value * value).sum::<f32>() - 1.0).abs() < 1e-3)
        .then_some(values)
}
