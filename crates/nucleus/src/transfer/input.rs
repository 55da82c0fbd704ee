//! An input as chunks of whole records, which any thread can then parse.

use std::io::Read;
use std::ops::Range;
use std::sync::Arc;

use memchr::{memchr_iter, memchr2, memrchr2};
use nucleus_buffers::{Fdt, Options};

use super::csv::CsvParser;
use super::decode::Decoder;
use super::json::JsonParser;
use super::options::{DataFormat, Reading, Watch};
use super::raw::RawParser;
use super::row::Row;
use super::{Checked, Event, Location, flaw};
use crate::error::{Error, Result};

/// Large enough to make handing it over cheap, small enough to stay in a core's cache.
const CHUNK_BYTES: usize = 256 << 10;
/// Room for the longest compressed record in its most wasteful spelling.
const MAX_RECORD_BYTES: usize = 64 << 20;
/// With large objects: the longest one, in hexadecimal, and the rest of its record.
const MAX_LOB_RECORD_BYTES: u64 = (4 << 30) + MAX_RECORD_BYTES as u64;

/// Bytes on their way in, and where they stand in the input.
pub(super) struct Input<'a> {
    reader: Box<dyn Read + 'a>,
    decoder: Decoder,
    /// Read, and not yet part of a chunk.
    pub(super) pending: Vec<u8>,
    /// The line or record with which `pending` starts.
    pub(super) number: u64,
    pub(super) is_at_end: bool,
    pub(super) max_record_bytes: usize,
    bytes_read: u64,
}

/// Whole records.
#[derive(Default)]
pub(super) struct Chunk {
    pub(super) bytes: Vec<u8>,
    /// The line or record with which it starts.
    pub(super) number: u64,
}

impl<'a> Input<'a> {
    /// Reads the first bytes.
    pub(super) fn open(reader: impl Read + 'a, reading: &Reading, watch: &mut Watch) -> Result<Self> {
        reading.check()?;
        let is_raw = reading.format == DataFormat::Raw;
        let mut input = Self {
            reader: Box::new(reader),
            decoder: if is_raw { Decoder::Verbatim } else { Decoder::new(reading.encoding.as_deref())? },
            pending: Vec::new(),
            number: 1,
            is_at_end: false,
            max_record_bytes: MAX_RECORD_BYTES,
            bytes_read: 0,
        };
        input.fill(CHUNK_BYTES, watch)?;
        while input.number <= reading.skipped_lines && !input.pending.is_empty() {
            match line(&input.pending).1 {
                // The line may go on, if only with the second half of a CR LF.
                length if length == input.pending.len() && !input.is_at_end => {
                    input.grow(Location::Line, watch)?
                }
                length => input.consume(length),
            }
        }
        input.fill(CHUNK_BYTES.saturating_sub(input.pending.len()), watch)?;
        Ok(input)
    }

    /// Reads about `bytes` more, unless the input ends.
    fn fill(&mut self, bytes: usize, watch: &mut Watch) -> Result<()> {
        if self.is_at_end {
            return Ok(());
        }
        let start = self.pending.len();
        self.read(bytes)?;
        if !self.is_at_end && self.decoder.wants_more(&self.pending[start..]) {
            self.read(1024)?;
        }
        self.decoder.decode(&mut self.pending, start, self.is_at_end, watch)?;
        watch.advance(Event::Read { bytes: self.bytes_read })
    }

    fn read(&mut self, bytes: usize) -> Result<()> {
        let room = self.pending.try_reserve_exact(bytes).map_err(std::io::Error::from);
        let read = room.and_then(|()| self.reader.by_ref().take(bytes as u64).read_to_end(&mut self.pending));
        let read = read.map_err(Error::io("the input"))?;
        self.bytes_read += read as u64;
        self.is_at_end = read < bytes;
        Ok(())
    }

    /// Doubles what is pending, for a record that it does not hold whole.
    pub(super) fn grow(&mut self, location: fn(u64) -> Location, watch: &mut Watch) -> Result<()> {
        let (len, limit) = (self.pending.len(), self.max_record_bytes);
        if len >= limit {
            let cause =
                format!("the record does not end within {} MiB; a quote may be left open", limit >> 20);
            return Err(flaw(cause).at(location(self.number)).into());
        }
        self.fill(len.max(CHUNK_BYTES).min(limit - len), watch)
    }

