//! Appending, and group commit.
//!
//! Whoever asks for a flush while none is under way writes and syncs all that has been appended. The others
//! wait, and appends go on into the second buffer, to be covered by the next sync.

use std::io::ErrorKind;
use std::sync::atomic::Ordering::{Release, SeqCst};
use std::time::Duration;

use nucleus_blocks::Result;
use parking_lot::MutexGuard;

use super::{Log, Shared};
use crate::folder::{Segment, refusal};
use crate::{Lsn, Record, frame};

/// An appender syncs the log rather than leave more segments than this open and unsynced.
const MAX_UNSYNCED_SEGMENTS: usize = 32;

/// The records that have not been handed to the writer.
#[derive(Default)]
pub(super) struct Tail {
    pub(super) start: u64,
    pub(super) buffer: Vec<u8>,
    /// What the last mark said.
    marked_durable: u64,
    /// The start of the segment after that of the last mark.
    next_segment: u64,
}

impl Tail {
    pub(super) fn new(start: u64) -> Self {
        Self { start, ..Self::default() }
    }
}

#[derive(Default)]
pub(super) struct Writer {
    /// Empty when its lock is free, unless writing it failed.
    pub(super) buffer: Vec<u8>,
    unsynced: Vec<(u64, Segment)>,
}

impl Log {
    /// Adds a record and returns its position. It is durable after `flush(end())`.
    ///
    /// # Errors
    /// `DiskFull` if there is no room, promised or other; the log is then unchanged. `Stopped` after a failed
    /// write or sync. `Io` if the record has more than [`Record::MAX_DATA_BYTES`].
    pub fn append(&self, record: &Record<'_>) -> Result<Lsn> {
        let size = record.size_bytes();
        if size > Record::MAX_DATA_BYTES as u64 + Record::MAX_OVERHEAD_BYTES {
            return Err(refusal(
                ErrorKind::InvalidInput,
                format!("a log record of {size} bytes exceeds 64 MiB"),
            ));
        }
        let (log, folder) = (&*self.0, &*self.0.folder);
        log.extend(size as usize, |tail, position| {
            let durable = log.durable();
            let marked = durable > tail.marked_durable || position >= tail.next_segment;
            if marked {
                (tail.marked_durable, tail.next_segment) =
                    (durable, folder.start(folder.number(position) + 1));
            }
            frame::encode(
                folder.shape.identity,
                position,
                marked.then_some(durable),
                record,
                &mut tail.buffer,
            );
        })
    }

    /// Returns once everything before `up_to` is on disk. The record at `up_to` is not before it.
    pub fn flush(&self, up_to: Lsn) -> Result<()> {
        self.0.flush(up_to.0)
    }

    /// Hands what has been appended to the operating system, without a sync. It then outlasts the death of
    /// the process, though not a loss of power.
    pub fn write_out(&self) -> Result<()> {
        self.0.empty_tail()
    }

    /// Waits at most `timeout` for others to make everything before `up_to` durable, and tells whether they have.
    pub fn wait_durable(&self, up_to: Lsn, timeout: Duration) -> bool {
        let log = &*self.0;
        let pending = |_: &mut bool| log.durable() < up_to.0 && log.stopped.get().is_none();
        log.synced.wait_while_for(&mut log.syncing.lock(), pending, timeout);
        log.durable() >= up_to.0
    }
}

impl Shared {
    /// Lets `push` add at most `size` bytes to the tail, whose position it is told and which is returned.
    #[inline]
    pub(super) fn extend(&self, size: usize, push: impl FnOnce(&mut Tail, u64)) -> Result<Lsn> {
        loop {
            self.check_running()?;
            let mut tail = self.tail.lock();
            let position = tail.start + tail.buffer.len() as u64;
            if position + size as u64 > self.stock.limit() {
                drop(tail);
                self.grow(position + size as u64)?;
            } else if !tail.buffer.is_empty() && tail.buffer.len() + size > self.options.buffer_bytes {
                drop(tail);
                self.empty_tail()?;
            } else {
                if tail.buffer.is_empty() {
                    tail.buffer.reserve_exact(size.max(self.options.buffer_bytes));
                }
                push(&mut tail, position);
                self.end.store(tail.start + tail.buffer.len() as u64, Release);
                return Ok(Lsn(position));
            }
        }
    }

    #[cold]
    fn empty_tail(&self) -> Result<()> {
        let unsynced_segments = self.write_out()?.unsynced.len();
        if unsynced_segments > MAX_UNSYNCED_SEGMENTS { self.flush(self.end()) } else { Ok(()) }
    }

    /// Writes the tail to the segments, and returns with the writer still locked.
    fn write_out(&self) -> Result<MutexGuard<'_, Writer>> {
        let mut writer = self.writer.lock();
        self.check_running()?;
        let mut tail = self.tail.lock();
        std::mem::swap(&mut tail.buffer, &mut writer.buffer);
        let stretch = tail.start..tail.start + writer.buffer.len() as u64;
        tail.start = stretch.end;
        drop(tail);

        let Writer { buffer, unsynced } = &mut *writer;
        let mut rest = &buffer[..];
        let written = self.folder.pieces(stretch.clone()).try_for_each(|(number, offsets)| {
            if unsynced.last().is_none_or(|(last, _)| *last != number) {
                self.stock.prepare(number)?;
                unsynced.push((number, self.folder.segment(number)?));
            }
            let bytes;
            (bytes, rest) = rest.split_at((offsets.end - offsets.start) as usize);
            unsynced[unsynced.len() - 1].1.write(offsets.start, bytes)
        });
        written.map_err(|error| self.stop(error))?;
        self.written.store(stretch.end, SeqCst);
        buffer.clear();
        buffer.shrink_to(self.options.buffer_bytes);
        Ok(writer)
    }

    pub(super) fn flush(&self, up_to: u64) -> Result<()> {
        let up_to = up_to.min(self.end());
        if self.durable() >= up_to {
            return Ok(());
        }
        let mut syncing = self.syncing.lock();
        self.synced.wait_while(&mut syncing, |syncing| *syncing && self.durable() < up_to);
        if self.durable() >= up_to {
            return Ok(());
        }
        *syncing = true;
        let result = MutexGuard::unlocked(&mut syncing, || self.sync());
        *syncing = false;
        drop(syncing);
        self.synced.notify_all();
        result
    }

    fn sync(&self) -> Result<()> {
        let mut writer = self.write_out()?;
        let (written, segments) = (self.written.load(SeqCst), std::mem::take(&mut writer.unsynced));
        drop(writer);
        segments.iter().try_for_each(|(_, segment)| segment.sync()).map_err(|error| self.stop(error))?;
        self.durable.store(written, SeqCst);
        self.flushes.fetch_add(1, SeqCst);
        Ok(())
    }
}
