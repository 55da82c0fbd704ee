//! Records longer than a block. The slot holds a head, and the rest fills a chain of continuation
//! blocks in a space of their own, which a scan of short records never reads.
//!
//! ```text
//! head          u32 length of the record, u32 RABN of the first continuation, the record's first bytes
//! continuation  u32 ISN, u32 RABN of the next, further bytes
//! ```
//!
//! The head takes what would not fill a continuation block, so a spanned record wastes next to nothing.

use nucleus_acb::Isn;
use nucleus_blocks::{Rabn, Result, Space};

/// The two numbers in front of a head or a continuation.
const PREFIX_BYTES: usize = 8;

fn prefix(first: u32, second: u32) -> [u8; PREFIX_BYTES] {
    (u64::from(second) << 32 | u64::from(first)).to_le_bytes()
}

fn split(bytes: &[u8]) -> Option<(u32, u32, &[u8])> {
    let (prefix, rest) = bytes.split_first_chunk()?;
    let both = u64::from_le_bytes(*prefix);
    Some((both as u32, (both >> 32) as u32, rest))
}

pub(super) struct Continuations {
    pub(super) space: Space,
}

impl Continuations {
    fn payload_bytes(&self) -> usize {
        self.space.block_size() - PREFIX_BYTES
    }

    /// At most this many blocks continue a record of `len` bytes.
    pub(super) fn blocks_for(&self, len: usize) -> usize {
        len.div_ceil(self.payload_bytes())
    }

    /// Stores the chain of a record, adds its blocks to `chain`, and returns a head of up to `max_head` bytes.
    pub(super) fn write(
        &mut self,
        isn: Isn,
        record: &[u8],
        max_head: usize,
        chain: &mut Vec<Rabn>,
    ) -> Result<Vec<u8>> {
        let payload = self.payload_bytes();
        let odd = Some(record.len() % payload).filter(|odd| PREFIX_BYTES + odd <= max_head).unwrap_or(0);
        let (start, rest) = record.split_at(odd);
        let mut allocate = |space: &mut Space| space.allocate_kept().inspect(|(rabn, _)| chain.push(*rabn));
        let mut current = allocate(&mut self.space)?;
        let head = [&prefix(record.len() as u32, current.0.get()), start].concat();
        let mut pieces = rest.chunks(payload).peekable();
        while let Some(piece) = pieces.next() {
            let next = pieces.peek().map(|_| allocate(&mut self.space)).transpose()?;
            let mut block = self.space.write(current.0)?;
            let link = next.as_ref().map_or(0, |(rabn, _)| rabn.get());
            block[..PREFIX_BYTES].copy_from_slice(&prefix(isn.get(), link));
            block[PREFIX_BYTES..][..piece.len()].copy_from_slice(piece);
            current = next.unwrap_or(current);
        }
        Ok(head)
    }

    /// Visits a record's pieces in order, with the continuation block of each but the first.
    fn walk(&self, isn: Isn, head: &[u8], mut visit: impl FnMut(Option<Rabn>, &[u8])) -> Result<()> {
        let broken = |rabn| self.space.damaged(rabn, format!("the chain of ISN {} is broken", isn.get()));
        let (len, first, start) = split(head).ok_or_else(|| broken(Rabn::new(0)))?;
        let mut rabn = Rabn::new(first);
        // A length that the space cannot hold would let a circular chain exhaust the memory.
        let mut left = (len as usize)
            .checked_sub(start.len())
            .filter(|&left| self.blocks_for(left) <= self.space.allocated_blocks() as usize)
            .ok_or_else(|| broken(rabn))?;
        visit(None, start);
        while left > 0 {
            let block = self.space.read(rabn)?;
            let (_, next, piece) =
                split(&block).filter(|parts| parts.0 == isn.get()).ok_or_else(|| broken(rabn))?;
            let piece = &piece[..left.min(piece.len())];
            visit(Some(rabn), piece);
            left -= piece.len();
            rabn = Rabn::new(next);
        }
        Ok(())
    }

    #[cold]
    pub(super) fn read(&self, isn: Isn, head: &[u8]) -> Result<Vec<u8>> {
        let limit = (self.space.allocated_blocks() as usize + 1) * self.space.block_size();
        let mut record = Vec::with_capacity(split(head).map_or(0, |(len, ..)| limit.min(len as usize)));
        self.walk(isn, head, |_, piece| record.extend_from_slice(piece))?;
        Ok(record)
    }

    pub(super) fn chain(&self, isn: Isn, head: &[u8]) -> Result<Vec<Rabn>> {
        let mut chain = Vec::new();
        self.walk(isn, head, |rabn, _| chain.extend(rabn))?;
        Ok(chain)
    }

    pub(super) fn free(&mut self, chain: &[Rabn]) {
        chain.iter().for_each(|&rabn| self.space.free(rabn));
    }
}
