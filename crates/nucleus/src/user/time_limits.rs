//! Transaction and non-activity time limits.
//!
//! A call checks its own user's limits as it begins, and a background thread checks those of silent
//! users. A user who waits for a hold is woken and checks for themselves.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use super::interruptions::Interruption;
use super::{User, UserEntry, UserType};
use crate::clock::NANOS_PER_SECOND;
use crate::engine::Engine;
use crate::layers::Layers;

/// The deadline of a user to whom no limit applies.
pub(crate) const NEVER: u64 = u64::MAX;
/// How often the background thread looks for users who are overdue.
pub(crate) const TIME_LIMIT_INTERVAL: Duration = Duration::from_millis(50);
/// A backout of fewer changes is over within a few milliseconds.
const LONG_BACKOUT_CHANGES: usize = 1000;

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
        entry.meter.show(self);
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
        self.enforce_limits_unless(|_, _| false);
    }

    /// The same for the background thread. A long backout gets a thread of its own, so that the limits
    /// of other users still fire on time.
    pub(crate) fn watch_time_limits(&self) {
        std::thread::scope(|scope| {
            let mut backouts = Vec::new();
            loop {
                self.enforce_limits_unless(|entry, user| {
                    if user.transaction.changes() < LONG_BACKOUT_CHANGES {
                        return false;
                    }
                    let entry = Arc::clone(entry);
                    let enforce = move || {
                        // If the user has the lock instead, their own call enforces the limit.
                        if let Some(mut user) = entry.state.try_lock_for(TIME_LIMIT_INTERVAL) {
                            user.enforce_limits(self, &entry, self.clock.nanos());
                        }
                    };
                    let thread =
                        std::thread::Builder::new().name("backout".into()).spawn_scoped(scope, enforce);
                    thread.map(|thread| backouts.push(thread)).is_ok()
                });
                backouts.retain(|thread| !thread.is_finished());
                if backouts.is_empty() {
                    break;
                }
                std::thread::sleep(TIME_LIMIT_INTERVAL);
            }
        });
    }

    fn enforce_limits_unless(&self, mut is_handed_over: impl FnMut(&Arc<UserEntry<L>>, &User<L>) -> bool) {
        let now = self.clock.nanos();
        let due = self.users.iter().filter(|user| user.deadline.load(Ordering::Relaxed) <= now);
        let mut due: Vec<_> = due.map(|user| Arc::clone(user.value())).collect();
        due.sort_unstable_by_key(|user| user.session);
        for entry in due {
            match entry.state.try_lock() {
                Some(user) if is_handed_over(&entry, &user) => {}
                Some(mut user) => user.enforce_limits(self, &entry, now),
                None => entry.waker.wake(),
            }
        }
    }
}
