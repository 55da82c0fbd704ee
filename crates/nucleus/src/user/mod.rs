//! A user: everything that the nucleus keeps for one session.
//!
//! The session's thread has the state locked for the length of a call. The only others to lock it
//! are those who end a transaction from outside: the time limits, the operator and the shutdown.

pub(crate) mod command_ids;
pub(crate) mod credentials;
pub(crate) mod files;
pub(crate) mod formats;
pub(crate) mod holds;
pub(crate) mod isn_list;
pub(crate) mod subtransactions;
pub(crate) mod time_limits;
pub(crate) mod transaction;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use nucleus_acb::{Architecture, Fault, Response};
use nucleus_buffers::Encoding;
use nucleus_hold::Waker;
use nucleus_protect::UserId;
use parking_lot::Mutex;

use self::command_ids::CommandIds;
use self::credentials::Credentials;
use self::files::FileList;
use self::formats::{FormatIds, Plans};
use self::holds::Holds;
use self::subtransactions::Subtransactions;
use self::time_limits::{IDLE_OR_STOPPED, NEVER};
use self::transaction::{Ending, NOTHING_LOGGED, Transaction};
use crate::commands::Scratch;
use crate::engine::Engine;
use crate::engine::user_ids::NO_USER_ID;
use crate::error::Outcome;
use crate::layers::Layers;

/// Who is behind a session, as their client says. It fills system fields and the event log, and
/// is never trusted for access.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Identity {
    /// The login name, padded with blanks.
    pub user: [u8; 8],
    /// The machine or job, padded with blanks.
    pub node: [u8; 8],
    /// The process.
    pub process_id: u32,
    /// When the client started.
    pub timestamp: u64,
}

impl Default for Identity {
    fn default() -> Self {
        Self { user: [b' '; 8], node: [b' '; 8], process_id: 0, timestamp: 0 }
    }
}

impl Identity {
    /// Adabas's 28-byte communication ID.
    pub(crate) fn communication_id(&self) -> [u8; 28] {
        let mut id = [0; 28];
        id[..8].copy_from_slice(&self.node);
        id[8..16].copy_from_slice(&self.user);
        id[16..20].copy_from_slice(&self.process_id.to_be_bytes());
        id[20..].copy_from_slice(&self.timestamp.to_be_bytes());
        id
    }
}

/// A user's element in the user queue: what others may see and do without the user's lock.
pub(crate) struct UserEntry<L: Layers> {
    pub(crate) session: u64,
    pub(crate) identity: Identity,
    pub(crate) user_id: Mutex<UserId>,
    /// When the next time limit passes.
    pub(crate) deadline: AtomicU64,
    pub(crate) oldest_lsn: Arc<AtomicU64>,
    /// Set by the operator, until the user has been stopped.
    pub(crate) must_stop: AtomicBool,
    /// Interrupts a wait for a hold.
    pub(crate) waker: Waker,
    pub(crate) state: Mutex<User<L>>,
}

impl<L: Layers> UserEntry<L> {
    pub(crate) fn register(engine: &Engine<L>, identity: Identity, architecture: Architecture) -> Arc<Self> {
        let session = engine.next_session.fetch_add(1, Ordering::Relaxed);
        let oldest_lsn = Arc::new(AtomicU64::new(NOTHING_LOGGED));
        let holder = engine.holds.holder(session);
        let waker = holder.waker();
        let user = User {
            session,
            architecture,
            is_open: false,
            profile: Profile::implicit(engine, architecture),
            pending: None,
            last_active: None,
            transaction_started: None,
            files: FileList::new(),
            holds: Holds::new(holder),
            transaction: Transaction::new(engine, session, Arc::clone(&oldest_lsn)),
            command_ids: CommandIds::default(),
            format_ids: FormatIds::default(),
            plans: Plans::default(),
            credentials: Credentials::default(),
            scratch: Scratch::default(),
        };
        let entry = Arc::new(Self {
            session,
            identity,
            user_id: Mutex::new(NO_USER_ID),
            deadline: AtomicU64::new(NEVER),
            oldest_lsn,
            must_stop: AtomicBool::new(false),
            waker,
            state: Mutex::new(user),
        });
        engine.users.insert(session, Arc::clone(&entry));
        entry
    }

