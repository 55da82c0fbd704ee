//! Transaction and non-activity time limits, and what each does to each type of user.
//!
//! A call checks its own user's limits as it begins, and a background thread checks those of silent
//! users. A user who waits for a hold is woken and checks for themselves.

use std::sync::atomic::Ordering;

use nucleus_acb::{Fault, Response};

use super::{User, UserEntry, UserType};
use crate::clock::NANOS_PER_SECOND;
use crate::engine::Engine;
use crate::engine::user_ids::NO_USER_ID;
use crate::layers::Layers;

/// The deadline of a user to whom no limit applies.
pub(crate) const NEVER: u64 = u64::MAX;

/// Subcodes of response 9.
pub(crate) const TRANSACTION_TOO_LONG: u16 = 2;
pub(crate) const IDLE_OR_STOPPED: u16 = 3;
pub(crate) const STOPPED_WHILE_WAITING: u16 = 21;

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

    /// When a wait for a hold that begins `now` must end, and the subcode of the response 9 that follows.
    pub(crate) fn wait_limit(&self, engine: &Engine<L>, now: u64) -> (u64, u16) {
        if self.profile.user_type.has_et_logic() {
            let started = self.transaction_started.or(Some(now));
            (self.transaction_deadline(engine, started), TRANSACTION_TOO_LONG)
        } else {
            (after(now, self.idle_seconds(engine)), IDLE_OR_STOPPED)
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
            tracing::warn!(session = self.session, "transaction time limit exceeded");
            self.back_out_automatically(engine);
            self.pending = Some(Fault::new(Response::BACKED_OUT, TRANSACTION_TOO_LONG));
        }
        if idle_deadline <= now {
            tracing::info!(session = self.session, "non-activity time limit exceeded");
            self.time_out(engine);
        }
        self.publish_deadline(engine, entry);
    }

    /// What the non-activity limit does.
    pub(crate) fn time_out(&mut self, engine: &Engine<L>) {
        let has_user_id = self.transaction.user_id != NO_USER_ID;
        let user_type = self.profile.user_type;
        let is_exclusive = matches!(user_type, UserType::Exclusive { .. });
        if self.is_in_transaction() || has_user_id || is_exclusive {
            self.pending.get_or_insert(Fault::new(Response::BACKED_OUT, IDLE_OR_STOPPED));
        }
        self.back_out_automatically(engine);
        self.files.clear(engine);
        self.last_active = None;
        if user_type != UserType::AccessOnly {
            self.release_command_ids();
        }
        if is_exclusive {
            self.profile.user_type = UserType::AccessOnly;
        }
        if has_user_id {
            // The program may well be gone, and its successor needs the ID.
            engine.user_ids.lock().release(self.transaction.user_id, self.session);
        } else if self.pending.is_none() && user_type == UserType::EtLogic {
            self.close(engine);
        }
    }
}

fn after(nanos: u64, seconds: u64) -> u64 {
    // A limit is exceeded only once it has passed.
    nanos.saturating_add(seconds * NANOS_PER_SECOND + 1)
}

impl<L: Layers> Engine<L> {
    pub(crate) fn enforce_time_limits(&self) {
        let now = self.clock.nanos();
        let is_due = |user: &&UserEntry<L>| user.deadline.load(Ordering::Relaxed) <= now;
        let due = self.users.iter().filter(|user| is_due(&&***user)).map(|user| std::sync::Arc::clone(&user));
        let mut due: Vec<_> = due.collect();
        due.sort_unstable_by_key(|user| user.session);
        for entry in due {
            match entry.state.try_lock() {
                Some(mut user) => user.enforce_limits(self, &entry, now),
                None => entry.waker.wake(),
            }
        }
    }
}
