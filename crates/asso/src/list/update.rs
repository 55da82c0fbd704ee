//! Adding and removing one ISN.
//!
//! Invariant: an update first reads, and works out the new posting and the new chunks aside; only then does
//! it write, in a way that cannot fail halfway. Most updates patch one leaf, or one of each tree, in place and
//! without allocating. The others go through a [`Draft`].

use std::ops::{ControlFlow, Range};

use nucleus_acb::Isn;
use nucleus_blocks::Result;

use super::InvertedList;
use super::chunks::{ChainCursor, Chunk};
use crate::Direction;
use crate::container::{self, Container, Edit};
use crate::posting::{CHUNK_KEY_BYTES, Chain, Posting, chunk_key, encode_inline};
use crate::tree::{Cursor, Draft, Origin};

/// The outcome of an update before it is written. It is kept between updates for its memory.
#[derive(Default)]
pub(super) struct Scratch {
    /// The key's new posting; empty if the key goes.
    posting: Vec<u8>,
    /// Each chunk that changes, and its container within `chunk_bytes`; empty if the chunk goes.
    chunks: Vec<([u8; CHUNK_KEY_BYTES], Range<usize>)>,
    chunk_bytes: Vec<u8>,
    starts_chain: bool,
    container: Vec<u8>,
    isns: Vec<u32>,
}

#[derive(Clone, Copy)]
struct Change {
    isn: u32,
    add: bool,
}

enum Prepared<'s> {
    Unchanged,
    /// The posting changes, and at most the one chunk at this cursor.
    Local(Option<ChainCursor<'s>>),
    Chunks,
}

impl InvertedList {
    /// Lists `isn` under `key`, and tells whether that is new. A key longer than
    /// [`max_key_len`](Self::max_key_len) is an error.
    pub fn insert(&mut self, key: &[u8], isn: Isn) -> Result<bool> {
        self.limits.check_key(key)?;
        self.update(key, Change { isn: isn.get(), add: true })
    }

    /// Takes `isn` from under `key`, and tells whether it was there.
    pub fn remove(&mut self, key: &[u8], isn: Isn) -> Result<bool> {
        self.update(key, Change { isn: isn.get(), add: false })
    }

    fn update(&mut self, key: &[u8], change: Change) -> Result<bool> {
        let mut scratch = std::mem::take(&mut self.scratch);
        let changed = self.update_with(key, change, &mut scratch);
        self.scratch = scratch;
        changed
    }

    fn update_with(&mut self, key: &[u8], change: Change, scratch: &mut Scratch) -> Result<bool> {
        scratch.clear();
        let (existed, patches) = {
            let value = Cursor::seek(self.values, &self.space, key)?;
            let prepared = match &value {
                Some((at, true)) => match Posting::parse(at.payload()?, at.origin())? {
                    Posting::Inline(container) => {
                        self.change_inline(container, at.origin(), change, scratch)?
                    }
                    Posting::Chunked(chain) => self.change_chain(chain, at.origin(), change, scratch)?,
                },
                _ if change.add => {
                    scratch.posting.extend_from_slice(&change.isn.to_le_bytes());
                    Prepared::Local(None)
                }
                _ => Prepared::Unchanged,
            };
            let patches = match (prepared, &value) {
                (Prepared::Unchanged, _) => return Ok(false),
                (Prepared::Local(chunk), Some((at, found))) => {
                    let posting = at.plan(*found, key, unless_empty(&scratch.posting))?;
                    match chunk.zip(scratch.changed_chunks().next()) {
                        Some((at, (key, bytes))) => posting.zip(at.cursor.plan(true, key, bytes)?.map(Some)),
                        None => posting.zip(Some(None)),
                    }
                }
                _ => None,
            };
            (matches!(value, Some((_, true))), patches)
        };
        match patches {
            Some((posting, None)) => posting.apply(&mut self.space.write(posting.rabn)?),
            Some((posting, Some(chunk))) => {
                let (mut value_leaf, mut chunk_leaf) = self.space.write_pair(posting.rabn, chunk.rabn)?;
                posting.apply(&mut value_leaf);
                chunk.apply(&mut chunk_leaf);
            }
            None => self.restructure(key, scratch)?,
        }
        let totals = &mut self.totals;
        let new_values = i64::from(!scratch.posting.is_empty()) - i64::from(existed);
        totals.values = totals.values.wrapping_add_signed(new_values);
        totals.isns = totals.isns.wrapping_add_signed(if change.add { 1 } else { -1 });
        totals.next_chain = totals.next_chain.wrapping_add(scratch.starts_chain.into());
        Ok(true)
    }

