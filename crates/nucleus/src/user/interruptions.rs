//! What ends a transaction or a session against the user's will, and how they learn of it.
//!
//! Invariant: each interruption is answered by one response 9. The session gets it with its next call.
//! If there is none, the user ID gets it with its next OP, also after a restart.

use std::sync::atomic::Ordering;
use std::time::Duration;

use nucleus_acb::Response;
use nucleus_protect::UserId;

use super::transaction::Ending;
use super::{User, UserEntry, UserType};
use crate::engine::Engine;
use crate::engine::user_ids::NO_USER_ID;
use crate::error::{Failure, Outcome};
use crate::layers::Layers;

/// Subcodes of response 9.
const TRANSACTION_TOO_LONG: u16 = 2;
pub(crate) const IDLE_OR_STOPPED: u16 = 3;
const STOPPED_WHILE_WAITING: u16 = 21;

/// How often the operator looks whether a busy user has stopped by themselves.
const STOP_POLL: Duration = Duration::from_millis(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Interruption {
    /// TT has passed.
    TransactionLimit,
    /// TNAA, TNAE or TNAX has passed.
    IdleLimit,
    /// The operator stopped the user.
    Stopped,
    /// The caller is no longer there to read an answer.
    CallerGone,
}

impl Interruption {
    /// The answer to the command whose wait this has ended.
    pub(crate) fn of_wait(self) -> Failure {
        let subcode = match self {
            Self::TransactionLimit => TRANSACTION_TOO_LONG,
            Self::IdleLimit => IDLE_OR_STOPPED,
            Self::Stopped | Self::CallerGone => STOPPED_WHILE_WAITING,
        };
        Failure::new(Response::BACKED_OUT, subcode)
    }
}

/// A response 9 that the next call gets instead of running.
#[derive(Clone, Copy)]
pub(super) struct Notice {
    subcode: u16,
    /// The ID that the session had then.
    user_id: UserId,
}

impl<L: Layers> User<L> {
    pub(super) fn interrupt(&mut self, engine: &Engine<L>, cause: Interruption) {
        tracing::info!(session = self.session, ?cause, "user interrupted");
        let (user_id, user_type) = (self.transaction.user_id, self.profile.user_type);
        let is_exclusive = matches!(user_type, UserType::Exclusive { .. });
        let loses_something = self.is_in_transaction() || user_id != NO_USER_ID || is_exclusive;
        if cause != Interruption::IdleLimit || loses_something {
            let is_late = cause == Interruption::TransactionLimit;
            let subcode = if is_late { TRANSACTION_TOO_LONG } else { IDLE_OR_STOPPED };
            self.notice.get_or_insert(Notice { subcode, user_id });
        }
        self.back_out(engine, Ending::Automatic);
        match cause {
            Interruption::TransactionLimit => {}
            Interruption::IdleLimit => self.time_out(engine),
            Interruption::Stopped | Interruption::CallerGone => self.close(engine),
        }
    }

    /// What the non-activity limit does after its backout.
    fn time_out(&mut self, engine: &Engine<L>) {
        let user_type = self.profile.user_type;
        self.files.release(engine);
        self.last_active = None;
        if user_type != UserType::AccessOnly {
            self.release_command_ids();
        }
        self.profile.user_type =
            if user_type.has_et_logic() { UserType::EtLogic } else { UserType::AccessOnly };
        if self.transaction.user_id != NO_USER_ID {
            // The program may well be gone, and its successor needs the ID.
            engine.user_ids.lock().release(self.transaction.user_id, self.session);
        } else if self.notice.is_none() && user_type == UserType::EtLogic {
            self.close(engine);
        }
    }

    /// Acts on what ended the wait of the command that has just got its response 9.
    #[cold]
    pub(crate) fn finish_interrupted(
        &mut self,
        engine: &Engine<L>,
        entry: &UserEntry<L>,
        cause: Interruption,
    ) {
        self.interrupt(engine, cause);
        if cause == Interruption::Stopped {
            entry.must_stop.store(false, Ordering::SeqCst);
        }
        if cause != Interruption::CallerGone {
            // A failure has stopped the nucleus, which the next call learns.
            let _ = self.deliver_notice(engine);
        }
    }

    #[inline]
    pub(crate) fn has_notice(&self) -> bool {
        self.notice.is_some()
    }

    /// The response 9, if one is due. With it a user takes back the ID that a timeout has freed, or loses
    /// the session if another has it now.
    #[cold]
    pub(crate) fn deliver_notice(&mut self, engine: &Engine<L>) -> Outcome {
        let Some(Notice { subcode, user_id }) = self.notice.take() else { return Ok(()) };
        let own = self.transaction.user_id;
        if own != NO_USER_ID && engine.user_ids.lock().claim(own, self.session).is_none() {
            self.close(engine);
        }
        engine.tell_of_backout(user_id, Some(self.session))?;
        Err(Failure::new(Response::BACKED_OUT, subcode))
    }
}

impl<L: Layers> UserEntry<L> {
    /// Backs out the user's transaction and ends their session, and returns once that is done.
    pub(crate) fn stop(&self, engine: &Engine<L>) {
        self.must_stop.store(true, Ordering::SeqCst);
        // A waiter stops by themselves, and may be waiting anew before their lock is to be had.
        while self.must_stop.load(Ordering::SeqCst) {
            self.waker.wake();
            if let Some(mut user) = self.state.try_lock_for(STOP_POLL) {
                if self.must_stop.load(Ordering::SeqCst) && user.is_open {
                    user.interrupt(engine, Interruption::Stopped);
                    self.meter.show(&user);
                }
                self.must_stop.store(false, Ordering::SeqCst);
            }
        }
    }
}
