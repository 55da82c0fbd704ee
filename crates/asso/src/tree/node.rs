//! One block of a B+tree, searched and changed in place.
//!
//! ```text
//!  0  u8        level: 0 for a leaf
//!  1  u8        which tree of the list the node belongs to
//!  2  u16       n, the number of cells
//!  4  u16       length of the prefix
//!  6  u16       the cell changed last, by which a split recognises ascending inserts
//!  8  u32       inner node: the child below the first key
//! 12  prefix    what all keys of the node start with
//!     n x [4]   heads: the next four bytes of each key, padded with zeros
//!     n x u16   where each cell starts; it ends where the one before it starts
//!     free space
//!     cell n-1 ... cell 0, which ends with the block
//!
//! cell: key length after the prefix (one byte below 128, else two, big-endian, top bit set),
//!       the key's bytes after its head, payload (inner node: the child from this key up, u32)
//! ```
//!
//! Numbers are little-endian. A search reads the heads, and a cell only to settle a tie. Cells lie in key
//! order without gaps: a change moves bytes, but a node never fragments and a scan reads memory in order.

use std::cmp::Ordering;

use nucleus_blocks::{Rabn, Result, Space, StorageError};

use crate::prefetch::{prefetch, prefetch_all};

pub(super) const HEADER_BYTES: usize = 12;
const HEAD_BYTES: usize = 4;
const SLOT_BYTES: usize = HEAD_BYTES + 2;
const COUNT_AT: usize = 2;
const PREFIX_LEN_AT: usize = 4;
const RECENT_AT: usize = 6;
const LEFTMOST_AT: usize = 8;

/// Which tree and which level of it a node belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Rank {
    pub(super) level: u8,
    pub(super) tree: u8,
}

/// The block that some bytes came from, for reporting damage.
#[derive(Clone, Copy)]
pub(crate) struct Origin<'a> {
    pub(crate) space: &'a Space,
    pub(crate) rabn: Rabn,
}

impl Origin<'_> {
    #[cold]
    #[inline(never)]
    pub(crate) fn damaged(self, cause: &str) -> StorageError {
        self.space.damaged(self.rabn, cause)
    }
}

/// A block whose header is known to be sound. Each cell is checked when it is read.
#[derive(Clone, Copy)]
pub(super) struct Node<'a> {
    pub(super) origin: Origin<'a>,
    pub(super) prefix: &'a [u8],
    block: &'a [u8],
    heads: &'a [[u8; HEAD_BYTES]],
    starts: &'a [[u8; 2]],
}

pub(super) struct Cell<'a> {
    pub(super) head: [u8; HEAD_BYTES],
    /// The key's length after the prefix.
    pub(super) suffix_len: usize,
    pub(super) tail: &'a [u8],
    pub(super) payload: &'a [u8],
}

/// Where a key is, or would be.
#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub(super) index: usize,
    pub(super) found: bool,
}

impl Slot {
    /// The number of keys that are not above the one sought; in an inner node, the child that covers it.
    pub(super) fn after(self) -> usize {
        self.index + usize::from(self.found)
    }
}

impl<'a> Node<'a> {
    #[inline(always)]
    pub(super) fn parse(block: &'a [u8], origin: Origin<'a>) -> Result<Self> {
        let parts = || {
            let (header, rest) = block.split_first_chunk::<HEADER_BYTES>()?;
            let count = get_u16(header, COUNT_AT);
            let (prefix, rest) = rest.split_at_checked(get_u16(header, PREFIX_LEN_AT))?;
            let (heads, starts) = rest.get(..count * SLOT_BYTES)?.split_at(count * HEAD_BYTES);
            Some(Self { origin, prefix, block, heads: heads.as_chunks().0, starts: starts.as_chunks().0 })
        };
        parts().ok_or_else(|| origin.damaged("the node's slots overrun the block"))
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.heads.len()
    }

    #[inline]
    pub(super) fn rank(&self) -> Rank {
        Rank { level: self.block[0], tree: self.block[1] }
    }

    /// Checks that the node is one level below its parent. Levels only fall, so every descent ends.
    #[inline]
    pub(super) fn expect(&self, tree: u8, parent_level: Option<u8>) -> Result<()> {
        let rank = self.rank();
        if rank.tree == tree && parent_level.is_none_or(|above| above.checked_sub(1) == Some(rank.level)) {
            return Ok(());
        }
        Err(self.origin.damaged("the node belongs to another tree or level"))
    }

