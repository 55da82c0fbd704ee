//! How far replication has come: for the operator, and for an ET that waits for the stream.

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Sender;
use std::time::Duration;

use nucleus_blocks::StorageError;
use nucleus_protect::Lsn;
use parking_lot::{Condvar, Mutex};
use serde::Serialize;

use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::layers::{Layers, LogLayer};

const GLANCE: Duration = Duration::from_millis(50);
/// How many glances an ET still waits when the nucleus is shutting down.
const LAST_GLANCES: u32 = 100;

/// What a database does with its stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Role {
    /// It takes updates and publishes them.
    Primary,
    /// It applies them.
    Follower,
    /// It applies them, and takes over when the primary's lease runs out.
    Standby,
}

impl fmt::Display for Role {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&format!("{self:?}").to_lowercase())
    }
}

/// See [`Database::replication`](crate::Database::replication).
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// The present role.
    pub role: Role,
    /// Whether ET waits for the stream, now or after a takeover.
    pub is_synchronous: bool,
    /// Whether the last exchange with the stream went well.
    pub is_connected: bool,
    /// The position in the stream that has been published or applied.
    pub position: u64,
    /// The primary's log that the stream lacks, or that a follower knows it has yet to apply.
    pub lag_bytes: u64,
    /// How long ago nothing was lacking; 0 if nothing is.
    pub lag_seconds: f64,
    /// What is wrong, if anything.
    pub problem: Option<String>,
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { role, position, lag_bytes, lag_seconds, .. } = self;
        let mode = if self.is_synchronous { "sync" } else { "async" };
        write!(
            formatter,
            "{role} ({mode}) at position {position}, lag {lag_bytes} bytes, {lag_seconds:.1} s"
        )?;
        self.problem.iter().try_for_each(|problem| write!(formatter, "; {problem}"))
    }
}

#[derive(Default)]
pub(super) struct Marks {
    pub(super) role: Option<Role>,
    /// In the stream.
    pub(super) position: u64,
    /// A primary's own log is in the stream up to here.
    pub(super) acknowledged: u64,
    /// How far a follower knows the stream to go.
    pub(super) goal: u64,
    /// Nothing older than this is lacking.
    pub(super) fresh_micros: i64,
    problem: Option<String>,
    /// All that a primary with nothing to send knows of the stream.
    lease_problem: Option<String>,
    has_ended: bool,
}

#[derive(Default)]
pub(super) struct Progress {
    must_wait: AtomicBool,
    pub(super) is_winding_down: AtomicBool,
    pub(super) is_ending: AtomicBool,
    /// Another database has the lease, and is given time to take the stream over.
    pub(super) is_yielding: AtomicBool,
    pub(super) marks: Mutex<Marks>,
    advanced: Condvar,
    /// Who waits for a promotion. `None` unless the database is following.
    pub(super) promotions: Mutex<Option<Vec<Sender<Result<()>>>>>,
}

impl Progress {
    pub(super) fn begin<L: Layers>(&self, role: Role, engine: &Engine<L>) -> Result<()> {
        let mut marks = self.marks.lock();
        if marks.role.is_some() {
            return Err(Error::Invalid(
                "replication can be started once each time a database is opened".into(),
            ));
        }
        (marks.role, marks.fresh_micros) = (Some(role), engine.clock.utc_micros());
        self.must_wait.store(engine.parameters.is_synchronous, Ordering::Release);
        Ok(())
    }

    pub(super) fn end(&self) {
        self.marks.lock().has_ended = true;
        self.advanced.notify_all();
        self.promotions.lock().take();
    }

    /// An exchange has gone well.
    pub(super) fn advance(&self, change: impl FnOnce(&mut Marks)) {
        let mut marks = self.marks.lock();
        change(&mut marks);
        if marks.problem.take().is_some() {
            tracing::info!("replication goes on");
        }
        drop(marks);
        self.advanced.notify_all();
    }

    pub(super) fn note_problem(&self, error: &Error) {
        let problem = Some(error.to_string());
        if std::mem::replace(&mut self.marks.lock().problem, problem.clone()) != problem {
            tracing::warn!(%error, "replication is held up");
        }
    }

    pub(super) fn note_renewal(&self, outcome: Result<()>) {
        self.marks.lock().lease_problem = outcome.err().map(|error| error.to_string());
    }

    pub(super) fn status<L: Layers>(&self, engine: &Engine<L>) -> Option<Status> {
        let marks = self.marks.lock();
        let role = marks.role?;
        let problem = marks.problem.clone().or_else(|| marks.lease_problem.clone());
        let problem = problem.or(marks.has_ended.then(|| "replication has ended".into()));
        let lag_bytes = match role {
            Role::Primary => engine.log.end().get().saturating_sub(marks.acknowledged),
            _ => marks.goal.saturating_sub(marks.position),
        };
        let is_behind = lag_bytes > 0 || role != Role::Primary && problem.is_some();
        let age_micros = engine.clock.utc_micros().saturating_sub(marks.fresh_micros).max(0);
        Some(Status {
            role,
            is_synchronous: engine.parameters.is_synchronous,
            is_connected: problem.is_none(),
            position: marks.position,
            lag_bytes,
            lag_seconds: if is_behind { age_micros as f64 / 1e6 } else { 0.0 },
            problem,
        })
    }
}

impl<L: Layers> Engine<L> {
    /// In sync mode, returns once the stream has the durable log up to `end`. After a failure the
    /// transaction is committed here and perhaps nowhere else, so the caller must stop the nucleus.
    #[inline]
    pub(crate) fn await_stream(&self, end: Lsn) -> Result<(), StorageError> {
        let progress = &self.copies.progress;
        if !progress.must_wait.load(Ordering::Acquire) {
            return Ok(());
        }
        let (mut marks, mut glances) = (progress.marks.lock(), 0);
        while marks.acknowledged < end.get() {
            if marks.has_ended || glances == LAST_GLANCES || self.stopped_by().is_some() {
                return Err(StorageError::stopped("the stream", "it has not acknowledged an ET"));
            }
            let has_waited = progress.advanced.wait_for(&mut marks, GLANCE).timed_out();
            let is_closing = !self.is_active() || progress.is_winding_down.load(Ordering::Acquire);
            glances += u32::from(has_waited && is_closing);
        }
        Ok(())
    }
}
