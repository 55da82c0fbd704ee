//! One user's open transaction: logging its changes, undoing them, and ending it.
//!
//! Only log positions stay in memory; undo reads the images back from the log. A change is applied
//! and logged under its file's write latch, so the log has each file's changes in their true order.

use std::hash::BuildHasher;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::HashSet;
use nucleus_acb::{FieldName, FileNumber, Isn};
use nucleus_blocks::StorageError;
use nucleus_hold::{Holder, Mode};
use nucleus_protect::{Area, Change, DescriptorChanges, EtKind, Lsn, ReadBuffer, Record, UserId};

use super::holds::hold_key;
use crate::engine::catalog::unreadable;
use crate::engine::user_ids::NO_USER_ID;
use crate::engine::{Engine, RECORD_OVERHEAD_BYTES};
use crate::file::Content;
use crate::file::data::{FileData, Move, OnDamage};
use crate::layers::{Layers, LogLayer};

type Result<T> = std::result::Result<T, StorageError>;

/// The value of `oldest_lsn` while nothing is logged.
pub(crate) const NOTHING_LOGGED: u64 = u64::MAX;
/// Room for a BT, or for an ET with the most ET data, so that a full disk refuses neither.
const ENDING_BYTES: u64 = RECORD_OVERHEAD_BYTES + 2000;
/// What a transaction keeps allocated for the next one.
const KEPT_STEPS: usize = 4096;

/// Who asked for a backout.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ending {
    Requested,
    /// The nucleus did, and the user ID has yet to learn of it.
    Automatic,
}

/// One change to one record or LOB piece.
#[derive(Clone, Copy)]
pub(crate) struct Edit<'a> {
    pub(crate) area: Area,
    pub(crate) isn: Isn,
    pub(crate) before: Option<&'a [u8]>,
    pub(crate) after: Option<&'a [u8]>,
    pub(crate) descriptors: &'a [u8],
}

