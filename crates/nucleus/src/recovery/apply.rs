//! Making changes that come from a log: for regenerate, for a follower, and in reverse for a backout.
//!
//! They are made as a logged transaction, under the administration lock, so no checkpoint meets half
//! of one. Its files stay latched from its first change in them to its last in any, so no reader does.

use std::sync::Arc;

use nucleus_protect::{Area, CheckpointKind, EtKind, Lsn, Record};
use parking_lot::MutexGuard;

use super::entries::{Changes, Entry, Event};
use super::{padded_text, timestamp};
use crate::engine::user_ids::NO_USER_ID;
use crate::engine::{Engine, RECORD_OVERHEAD_BYTES, catalog};
use crate::error::{Error, Result};
use crate::layers::Standard;
use crate::replication::copies::applied_session;
use crate::user::transaction::{Edit, Ending, Transaction};

pub(crate) struct Applier<'a> {
    engine: &'a Engine<Standard>,
    administration: MutexGuard<'a, ()>,
}

impl<'a> Applier<'a> {
    pub(crate) fn new(engine: &'a Engine<Standard>) -> Result<Self> {
        let administration = engine.administration.lock();
        engine.check_active()?;
        Ok(Self { engine, administration })
    }

    /// Repeats another log's entry here. With it, atomically, this copy reaches `position`.
    pub(crate) fn apply(&self, entry: &Entry, position: u64, changes: &mut dyn Changes) -> Result<()> {
        let Entry { time, user_id, .. } = *entry;
        let mut end = (NO_USER_ID, EtKind::Implicit, 0, None);
        match &entry.event {
            Event::Commit { kind, sequence, data } => end = (user_id, *kind, *sequence, data.as_deref()),
            // The user ID is owed a response 9 here too. This may be repeated after a crash.
            Event::Backout { automatic: true } if user_id != NO_USER_ID => {
                let (transaction, mut empty) = self.begin(applied_session(0), time)?;
                empty.end_with(self.engine, &Record::Bt { transaction, user_id, time, automatic: true })?;
            }
            Event::Backout { .. } => end.0 = user_id,
            Event::Checkpoint { kind: CheckpointKind::Utility, .. } => return Err(unlogged(entry)),
            _ => {}
        }

        let (begin, mut transaction) = self.begin(applied_session(position), time)?;
        let (user_id, kind, sequence, data) = end;
        let end = Record::Et { transaction: Some(begin), user_id, sequence, time, kind, data };
        let made = match &entry.event {
            Event::Commit { .. } | Event::Backout { .. } => self.change(&mut transaction, changes),
            Event::Catalog(data) => catalog::decode(data)
                .map_err(Error::from)
                .and_then(|change| self.engine.change_catalog_while(&self.administration, &change)),
            &Event::Checkpoint { kind, name } => {
                self.append(&Record::Checkpoint { kind, name, user_id: entry.user_id, time }).map(drop)
            }
            Event::UserData(data) => {
                self.append(&Record::UserData { user_id: entry.user_id, time, data }).map(drop)
            }
        };
        // The first change has promised room for the end.
        let has_room = || if transaction.changes() > 0 { Ok(()) } else { self.reserve(&end) };
        match made.and_then(|()| has_room()) {
            Ok(()) => transaction.end_with(self.engine, &end)?,
            Err(error) => {
                transaction.back_out(self.engine, Ending::Requested, None)?;
                return Err(error);
            }
        }
        self.engine.copies.reach(position);
        Ok(())
    }

    /// Makes changes as a durable transaction of this database's own.
    pub(super) fn commit(&self, changes: &mut dyn Changes) -> Result<()> {
        let mut transaction = Transaction::new(self.engine, 0, Arc::default());
        match self.change(&mut transaction, changes) {
            Ok(()) => Ok(transaction.commit(self.engine, EtKind::Et, 0, None, false)?),
            Err(error) => transaction
                .back_out(self.engine, Ending::Requested, None)
                .map_err(Error::from)
                .and(Err(error)),
        }
    }

    pub(crate) fn checkpoint(&self) -> Result<()> {
        Ok(self.engine.checkpoint_while(&self.administration)?)
    }

    /// The Begin names no user ID, so that none is told of a backout if a crash interrupts us.
    fn begin(&self, session: u64, time: i64) -> Result<(Lsn, Transaction<Standard>)> {
        let begin = self.append(&Record::Begin { user_id: NO_USER_ID, session, time })?;
        Ok((begin, Transaction::recovered(self.engine, begin, NO_USER_ID)))
    }

    fn reserve(&self, record: &Record<'_>) -> Result<()> {
        Ok(self.engine.log.reserve(record.size_bytes() + RECORD_OVERHEAD_BYTES)?)
    }

    fn append(&self, record: &Record<'_>) -> Result<Lsn> {
        self.reserve(record)?;
        Ok(self.engine.log.append(record).map_err(|error| self.engine.stop(error))?)
    }

    fn change(&self, transaction: &mut Transaction<Standard>, changes: &mut dyn Changes) -> Result<()> {
        let files = self.engine.files.read();
        let mut latched = smallvec::SmallVec::<[_; 2]>::new();
        changes.visit(&mut |change| {
            let content = &files.get(&change.file).ok_or(Error::NoSuchFile(change.file))?.content;
            let at = latched.iter().position(|(file, _)| *file == change.file).unwrap_or_else(|| {
                latched.push((change.file, content.write()));
                latched.len() - 1
            });
            let data = &mut *latched[at].1;
            let (area, isn, before) = (change.area, change.isn, change.before);
            let records = if area == Area::Lob { &data.pieces } else { &data.records };
            if records.get(isn)?.as_deref() != before {
                let (what, file) = (if area == Area::Lob { "LOB piece" } else { "ISN" }, change.file);
                return Err(Error::Invalid(format!("{what} {isn} of file {file} is not as the log has it")));
            }
            let edit = Edit { area, isn, before, after: change.after, descriptors: change.descriptors };
            Ok(transaction.change(self.engine, content, data, edit)?)
        })
    }
}

/// The file that a utility's checkpoint names in place of a user ID.
pub(super) fn utility_file(entry: &Entry) -> Option<u16> {
    padded_text(&entry.user_id).parse().ok()
}

/// Why nothing can be carried across a utility's checkpoint.
pub(super) fn unlogged(entry: &Entry) -> Error {
    let file = utility_file(entry).map_or_else(|| "a file".into(), |file| format!("file {file}"));
    Error::Invalid(format!(
        "a utility changed {file} without logging at {} (position {}); only a backup made after that has its work",
        timestamp(entry.time),
        entry.position
    ))
}
