//! Where records are, in the order in which a physical read finds them.

use nucleus_blocks::Rabn;

/// A slot of a Data Storage block. A record keeps its position until it outgrows its block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Position(u64);

impl Position {
    /// No record comes before this.
    pub const START: Self = Self(0);

    #[inline]
    pub(super) fn new(block: u32, slot: usize) -> Self {
        Self(u64::from(block) << 16 | slot as u64)
    }

    /// The first position in a block.
    #[inline]
    pub fn of_block(block: u32) -> Self {
        Self::new(block, 0)
    }

    /// The position right after this one, whether or not it has a record.
    #[inline]
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }

    /// The number of the block.
    #[inline]
    pub fn block(self) -> u32 {
        u32::try_from(self.0 >> 16).unwrap_or(u32::MAX)
    }

    #[inline]
    pub(super) fn rabn(self) -> Rabn {
        Rabn::new(self.block())
    }

    #[inline]
    pub(super) fn slot(self) -> usize {
        usize::from(self.0 as u16)
    }
}

/// Where [`RecordStore::put`](super::RecordStore::put) found a record and where it left it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Placement {
    /// `None` if the record is new.
    pub from: Option<Position>,
    /// Equal to `from` unless the record has moved.
    pub to: Position,
}
