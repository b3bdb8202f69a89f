//! What the host remembers of one run's calls, and the memory that it holds for them.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use stator_proto::{CallRecord, ErrorCode, Failure, WriteNote};

use crate::host::Intent;
use crate::paging::Sightings;

const MAX_WARNINGS: usize = 20;

#[derive(Default)]
pub(crate) struct Ledger {
    /// The calls that were sent, or may have been.
    pub calls: BTreeMap<u32, CallRecord>,
    /// Why each failed call failed.
    pub failures: HashMap<u32, Failure>,
    /// The writes that the script asked for, whether or not they were sent.
    pub intents: BTreeMap<u32, Intent>,
    /// What the API said of those that were.
    pub write_notes: BTreeMap<u32, WriteNote>,
    /// The lists of which a page was read.
    pub sightings: Sightings,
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
        // Doubts about arguments can differ with each call, and must leave room for those about results.
        self.add_warning(warning, MAX_WARNINGS, self.warnings.len());
    }

    /// For a doubt about what the script was given, which comes before the others.
    pub(crate) fn warn_of_result(&mut self, warning: String) {
        self.add_warning(warning, 2 * MAX_WARNINGS, 0);
    }

    fn add_warning(&mut self, warning: String, most: usize, at: usize) {
        if self.warnings.len() < most && !self.warnings.contains(&warning) {
            self.warnings.insert(at, warning);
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