    fn restructure(&mut self, key: &[u8], scratch: &Scratch) -> Result<()> {
        let (mut values, mut chunks) = (self.values, self.chunks);
        let mut draft = Draft::new(&mut self.space);
        for (key, container) in scratch.changed_chunks() {
            draft.set(&mut chunks, key, container)?;
        }
        draft.set(&mut values, key, unless_empty(&scratch.posting))?;
        draft.commit();
        (self.values, self.chunks) = (values, chunks);
        Ok(())
    }

    fn change_inline(
        &self,
        container: Container<'_>,
        origin: Origin<'_>,
        change: Change,
        scratch: &mut Scratch,
    ) -> Result<Prepared<'_>> {
        let max_bytes = self.limits.inline_bytes;
        match container.edit(change.isn, change.add, max_bytes, &mut scratch.posting) {
            Edit::Unchanged => return Ok(Prepared::Unchanged),
            // A lone ISN has a shorter posting of its own.
            Edit::Written if change.add || container.len() > 2 => return Ok(Prepared::Local(None)),
            Edit::Written | Edit::Reshape => scratch.posting.clear(),
        }
        scratch.decode(container, origin, change)?;
        let Some(&first) = scratch.isns.first() else { return Ok(Prepared::Local(None)) };
        if encode_inline(&scratch.isns, max_bytes, change.isn == first, &mut scratch.posting) {
            return Ok(Prepared::Local(None));
        }
        let chain = Chain { number: self.totals.next_chain, first, count: scratch.isns.len() as u32 };
        scratch.cut_into_chunks(chain.number, u32::MAX, change, self.limits.chunk_bytes);
        scratch.posting.extend_from_slice(&chain.to_bytes());
        scratch.starts_chain = true;
        Ok(Prepared::Chunks)
    }

    fn change_chain(
        &self,
        mut chain: Chain,
        owner: Origin<'_>,
        change: Change,
        scratch: &mut Scratch,
    ) -> Result<Prepared<'_>> {
        let max_bytes = self.limits.chunk_bytes;
        let mut at = self.seek_chunk(chain, change.isn, owner)?;
        let origin = at.cursor.origin();
        let prepared = match at.chunk()? {
            None if change.add => {
                scratch.isns.push(change.isn);
                scratch.cut_into_chunks(chain.number, u32::MAX, change, max_bytes);
                Prepared::Chunks
            }
            None => return Ok(Prepared::Unchanged),
            Some(Chunk { limit, container }) => {
                let edit = container.edit(change.isn, change.add, max_bytes, &mut scratch.chunk_bytes);
                // Trying only at powers of two keeps a chunk that cannot be merged from trying every time.
                let left = container.len() - 1;
                let dwindled = !change.add && left.is_power_of_two() && left <= max_bytes / 32;
                if edit == Edit::Unchanged {
                    return Ok(Prepared::Unchanged);
                } else if !change.add && chain.count <= self.limits.inline_again() + 1 {
                    return self.dissolve(chain, owner, change.isn, scratch);
                } else if edit == Edit::Written && !dwindled {
                    scratch.chunks.push((chunk_key(chain.number, limit), 0..scratch.chunk_bytes.len()));
                } else {
                    scratch.decode(container, origin, change)?;
                    let limit =
                        if dwindled { self.join_neighbour(chain, limit, owner, scratch)? } else { limit };
                    scratch.cut_into_chunks(chain.number, limit, change, max_bytes);
                }
                if scratch.chunks.len() == 1 { Prepared::Local(Some(at)) } else { Prepared::Chunks }
            }
        };
        if change.add {
            (chain.first, chain.count) = (chain.first.min(change.isn), chain.count.saturating_add(1));
        } else {
            if chain.first == change.isn {
                chain.first = self.second_isn(chain, owner)?;
            }
            chain.count -= 1;
        }
        scratch.posting.extend_from_slice(&chain.to_bytes());
        Ok(prepared)
    }

    fn second_isn(&self, chain: Chain, owner: Origin<'_>) -> Result<u32> {
        let (mut second, from) = (None, chain.first.saturating_add(1));
        let _ = self.walk(Posting::Chunked(chain), owner, from, Direction::Ascending, |isn| {
            second = Some(isn);
            ControlFlow::Break(())
        })?;
        second.ok_or_else(|| owner.damaged("a value has lost its chunks"))
    }

    /// Joins `scratch.isns`, which are those of the chunk at `limit`, with the chunk before or after if they fit
    /// together, and returns the limit that they then have.
    fn join_neighbour(
        &self,
        chain: Chain,
        limit: u32,
        owner: Origin<'_>,
        scratch: &mut Scratch,
    ) -> Result<u32> {
        let mut at = self.seek_chunk(chain, limit, owner)?;
        let mut ahead = 1;
        if at.cursor.retreat()? {
            if let Some(before) = at.chunk()?
                && scratch.absorb(before.container, self.limits.chunk_bytes)
            {
                scratch.drop_chunk(chain.number, before.limit);
                return Ok(limit);
            }
            ahead += 1;
        }
        for _ in 0..ahead {
            at.cursor.settle()?;
            at.cursor.advance();
        }
        match at.chunk()? {
            Some(after) if scratch.absorb(after.container, self.limits.chunk_bytes) => {
                scratch.drop_chunk(chain.number, limit);
                Ok(after.limit)
            }
            _ => Ok(limit),
        }
    }

    /// Moves all ISNs of `chain` but `removed` back beside their key.
    fn dissolve(
        &self,
        chain: Chain,
        owner: Origin<'_>,
        removed: u32,
        scratch: &mut Scratch,
    ) -> Result<Prepared<'_>> {
        let mut at = self.seek_chunk(chain, 0, owner)?;
        while let Some(chunk) = at.chunk()?.filter(|_| scratch.isns.len() <= chain.count as usize) {
            chunk.container.append_to(&mut scratch.isns);
            scratch.drop_chunk(chain.number, chunk.limit);
            at.cursor.advance();
        }
        if scratch.isns.len() != chain.count as usize || !scratch.isns.is_sorted_by(|a, b| a < b) {
            return Err(owner.damaged("a value disagrees with its chunks"));
        }
        scratch.isns.retain(|&isn| isn != removed);
        if !scratch.isns.is_empty() {
            let fits = encode_inline(&scratch.isns, self.limits.inline_bytes, false, &mut scratch.posting);
            assert!(fits, "so few ISNs fit inline in the widest form");
        }
        Ok(Prepared::Chunks)
    }
}

