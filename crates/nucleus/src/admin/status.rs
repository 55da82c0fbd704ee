//! What is going on: users, holds, waits and command statistics.
//!
//! Nothing here takes a user's lock, so it answers while users are in a call, and delays none of them.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use nucleus_acb::Command;
use nucleus_hold::Mode;
use serde::Serialize;

use crate::database::Database;
use crate::engine::Engine;
use crate::engine::user_ids::NO_USER_ID;
use crate::layers::Layers;
use crate::user::UserEntry;
use crate::user::meter::{BUCKETS, FIRST_POWER, Meter};

/// The type of a user, as OP set it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum UserKind {
    /// Before the first command, or after CL.
    Closed,
    /// May only read.
    Access,
    /// Updates in transactions.
    Et,
    /// Has files under EXU or EXF.
    Exclusive,
}

impl fmt::Display for UserKind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Closed => "closed",
            Self::Access => "access",
            Self::Et => "ET",
            Self::Exclusive => "exclusive",
        })
    }
}

/// A session, as it stood after its last call or when its present wait began.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct UserStatus {
    /// The session's [number](crate::Session::number).
    pub session: u64,
    /// The login name that the client gave. Like `node` and `user_id`, it has no control characters.
    pub login: String,
    /// The machine or job that the client gave.
    pub node: String,
    /// The process that the client gave.
    pub process_id: u32,
    /// The user ID of OP, if there is one.
    pub user_id: Option<String>,
    /// The type of user.
    pub kind: UserKind,
    /// Whether a call is running, or waiting, now.
    pub is_in_call: bool,
    /// The number of records held.
    pub holds: u64,
    /// The age of the open transaction.
    pub transaction_seconds: Option<f64>,
    /// The time since the last call ended, while a non-activity limit runs.
    pub idle_seconds: Option<f64>,
    /// The calls that have been answered.
    pub commands: u64,
}

/// A user's hold on a record.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct HoldStatus {
    /// Who holds it.
    pub session: u64,
    /// The record's file.
    pub file: u16,
    /// The record.
    pub isn: u32,
    /// Whether the hold is exclusive rather than shared.
    pub is_exclusive: bool,
}

/// A user who waits for a record.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct WaitStatus {
    /// Who waits.
    pub session: u64,
    /// The record's file.
    pub file: u16,
    /// The record.
    pub isn: u32,
    /// Whether an exclusive hold is wanted rather than a shared one.
    pub is_exclusive: bool,
    /// The sessions that hold the record.
    pub waits_for: Vec<u64>,
}

/// The calls of one command.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct CommandStatistics {
    /// How many have been answered.
    pub calls: u64,
    /// The time they took in all, waits included.
    pub nanos: u64,
    /// How many took less than each of [`Statistics::latency_bounds`] and no less than the one before.
    /// One more entry counts the rest.
    pub latencies: Vec<u64>,
}

/// All calls since the database was opened. No count ever falls.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Statistics {
    /// By command code, for those that have been called.
    pub commands: BTreeMap<&'static str, CommandStatistics>,
    /// How often each response code has been given.
    pub responses: BTreeMap<u16, u64>,
}

impl Statistics {
    /// Where the classes of [`CommandStatistics::latencies`] end. Each is twice the one before.
    pub fn latency_bounds() -> impl Iterator<Item = Duration> {
        (0..BUCKETS as u32 - 1).map(|bucket| Duration::from_nanos(1 << (bucket + FIRST_POWER)))
    }

    fn add(&mut self, meter: &Meter) {
        for (command, meter) in Command::ALL.iter().zip(&meter.commands) {
            let counts = meter.buckets.each_ref().map(|count| count.load(Relaxed));
            if counts == [0; BUCKETS] {
                continue;
            }
            let total = self.commands.entry(command.as_str()).or_default();
            total.latencies.resize(BUCKETS, 0);
            total.latencies.iter_mut().zip(counts).for_each(|(sum, count)| *sum += count);
            total.calls += counts.iter().sum::<u64>();
            total.nanos = total.nanos.saturating_add(meter.nanos.load(Relaxed));
        }
        for (response, count) in (0..).zip(&meter.responses) {
            if let count @ 1.. = count.load(Relaxed) {
                *self.responses.entry(response).or_default() += count;
            }
        }
    }
}

impl<L: Layers> Engine<L> {
    /// Takes a user off the queue, and keeps their counts.
    pub(crate) fn remove_user(&self, entry: &UserEntry<L>) {
        let mut departed = self.departed.lock();
        departed.add(&entry.meter);
        self.users.remove(&entry.session);
    }
}

impl<L: Layers> Database<L> {
    /// Every session, by number.
    pub fn users(&self) -> Vec<UserStatus> {
        let now = self.engine().clock.nanos();
        let since = |then: u64| Duration::from_nanos(now.saturating_sub(then)).as_secs_f64();
        let describe = |entry: &UserEntry<L>| {
            let (user_id, is_in_call) = (*entry.user_id.lock(), entry.state.is_locked());
            UserStatus {
                session: entry.session,
                login: printable(&entry.identity.user),
                node: printable(&entry.identity.node),
                process_id: entry.identity.process_id,
                user_id: (user_id != NO_USER_ID).then(|| printable(&user_id)),
                kind: entry.meter.kind(),
                is_in_call,
                holds: entry.meter.holds.load(Relaxed),
                transaction_seconds: entry.meter.transaction_started().map(since),
                idle_seconds: entry.meter.last_active().filter(|_| !is_in_call).map(since),
                commands: entry.meter.calls.load(Relaxed),
            }
        };
        self.engine().user_entries().iter().map(|entry| describe(entry)).collect()
    }

    /// Up to `limit` holds, by file and ISN. If there are more, it is left open which are given.
    pub fn holds(&self, limit: usize) -> Vec<HoldStatus> {
        let holds = self.engine().holds.holds_up_to(limit).into_iter().map(|hold| {
            let (file, isn) = record_of(hold.key);
            HoldStatus { session: hold.holder, file, isn, is_exclusive: hold.mode == Mode::Exclusive }
        });
        holds.collect()
    }

    /// Who waits for whom: by record, and then in the order in which they will be served.
    pub fn waits(&self) -> Vec<WaitStatus> {
        let waits = self.engine().holds.waiters().into_iter().map(|waiter| {
            let ((file, isn), is_exclusive) = (record_of(waiter.key), waiter.mode == Mode::Exclusive);
            WaitStatus { session: waiter.id, file, isn, is_exclusive, waits_for: waiter.waits_for }
        });
        waits.collect()
    }

    /// Counts, latencies and responses of the calls of all users, past and present.
    pub fn statistics(&self) -> Statistics {
        // Under this lock a user is either on the queue or among the departed.
        let departed = self.engine().departed.lock();
        let (mut statistics, present) = (departed.clone(), self.engine().user_entries());
        drop(departed);
        present.iter().for_each(|entry| statistics.add(&entry.meter));
        statistics
    }
}

/// The reverse of [`hold_key`](crate::user::holds::hold_key).
fn record_of(key: u64) -> (u16, u32) {
    ((key >> 32) as u16, key as u32)
}

/// A client chooses these bytes, and they end up on the operator's terminal.
fn printable(padded: &[u8]) -> String {
    String::from_utf8_lossy(padded).trim_end_matches([' ', '\0']).replace(char::is_control, "?")
}
