//! Finds the run that a client's `notifications/cancelled` means. It may arrive on another replica.

use std::collections::HashMap;

use parking_lot::Mutex;
use rmcp::model::RequestId;
use tokio_util::sync::CancellationToken;

use crate::keys::Caller;

/// Request ids are unique only within a session.
pub(super) fn key(caller: &Caller, session: &str, request: &RequestId) -> String {
    format!("{} {} {session} {request:?}", caller.org_id, caller.id)
}

/// The requests under way on this replica.
#[derive(Default)]
pub(crate) struct Cancellable(Mutex<HashMap<String, CancellationToken>>);

pub(super) struct Registration<'a>(&'a Cancellable, String);

impl Cancellable {
    pub(super) fn register(&self, key: String, token: CancellationToken) -> Registration<'_> {
        self.0.lock().insert(key.clone(), token);
        Registration(self, key)
    }

    pub(crate) fn cancel(&self, key: &str) {
        if let Some(token) = self.0.lock().get(key) {
            token.cancel();
        }
    }
}

impl Drop for Registration<'_> {
    fn drop(&mut self) {
        self.0.0.lock().remove(&self.1);
    }
}
