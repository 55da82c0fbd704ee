//! Time, behind a trait so that tests of time limits never sleep.

use std::fmt::Debug;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant, SystemTime};

/// The source of time for limits, command times and timestamps.
pub trait Clock: Send + Sync + Debug {
    /// Nanoseconds since some fixed moment. Never decreases. Read twice in every call, so it must be cheap.
    fn nanos(&self) -> u64;

    /// Microseconds since 1970-01-01 UTC.
    fn utc_micros(&self) -> i64;

    /// Lets time pass for the calling thread.
    fn sleep(&self, duration: Duration);
}

/// The operating system's clocks.
#[derive(Debug)]
pub(crate) struct SystemClock(Instant);

impl SystemClock {
    pub(crate) fn new() -> Self {
        Self(Instant::now())
    }
}

impl Clock for SystemClock {
    fn nanos(&self) -> u64 {
        nanos(self.0.elapsed())
    }

    fn utc_micros(&self) -> i64 {
        SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_micros() as i64)
    }

    fn sleep(&self, duration: Duration) {
        std::thread::sleep(duration);
    }
}

/// A clock that moves only when told to. It starts at 2024-01-01 00:00 UTC.
#[derive(Debug, Default)]
pub struct ManualClock(AtomicU64);

impl ManualClock {
    const START_UTC_MICROS: i64 = 1_704_067_200_000_000;

    /// Moves the clock forward.
    pub fn advance(&self, duration: Duration) {
        self.0.fetch_add(nanos(duration), Ordering::SeqCst);
    }
}

impl Clock for ManualClock {
    fn nanos(&self) -> u64 {
        self.0.load(Ordering::SeqCst)
    }

    fn utc_micros(&self) -> i64 {
        Self::START_UTC_MICROS + (self.nanos() / 1000) as i64
    }

    fn sleep(&self, duration: Duration) {
        self.advance(duration);
    }
}

pub(crate) const NANOS_PER_SECOND: u64 = 1_000_000_000;

fn nanos(duration: Duration) -> u64 {
    duration.as_secs().saturating_mul(NANOS_PER_SECOND).saturating_add(duration.subsec_nanos().into())
}
