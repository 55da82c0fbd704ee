//! Slows the guessing of passwords and cipher codes.
//!
//! The pause comes before the attempt and is shared by all users. Otherwise a guesser could open
//! more connections, or hang up as soon as the answer was late.

use std::time::Duration;

use parking_lot::Mutex;

use crate::clock::{Clock, NANOS_PER_SECOND};
use crate::error::Outcome;

/// Typing mistakes cost nothing.
const FREE_FAILURES: u32 = 3;
const FIRST_PAUSE: Duration = Duration::from_millis(25);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
const FORGET_AFTER_NANOS: u64 = 60 * NANOS_PER_SECOND;

#[derive(Default)]
pub(crate) struct Throttle(Mutex<Failures>);

#[derive(Default)]
struct Failures {
    count: u32,
    last_nanos: u64,
}

impl Throttle {
    /// Runs `check`, which returns `None` for a wrong guess. One attempt runs at a time, which also
    /// bounds the memory that the slow hash takes.
    pub(crate) fn attempt<T>(
        &self,
        clock: &dyn Clock,
        check: impl FnOnce() -> Outcome<Option<T>>,
    ) -> Outcome<Option<T>> {
        let mut failures = self.0.lock();
        let quiet_nanos = clock.nanos().saturating_sub(failures.last_nanos);
        if quiet_nanos > FORGET_AFTER_NANOS {
            failures.count = 0;
        }
        if let Some(excess) = failures.count.checked_sub(FREE_FAILURES) {
            let pause = (FIRST_PAUSE * (1 << excess.min(16))).min(LONGEST_PAUSE);
            clock.sleep(pause.saturating_sub(Duration::from_nanos(quiet_nanos)));
        }
        let found = check()?;
        if found.is_none() {
            *failures = Failures { count: failures.count.saturating_add(1), last_nanos: clock.nanos() };
        }
        parking_lot::MutexGuard::unlock_fair(failures);
        Ok(found)
    }
}
