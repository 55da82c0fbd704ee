//! The state that all users of a database share.
//!
//! Locks are taken in this order, and none but the first two is held while waiting for a hold or a
//! sync: a user's state, `administration`, the file table, one file's latch, anything else.

mod background;
pub(crate) mod catalog;
mod checkpoint;
pub(crate) mod events;
pub(crate) mod hex;
pub(crate) mod redefine;
mod restart;
pub(crate) mod user_ids;

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use dashmap::DashMap;
use nucleus_acb::FileNumber;
use nucleus_blocks::{Disk, StorageError, Store};
use nucleus_datastore::Exits;
use nucleus_hold::HoldQueue;
use nucleus_protect::Record;
use parking_lot::{Mutex, RwLock};

pub(crate) use self::background::Background;
use self::catalog::Coupling;
use self::events::EventLog;
pub(crate) use self::restart::lock;
use self::user_ids::UserIds;
use crate::clock::Clock;
use crate::error::{Error, Result};
use crate::file::File;
use crate::file::usage::UsageTable;
use crate::layers::{Layers, LogLayer};
use crate::parameters::Parameters;
use crate::replication::copies::Copies;
use crate::security::passwords::Passwords;
use crate::security::throttle::Throttle;
use crate::user::UserEntry;
use crate::user::formats::FormatText;

pub(crate) type Files<L> = BTreeMap<FileNumber, Arc<File<L>>>;

/// What a nucleus runs on.
pub(crate) struct Environment {
    pub(crate) disk: Arc<dyn Disk>,
    pub(crate) clock: Arc<dyn Clock>,
    pub(crate) parameters: Parameters,
    pub(crate) exits: Exits,
}

pub(crate) struct Engine<L: Layers> {
    pub(crate) disk: Arc<dyn Disk>,
    pub(crate) clock: Arc<dyn Clock>,
    pub(crate) parameters: Parameters,
    pub(crate) exits: Exits,
    pub(crate) database_id: u16,
    /// Tells this database, with its backups and replicas, from any other.
    pub(crate) identity: [u8; 16],
    pub(crate) store: Store,
    pub(crate) log: L::Log,

    /// Held for a checkpoint and for a change of the catalog, so neither sees half of the other.
    pub(crate) administration: Mutex<()>,
    /// Where the log stood when the last checkpoint began.
    checkpointed_at: AtomicU64,
    /// From where a restart would read the log.
    log_start: AtomicU64,
    pub(crate) files: RwLock<Files<L>>,
    pub(crate) couplings: RwLock<Vec<Coupling>>,
    pub(crate) passwords: RwLock<Passwords>,
    pub(crate) throttle: Throttle,

    /// The user queue, by session number.
    pub(crate) users: DashMap<u64, Arc<UserEntry<L>>>,
    pub(crate) next_session: AtomicU64,
    /// The calls of users who have left the queue.
    pub(crate) departed: Mutex<crate::Statistics>,
    /// For NU. A session counts from its first command to CL.
    pub(crate) open_users: AtomicU64,
    /// For NC, and kept only if that is set.
    pub(crate) running_commands: AtomicU64,
    pub(crate) user_ids: Mutex<UserIds>,
    pub(crate) usage: Mutex<UsageTable>,
    pub(crate) global_formats: DashMap<[u8; 8], Arc<FormatText>>,

    pub(crate) holds: HoldQueue,
    /// For NH, and kept only if that is set.
    pub(crate) hold_count: AtomicU64,
    /// What open transactions have freed and a backout needs again: unique values, foreign keys and
    /// the ISNs of LOB pieces. Held in shared mode under a keyed hash; nobody ever waits here.
    pub(crate) reservations: HoldQueue,
    pub(crate) reservation_hasher: std::hash::RandomState,
    pub(crate) events: EventLog,
    pub(crate) copies: Copies,

    /// Set while a shutdown waits for the open transactions.
    pub(crate) is_ending: AtomicBool,
    /// Cleared when the nucleus closes or stops.
    active: AtomicBool,
    stopped_by: OnceLock<StorageError>,
    /// Ownership of the folder.
    lock: Mutex<Option<Box<dyn Any + Send + Sync>>>,
}

impl<L: Layers> Engine<L> {
    pub(crate) fn is_active(&self) -> bool {
        self.active.load(Ordering::Acquire)
    }

    /// The failure that stopped the nucleus, if one did.
    pub(crate) fn stopped_by(&self) -> Option<&StorageError> {
        self.stopped_by.get()
    }

    /// Ends all work because memory and log may disagree. Nothing is written from here on, so the
    /// next start recovers from what the disk has.
    pub(crate) fn stop(&self, error: StorageError) -> StorageError {
        if self.stopped_by.set(error.clone()).is_ok() {
            tracing::error!(%error, "the nucleus stops");
        }
        self.active.store(false, Ordering::Release);
        error
    }

    /// Logs a storage failure, and stops the nucleus if it is fatal.
    #[cold]
    pub(crate) fn report(&self, error: &StorageError) {
        match error {
            StorageError::Stopped { .. } => drop(self.stop(error.clone())),
            StorageError::DiskFull => tracing::warn!(%error),
            _ => tracing::error!(%error),
        }
    }

    pub(crate) fn check_active(&self) -> Result<()> {
        match self.stopped_by() {
            Some(error) => Err(error.clone().into()),
            None if self.is_active() => Ok(()),
            None => Err(Error::Closed),
        }
    }

    pub(crate) fn file(&self, number: FileNumber) -> Option<Arc<File<L>>> {
        self.files.read().get(&number).cloned()
    }

    /// As [`file`](Self::file), for a utility.
    pub(crate) fn defined_file(&self, number: FileNumber) -> Result<Arc<File<L>>> {
        self.check_active()?;
        self.file(number).ok_or(Error::NoSuchFile(number))
    }

    /// Whether something relies on the log to have every change, so that no load may bypass it.
    pub(crate) fn must_log_loads(&self) -> bool {
        self.parameters.log_loads || self.copies.must_log_loads(&self.parameters)
    }

    /// Appends a record that belongs to no transaction and waits until it is on disk.
    pub(crate) fn log_durably(&self, record: &Record<'_>, data_bytes: usize) -> Result<(), StorageError> {
        self.copies.diverge();
        self.log.reserve(data_bytes as u64 + RECORD_OVERHEAD_BYTES)?;
        self.log.append(record).and_then(|_| self.log.flush(self.log.end())).map_err(|e| self.stop(e))
    }

    /// A copy of the user queue, so that no part of it stays locked while a user is dealt with.
    pub(crate) fn user_entries(&self) -> Vec<Arc<UserEntry<L>>> {
        let mut users: Vec<_> = self.users.iter().map(|user| Arc::clone(user.value())).collect();
        users.sort_unstable_by_key(|user| user.session);
        users
    }

    /// Backs out every open transaction, takes a checkpoint and gives up the folder.
    pub(crate) fn close(&self) -> Result<()> {
        self.active.store(false, Ordering::Release);
        let users = self.user_entries();
        users.iter().for_each(|user| user.waker.wake());
        for user in users {
            user.state.lock().abandon(self);
        }
        let administration = self.administration.lock();
        let Some(_lock) = self.lock.lock().take() else { return Ok(()) };
        match self.checkpoint_while(&administration) {
            // The log has everything, so the next start only takes longer.
            Err(StorageError::DiskFull) => Ok(self.log.flush(self.log.end())?),
            other => Ok(other?),
        }
    }
}

/// More than a log record takes besides its variable parts.
pub(crate) const RECORD_OVERHEAD_BYTES: u64 = 160;
