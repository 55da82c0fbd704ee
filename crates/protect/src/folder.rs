//! A directory of segments, seen as one stream of bytes.
//!
//! ```text
//! PLOG.0000000007   label, zeros up to 512, then the stream from 7 * segment bytes on
//! ```
//!
//! Invariant: a file gets a segment's name only once its label is durable, so a bad label is always damage.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::Arc;

use nucleus_blocks::{Disk, DiskFile, Place, Result, StorageError};
use parking_lot::Mutex;

use crate::label::{LABEL_BYTES, Label, MAX_POSITION, Magic, Shape};
use crate::{control, frame};

pub(crate) const HEADER_BYTES: u64 = 512;
const MAGIC: Magic = *b"NUCLPSEG";
/// A long transaction keeps thousands of segments, so only the last few used stay open.
const OPEN_SEGMENTS: usize = 4;
static ZEROS: [u8; 64 << 10] = [0; 64 << 10];

/// An open file whose errors carry its name.
#[derive(Clone)]
pub(crate) struct Segment {
    pub(crate) name: Arc<str>,
    pub(crate) file: Arc<dyn DiskFile>,
}

impl Segment {
    pub(crate) fn check<T>(&self, result: io::Result<T>) -> Result<T> {
        result.map_err(|error| StorageError::io(&self.name, error))
    }

    /// Reads the stream from `offset` within the segment, as far as the file goes.
    pub(crate) fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let offset = HEADER_BYTES + offset;
        match self.file.read_at(offset, buffer) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                let present =
                    self.check(self.file.len())?.saturating_sub(offset).min(buffer.len() as u64) as usize;
                self.check(self.file.read_at(offset, &mut buffer[..present])).map(|()| present)
            }
            result => self.check(result).map(|()| buffer.len()),
        }
    }

    pub(crate) fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.check(self.file.write_at(HEADER_BYTES + offset, bytes))
    }

    pub(crate) fn write_zeros(&self, offsets: Range<u64>) -> Result<()> {
        offsets.clone().step_by(ZEROS.len()).try_for_each(|offset| {
            self.write(offset, &ZEROS[..(offsets.end - offset).min(ZEROS.len() as u64) as usize])
        })
    }

    pub(crate) fn sync(&self) -> Result<()> {
        self.check(self.file.sync())
    }
}

pub(crate) fn segment_name(number: u64) -> String {
    format!("{}.{number:010}", control::NAME)
}

pub(crate) fn list(disk: &dyn Disk) -> Result<Vec<String>> {
    disk.list().map_err(|error| StorageError::io(control::NAME, error))
}

/// Renames a file and makes that durable.
pub(crate) fn rename(disk: &dyn Disk, from: &str, to: &str) -> Result<()> {
    disk.rename(from, to).and_then(|()| disk.sync_directory()).map_err(|error| StorageError::io(to, error))
}

/// Gives `name` these contents durably. A crash leaves the old contents or the new.
pub(crate) fn write_atomically(disk: &dyn Disk, name: &str, bytes: &[u8]) -> Result<Arc<dyn DiskFile>> {
    const DRAFT: &str = "PLOG.new";
    let write = || {
        let file = match disk.open(DRAFT) {
            Err(error) if error.kind() == ErrorKind::NotFound => disk.create(DRAFT)?,
            left_over => left_over?,
        };
        file.set_len(0)?;
        file.write_at(0, bytes)?;
        file.sync().map(|()| file)
    };
    let file = write().map_err(|error| StorageError::io(name, error))?;
    rename(disk, DRAFT, name).map(|()| file)
}

/// A request that the log cannot meet although nothing is damaged.
pub(crate) fn refusal(kind: ErrorKind, cause: String) -> StorageError {
    StorageError::io(control::NAME, io::Error::new(kind, cause))
}

pub(crate) struct Folder {
    pub(crate) disk: Arc<dyn Disk>,
    pub(crate) shape: Shape,
    open: Mutex<VecDeque<(u64, Segment)>>,
}

impl Folder {
    pub(crate) fn new(disk: Arc<dyn Disk>, shape: Shape) -> Self {
        Self { disk, shape, open: Mutex::default() }
    }

    /// The number of the segment that holds `position`.
    pub(crate) fn number(&self, position: u64) -> u64 {
        position / self.shape.segment_bytes
    }

    /// The position at which a segment begins.
    pub(crate) fn start(&self, number: u64) -> u64 {
        number * self.shape.segment_bytes
    }

    /// Splits a stretch of the stream at segment boundaries: each segment's number and offsets in it.
    pub(crate) fn pieces(&self, mut stretch: Range<u64>) -> impl Iterator<Item = (u64, Range<u64>)> {
        std::iter::from_fn(move || {
            let number = (!stretch.is_empty()).then(|| self.number(stretch.start))?;
            let (base, from) = (self.start(number), stretch.start);
            stretch.start = stretch.end.min(self.start(number + 1));
            Some((number, from - base..stretch.start - base))
        })
    }

    fn label(&self, number: u64) -> Label {
        Label { shape: self.shape, start: self.start(number), end: self.start(number + 1) }
    }

