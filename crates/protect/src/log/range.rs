//! A stretch of the log as a stream of its own, for backups: a label, then the frames as they are stored.

use std::io::{ErrorKind, Read, Write};
use std::sync::Arc;

use nucleus_blocks::{Disk, Place, Result, StorageError};

use super::Log;
use crate::folder::refusal;
use crate::label::{LABEL_BYTES, Label, Magic};
use crate::reader::check_kept;
use crate::{LogOptions, Lsn, frame};

const MAGIC: Magic = *b"NUCLPRNG";
/// What errors call the stream.
const NAME: &str = "the copy of the log";

impl Log {
    /// Writes the records from `from` up to `to` to `out`, checking each. They are flushed first, so a copy
    /// never has what the log could still lose. The caller must not release them meanwhile.
    pub fn copy_range(&self, from: Lsn, to: Lsn, mut out: impl Write) -> Result<()> {
        let no_range =
            || refusal(ErrorKind::InvalidInput, format!("LSN {from} to {to} is not a range of records"));
        check_kept(from.0, self.first().0)?;
        if from > to || to > self.end() {
            return Err(no_range());
        }
        self.flush(to)?;
        let mut write = |bytes: &[u8]| out.write_all(bytes).map_err(|error| StorageError::io(NAME, error));
        write(&Label { shape: self.0.folder.shape, start: from.0, end: to.0 }.encode(MAGIC))?;
        let mut reader = self.reader(from);
        while reader.position() < to {
            write(reader.next_frame()?.ok_or_else(no_range)?)?;
        }
        if reader.position() == to { Ok(()) } else { Err(no_range()) }
    }

    /// Creates a log from what [`copy_range`](Self::copy_range) wrote, with the same positions, identity and
    /// segment size. Reads no byte beyond the copy. If it fails, what it leaves cannot be opened.
    pub fn restore(disk: Arc<dyn Disk>, options: &LogOptions, mut input: impl Read) -> Result<Self> {
        let damaged = |offset, cause| StorageError::damaged(NAME, Place::Offset(offset), cause);
        let mut read = |offset, count: usize, out: &mut Vec<u8>| match input
            .by_ref()
            .take(count as u64)
            .read_to_end(out)
        {
            Ok(length) if length == count => Ok(()),
            Ok(_) => Err(damaged(offset, "it is cut short")),
            Err(error) => Err(StorageError::io(NAME, error)),
        };
        let mut bytes = Vec::new();
        read(0, LABEL_BYTES, &mut bytes)?;
        let label = Label::decode(std::array::from_fn(|index| bytes[index]), MAGIC, NAME, 0)?;
        let log = Self::begin(disk, options, label.shape, label.start)?;
        while log.end().0 < label.end {
            let position = log.end().0;
            let offset = LABEL_BYTES as u64 + position - label.start;
            let not_intact = || damaged(offset, "the record that starts here is not intact");
            bytes.clear();
            read(offset, frame::HEADER_BYTES, &mut bytes)?;
            let lengths = frame::lengths(&bytes).filter(|&(length, _)| position + length as u64 <= label.end);
            read(offset, lengths.ok_or_else(not_intact)?.0 - frame::HEADER_BYTES, &mut bytes)?;
            if !frame::is_intact(label.shape.identity, position, &bytes) {
                return Err(not_intact());
            }
            log.0.extend(bytes.len(), |tail, _| tail.buffer.extend_from_slice(&bytes))?;
        }
        log.complete()
    }
}