    pub(super) fn recent(&self) -> usize {
        get_u16(self.block, RECENT_AT)
    }

    /// Where cell `index` ends, which is where the cells before it start.
    #[inline]
    fn end_of(&self, index: usize) -> usize {
        self.starts.get(index.wrapping_sub(1)).map_or(self.block.len(), |&at| u16::from_le_bytes(at).into())
    }

    #[inline(always)]
    pub(super) fn cell(&self, index: usize) -> Result<Cell<'a>> {
        let parts = || {
            let start = usize::from(u16::from_le_bytes(*self.starts.get(index)?));
            let (suffix_len, rest) = match self.block.get(start..self.end_of(index))? {
                [short @ 0..0x80, rest @ ..] => (usize::from(*short), rest),
                [high, low, rest @ ..] => (usize::from(u16::from_be_bytes([high & 0x7f, *low])), rest),
                _ => return None,
            };
            let (tail, payload) = rest.split_at_checked(suffix_len.saturating_sub(HEAD_BYTES))?;
            Some(Cell { head: *self.heads.get(index)?, suffix_len, tail, payload })
        };
        parts().ok_or_else(|| self.origin.damaged("a cell lies outside its place"))
    }

    /// Appends the whole key of `cell`.
    pub(super) fn append_key(&self, cell: &Cell<'_>, out: &mut Vec<u8>) {
        out.extend_from_slice(self.prefix);
        out.extend_from_slice(&cell.head[..cell.suffix_len.min(HEAD_BYTES)]);
        out.extend_from_slice(cell.tail);
    }

    /// Child `index` of an inner node, which has one more child than it has keys.
    #[inline]
    pub(super) fn child(&self, index: usize) -> Result<Rabn> {
        let bytes = match index.checked_sub(1) {
            Some(cell) => self.cell(cell)?.payload,
            None => &self.block[LEFTMOST_AT..HEADER_BYTES],
        };
        child_in(bytes).ok_or_else(|| self.origin.damaged("a cell of an inner node names no child"))
    }

    #[inline]
    pub(super) fn search(&self, key: &[u8]) -> Result<Slot> {
        let shared = common_len(self.prefix, key);
        if let Some(expected) = self.prefix.get(shared) {
            let above = key.get(shared) > Some(expected);
            return Ok(Slot { index: if above { self.len() } else { 0 }, found: false });
        }
        let suffix = &key[shared..];
        let (head, tail) = (head_of(suffix), tail_of(suffix));
        let mut low = self.count_below(u32::from_be_bytes(head));
        if self.heads.get(low) != Some(&head) {
            return Ok(Slot { index: low, found: false });
        }
        let mut high = low + 1;
        if self.heads.get(high) == Some(&head) {
            high += self.heads[high..].partition_point(|other| *other == head);
        }
        while low < high {
            let middle = (low + high) / 2;
            let cell = self.cell(middle)?;
            let shared = common_len(cell.tail, tail);
            // Lengths decide between keys that differ only in the zeros that pad a head.
            match (cell.tail.get(shared), cell.suffix_len).cmp(&(tail.get(shared), suffix.len())) {
                Ordering::Less => low = middle + 1,
                Ordering::Greater => high = middle,
                Ordering::Equal => return Ok(Slot { index: middle, found: true }),
            }
        }
        Ok(Slot { index: low, found: false })
    }

    /// The number of heads below `head`. Where a binary search of a cold leaf waits for one cache line after
    /// another, this waits twice: for evenly spaced samples, and for all that lies between two of them.
    #[inline]
    fn count_below(&self, head: u32) -> usize {
        const PARTS: usize = 16;
        let is_below = |other: &[u8; HEAD_BYTES]| u32::from_be_bytes(*other) < head;
        let (len, step) = (self.len(), self.len().div_ceil(PARTS));
        if self.rank().level > 0 || len < PARTS * PARTS / 2 {
            prefetch(self.starts, len / 4);
            prefetch(self.starts, len - len / 4);
            return self.heads.partition_point(is_below);
        }
        let bytes_per_part = self.block.len().saturating_sub(self.end_of(len)) * step / len;
        let is_sample_below = |part: usize| self.heads.get(part * step - 1).is_some_and(is_below);
        let part: usize = (1..PARTS).map(|part| usize::from(is_sample_below(part))).sum();
        let between = part * step..len.min((part + 1) * step);
        prefetch_all(self.heads[between.clone()].as_flattened());
        prefetch_all(self.starts[between.clone()].as_flattened());
        // In a leaf of so many cells they are small, and mostly of one size.
        let end = self.block.len().saturating_sub(part * bytes_per_part);
        prefetch_all(&self.block[end.saturating_sub(bytes_per_part)..end]);
        between.start + self.heads[between].partition_point(is_below)
    }

    /// Prefetches the start of cell `index`, if there is one.
    #[inline]
    pub(super) fn prefetch_cell(&self, index: usize) {
        if let Some(&start) = self.starts.get(index) {
            prefetch(self.block, u16::from_le_bytes(start).into());
        }
    }

    fn slots_end(&self) -> usize {
        HEADER_BYTES + self.prefix.len() + self.len() * SLOT_BYTES
    }

    pub(super) fn free_bytes(&self) -> Result<usize> {
        let cells_start = self.end_of(self.len());
        if !(self.slots_end()..=self.block.len()).contains(&cells_start) {
            return Err(self.origin.damaged("the node's cells overlap its slots"));
        }
        Ok(cells_start - self.slots_end())
    }

    /// Prepares to give `key`, which belongs at `slot`, a payload or none. `None` if that takes more than
    /// this node: it would overflow, lose its prefix, or shrink below `min_used` bytes.
    pub(super) fn plan<'e>(
        &self,
        slot: Slot,
        key: &'e [u8],
        payload: Option<&'e [u8]>,
        min_used: usize,
    ) -> Result<Option<Splice<'e>>> {
        let free = self.free_bytes()?;
        if common_len(self.prefix, key) < self.prefix.len() {
            return Ok(None);
        }
        let suffix = &key[self.prefix.len()..];
        let end = self.end_of(slot.index);
        let start = self.end_of(slot.after());
        let cells_start = self.end_of(self.len());
        if cells_start > start || start > end || end > self.block.len() {
            return Err(self.origin.damaged("the node's cells are out of order"));
        }
        let old = end - start + usize::from(slot.found) * SLOT_BYTES;
        let new = payload.map_or(0, |payload| cell_bytes(suffix.len(), payload.len()));
        let emptied = payload.is_none() && self.len() <= 1;
        let too_thin = new < old && self.block.len() - free - (old - new) < min_used;
        let fits = new <= free + old && !emptied && !too_thin;
        Ok(fits.then_some(Splice { slot, cells_start, start, end, suffix, payload }))
    }
}