    pub(crate) fn header(&self, number: u64) -> [u8; HEADER_BYTES as usize] {
        let mut header = [0; HEADER_BYTES as usize];
        header[..LABEL_BYTES].copy_from_slice(&self.label(number).encode(MAGIC));
        header
    }

    /// The numbers of the segments present, ascending.
    pub(crate) fn numbers(&self) -> Result<Vec<u64>> {
        let number = |name: &String| {
            let number = name.rsplit_once('.')?.1.parse().ok()?;
            (number < self.number(MAX_POSITION) && *name == segment_name(number)).then_some(number)
        };
        let mut numbers: Vec<u64> = list(&*self.disk)?.iter().filter_map(number).collect();
        numbers.sort_unstable();
        Ok(numbers)
    }

    pub(crate) fn find(&self, number: u64) -> Result<Option<Segment>> {
        let mut open = self.open.lock();
        if let Some((_, segment)) = open.iter().find(|(open, _)| *open == number) {
            return Ok(Some(segment.clone()));
        }
        let name = segment_name(number);
        let file = match self.disk.open(&name) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            file => file.map_err(|error| StorageError::io(&name, error))?,
        };
        if Label::read(&*file, MAGIC, &name, 0)? != self.label(number) {
            return Err(StorageError::damaged(
                &name,
                Place::Offset(0),
                "it is another segment, or another database's",
            ));
        }
        let segment = Segment { name: name.into(), file };
        open.truncate(OPEN_SEGMENTS - 1);
        open.push_front((number, segment.clone()));
        Ok(Some(segment))
    }

    /// A segment that has to be there.
    pub(crate) fn segment(&self, number: u64) -> Result<Segment> {
        let missing =
            || StorageError::damaged(&segment_name(number), Place::Offset(0), "the segment is missing");
        self.find(number)?.ok_or_else(missing)
    }

    /// Closes the open segments, whose names may have gone.
    pub(crate) fn forget(&self) {
        self.open.lock().clear();
    }

    /// Fills `buffer` from `position` on, up to where a segment is missing or cut short.
    pub(crate) fn read(&self, position: u64, buffer: &mut [u8]) -> Result<usize> {
        let mut done = 0;
        for (number, offsets) in self.pieces(position..position + buffer.len() as u64) {
            let Some(segment) = self.find(number)? else { break };
            let end = done + (offsets.end - offsets.start) as usize;
            done += segment.read(offsets.start, &mut buffer[done..end])?;
            if done < end {
                break;
            }
        }
        Ok(done)
    }

    /// The first mark at or after `from` that says at least `durable`: its frame's position, and what it says.
    pub(crate) fn find_mark(&self, from: u64, durable: u64) -> Result<Option<(u64, u64)>> {
        const STEP: usize = 16 << 10;
        let mut buffer = vec![0; STEP.min(self.shape.segment_bytes as usize) + frame::MARK_BYTES];
        let from = from + frame::HEADER_BYTES as u64;
        for number in self.numbers()?.into_iter().filter(|&number| number >= self.number(from)) {
            for position in (from.max(self.start(number))..self.start(number + 1)).step_by(STEP) {
                let length = self.read(position, &mut buffer)?;
                if buffer[..length] == ZEROS[..length] {
                    continue;
                }
                for (at, bytes) in (position..).zip(buffer[..length].windows(frame::MARK_BYTES)) {
                    if let Some(said) =
                        frame::mark(self.shape.identity, at, bytes).filter(|&said| said >= durable)
                    {
                        return Ok(Some((at - frame::HEADER_BYTES as u64, said)));
                    }
                }
            }
        }
        Ok(None)
    }

    /// The oldest record of a log that was noted to start at `start`, but may have lost old segments since.
    pub(crate) fn oldest(&self, start: u64) -> Result<u64> {
        match self.numbers()?.first() {
            Some(&lowest) if lowest > self.number(start) => {
                Ok(self.find_mark(self.start(lowest), 0)?.map_or(start, |(frame, _)| frame))
            }
            _ => Ok(start),
        }
    }

    /// The error for a frame at `position` that should be good, as the log is known to go on to `end`.
    #[cold]
    pub(crate) fn damage(&self, position: u64, end: u64) -> StorageError {
        let absent = self.pieces(position..end).take(2).find_map(|(number, _)| self.segment(number).err());
        absent.unwrap_or_else(|| {
            // One checksum covers the record, so the fault may be in any of its segments.
            let mut header = [0; frame::HEADER_BYTES];
            let claimed = self.read(position, &mut header).ok().and_then(|_| frame::lengths(&header));
            let length = claimed.map_or(frame::HEADER_BYTES, |(length, _)| length) as u64;
            let last = self.number((position + length).min(end).saturating_sub(1));
            let reach = match last > self.number(position) {
                true => format!(" and runs on into {}", segment_name(last)),
                false => String::new(),
            };
            StorageError::damaged(
                &segment_name(self.number(position)),
                Place::Offset(HEADER_BYTES + position % self.shape.segment_bytes),
                format_args!(
                    "the record that starts here (LSN {position}){reach} is not intact; the log goes on to LSN {end}"
                ),
            )
        })
    }
}
