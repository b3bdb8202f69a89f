//! Journals how writes ended. That is done before the next call, and a script that ends does not wait
//! for it, since the run's own record then has them.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use stator_proto::{CallRecord, ControlLink};

/// How long a result waits for the script's next call.
const DELAY: Duration = Duration::from_millis(10);
/// A result that takes longer stays unknown in the journal, which is never wrong.
const GRACE: Duration = Duration::from_secs(1);

pub(super) struct Results {
    link: Arc<dyn ControlLink>,
    unsaved: Mutex<Vec<CallRecord>>,
    saving: tokio::sync::Mutex<()>,
}

impl Results {
    pub(super) fn new(link: Arc<dyn ControlLink>) -> Arc<Self> {
        Arc::new(Self { link, unsaved: Mutex::default(), saving: tokio::sync::Mutex::default() })
    }

    pub(super) fn defer(self: &Arc<Self>, record: CallRecord) {
        self.unsaved.lock().push(record);
        let results = self.clone();
        tokio::spawn(async move {
            tokio::time::sleep(DELAY).await;
            results.save().await;
        });
    }

    /// For the end of the run, whose record has them all.
    pub(super) fn discard(&self) {
        self.unsaved.lock().clear();
    }

    /// Returns once every result so far is in the journal, or has been given up.
    pub(super) async fn save(&self) {
        let _turn = self.saving.lock().await;
        let records = std::mem::take(&mut *self.unsaved.lock());
        if !records.is_empty() {
            let all = futures_util::future::join_all(records.iter().map(|record| self.link.journal(record)));
            let _ = Box::pin(tokio::time::timeout(GRACE, all)).await;
        }
    }
}