    /// Backs out the user's transaction and ends their session. Their next call gets response 9.
    pub(crate) fn stop(&self, engine: &Engine<L>) {
        self.must_stop.store(true, Ordering::SeqCst);
        self.waker.wake();
        let mut user = self.state.lock();
        if self.must_stop.swap(false, Ordering::SeqCst) && user.is_open {
            user.abandon(engine);
            user.pending = Some(Fault::new(Response::BACKED_OUT, IDLE_OR_STOPPED));
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum UserType {
    AccessOnly,
    EtLogic,
    /// Has files under EXU or EXF. Without ET logic, each update is a transaction of its own.
    Exclusive {
        et_logic: bool,
    },
}

impl UserType {
    pub(crate) fn has_et_logic(self) -> bool {
        matches!(self, Self::EtLogic | Self::Exclusive { et_logic: true })
    }
}

/// What OP sets, and what else lasts until CL. `None` leaves a limit to the nucleus parameters.
pub(crate) struct Profile {
    pub(crate) user_type: UserType,
    /// Of record and value buffers.
    pub(crate) encoding: Encoding,
    pub(crate) idle_seconds: Option<u64>,
    pub(crate) transaction_seconds: Option<u64>,
    pub(crate) search_seconds: u64,
    pub(crate) max_holds: Option<u64>,
    pub(crate) max_command_ids: Option<u64>,
    pub(crate) subtransactions: Option<Subtransactions>,
    /// Counts ETs, and an explicit OP as the first.
    pub(crate) sequence: u32,
    /// The sequence number of the last ET, or 0.
    pub(crate) last_et: u32,
    /// Updates without ET logic that the next ET, CL or checkpoint makes durable.
    pub(crate) has_unsynced_updates: bool,
    /// For a user without an ID: their ET data, and the sequence number that stored it.
    pub(crate) et_data: (Vec<u8>, u32),
    pub(crate) commands: u64,
    /// Spent in calls.
    pub(crate) busy_nanos: u64,
}

impl Profile {
    /// That of a session opened by a command other than OP.
    pub(crate) fn implicit<L: Layers>(engine: &Engine<L>, architecture: Architecture) -> Self {
        let parameters = &engine.parameters;
        Self {
            user_type: UserType::EtLogic,
            encoding: Encoding::default()
                .with_architecture(architecture)
                .with_dialect(parameters.dialect)
                .with_truncation(parameters.truncation),
            idle_seconds: None,
            transaction_seconds: None,
            search_seconds: parameters.search_seconds,
            max_holds: parameters.max_user_holds,
            max_command_ids: parameters.max_command_ids,
            subtransactions: None,
            sequence: 0,
            last_et: 0,
            has_unsynced_updates: false,
            et_data: Default::default(),
            commands: 0,
            busy_nanos: 0,
        }
    }
}

pub(crate) struct User<L: Layers> {
    pub(crate) session: u64,
    /// Of the link: ISN buffers, multifetch elements and numbers in command IDs follow it.
    pub(crate) architecture: Architecture,
    pub(crate) is_open: bool,
    pub(crate) profile: Profile,
    /// A response 9 that the next call gets instead of running.
    pub(crate) pending: Option<Fault>,
    /// `None` while no non-activity limit runs.
    last_active: Option<u64>,
    pub(crate) transaction_started: Option<u64>,
    pub(crate) files: FileList<L>,
    pub(crate) holds: Holds,
    pub(crate) transaction: Transaction<L>,
    pub(crate) command_ids: CommandIds,
    pub(crate) format_ids: FormatIds,
    pub(crate) plans: Plans,
    pub(crate) credentials: Credentials,
    pub(crate) scratch: Scratch,
}

impl<L: Layers> User<L> {
    /// Takes one of the NU places.
    pub(crate) fn open(&mut self, engine: &Engine<L>, profile: Profile) -> Outcome {
        let one_more = |users| (users < engine.parameters.max_users).then_some(users + 1);
        let place = engine.open_users.fetch_update(Ordering::Relaxed, Ordering::Relaxed, one_more);
        place.map_err(|_| Response::TOO_MANY_USERS)?;
        self.is_open = true;
        self.profile = profile;
        // Plans are compiled for an encoding.
        self.plans = Plans::default();
        Ok(())
    }

    pub(crate) fn is_in_transaction(&self) -> bool {
        self.transaction.changes() > 0 || !self.holds.holder.is_empty()
    }

    /// What follows every commit and backout, before holds are released.
    pub(crate) fn end_transaction(&mut self) {
        self.transaction_started = None;
        self.holds.end_sequences(|_| true);
        if let Some(subtransactions) = &mut self.profile.subtransactions {
            subtransactions.end_transaction();
        }
    }

    pub(crate) fn back_out(&mut self, engine: &Engine<L>, ending: Ending) {
        // A failure has stopped the nucleus, and the next start finishes the backout.
        let _ = self.transaction.back_out(engine, ending, None);
        self.holds.release_all();
        self.end_transaction();
        self.settle(engine);
    }

    pub(crate) fn back_out_automatically(&mut self, engine: &Engine<L>) {
        self.back_out(engine, Ending::Automatic);
    }

    /// Tells those concerned what a command or backout has done to records and holds.
    #[inline]
    pub(crate) fn settle(&mut self, engine: &Engine<L>) {
        if self.transaction.moves.as_ref().is_some_and(|moves| !moves.is_empty()) {
            self.tell_sequences_of_moves();
        }
        if engine.parameters.max_holds.is_some() {
            let held = self.holds.holder.len() as u64;
            let counted = std::mem::replace(&mut self.holds.counted, held);
            engine.hold_count.fetch_add(held.wrapping_sub(counted), Ordering::Relaxed);
        }
    }

    fn tell_sequences_of_moves(&mut self) {
        let moves = self.transaction.moves.take().unwrap_or_default();
        for (file, sequence) in self.command_ids.physical_sequences() {
            self.transaction.moves = Some(Vec::new());
            for &(_, isn, moved) in moves.iter().filter(|(moved_in, ..)| *moved_in == file) {
                sequence.note_move(isn, moved);
            }
        }
    }

    pub(crate) fn release_command_ids(&mut self) {
        self.command_ids.clear();
        self.format_ids = FormatIds::default();
        self.holds.end_sequences(|_| true);
    }

    /// Ends the session, whose transaction has ended.
    pub(crate) fn close(&mut self, engine: &Engine<L>) {
        self.holds.release_all();
        self.files.clear(engine);
        self.command_ids = CommandIds::default();
        self.format_ids = FormatIds::default();
        self.scratch = Scratch::default();
        (self.last_active, self.transaction_started) = (None, None);
        let user_id = std::mem::replace(&mut self.transaction.user_id, NO_USER_ID);
        if user_id != NO_USER_ID {
            engine.user_ids.lock().release(user_id, self.session);
        }
        if std::mem::take(&mut self.is_open) {
            engine.open_users.fetch_sub(1, Ordering::Relaxed);
        }
    }

    /// Ends the session without the user's consent.
    pub(crate) fn abandon(&mut self, engine: &Engine<L>) {
        self.back_out_automatically(engine);
        self.close(engine);
    }
}
