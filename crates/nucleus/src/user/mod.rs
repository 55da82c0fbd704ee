//! A user: everything that the nucleus keeps for one session.
//!
//! The session's thread has the state locked for the length of a call. The only others to lock it
//! are those who end a transaction from outside: the time limits, the operator and the shutdown.

pub(crate) mod command_ids;
pub(crate) mod credentials;
pub(crate) mod files;
pub(crate) mod formats;
pub(crate) mod holds;
pub(crate) mod interruptions;
pub(crate) mod isn_list;
pub(crate) mod meter;
pub(crate) mod subtransactions;
pub(crate) mod time_limits;
pub(crate) mod transaction;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use nucleus_acb::{Architecture, Response};
use nucleus_buffers::Encoding;
use nucleus_hold::Waker;
use nucleus_protect::UserId;
use parking_lot::Mutex;

use self::command_ids::CommandIds;
use self::credentials::Credentials;
use self::files::FileList;
use self::formats::{FormatIds, Plans};
use self::holds::Holds;
use self::interruptions::{Interruption, Notice};
use self::meter::Meter;
use self::subtransactions::Subtransactions;
use self::time_limits::NEVER;
use self::transaction::{Ending, NOTHING_LOGGED, Transaction};
use crate::commands::Scratch;
use crate::engine::Engine;
use crate::engine::user_ids::NO_USER_ID;
use crate::error::Outcome;
use crate::layers::{Layers, LogLayer};

/// While it searches, an onlooker keeps the file from whoever wants it exclusively.
const ONLOOKER_SEARCH_SECONDS: u64 = 5;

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
    pub(crate) user_id: Arc<Mutex<UserId>>,
    /// When the next time limit passes.
    pub(crate) deadline: AtomicU64,
    pub(crate) oldest_lsn: Arc<AtomicU64>,
    /// Set by the operator, until the user has been stopped.
    pub(crate) must_stop: AtomicBool,
    /// Interrupts a wait for a hold.
    pub(crate) waker: Waker,
    pub(crate) meter: Box<Meter>,
    pub(crate) state: Mutex<User<L>>,
}

impl<L: Layers> UserEntry<L> {
    pub(crate) fn register(engine: &Engine<L>, identity: Identity, architecture: Architecture) -> Arc<Self> {
        let session = engine.next_session.fetch_add(1, Ordering::Relaxed);
        let oldest_lsn = Arc::new(AtomicU64::new(NOTHING_LOGGED));
        let holder = engine.holds.holder(session);
        let waker = holder.waker();
        let user_id = Arc::new(Mutex::new(NO_USER_ID));
        let user = User {
            session,
            architecture,
            is_open: false,
            is_onlooker: false,
            profile: Profile::implicit(engine, architecture),
            shown_user_id: Arc::clone(&user_id),
            notice: None,
            interruption: None,
            is_on_record: false,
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
            user_id,
            deadline: AtomicU64::new(NEVER),
            oldest_lsn,
            must_stop: AtomicBool::new(false),
            waker,
            meter: Box::new(Meter::new()),
            state: Mutex::new(user),
        });
        engine.users.insert(session, Arc::clone(&entry));
        entry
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
    /// The console's: it takes none of the NU places, and its searches are cut short.
    pub(crate) is_onlooker: bool,
    pub(crate) profile: Profile,
    /// The copy of the user ID in the [`UserEntry`].
    shown_user_id: Arc<Mutex<UserId>>,
    notice: Option<Notice>,
    /// What ended the running command's wait. It is acted on once the command has let go of everything.
    pub(crate) interruption: Option<Interruption>,
    /// The log's files show that the open transaction has changed something.
    is_on_record: bool,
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
    pub(crate) fn open(&mut self, engine: &Engine<L>, mut profile: Profile) -> Outcome {
        if self.is_onlooker {
            profile.search_seconds = profile.search_seconds.min(ONLOOKER_SEARCH_SECONDS);
        } else {
            let one_more = |users| (users < engine.parameters.max_users).then_some(users + 1);
            let place = engine.open_users.fetch_update(Ordering::Relaxed, Ordering::Relaxed, one_more);
            place.map_err(|_| Response::TOO_MANY_USERS)?;
        }
        self.is_open = true;
        self.profile = profile;
        // Plans are compiled for an encoding.
        self.plans = Plans::default();
        Ok(())
    }

    /// The user ID has been claimed for this session, or is [`NO_USER_ID`].
    pub(crate) fn adopt_user_id(&mut self, user_id: UserId, priority: u8) {
        self.transaction.user_id = user_id;
        *self.shown_user_id.lock() = user_id;
        self.holds.holder.set_priority(priority);
    }

    pub(crate) fn is_in_transaction(&self) -> bool {
        self.transaction.changes() > 0 || !self.holds.holder.is_empty()
    }

    /// What follows every commit and backout, before holds are released.
    pub(crate) fn end_transaction(&mut self) {
        (self.transaction_started, self.is_on_record) = (None, false);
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
        // Restart can tell a user ID of a lost transaction only if it finds a trace of it.
        if self.transaction.changes() > 0
            && self.transaction.user_id != NO_USER_ID
            && !std::mem::replace(&mut self.is_on_record, true)
            && let Err(error) = engine.log.write_out()
        {
            engine.stop(error);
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
        if self.transaction.user_id != NO_USER_ID {
            engine.user_ids.lock().release(self.transaction.user_id, self.session);
            self.adopt_user_id(NO_USER_ID, 0);
        }
        if std::mem::take(&mut self.is_open) && !self.is_onlooker {
            engine.open_users.fetch_sub(1, Ordering::Relaxed);
        }
    }

    /// Ends the session without the user's consent.
    pub(crate) fn abandon(&mut self, engine: &Engine<L>) {
        self.back_out(engine, Ending::Automatic);
        self.close(engine);
    }
}