impl Scratch {
    fn clear(&mut self) {
        self.posting.clear();
        self.chunks.clear();
        self.chunk_bytes.clear();
        self.isns.clear();
        self.starts_chain = false;
    }

    fn changed_chunks(&self) -> impl Iterator<Item = (&[u8], Option<&[u8]>)> {
        self.chunks.iter().map(|(key, range)| (&key[..], unless_empty(&self.chunk_bytes[range.clone()])))
    }

    /// Makes `isns` those of `container` after `change`.
    fn decode(&mut self, container: Container<'_>, origin: Origin<'_>, change: Change) -> Result<()> {
        if !container.is_sound(&mut self.isns) {
            return Err(origin.damaged("the ISNs of a container are out of order"));
        }
        match self.isns.binary_search(&change.isn) {
            Ok(at) => _ = self.isns.remove(at),
            Err(at) => self.isns.insert(at, change.isn),
        }
        Ok(())
    }

    /// Adds the ISNs of `neighbour` to `isns` if all then make one chunk with room to spare.
    fn absorb(&mut self, neighbour: Container<'_>, max_bytes: usize) -> bool {
        let own = self.isns.len();
        let turn = if self.isns.first() > Some(&neighbour.first()) { own } else { 0 };
        neighbour.append_to(&mut self.isns);
        self.isns.rotate_left(turn);
        let fits = self.isns.is_sorted_by(|a, b| a < b)
            && container::cut(&self.isns, max_bytes / 4 * 3) == self.isns.len();
        if !fits {
            self.isns.rotate_right(turn);
            self.isns.truncate(own);
        }
        fits
    }

    fn drop_chunk(&mut self, chain: u64, limit: u32) {
        self.chunks.push((chunk_key(chain, limit), 0..0));
    }

    /// Replaces the chunk at `limit` by as many as `isns` take.
    fn cut_into_chunks(&mut self, chain: u64, limit: u32, change: Change, max_bytes: usize) {
        let Some(&last) = self.isns.last() else { return self.drop_chunk(chain, limit) };
        let mut rest = &self.isns[..];
        while let Some(&first) = rest.first() {
            let mut count = container::cut(rest, max_bytes);
            // Only ascending inserts have no use for room in the lower chunk.
            if count < rest.len() && change.isn != last && rest.len() == self.isns.len() {
                count = count.min(rest.len() / 2);
            }
            let (isns, later) = rest.split_at(count);
            container::encode_cut(isns, max_bytes, change.isn == first && count > 1, &mut self.container);
            // The highest chunk comes first, so that the old one shrinks before the new ones need room.
            let key = chunk_key(chain, if later.is_empty() { limit } else { isns[count - 1] });
            let start = self.chunk_bytes.len();
            self.chunk_bytes.extend_from_slice(&self.container);
            let at = if later.is_empty() { 0 } else { self.chunks.len() };
            self.chunks.insert(at, (key, start..self.chunk_bytes.len()));
            rest = later;
        }
    }
}

fn unless_empty(bytes: &[u8]) -> Option<&[u8]> {
    (!bytes.is_empty()).then_some(bytes)
}
