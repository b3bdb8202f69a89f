//! What the host remembers of one run's calls, and the memory that it holds for them.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use stator_proto::{CallRecord, ErrorCode, Failure};

const MAX_WARNINGS: usize = 20;

#[derive(Default)]
pub(crate) struct Ledger {
    /// The calls that were sent, or may have been.
    pub calls: BTreeMap<u32, CallRecord>,
    /// Why each failed call failed.
    pub failures: HashMap<u32, Failure>,
    /// Why the host ended the run, if it did.
    pub fatal: Option<Failure>,
    pub warnings: Vec<String>,
    /// The calls that wait for a person.
    pub gates: Vec<stator_proto::Gate>,
    /// The images in the script's value.
    pub images: Vec<stator_proto::Image>,
}

impl Ledger {
    pub(crate) fn warn(&mut self, warning: String) {
        if self.warnings.len() < MAX_WARNINGS && !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }
}

/// Bytes of requests and responses that are outside the sandbox, and so outside its memory limit.
#[derive(Clone)]
pub(crate) struct Budget(Arc<AtomicUsize>);

/// A share of a [`Budget`], returned when it is dropped.
pub(crate) struct Held {
    budget: Budget,
    bytes: usize,
}

impl Budget {
    pub(crate) fn new(bytes: usize) -> Self {
        Self(Arc::new(bytes.into()))
    }

    pub(crate) fn share(&self) -> Held {
        Held { budget: self.clone(), bytes: 0 }
    }
}

impl Held {
    pub(crate) fn grow(&mut self, bytes: usize) -> Result<(), Failure> {
        let taken =
            self.budget.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(bytes));
        let advice = "The requests and responses under way are together larger than the run's memory. Make fewer large calls at once.";
        taken.map(|_| self.bytes += bytes).map_err(|_| ErrorCode::LimitExceeded.with(advice))
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        self.budget.0.fetch_add(self.bytes, Ordering::Relaxed);
    }
}
