//! What one replica tells the others. A notice can be lost, so each has a backstop.

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use serde::{Deserialize, Serialize};

use crate::Plane;
use crate::error::{Kind, Result};

const SEND_TIME: Duration = Duration::from_millis(200);

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) enum Notice {
    /// Something cached has changed. Caches also expire by themselves.
    Changed,
    /// A client cancelled the MCP request with this key. Runs also have a deadline.
    Cancelled(String),
    /// A client answered the elicitation with this key. Otherwise the approval stays open.
    Answered(String, Option<bool>),
}

fn apply(plane: &Plane, notice: &Notice) {
    match notice {
        Notice::Changed => {
            plane.keys.clear();
            plane.active.clear();
            plane.credentials.clear();
        }
        Notice::Cancelled(key) => plane.cancellable.cancel(key),
        Notice::Answered(key, approved) => plane.questions.answer(key, *approved),
    }
}

/// Acts on `notice` here, and passes it on.
pub(crate) async fn announce(plane: &Plane, notice: Notice) {
    apply(plane, &notice);
    if let Some((nats, subjects)) = plane.dispatcher.nats()
        && let Ok(payload) = serde_json::to_vec(&notice)
    {
        let _ = tokio::time::timeout(SEND_TIME, nats.publish(subjects.changes(), payload.into())).await;
    }
}

pub(crate) async fn listen(plane: &Arc<Plane>) -> Result<()> {
    let Some((nats, subjects)) = plane.dispatcher.nats() else { return Ok(()) };
    let failed = |error| Kind::Unavailable.with("cannot subscribe on NATS").because(error);
    let (mut notices, shared) = (nats.subscribe(subjects.changes()).await.map_err(failed)?, plane.clone());
    plane.background(async move {
        while let Some(message) = notices.next().await {
            // For a notice from a newer release, forgetting is the safe reading.
            apply(&shared, &serde_json::from_slice(&message.payload).unwrap_or(Notice::Changed));
        }
    });
    Ok(())
}
