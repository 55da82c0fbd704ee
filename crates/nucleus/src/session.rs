//! A user's session: the one function that takes a direct call.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use nucleus_acb::{Acbx, Architecture, Buffer, Charset, CodePage, Command, DirectCall, Response};
use nucleus_blocks::StorageError;

use crate::commands::{Call, Run};
use crate::database::Database;
use crate::error::{Failure, Outcome};
use crate::layers::{Layers, Standard};
use crate::user::{Identity, User, UserEntry};

/// The version that OP reports: the level of Adabas for open systems whose answers Nucleus follows.
pub(crate) const ADABAS_VERSION: [u8; 4] = [7, 1, 0, 0];

/// Says whether the caller is still there. Asked now and then while a command waits.
pub(crate) type Watch = dyn Fn() -> bool + Send;

/// One user of a [`Database`]. It takes direct calls through [`DirectCall`].
///
/// The Adabas session opens with OP or any first command, ends with CL, and may open again.
/// Dropping a `Session` backs out its open transaction.
pub struct Session<L: Layers = Standard> {
    database: Database<L>,
    entry: Arc<UserEntry<L>>,
    watch: Option<Box<Watch>>,
}

impl<L: Layers> Session<L> {
    pub(crate) fn new(database: Database<L>, identity: Identity, architecture: Architecture) -> Self {
        let entry = UserEntry::register(database.engine(), identity, architecture);
        Self { database, entry, watch: None }
    }

    /// For the console, which must work when all NU places are taken, and must never take the last.
    #[cfg(feature = "cli")]
    pub(crate) fn into_onlooker(self) -> Self {
        self.entry.state.lock().is_onlooker = true;
        self
    }

    /// The number by which the operator and the log know this session.
    pub fn number(&self) -> u64 {
        self.entry.session
    }

    /// Has `is_present` asked about twenty times a second while a command waits for a hold. Once it
    /// says no, the wait ends and the transaction is backed out.
    pub fn watch_caller(&mut self, is_present: impl Fn() -> bool + Send + 'static) {
        self.watch = Some(Box::new(is_present));
    }

    fn run(
        &self,
        user: &mut User<L>,
        acbx: &mut Acbx,
        buffers: &mut [Buffer<'_>],
        now: u64,
    ) -> (Option<Command>, Outcome) {
        let engine = self.database.engine();
        let ebcdic = acbx.is_ebcdic().then(|| {
            let page = user.profile.encoding.code_page();
            if page.charset() == Charset::Ebcdic { page } else { CodePage::default_for(Charset::Ebcdic) }
        });
        if let Some(page) = ebcdic {
            acbx.to_ascii(page);
        }
        let command = Command::from_code(acbx.command);
        let call = Call::new(acbx, buffers, user.architecture.byte_order, ebcdic);
        let mut run = Run { engine, entry: &self.entry, user, call, now, watch: self.watch.as_deref() };
        let outcome = catch_unwind(AssertUnwindSafe(|| run.execute(command))).unwrap_or_else(|_| {
            // A bug of ours. A read has harmed nothing that others use; after anything else, restart.
            let is_read = command.is_some_and(|command| matches!(command.code()[0], b'L' | b'S'));
            let cause = "a command panicked";
            Err(if is_read {
                Failure::damaged(cause)
            } else {
                StorageError::stopped("nucleus", cause).into()
            })
        });
        if let Some(page) = ebcdic {
            acbx.to_ebcdic(page);
        }
        (command, outcome)
    }

    /// Buffers and Additions stay out of the log: they hold records, passwords and cipher codes.
    #[cold]
    fn log_command(&self, command: Option<Command>, acbx: &Acbx, nanos: u64, is_slow: bool) {
        let (session, micros) = (self.number(), nanos / 1000);
        let code = command.map_or("??", Command::as_str);
        let Acbx { file_number: file, isn, response, error_subcode: subcode, .. } = *acbx;
        if is_slow {
            tracing::warn!(session, file, isn, response, subcode, micros, "slow command {code}");
        } else {
            tracing::info!(session, file, isn, response, subcode, micros, "command {code}");
        }
    }

    /// Reports a failure. Apart from the response, the control block mostly returns as it was `sent`.
    #[cold]
    fn refuse(&self, acbx: &mut Acbx, sent: &Acbx, failure: &Failure) {
        if let Failure::Storage(error) = failure {
            self.database.engine().report(error);
        }
        let fault = failure.fault();
        if !fault.response().delivers_results() {
            *acbx = Acbx { additions4: acbx.additions4, ..*sent };
        }
        // Letters, digits and the blank are the same in every EBCDIC page, and all else goes back unchanged.
        let ebcdic = acbx.is_ebcdic().then(|| CodePage::default_for(Charset::Ebcdic));
        if let Some(page) = ebcdic {
            acbx.to_ascii(page);
        }
        acbx.refuse(fault);
        if let Some(page) = ebcdic {
            acbx.to_ebcdic(page);
        }
    }
}

impl<L: Layers> DirectCall for Session<L> {
    fn call(&mut self, acbx: &mut Acbx, buffers: &mut [Buffer<'_>]) -> Response {
        let engine = self.database.engine();
        let mut user = self.entry.state.lock();
        let started = engine.clock.nanos();
        if self.entry.deadline.load(Ordering::Relaxed) <= started {
            user.enforce_limits(engine, &self.entry, started);
        }
        let sent = *acbx;
        let (command, outcome) = loop {
            match self.run(&mut user, acbx, buffers, started) {
                (_, Err(Failure::Superseded)) => *acbx = sent,
                answered => break answered,
            }
        };
        if let Err(failure) = &outcome {
            self.refuse(acbx, &sent, failure);
        }
        user.holds.revert();
        if let Some(cause) = user.interruption.take() {
            user.finish_interrupted(engine, &self.entry, cause);
        }
        user.settle(engine);
        let ended = engine.clock.nanos();
        user.restart_clocks(engine, &self.entry, ended);
        let nanos = ended.saturating_sub(started);
        self.entry.meter.count(command, Response(acbx.response), nanos);
        let is_slow = engine.parameters.slow_command_millis.is_some_and(|least| nanos / 1_000_000 >= least);
        if is_slow || engine.parameters.command_log {
            self.log_command(command, acbx, nanos, is_slow);
        }
        user.profile.commands += 1;
        user.profile.busy_nanos += nanos;
        acbx.command_time = time_units(nanos);
        acbx.session_time = time_units(user.profile.busy_nanos);
        Response(acbx.response)
    }
}

pub(crate) fn time_units(nanos: u64) -> u64 {
    nanos.saturating_mul(Acbx::TIME_UNITS_PER_MICROSECOND) / 1000
}

impl<L: Layers> Drop for Session<L> {
    fn drop(&mut self) {
        let engine = self.database.engine();
        self.entry.state.lock().abandon(engine);
        engine.remove_user(&self.entry);
    }
}

impl<L: Layers> std::fmt::Debug for Session<L> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Session").field(&self.number()).finish()
    }
}
