//! Transaction and non-activity time limits.
//!
//! A call checks its own user's limits as it begins, and a background thread checks those of silent
//! users. A user who waits for a hold is woken and checks for themselves.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::interruptions::Interruption;
use super::{User, UserEntry, UserType};
use crate::clock::NANOS_PER_SECOND;
use crate::engine::Engine;
use crate::layers::Layers;

/// The deadline of a user to whom no limit applies.
pub(crate) const NEVER: u64 = u64::MAX;

impl<L: Layers> User<L> {
    pub(crate) fn idle_seconds(&self, engine: &Engine<L>) -> u64 {
        self.profile.idle_seconds.unwrap_or(match self.profile.user_type {
            UserType::AccessOnly => engine.parameters.idle_access_seconds,
            UserType::EtLogic => engine.parameters.idle_et_seconds,
            UserType::Exclusive { .. } => engine.parameters.idle_exclusive_seconds,
        })
    }

    pub(crate) fn transaction_seconds(&self, engine: &Engine<L>) -> u64 {
        self.profile.transaction_seconds.unwrap_or(engine.parameters.transaction_seconds)
    }

    fn transaction_deadline(&self, engine: &Engine<L>, started: Option<u64>) -> u64 {
        started.map_or(NEVER, |started| after(started, self.transaction_seconds(engine)))
    }

    fn idle_deadline(&self, engine: &Engine<L>) -> u64 {
        self.last_active.map_or(NEVER, |active| after(active, self.idle_seconds(engine)))
    }

    /// When a wait for a hold that begins `now` must end, and by which limit.
    pub(crate) fn wait_limit(&self, engine: &Engine<L>, now: u64) -> (u64, Interruption) {
        if self.profile.user_type.has_et_logic() {
            let started = self.transaction_started.or(Some(now));
            (self.transaction_deadline(engine, started), Interruption::TransactionLimit)
        } else {
            (after(now, self.idle_seconds(engine)), Interruption::IdleLimit)
        }
    }

    /// Starts the clocks after a command.
    #[inline]
    pub(crate) fn restart_clocks(&mut self, engine: &Engine<L>, entry: &UserEntry<L>, now: u64) {
        self.last_active = self.is_open.then_some(now);
        self.transaction_started = match self.profile.user_type.has_et_logic() && self.is_in_transaction() {
            true => self.transaction_started.or(Some(now)),
            false => None,
        };
        self.publish_deadline(engine, entry);
    }

    fn publish_deadline(&self, engine: &Engine<L>, entry: &UserEntry<L>) {
        let deadline =
            self.transaction_deadline(engine, self.transaction_started).min(self.idle_deadline(engine));
        entry.deadline.store(deadline, Ordering::Relaxed);
    }

    /// Acts on the limits that have passed, in the order in which they did.
    #[cold]
    pub(crate) fn enforce_limits(&mut self, engine: &Engine<L>, entry: &UserEntry<L>, now: u64) {
        let idle_deadline = self.idle_deadline(engine);
        if self.transaction_deadline(engine, self.transaction_started) <= now.min(idle_deadline) {
            self.interrupt(engine, Interruption::TransactionLimit);
        }
        if idle_deadline <= now {
            self.interrupt(engine, Interruption::IdleLimit);
        }
        self.publish_deadline(engine, entry);
    }
}

fn after(nanos: u64, seconds: u64) -> u64 {
    // A limit is exceeded only once it has passed.
    nanos.saturating_add(seconds * NANOS_PER_SECOND + 1)
}

impl<L: Layers> Engine<L> {
    pub(crate) fn enforce_time_limits(&self) {
        let now = self.clock.nanos();
        let due = self.users.iter().filter(|user| user.deadline.load(Ordering::Relaxed) <= now);
        let mut due: Vec<_> = due.map(|user| Arc::clone(user.value())).collect();
        due.sort_unstable_by_key(|user| user.session);
        for entry in due {
            match entry.state.try_lock() {
                Some(mut user) => user.enforce_limits(self, &entry, now),
                None => entry.waker.wake(),
            }
        }
    }
}
