//! The rules of a stored bundle that match nothing.

use std::sync::Arc;

use stator_bundle::Warning;

use super::Loaded;
use crate::Plane;
use crate::db::{Stored, sql};
use crate::error::Result;

/// All the warnings of the bundle's latest upload.
pub(super) async fn recorded(plane: &Plane, id: &str) -> Result<Vec<Warning>> {
    let row: Option<(Stored<Vec<Warning>>,)> =
        sql!("SELECT warnings FROM bundles WHERE id = $1", id).first(plane.pool()).await?;
    Ok(row.map(|(warnings,)| warnings.0).unwrap_or_default())
}

/// They are worked out anew, since the release that compiled the bundle may not have looked for them.
pub(super) async fn find(plane: &Plane, id: &str, loaded: Arc<Loaded>) -> Result<Vec<Warning>> {
    let recorded = recorded(plane, id).await?;
    let _turn = plane.bundles.compiling.acquire().await;
    let find = move || stator_compiler::lapses::of_stored(&loaded.bundle, &recorded);
    Ok(tokio::task::spawn_blocking(find).await?)
}
