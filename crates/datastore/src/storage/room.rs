//! Where new records go.
//!
//! They go to one block until it is full, short of some padding in which its records can grow. Then comes
//! the block whose vacated room fits best, and only then a new one. A block is listed only after it has
//! lost bytes: what is left over when a block fills is not offered, so a load keeps its order.

use std::collections::BTreeSet;

use nucleus_blocks::{Rabn, Result};

use super::state::{StateReader, StateWriter};

/// The padding is this share of a block.
const PADDING_DIVISOR: usize = 32;

pub(super) struct Room {
    /// The block that took the last new record.
    pub(super) current: Option<Rabn>,
    /// Blocks by their exact room in bytes, which is at least twice the padding.
    pub(super) listed: BTreeSet<(usize, Rabn)>,
    padding: usize,
}

impl Room {
    pub(super) fn new(block_size: usize) -> Self {
        Self { current: None, listed: BTreeSet::new(), padding: block_size / PADDING_DIVISOR }
    }

    pub(super) fn open(block_size: usize, state: &mut StateReader<'_>) -> Result<Self> {
        let mut room = Self::new(block_size);
        room.current = state.number()?.checked_sub(1).map(Rabn::new);
        let listed = (0..state.number()?).map(|_| Ok((state.number()? as usize, Rabn::new(state.number()?))));
        room.listed = listed.collect::<Result<_>>()?;
        Ok(room)
    }

    pub(super) fn checkpoint(&self, state: &mut StateWriter) {
        state.put([self.current.map_or(0, |rabn| rabn.get() + 1), self.listed.len() as u32]);
        self.listed.iter().for_each(|&(room, rabn)| state.put([room as u32, rabn.get()]));
    }

    /// Whether a block with this room should take a new record.
    #[inline]
    pub(super) fn admits(&self, room: usize, bytes: usize) -> bool {
        room >= bytes + self.padding
    }

    pub(super) fn best_fit(&self, bytes: usize) -> Option<Rabn> {
        self.listed.range((bytes + self.padding, Rabn::new(0))..).next().map(|&(_, rabn)| rabn)
    }

    #[inline]
    pub(super) fn changed(&mut self, rabn: Rabn, before: usize, after: usize) {
        if before != after
            && (self.listed.remove(&(before, rabn)) || after > before)
            && after >= 2 * self.padding
        {
            self.listed.insert((after, rabn));
        }
    }

    pub(super) fn freed(&mut self, rabn: Rabn, before: usize) {
        self.listed.remove(&(before, rabn));
        self.current.take_if(|current| *current == rabn);
    }
}
