//! The limits of one run: the request's, else the environment's, the manifest's or the operator's, and
//! never above the operator's ceiling. A request can only lower the calls that an uploaded manifest allows.

use stator_proto::Limits;

use super::Order;
use crate::RunLimits;
use crate::sources::Active;

pub(super) fn choose(operator: &RunLimits, active: Option<&Active>, order: &Order) -> Limits {
    let (default, request) = (operator.default, &order.request);
    let manifest = active.map(|active| active.loaded.bundle.manifest.limits.clone()).unwrap_or_default();
    let stored = active.and_then(|active| active.timeout_ms);
    let timeout = [request.timeout_ms, stored, manifest.timeout_ms, order.usual_timeout_ms]
        .into_iter()
        .flatten()
        .find(|ms| *ms > 0);
    let memory = manifest.memory_mb.map(|megabytes| megabytes.saturating_mul(1 << 20));
    let calls = request.max_calls.or(manifest.max_calls).filter(|calls| *calls > 0);
    // On the command line, the request and the manifest come from the same person.
    let most = manifest.max_calls.filter(|_| active.is_some_and(|active| !active.local));
    let calls = calls.into_iter().chain(most).min();
    Limits {
        timeout_ms: timeout.unwrap_or(default.timeout_ms).min(operator.max_timeout_ms),
        memory_bytes: memory.unwrap_or(default.memory_bytes).min(operator.max_memory_bytes),
        max_calls: calls
            .and_then(|calls| u32::try_from(calls).ok())
            .map_or(default.max_calls, |calls| calls.min(default.max_calls)),
        ..default
    }
}