    /// Drops text that has been dealt with.
    pub(super) fn consume(&mut self, bytes: usize) {
        self.number += line_ends(&self.pending[..bytes]);
        self.pending.drain(..bytes);
    }

    /// Puts an adapter between the reader and all that is pending or yet to come.
    pub(super) fn adapt<R: Read + 'a>(&mut self, adapter: impl FnOnce(Box<dyn Read + 'a>) -> R) {
        let pending = std::io::Cursor::new(std::mem::take(&mut self.pending));
        let rest = std::mem::replace(&mut self.reader, Box::new(std::io::empty()));
        self.reader = Box::new(adapter(Box::new(pending.chain(rest))));
        (self.is_at_end, self.bytes_read) = (false, 0);
    }

    /// Replaces `chunk` by the next, if there is one. The last record of the input may be cut short.
    pub(super) fn refill(
        &mut self,
        cutter: &impl Cutter,
        chunk: &mut Chunk,
        watch: &mut Watch,
    ) -> Result<bool> {
        if self.pending.len() < CHUNK_BYTES / 2 {
            self.fill(CHUNK_BYTES - self.pending.len(), watch)?;
        }
        let (length, count) = loop {
            match cutter.cut(&self.pending) {
                _ if self.is_at_end => break (self.pending.len(), 0),
                (0, _) => self.grow(cutter.location(), watch)?,
                cut => break cut,
            }
        };
        std::mem::swap(&mut self.pending, &mut chunk.bytes);
        self.pending.clear();
        self.pending.shrink_to(2 * CHUNK_BYTES);
        self.pending.extend_from_slice(&chunk.bytes[length..]);
        chunk.bytes.truncate(length);
        chunk.number = self.number;
        self.number += count;
        Ok(length > 0)
    }
}

impl Reading {
    /// Refuses options that the format has no use for.
    fn check(&self) -> Checked {
        let is_for_csv = self.separator.is_some() || !self.fields.is_empty();
        let is_for_text = is_for_csv
            || self.encoding.is_some()
            || self.decimal_mark.is_some()
            || self.date_order.is_some()
            || self.skipped_lines > 0
            || !self.ignored.is_empty();
        match self.format {
            DataFormat::Parquet => Err(flaw("Parquet files can be written, but not loaded")),
            DataFormat::Raw if is_for_text => Err(flaw("options for text files do not apply to raw records")),
            DataFormat::Raw => Ok(()),
            DataFormat::JsonLines if is_for_csv => {
                Err(flaw("a separator and a list of fields apply only to CSV"))
            }
            _ => self.raw.check_unused(),
        }
    }
}

/// Knows where records end.
pub(super) trait Cutter {
    /// The length of the whole records with which `bytes` starts, and their number of lines or records.
    fn cut(&self, bytes: &[u8]) -> (usize, u64);

    fn location(&self) -> fn(u64) -> Location {
        Location::Line
    }
}

/// For a format with one record a line.
pub(super) struct Lines;

impl Cutter for Lines {
    fn cut(&self, bytes: &[u8]) -> (usize, u64) {
        let length = whole_lines(bytes);
        (length, line_ends(&bytes[..length]))
    }
}

/// The length of the lines that have certainly ended: a CR at the very end may yet get its LF.
pub(super) fn whole_lines(bytes: &[u8]) -> usize {
    memrchr2(b'\n', b'\r', bytes.strip_suffix(b"\r").unwrap_or(bytes)).map_or(0, |end| end + 1)
}

/// Counts LF, CR LF and CR.
pub(super) fn line_ends(bytes: &[u8]) -> u64 {
    let lone = memchr_iter(b'\r', bytes).filter(|at| bytes.get(at + 1) != Some(&b'\n'));
    (memchr_iter(b'\n', bytes).count() + lone.count()) as u64
}