/// A change to one cell that is known to fit, so that making it cannot fail.
pub(super) struct Splice<'e> {
    slot: Slot,
    cells_start: usize,
    start: usize,
    end: usize,
    suffix: &'e [u8],
    payload: Option<&'e [u8]>,
}

impl Splice<'_> {
    /// `block` holds the bytes that the change was planned on.
    pub(super) fn apply(&self, block: &mut [u8]) {
        let (index, old_count) = (self.slot.index, get_u16(block, COUNT_AT));
        let count = old_count + usize::from(self.payload.is_some()) - usize::from(self.slot.found);
        let heads = HEADER_BYTES + get_u16(block, PREFIX_LEN_AT);
        let (old_starts, starts) = (heads + old_count * HEAD_BYTES, heads + count * HEAD_BYTES);
        let len = self.payload.map_or(0, |payload| cell_bytes(self.suffix.len(), payload.len()) - SLOT_BYTES);
        let start = self.end - len;

        // Whichever of slots and cells shrinks is moved before the other grows into its place.
        let (head, later) = (heads + index * HEAD_BYTES, old_starts + 2 * self.slot.after());
        if count < old_count {
            block.copy_within(head + HEAD_BYTES..old_starts + 2 * index, head);
            block.copy_within(later..old_starts + 2 * old_count, starts + 2 * index);
        } else if count > old_count {
            block.copy_within(later..old_starts + 2 * old_count, starts + 2 * (index + 1));
            block.copy_within(head..later, head + HEAD_BYTES);
            block[head..head + HEAD_BYTES].copy_from_slice(&head_of(self.suffix));
        }
        if start != self.start {
            block.copy_within(self.cells_start..self.start, self.cells_start + start - self.start);
            let shift = (start as u16).wrapping_sub(self.start as u16);
            for at in block[starts + 2 * index..starts + 2 * count].as_chunks_mut().0 {
                *at = u16::from_le_bytes(*at).wrapping_add(shift).to_le_bytes();
            }
        }
        if let Some(payload) = self.payload {
            write_cell(&mut block[start..self.end], self.suffix, payload);
            put_u16(block, starts + 2 * index, start);
            put_u16(block, RECENT_AT, index);
        }
        put_u16(block, COUNT_AT, count);
    }
}

