//! How one raw record is told from the next.

use std::io::{self, Read};
use std::ops::Range;

use nucleus_acb::ByteOrder;

use super::{read_number, write_number};
use crate::transfer::{Checked, flaw};

/// The size of a record or block descriptor word.
pub(super) const WORD: usize = 4;
/// The longest block of a mainframe data set without the large block interface.
pub(super) const MAX_BLOCK: usize = 32_760;

/// How one raw record is told from the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Framing {
    /// `ELENGTH_PREFIX`: two bytes of length that do not count themselves.
    #[cfg_attr(feature = "cli", value(name = "elength"))]
    Exclusive2,
    /// `E4LENGTH_PREFIX`: four bytes of length that do not count themselves.
    #[cfg_attr(feature = "cli", value(name = "e4length"))]
    Exclusive4,
    /// `ILENGTH_PREFIX`: two bytes of length that count themselves.
    #[cfg_attr(feature = "cli", value(name = "ilength"))]
    Inclusive2,
    /// `I4LENGTH_PREFIX`: four bytes of length that count themselves.
    #[cfg_attr(feature = "cli", value(name = "i4length"))]
    Inclusive4,
    /// The mainframe's variable records, each behind a record descriptor word.
    #[cfg_attr(feature = "cli", value(name = "rdw"))]
    Variable,
    /// Variable records in blocks, each block behind a block descriptor word.
    Blocked,
    /// `NEWLINE_SEPARATOR`: a line feed after each record.
    Newline,
}

/// What is found at the start of some bytes.
pub(super) enum Frame {
    /// The record, and the length of its frame.
    Whole(Range<usize>, usize),
    /// With the length that it needs, if that is known.
    Partial(Option<usize>),
    Invalid,
}

impl Framing {
    /// The likelier first.
    pub(super) const ALL: [Self; 7] = [
        Self::Exclusive2,
        Self::Variable,
        Self::Blocked,
        Self::Exclusive4,
        Self::Inclusive2,
        Self::Inclusive4,
        Self::Newline,
    ];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Exclusive2 => "elength",
            Self::Exclusive4 => "e4length",
            Self::Inclusive2 => "ilength",
            Self::Inclusive4 => "i4length",
            Self::Variable => "rdw",
            Self::Blocked => "blocked",
            Self::Newline => "newline",
        }
    }

    pub(super) fn is_mainframe(self) -> bool {
        matches!(self, Self::Variable | Self::Blocked)
    }

    /// The bytes before a record, how many of them its length counts, and how many hold the length.
    fn prefix(self) -> (usize, usize, usize) {
        match self {
            Self::Exclusive2 => (2, 0, 2),
            Self::Exclusive4 => (4, 0, 4),
            Self::Inclusive2 => (2, 2, 2),
            Self::Inclusive4 => (4, 4, 4),
            Self::Variable | Self::Blocked => (WORD, WORD, 2),
            Self::Newline => (0, 0, 0),
        }
    }

    fn order(self, order: ByteOrder) -> ByteOrder {
        if self.is_mainframe() { ByteOrder::Big } else { order }
    }

    /// The first record. Blocks must have been taken apart.
    pub(super) fn frame(self, order: ByteOrder, bytes: &[u8]) -> Frame {
        if self == Self::Newline {
            return memchr::memchr(b'\n', bytes)
                .map_or(Frame::Partial(None), |end| Frame::Whole(0..end, end + 1));
        }
        let (size, counted, digits) = self.prefix();
        let Some(prefix) = bytes.get(..size) else { return Frame::Partial(None) };
        let length = (read_number(self.order(order), &prefix[..digits]) as usize).checked_sub(counted);
        match length
            .filter(|_| prefix[digits..].iter().all(|&byte| byte == 0))
            .map(|it| it.saturating_add(size))
        {
            None => Frame::Invalid,
            Some(end) if end <= bytes.len() => Frame::Whole(size..end, end),
            end => Frame::Partial(end),
        }
    }

    /// Leaves room for the prefix.
    pub(super) fn open(self, out: &mut Vec<u8>) {
        out.resize(out.len() + self.prefix().0, 0);
    }

    /// Completes the frame that was opened at `start`.
    pub(super) fn close(self, order: ByteOrder, start: usize, out: &mut Vec<u8>) -> Checked {
        let (size, counted, digits) = self.prefix();
        let length = out.len() - start - size;
        if self == Self::Newline {
            let has_line_feed = out[start..].contains(&b'\n');
            out.push(b'\n');
            return if has_line_feed {
                Err(flaw("the record holds a line feed; choose another --framing"))
            } else {
                Ok(())
            };
        }
        let fits =
            write_number(self.order(order), (length + counted) as u64, &mut out[start..start + digits]);
        if fits && !(self.is_mainframe() && length + 2 * WORD > MAX_BLOCK) {
            return Ok(());
        }
        Err(flaw(format_args!(
            "its {length} bytes are too many for {}; --framing e4length takes more",
            self.name()
        )))
    }
}

/// Drops the block descriptor words of blocked records.
pub(super) struct Unblocked<R> {
    blocks: R,
    /// What is left of the current block.
    left: u64,
}

impl<R> Unblocked<R> {
    pub(super) fn new(blocks: R) -> Self {
        Self { blocks, left: 0 }
    }
}

impl<R: Read> Read for Unblocked<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let invalid = |cause: &str| io::Error::new(io::ErrorKind::InvalidData, cause);
        while self.left == 0 {
            let mut word = Vec::with_capacity(WORD);
            self.blocks.by_ref().take(WORD as u64).read_to_end(&mut word)?;
            let length = match word[..] {
                [] => return Ok(0),
                // The large block interface marks a length of 31 bits.
                [0x80..=0xFF, _, _, _] => read_number(ByteOrder::Big, &word) & 0x7FFF_FFFF,
                [_, _, 0, 0] => read_number(ByteOrder::Big, &word[..2]),
                _ => 0,
            };
            self.left = length
                .checked_sub(WORD as u64)
                .ok_or_else(|| invalid("a block descriptor word is not valid"))?;
        }
        let read = self.blocks.by_ref().take(self.left).read(out)?;
        self.left -= read as u64;
        if read == 0 && !out.is_empty() { Err(invalid("the last block is cut short")) } else { Ok(read) }
    }
}