/// The first line, and its length with its end.
#[inline]
pub(super) fn line(bytes: &[u8]) -> (&[u8], usize) {
    let end = memchr2(b'\n', b'\r', bytes).unwrap_or(bytes.len());
    (&bytes[..end], bytes.len().min(end + if bytes[end..].starts_with(b"\r\n") { 2 } else { 1 }))
}

pub(super) fn check_utf8(text: &[u8]) -> Checked {
    let Err(error) = str::from_utf8(text) else { return Ok(()) };
    let near = super::excerpt(&text[error.valid_up_to().saturating_sub(12)..]);
    Err(flaw(format_args!(
        "{near} has a byte that is not valid in the input's encoding; --encoding names another"
    )))
}

/// What a parser made of the record at the start of some bytes.
pub(super) struct Parsed {
    pub(super) length: usize,
    /// The lines that it takes; 1 for a raw record.
    pub(super) count: u64,
    /// False for an empty line.
    pub(super) outcome: Checked<bool>,
}

/// A record of a chunk.
#[derive(Clone)]
pub(super) struct Origin {
    pub(super) number: u64,
    pub(super) bytes: Range<usize>,
}

/// Reads the records of one input into rows. Each thread has a clone.
#[derive(Clone)]
pub(super) enum Parser {
    Json(JsonParser),
    Csv(CsvParser),
    Raw(RawParser),
}

impl Parser {
    /// Finds out how the input is written, and consumes what precedes its records.
    pub(super) fn new(
        fdt: &Arc<Fdt>,
        reading: &Reading,
        input: &mut Input,
        watch: &mut Watch,
    ) -> Result<Self> {
        if fdt.fields().iter().any(|field| field.ty.has(Options::LB)) {
            input.max_record_bytes = usize::try_from(MAX_LOB_RECORD_BYTES).unwrap_or(usize::MAX);
        }
        Ok(match reading.format {
            DataFormat::Csv => Self::Csv(CsvParser::new(fdt, reading, input, watch)?),
            DataFormat::Raw => Self::Raw(RawParser::new(fdt, &reading.raw, input, watch)?),
            _ => Self::Json(JsonParser::new(fdt, reading)),
        })
    }

    /// What a file of rejected records starts with.
    pub(super) fn header(&self) -> &[u8] {
        if let Self::Csv(parser) = self { parser.header() } else { &[] }
    }

    /// Whether the records behind this one can still be found.
    pub(super) fn can_pass(&self, record: &[u8]) -> bool {
        !matches!(self, Self::Raw(parser) if parser.loses_track(record))
    }

    /// Hands each record of `chunk` to `visit`, until that fails.
    pub(super) fn parse<E>(
        &mut self,
        chunk: &Chunk,
        row: &mut Row,
        mut visit: impl FnMut(Origin, Checked<&Row>) -> Result<(), E>,
    ) -> Result<(), E> {
        let is_sound = matches!(self, Self::Raw(_)) || str::from_utf8(&chunk.bytes).is_ok();
        let (mut at, mut number) = (0, chunk.number);
        while at < chunk.bytes.len() {
            let rest = &chunk.bytes[at..];
            row.clear();
            let Parsed { length, count, mut outcome } = match self {
                Self::Json(parser) => parser.record(rest, row),
                Self::Csv(parser) => parser.record(rest, row),
                Self::Raw(parser) => parser.record(rest, row),
            };
            if !is_sound {
                outcome = check_utf8(&rest[..length]).and(outcome);
            }
            if !matches!(outcome, Ok(false)) {
                visit(Origin { number, bytes: at..at + length }, outcome.map(|_| &*row))?;
            }
            (at, number) = (at + length, number + count);
        }
        Ok(())
    }
}

impl Cutter for Parser {
    fn cut(&self, bytes: &[u8]) -> (usize, u64) {
        match self {
            Self::Json(_) => Lines.cut(bytes),
            Self::Csv(parser) => parser.cut(bytes),
            Self::Raw(parser) => parser.cut(bytes),
        }
    }

    fn location(&self) -> fn(u64) -> Location {
        if matches!(self, Self::Raw(_)) { Location::Record } else { Location::Line }
    }
}