/// Fills `block` with `cells`, which fit it and whose keys all start with `prefix`.
pub(super) fn write_node<'c>(
    block: &mut [u8],
    rank: Rank,
    leftmost: &[u8],
    prefix: &[u8],
    cells: impl ExactSizeIterator<Item = (&'c [u8], &'c [u8])>,
) {
    let count = cells.len();
    block.fill(0);
    block[..2].copy_from_slice(&[rank.level, rank.tree]);
    put_u16(block, COUNT_AT, count);
    put_u16(block, PREFIX_LEN_AT, prefix.len());
    put_u16(block, RECENT_AT, count.saturating_sub(1));
    block[LEFTMOST_AT..][..leftmost.len()].copy_from_slice(leftmost);
    block[HEADER_BYTES..][..prefix.len()].copy_from_slice(prefix);
    let heads = HEADER_BYTES + prefix.len();
    let mut end = block.len();
    for (index, (key, payload)) in cells.enumerate() {
        let suffix = &key[prefix.len()..];
        let start = end + SLOT_BYTES - cell_bytes(suffix.len(), payload.len());
        block[heads + index * HEAD_BYTES..][..HEAD_BYTES].copy_from_slice(&head_of(suffix));
        put_u16(block, heads + count * HEAD_BYTES + 2 * index, start);
        write_cell(&mut block[start..end], suffix, payload);
        end = start;
    }
}

#[inline]
fn write_cell(cell: &mut [u8], suffix: &[u8], payload: &[u8]) {
    let (front, back) = cell.split_at_mut(cell.len() - payload.len());
    back.copy_from_slice(payload);
    if suffix.len() >= 0x80 {
        front[..2].copy_from_slice(&(suffix.len() as u16 | 0x8000).to_be_bytes());
        front[2..].copy_from_slice(tail_of(suffix));
    } else {
        front[0] = suffix.len() as u8;
        front[1..].copy_from_slice(tail_of(suffix));
    }
}

/// The bytes that a cell takes, with its slot.
#[inline]
pub(super) fn cell_bytes(suffix_len: usize, payload_len: usize) -> usize {
    SLOT_BYTES + 1 + usize::from(suffix_len >= 0x80) + suffix_len.saturating_sub(HEAD_BYTES) + payload_len
}

#[inline]
pub(super) fn child_in(payload: &[u8]) -> Option<Rabn> {
    Some(Rabn::new(u32::from_le_bytes(payload.try_into().ok()?)))
}

#[inline]
fn head_of(suffix: &[u8]) -> [u8; HEAD_BYTES] {
    match *suffix {
        [a, b, c, d, ..] => [a, b, c, d],
        [a, b, c] => [a, b, c, 0],
        [a, b] => [a, b, 0, 0],
        [a] => [a, 0, 0, 0],
        [] => [0; HEAD_BYTES],
    }
}

#[inline]
fn tail_of(suffix: &[u8]) -> &[u8] {
    suffix.get(HEAD_BYTES..).unwrap_or_default()
}

/// The length of the longest common prefix.
#[inline]
pub(crate) fn common_len(a: &[u8], b: &[u8]) -> usize {
    let mut len = 0;
    for (x, y) in a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0) {
        let difference = u64::from_le_bytes(*x) ^ u64::from_le_bytes(*y);
        if difference != 0 {
            return len + difference.trailing_zeros() as usize / 8;
        }
        len += 8;
    }
    while len < a.len() && len < b.len() && a[len] == b[len] {
        len += 1;
    }
    len
}

#[inline]
fn get_u16(bytes: &[u8], at: usize) -> usize {
    u16::from_le_bytes([bytes[at], bytes[at + 1]]).into()
}

#[inline]
fn put_u16(bytes: &mut [u8], at: usize, value: usize) {
    bytes[at..at + 2].copy_from_slice(&(value as u16).to_le_bytes());
}
