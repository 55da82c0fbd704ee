//! What a user shows of themselves without their lock: counters of their commands, and their state.
//!
//! Invariant: only whoever has the user's lock writes here. So counting is a plain load and store,
//! on cache lines that no other user writes.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU64};

use nucleus_acb::{Command, Response};

use super::{User, UserType};
use crate::admin::status::UserKind;
use crate::layers::Layers;

/// Bucket `n` counts calls of less than `2^(n + FIRST_POWER)` ns; the last, all longer ones.
pub(crate) const BUCKETS: usize = 25;
pub(crate) const FIRST_POWER: u32 = 9;
/// The engine's response codes all lie below this.
const RESPONSES: usize = 256;
const NO_TIME: u64 = u64::MAX;

#[derive(Default)]
pub(crate) struct CommandMeter {
    pub(crate) nanos: AtomicU64,
    pub(crate) buckets: [AtomicU64; BUCKETS],
}

#[repr(align(128))]
pub(crate) struct Meter {
    /// In the order of [`Command::ALL`].
    pub(crate) commands: [CommandMeter; Command::ALL.len()],
    pub(crate) responses: [AtomicU64; RESPONSES],
    pub(crate) calls: AtomicU64,
    pub(crate) holds: AtomicU64,
    transaction_started: AtomicU64,
    last_active: AtomicU64,
    kind: AtomicU8,
}

#[inline]
fn add(counter: &AtomicU64, amount: u64) {
    counter.store(counter.load(Relaxed).wrapping_add(amount), Relaxed);
}

impl Meter {
    pub(crate) fn new() -> Self {
        Self {
            commands: std::array::from_fn(|_| CommandMeter::default()),
            responses: [const { AtomicU64::new(0) }; RESPONSES],
            calls: AtomicU64::new(0),
            holds: AtomicU64::new(0),
            transaction_started: AtomicU64::new(NO_TIME),
            last_active: AtomicU64::new(NO_TIME),
            kind: AtomicU8::new(UserKind::Closed as u8),
        }
    }

    #[inline]
    pub(crate) fn count(&self, command: Option<Command>, response: Response, nanos: u64) {
        add(&self.calls, 1);
        add(&self.responses[usize::from(response.0).min(RESPONSES - 1)], 1);
        if let Some(command) = command {
            let meter = &self.commands[command as usize];
            let bucket = (u64::BITS - (nanos >> FIRST_POWER).leading_zeros()) as usize;
            add(&meter.buckets[bucket.min(BUCKETS - 1)], 1);
            add(&meter.nanos, nanos);
        }
    }

    /// Publishes the user's state: after a call or an interruption, and before a wait.
    #[inline]
    pub(crate) fn show<L: Layers>(&self, user: &User<L>) {
        let kind = match user.profile.user_type {
            _ if !user.is_open => UserKind::Closed,
            UserType::AccessOnly => UserKind::Access,
            UserType::EtLogic => UserKind::Et,
            UserType::Exclusive { .. } => UserKind::Exclusive,
        };
        self.kind.store(kind as u8, Relaxed);
        self.holds.store(user.holds.holder.len() as u64, Relaxed);
        self.transaction_started.store(user.transaction_started.unwrap_or(NO_TIME), Relaxed);
        self.last_active.store(user.last_active.unwrap_or(NO_TIME), Relaxed);
    }

    pub(crate) fn kind(&self) -> UserKind {
        let shown = self.kind.load(Relaxed);
        let open = [UserKind::Access, UserKind::Et, UserKind::Exclusive];
        open.into_iter().find(|&kind| kind as u8 == shown).unwrap_or(UserKind::Closed)
    }

    pub(crate) fn transaction_started(&self) -> Option<u64> {
        Some(self.transaction_started.load(Relaxed)).filter(|&time| time != NO_TIME)
    }

    pub(crate) fn last_active(&self) -> Option<u64> {
        Some(self.last_active.load(Relaxed)).filter(|&time| time != NO_TIME)
    }
}
