//! Keeps a write from leaving once its run has been cancelled or given up.

use std::time::Duration;

use stator_proto::{CallOutcome, CallRecord, ErrorCode, Failure, LinkError};

use super::Run;
use crate::connector::Exchange;
use crate::ending::cancelled;

tokio::task_local! {
    /// The write that this task is sending. A connector's future knows nothing of the journal.
    static WRITE: CallRecord;
}

impl Run {
    /// Records a write durably. It fails if the control plane has given this attempt up.
    pub(crate) async fn journal(&self, record: &CallRecord) -> Result<(), Failure> {
        self.check_cancelled()?;
        self.link.journal(record).await.map_err(|error| {
            let code = if matches!(error, LinkError::Refused(_)) {
                ErrorCode::WorkerLost
            } else {
                ErrorCode::AtCapacity
            };
            code.with(format!(
                "{} was not sent, because it could not be journalled: {error}.",
                record.operation
            ))
        })
    }

    pub(crate) fn check_cancelled(&self) -> Result<(), Failure> {
        if self.cancel.is_cancelled() { Err(cancelled()) } else { Ok(()) }
    }

    /// Runs `send`, which sends the write that was journalled as `record`.
    pub(crate) async fn send_write(
        &self,
        record: CallRecord,
        send: impl Future<Output = Exchange>,
    ) -> Exchange {
        match self.check_cancelled() {
            Ok(()) => WRITE.scope(record, send).await,
            Err(failure) => Exchange { outcome: CallOutcome::Failed, status: None, result: Err(failure) },
        }
    }

    /// Waits before another attempt. For a write, it then asks again whether the run may still make one.
    pub(crate) async fn wait_to_retry(&self, wait: Duration, is_write: bool) -> Result<(), Failure> {
        self.cancel.run_until_cancelled(tokio::time::sleep(wait)).await.ok_or_else(cancelled)?;
        match WRITE.try_with(CallRecord::clone) {
            Ok(record) if is_write => self.journal(&record).await,
            _ => Ok(()),
        }
    }
}
