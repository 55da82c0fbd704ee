//! Room for the log's future, and letting go of its past.

use std::io::ErrorKind;
use std::sync::atomic::Ordering::SeqCst;

use nucleus_blocks::{Result, StorageError};

use super::{Log, Shared};
use crate::Lsn;
use crate::archive::Archive;
use crate::control::Control;
use crate::folder::refusal;
use crate::label::MAX_POSITION;

/// Room that [`Log::reserve`] and [`Log::promise`] leave over, for records that nobody announces.
const MARGIN_BYTES: u64 = 256 << 10;

pub(super) struct Keeper {
    /// Absent until a new log is complete.
    pub(super) control: Option<Control>,
    pub(super) archive: Option<Archive>,
}

impl Log {
    /// Makes sure that `bytes` more can be appended without touching promised room, or fails with `DiskFull`
    /// (`Stopped` after a failed write). The room is not set aside: concurrent callers share a margin of up
    /// to 256 KiB. To be certain of more, [`promise`](Self::promise) it.
    #[inline]
    pub fn reserve(&self, bytes: u64) -> Result<()> {
        self.0.check_running()?;
        let position = self.0.needed().saturating_add(bytes);
        if position <= self.0.stock.limit() { Ok(()) } else { self.0.grow(position) }
    }

    /// Sets room aside for records that must not fail: the undo of a change, or the end of a transaction.
    /// Fails like [`reserve`](Self::reserve), and then promises nothing. The room is held in files, so it is
    /// still there for the backout after a crash.
    #[inline]
    pub fn promise(&self, bytes: u64) -> Result<()> {
        self.reserve(bytes)?;
        self.0.promised.fetch_add(bytes, SeqCst);
        // Another promise may have counted on the same room.
        self.reserve(0).inspect_err(|_| self.redeem(bytes))
    }

    /// Ends a promise, after the records it was for have been appended or are no longer needed.
    #[inline]
    pub fn redeem(&self, bytes: u64) {
        self.0.promised.update(SeqCst, SeqCst, |promised| promised.saturating_sub(bytes));
    }

    /// Does ahead of time what would otherwise delay a user: prepares the next segment once the current one
    /// is half full, and flushes a backlog larger than the buffer. It also notes in the control file how far
    /// the log is durable. Cheap when there is nothing to do; a full disk is not an error here.
    pub fn maintain(&self) -> Result<()> {
        let log = &*self.0;
        log.check_running()?;
        let (durable, end) = (log.durable(), log.end());
        if end - durable > log.options.buffer_bytes as u64 {
            log.flush(end)?;
        }
        log.note_durable()?;
        let ahead = end + log.folder.shape.segment_bytes / 2;
        match log.grow(ahead + 1) {
            Ok(()) => log.stock.prepare(log.folder.number(ahead)).map_err(|error| log.stop(error)),
            Err(StorageError::DiskFull) => Ok(()),
            Err(error) => Err(error),
        }
    }

    /// Recycles the segments that lie wholly before `before`, which is the position of a record or the end.
    /// With an archive they are copied first, and stay if that fails.
    pub fn release(&self, before: Lsn) -> Result<()> {
        let (log, folder) = (&*self.0, &*self.0.folder);
        log.check_running()?;
        let before = before.0.min(log.end());
        let mut keeper = log.keeper.lock();
        let (first, kept) = (self.first().0, folder.number(before));
        if kept > folder.number(first) {
            log.flush(before)?;
            let marked = folder.find_mark(folder.start(kept), 0)?;
            let new_first = marked.map_or(before, |(frame, _)| frame.min(before));
            if let Some(archive) = &mut keeper.archive {
                archive.extend(folder, first, new_first)?;
            }
            if let Some(control) = &mut keeper.control {
                control.write_durably(new_first, log.durable()).map_err(|error| log.stop(error))?;
            }
            log.first.store(new_first, SeqCst);
            log.recycle_released().map_err(|error| log.stop(error))?;
        }
        log.trim()
    }

    /// Flushes the log and copies it to the archive up to its end, which is returned.
    pub fn archive_now(&self) -> Result<Lsn> {
        let mut keeper = self.0.keeper.lock();
        let archive = keeper.archive.as_mut();
        let archive =
            archive.ok_or_else(|| refusal(ErrorKind::InvalidInput, "the log has no archive".into()))?;
        let end = self.end();
        self.flush(end)?;
        archive.extend(&self.0.folder, self.first().0, end.0).map(|()| end)
    }
}

impl Shared {
    /// The position up to which there has to be room.
    #[inline]
    fn needed(&self) -> u64 {
        // In this order, room that is being redeemed counts twice rather than not at all.
        self.promised.load(SeqCst) + self.end() + MARGIN_BYTES.min(self.folder.shape.segment_bytes / 4)
    }

    pub(super) fn grow(&self, position: u64) -> Result<()> {
        if position >= MAX_POSITION {
            return Err(StorageError::DiskFull);
        }
        self.stock.grow(position, || self.needed())
    }

    fn trim(&self) -> Result<()> {
        self.stock.trim(|| self.needed() + self.options.spare_segments * self.folder.shape.segment_bytes)
    }

    pub(super) fn recycle_released(&self) -> Result<()> {
        let kept = self.folder.number(self.first.load(SeqCst));
        let numbers = self.folder.numbers()?;
        numbers
            .into_iter()
            .take_while(|&number| number < kept)
            .try_for_each(|number| self.stock.recycle(number))
    }

    fn note_durable(&self) -> Result<()> {
        // Whoever has the lock may be archiving for a long time, and the note can wait.
        let Some(mut keeper) = self.keeper.try_lock() else { return Ok(()) };
        match &mut keeper.control {
            Some(control) if control.label.end < self.durable() => {
                control.write(control.label.start, self.durable()).map_err(|error| self.stop(error))
            }
            _ => Ok(()),
        }
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        // The note only sharpens the diagnosis of later damage, so its failure loses nothing.
        let _ = self.0.check_running().and_then(|()| self.0.note_durable());
    }
}
