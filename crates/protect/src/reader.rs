//! Reading forwards, and telling the end of a log from damage in it.
//!
//! Invariant: a reader never steps over a bad frame. It is the end unless something proves that the log
//! was durable beyond it: the caller, the control file, or a mark further on.

use std::io::ErrorKind;
use std::sync::Arc;

use nucleus_blocks::{Disk, Result};

use crate::control::Control;
use crate::folder::{Folder, refusal};
use crate::label::MAX_POSITION;
use crate::log::Shared;
use crate::{Lsn, ReadBuffer, Record, frame};

const READ_AHEAD_BYTES: u64 = 128 << 10;

enum Source {
    Log(Arc<Shared>),
    Folder(Arc<Folder>),
}

impl Source {
    fn folder(&self) -> &Folder {
        match self {
            Self::Log(log) => &log.folder,
            Self::Folder(folder) => folder,
        }
    }
}

/// Reads records in order. After the end it can be asked again, and goes on if the log has grown.
pub struct Reader {
    source: Source,
    window: ReadBuffer,
    position: u64,
    /// How far the log is known to be durable.
    pub(crate) durable: u64,
    durable_only: bool,
    /// The end from which marks have been searched for in vain.
    searched_from: Option<u64>,
}

impl Reader {
    fn new(source: Source, position: u64, durable: u64) -> Self {
        let position = position.min(MAX_POSITION);
        Self {
            source,
            window: ReadBuffer::new(),
            position,
            durable,
            durable_only: false,
            searched_from: None,
        }
    }

    pub(crate) fn of_log(log: Arc<Shared>, from: Lsn) -> Self {
        Self::new(Source::Log(log), from.0, 0)
    }

    pub(crate) fn of_folder(folder: Arc<Folder>, from: u64, durable: u64) -> Self {
        Self::new(Source::Folder(folder), from, durable)
    }

    /// Reads a directory without changing it: an archive, or a log that another process may be writing.
    /// `from` must be the position of a record, or the end.
    pub fn open(disk: Arc<dyn Disk>, from: Lsn) -> Result<Self> {
        let label = Control::open(&*disk)?.label;
        let folder = Folder::new(disk, label.shape);
        check_present(&folder, label.start, from.0)?;
        Ok(Self::of_folder(Arc::new(folder), from.0, label.end))
    }

    /// Like [`open`](Self::open), from the oldest record that the directory has.
    pub fn open_oldest(disk: Arc<dyn Disk>) -> Result<Self> {
        let label = Control::open(&*disk)?.label;
        let folder = Folder::new(disk, label.shape);
        let oldest = folder.oldest(label.start)?;
        Ok(Self::of_folder(Arc::new(folder), oldest, label.end))
    }

    /// Makes the reader end where a power loss could still cut the log. Another process's log tells how far
    /// that is with each [`maintain`](crate::Log::maintain).
    pub fn durable_only(mut self) -> Self {
        self.durable_only = true;
        self
    }

    /// Where the next record is or will be.
    pub fn position(&self) -> Lsn {
        Lsn(self.position)
    }

    /// The identity of the log.
    pub fn identity(&self) -> u64 {
        self.source.folder().shape.identity
    }

    /// The next record and its position, or `None` at the end.
    #[allow(clippy::should_implement_trait, reason = "the record borrows from the reader")]
    pub fn next(&mut self) -> Result<Option<(Lsn, Record<'_>)>> {
        let position = self.position();
        Ok(self.read_at(position)?.map(|(record, _)| (position, record)))
    }

    /// The record at `lsn` and the position after it, from which [`next`](Self::next) goes on.
    pub fn read_at(&mut self, lsn: Lsn) -> Result<Option<(Record<'_>, Lsn)>> {
        let position = lsn.0.min(MAX_POSITION);
        self.position = position;
        let Some(length) = self.locate()? else { return Ok(None) };
        let end = position + length as u64;
        let record = frame::record(&self.window.at(position)[..length]);
        let record = record.ok_or_else(|| self.source.folder().damage(position, end))?;
        self.position = end;
        Ok(Some((record, Lsn(end))))
    }

    /// The next frame as it is stored.
    pub(crate) fn next_frame(&mut self) -> Result<Option<&[u8]>> {
        let position = self.position;
        let Some(length) = self.locate()? else { return Ok(None) };
        self.position += length as u64;
        let frame = &self.window.at(position)[..length];
        let mark = frame::mark(
            self.identity(),
            position + frame::HEADER_BYTES as u64,
            &frame[frame::HEADER_BYTES..],
        );
        self.durable = self.durable.max(mark.unwrap_or(0));
        Ok(Some(frame))
    }

    /// Loads the next frame and returns its length.
    fn locate(&mut self) -> Result<Option<usize>> {
        let position = self.position;
        let around = position..position + READ_AHEAD_BYTES;
        let folder = match &self.source {
            Source::Log(log) => {
                let end = if self.durable_only { log.durable() } else { log.end() };
                return (position < end).then(|| log.load(&mut self.window, position, around)).transpose();
            }
            Source::Folder(folder) => folder,
        };
        let load = |window: &mut ReadBuffer| {
            window.load(
                &|at, buffer| folder.read(at, buffer),
                folder.shape.identity,
                position,
                around.clone(),
            )
        };
        let in_bounds = |durable| !self.durable_only || position < durable;
        if in_bounds(self.durable)
            && let Some(length) = load(&mut self.window)?
        {
            return Ok(Some(length));
        }

        // Gather the proof first and look again afterwards: a live writer may fill the gap in between.
        folder.forget();
        let label = Control::open(&*folder.disk)?.label;
        self.durable = self.durable.max(label.end);
        if !in_bounds(self.durable) {
            return Ok(None);
        }
        if self.durable <= position && self.searched_from != Some(position) {
            self.durable = folder.find_mark(position, position + 1)?.map_or(self.durable, |(_, said)| said);
            self.searched_from = Some(position);
        }
        self.window.clear();
        let length = load(&mut self.window)?;
        if length.is_none() && position < self.durable {
            check_kept(position, label.start)?;
            return Err(folder.damage(position, self.durable));
        }
        Ok(length)
    }
}

/// Fails if `position` lies before `first`, the oldest that is kept.
pub(crate) fn check_kept(position: u64, first: u64) -> Result<()> {
    if position < first {
        return Err(refusal(
            ErrorKind::NotFound,
            format!("LSN {position} has been released; the log starts at {first}"),
        ));
    }
    Ok(())
}

/// Returns the oldest position of a log that was noted to start at `start`, unless `position` lies before it.
pub(crate) fn check_present(folder: &Folder, start: u64, position: u64) -> Result<u64> {
    check_kept(position, start)?;
    let oldest = folder.oldest(start)?;
    if position < oldest { Err(folder.damage(position, oldest)) } else { Ok(oldest) }
}

impl std::fmt::Debug for Reader {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Reader").field("position", &self.position).finish_non_exhaustive()
    }
}
