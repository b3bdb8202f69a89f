//! Keeps one caller from using up what all share.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use stator_proto::{ErrorCode, Failure};

use crate::CallerLimits;

const SWEEP_FROM: usize = 1024;
/// When a run will end is not known, so this is only a fair time to ask again.
const CONCURRENCY_WAIT: Duration = Duration::from_millis(500);

pub(crate) struct Fairness {
    limits: CallerLimits,
    callers: Mutex<HashMap<(String, String), Account>>,
}

struct Account {
    /// When the caller's allowance is whole again.
    rested_at: Instant,
    /// Each run under way holds a clone.
    running: Arc<()>,
}

/// One of a caller's places, until it is dropped.
pub(crate) type Share = Option<Arc<()>>;

fn refuse(why: String, wait: Duration) -> Failure {
    let millis = wait.as_millis() as u64 + 1;
    Failure {
        retry_after_ms: Some(millis),
        ..ErrorCode::RateLimited
            .with(format!("{why} Nothing was run. Try again in {millis} ms, and do more in one script."))
    }
}

impl Fairness {
    pub(crate) fn new(limits: CallerLimits) -> Self {
        Self { limits, callers: Mutex::default() }
    }

    pub(crate) fn enter(&self, org_id: &str, caller_id: &str) -> Result<Share, Failure> {
        self.enter_at(org_id, caller_id, Instant::now())
    }

    fn enter_at(&self, org_id: &str, caller_id: &str, now: Instant) -> Result<Share, Failure> {
        let CallerLimits { runs_per_minute, burst, concurrent } = self.limits;
        if runs_per_minute == 0 && concurrent == 0 {
            return Ok(None);
        }
        let mut callers = self.callers.lock();
        if callers.len() >= SWEEP_FROM && callers.len() == callers.capacity() {
            callers.retain(|_, account| account.rested_at > now || Arc::strong_count(&account.running) > 1);
        }
        let account = callers
            .entry((org_id.into(), caller_id.into()))
            .or_insert_with(|| Account { rested_at: now, running: Arc::default() });
        if concurrent > 0 && Arc::strong_count(&account.running) > concurrent as usize {
            return Err(refuse(
                format!("The caller has {concurrent} runs under way, which is its limit."),
                CONCURRENCY_WAIT,
            ));
        }
        if let Some(cost) = Duration::from_secs(60).checked_div(runs_per_minute) {
            let rested_at = account.rested_at.max(now) + cost;
            let wait = (rested_at - now).saturating_sub(cost * burst.max(1));
            if !wait.is_zero() {
                return Err(refuse(format!("The caller is past its {runs_per_minute} runs a minute."), wait));
            }
            account.rested_at = rested_at;
        }
        Ok(Some(account.running.clone()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_is_allowed_and_the_refusal_says_how_long_to_wait() {
        let fairness = Fairness::new(CallerLimits { runs_per_minute: 60, burst: 3, concurrent: 0 });
        let now = Instant::now();
        assert!((0..3).all(|_| fairness.enter_at("o", "a", now).is_ok()));
        let wait = fairness.enter_at("o", "a", now).unwrap_err().retry_after_ms.unwrap();
        assert_eq!(wait, 1001);
        assert!(fairness.enter_at("o", "b", now).is_ok());
        assert!(fairness.enter_at("o", "a", now + Duration::from_millis(wait)).is_ok());
    }

    #[test]
    fn a_finished_run_frees_its_place() {
        let fairness = Fairness::new(CallerLimits { concurrent: 1, ..CallerLimits::default() });
        let first = fairness.enter("o", "a").unwrap();
        assert!(fairness.enter("o", "a").unwrap_err().retryable);
        drop(first);
        assert!(fairness.enter("o", "a").is_ok());
    }
}