/// Something freed that a backout will need again.
#[derive(Clone, Copy, Hash)]
pub(crate) enum Reserved<'a> {
    Value(FileNumber, FieldName, &'a [u8]),
    Piece(FileNumber, Isn),
    /// The reverse: a primary key that a backout will take away, from a user who holds no records.
    NewKey(FileNumber, FieldName, &'a [u8]),
}

#[derive(Clone, Copy)]
struct Step {
    lsn: Lsn,
    /// The hold key of the record, or 0 for a LOB piece.
    record: u64,
}

pub(crate) struct Transaction<L: Layers> {
    pub(crate) user_id: UserId,
    session: u64,
    /// Set by the first change.
    begin: Option<Lsn>,
    /// At or before `begin`. Checkpoints keep the log from here.
    oldest_lsn: Arc<AtomicU64>,
    steps: Vec<Step>,
    /// Room that the log keeps for the backout or the ET.
    promised_bytes: u64,
    files: Vec<Arc<Content<L>>>,
    reservations: Holder,
    /// The records of the first `changed_steps` steps. Only RI needs it, so it is built on demand.
    changed: HashSet<u64>,
    changed_steps: usize,
    /// Records that this user moved, while one of their physical reads needs to know.
    pub(crate) moves: Option<Vec<(FileNumber, Isn, Move)>>,
}

impl<L: Layers> Transaction<L> {
    pub(crate) fn new(engine: &Engine<L>, session: u64, oldest_lsn: Arc<AtomicU64>) -> Self {
        Self {
            user_id: NO_USER_ID,
            session,
            begin: None,
            oldest_lsn,
            steps: Vec::new(),
            promised_bytes: 0,
            files: Vec::new(),
            reservations: engine.reservations.holder(session),
            changed: HashSet::default(),
            changed_steps: 0,
            moves: None,
        }
    }

    /// A transaction that restart meets in the log.
    pub(crate) fn recovered(engine: &Engine<L>, begin: Lsn, user_id: UserId) -> Self {
        Self { user_id, begin: Some(begin), ..Self::new(engine, !begin.get(), Arc::default()) }
    }

    /// Takes note of a change that restart meets in the log.
    pub(crate) fn recover(&mut self, lsn: Lsn, change: &Change<'_>) {
        match change.undoes {
            None => self.steps.push(Step::new(lsn, change)),
            Some(undone) => {
                if let Some(at) = self.steps.iter().rposition(|step| step.lsn == undone) {
                    self.steps.remove(at);
                }
            }
        }
    }

    /// The number of changes so far: a mark for [`undo_to`](Self::undo_to).
    pub(crate) fn changes(&self) -> usize {
        self.steps.len()
    }

    pub(crate) fn has_changed(&mut self, hold_key: u64) -> bool {
        self.changed.extend(self.steps[self.changed_steps..].iter().map(|step| step.record));
        self.changed_steps = self.steps.len();
        self.changed.contains(&hold_key)
    }

    pub(crate) fn has_changed_file(&self, content: &Arc<Content<L>>) -> bool {
        self.files.iter().any(|known| Arc::ptr_eq(known, content))
    }

    pub(crate) fn reserve(&mut self, engine: &Engine<L>, freed: Reserved<'_>) {
        // Shared holds on a queue where nobody waits are always granted.
        let _ = self.reservations.try_acquire(engine.reservation_hasher.hash_one(freed), Mode::Shared);
    }

    pub(crate) fn is_reserved_by_other(&self, engine: &Engine<L>, wanted: Reserved<'_>) -> bool {
        self.reservations.held_by_other(engine.reservation_hasher.hash_one(wanted))
    }

    /// Applies and logs an edit. `data` is `content`'s, under its write latch. A failure changes nothing.
    pub(crate) fn change(
        &mut self,
        engine: &Engine<L>,
        content: &Arc<Content<L>>,
        data: &mut FileData<L>,
        edit: Edit<'_>,
    ) -> Result<()> {
        let Edit { area, isn, before, after, descriptors } = edit;
        let images = [before, after, Some(descriptors)];
        let log_bytes =
            images.iter().flatten().map(|bytes| bytes.len() as u64).sum::<u64>() + RECORD_OVERHEAD_BYTES;
        // Each key may split a few nodes, and takes at least four bytes to describe.
        let record_blocks = 2 * after.map_or(0, <[u8]>::len) / engine.store.block_size();
        engine.store.reserve(16 + record_blocks + descriptors.len().min(4096))?;
        let is_first = u64::from(self.begin.is_none());
        let promise = log_bytes + is_first * ENDING_BYTES;
        engine.log.promise(promise)?;
        let reserved = engine.log.reserve(log_bytes + is_first * RECORD_OVERHEAD_BYTES);
        reserved.inspect_err(|_| engine.log.redeem(promise))?;
        self.promised_bytes += promise;

        let transaction = self.begin(engine)?;
        if !self.has_changed_file(content) {
            content.open_transactions.fetch_add(1, Ordering::AcqRel);
            self.files.push(Arc::clone(content));
        }
        let file = content.number;
        let change = Change { transaction, file, area, isn, before, after, descriptors, undoes: None };
        let lsn = self.apply(engine, data, &change)?;
        self.steps.push(Step::new(lsn, &change));
        Ok(())
    }

    fn begin(&mut self, engine: &Engine<L>) -> Result<Lsn> {
        if let Some(begin) = self.begin {
            return Ok(begin);
        }
        engine.copies.diverge();
        self.oldest_lsn.store(engine.log.end().get(), Ordering::SeqCst);
        let begin =
            Record::Begin { user_id: self.user_id, session: self.session, time: engine.clock.utc_micros() };
        Ok(*self.begin.insert(append(engine, &begin)?))
    }

    fn apply(&mut self, engine: &Engine<L>, data: &mut FileData<L>, change: &Change<'_>) -> Result<Lsn> {
        let damage = if change.undoes.is_some() { OnDamage::BreakList } else { OnDamage::Fail };
        let placed = data.apply(change, damage).map_err(|error| match error {
            StorageError::Stopped { .. } => engine.stop(error),
            _ => error,
        })?;
        if let Some(moves) = &mut self.moves
            && change.area == Area::Data
            && placed.from != placed.to
        {
            moves.push((change.file, change.isn, placed));
        }
        append(engine, &Record::Change(*change))
    }

    /// Undoes the changes since `mark`, newest first, except those to the `spared` file.
    ///
    /// If that fails the nucleus stops: only a restart can then finish the job.
    pub(crate) fn undo_to(
        &mut self,
        engine: &Engine<L>,
        mark: usize,
        spared: Option<FileNumber>,
    ) -> Result<()> {
        if let Some(error) = engine.stopped_by() {
            return Err(error.clone());
        }
        if self.changed_steps > mark {
            (self.changed, self.changed_steps) = Default::default();
        }
        let (mut images, mut descriptors) = (ReadBuffer::default(), DescriptorChanges::default());
        while self.steps.len() > mark {
            let Some(Step { lsn, .. }) = self.steps.pop() else { break };
            self.undo(engine, lsn, spared, &mut images, &mut descriptors)
                .map_err(|error| engine.stop(error))?;
        }
        Ok(())
    }

    fn undo(
        &mut self,
        engine: &Engine<L>,
        lsn: Lsn,
        spared: Option<FileNumber>,
        images: &mut ReadBuffer,
        descriptors: &mut DescriptorChanges,
    ) -> Result<()> {
        let lost = || unreadable(format_args!("the change at log position {} cannot be undone", lsn.get()));
        let Record::Change(done) = engine.log.read_at(lsn, images)? else { return Err(lost()) };
        if spared == Some(done.file) {
            return Ok(());
        }
        descriptors.clear();
        descriptors.push_inverse(DescriptorChanges::parse(done.descriptors).ok_or_else(lost)?);
        let (before, after, descriptors) = (done.after, done.before, descriptors.as_bytes());
        let known = self.files.iter().find(|content| content.number == done.file).cloned();
        let content =
            known.or_else(|| Some(Arc::clone(&engine.file(done.file)?.content))).ok_or_else(lost)?;
        let mut data = content.write();
        self.apply(engine, &mut data, &Change { before, after, descriptors, undoes: Some(lsn), ..done })
            .map(drop)
    }

    /// Undoes everything, except the changes to the `spared` file, and ends the transaction.
    pub(crate) fn back_out(
        &mut self,
        engine: &Engine<L>,
        ending: Ending,
        spared: Option<FileNumber>,
    ) -> Result<()> {
        let Some(transaction) = self.begin else {
            self.forget(engine);
            return Ok(());
        };
        let automatic = ending == Ending::Automatic && !self.steps.is_empty();
        let outcome = self.undo_to(engine, 0, spared).and_then(|()| {
            let time = engine.clock.utc_micros();
            self.log_end(engine, &Record::Bt { transaction, user_id: self.user_id, time, automatic })?;
            // What was spared now counts as committed.
            if spared.is_some() { flush(engine) } else { Ok(()) }
        });
        self.forget(engine);
        outcome
    }

    /// Commits, durably unless `kind` is implicit. Without changes or `data` nothing is written, unless `always`.
    pub(crate) fn commit(
        &mut self,
        engine: &Engine<L>,
        kind: EtKind,
        sequence: u32,
        data: Option<&[u8]>,
        always: bool,
    ) -> Result<()> {
        if engine.copies.is_following() {
            // Nothing was changed, and what a user ID leaves behind is the primary's to say.
            return Ok(());
        }
        let must_last = always || data.is_some() || !self.steps.is_empty();
        let (transaction, user_id) = (self.begin, self.user_id);
        let record =
            Record::Et { transaction, user_id, sequence, time: engine.clock.utc_micros(), kind, data };
        if must_last || transaction.is_some() {
            if transaction.is_none() {
                engine.log.reserve(data.map_or(0, |data| data.len() as u64) + RECORD_OVERHEAD_BYTES)?;
            }
            self.log_end(engine, &record)?;
            if must_last && (kind != EtKind::Implicit || always) {
                flush(engine)?;
            }
        } else if user_id != NO_USER_ID {
            engine.user_ids.lock().note(&record);
        }
        self.forget(engine);
        Ok(())
    }

    /// Ends the transaction with a record from another database's log, without waiting for the disk.
    pub(crate) fn end_with(&mut self, engine: &Engine<L>, record: &Record<'_>) -> Result<()> {
        if let Record::Et { user_id, .. } | Record::Bt { user_id, .. } = *record {
            self.user_id = user_id;
        }
        self.log_end(engine, record).map(|()| self.forget(engine))
    }

    fn log_end(&self, engine: &Engine<L>, record: &Record<'_>) -> Result<()> {
        let mut user_ids = (self.user_id != NO_USER_ID).then(|| engine.user_ids.lock());
        append(engine, record)?;
        if let Some(user_ids) = &mut user_ids {
            user_ids.note(record);
        }
        Ok(())
    }

    fn forget(&mut self, engine: &Engine<L>) {
        if self.promised_bytes > 0 {
            engine.log.redeem(std::mem::take(&mut self.promised_bytes));
        }
        if self.begin.take().is_none() {
            return;
        }
        self.oldest_lsn.store(NOTHING_LOGGED, Ordering::SeqCst);
        self.steps.clear();
        self.steps.shrink_to(KEPT_STEPS);
        (self.changed, self.changed_steps) = Default::default();
        self.reservations.release_all();
        for content in self.files.drain(..) {
            content.open_transactions.fetch_sub(1, Ordering::AcqRel);
        }
    }
}

impl Step {
    fn new(lsn: Lsn, change: &Change<'_>) -> Self {
        Self { lsn, record: if change.area == Area::Data { hold_key(change.file, change.isn) } else { 0 } }
    }
}

/// Room was reserved, so a failure here is fatal: the blocks may be ahead of the log.
fn append<L: Layers>(engine: &Engine<L>, record: &Record<'_>) -> Result<Lsn> {
    match engine.stopped_by() {
        None => engine.log.append(record).map_err(|error| engine.stop(error)),
        Some(error) => Err(error.clone()),
    }
}

fn flush<L: Layers>(engine: &Engine<L>) -> Result<()> {
    let end = engine.log.end();
    engine.log.flush(end).and_then(|()| engine.await_stream(end)).map_err(|error| engine.stop(error))
}
