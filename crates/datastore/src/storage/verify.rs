//! Checking that blocks, address converter, chains, counts and the list of room agree.

use std::collections::HashSet;

use nucleus_blocks::{Rabn, Result};

use super::block::{self, Slot};
use super::{Position, RecordStore};

impl RecordStore {
    /// Checks the checksum of every stored block and all that one part says about another.
    /// Returns the first damage found.
    pub fn verify(&self) -> Result<()> {
        self.data.verify()?;
        self.continuations.space.verify()?;
        self.converter.verify()?;

        let (mut records, mut continuations) = (0, HashSet::new());
        for rabn in (0..self.data.end()).map(Rabn::new).filter(|&rabn| self.data.is_allocated(rabn)) {
            records += self.verify_block(rabn, &mut continuations)?;
        }
        // Each record has an entry of its own, so with equal counts no entry is left over.
        if records != u64::from(self.count()) {
            let cause =
                format!("there are {records} records, but the address converter has {}", self.count());
            return Err(self.converter.space.damaged(Rabn::new(0), cause));
        }
        let space = &self.continuations.space;
        let is_orphan = |rabn: &Rabn| space.is_allocated(*rabn) && !continuations.contains(rabn);
        if let Some(rabn) = (0..space.end()).map(Rabn::new).find(is_orphan) {
            return Err(space.damaged(rabn, "the block continues no record"));
        }
        for &(room, rabn) in &self.room.listed {
            if block::room(&self.data.read(rabn)?) != Some(room) {
                return Err(self
                    .data
                    .damaged(rabn, format!("the block is listed with {room} bytes of room")));
            }
        }
        self.room.current.map_or(Ok(()), |rabn| self.data.read(rabn).map(drop))
    }

    /// Counts the block's records, and adds their chains to `continuations`.
    fn verify_block(&self, rabn: Rabn, continuations: &mut HashSet<Rabn>) -> Result<u64> {
        let block = self.data.read(rabn)?;
        let slots = block::slots(&block).filter(|slots| !slots.is_empty() && block::is_sound(&block));
        let mut records = 0;
        for (index, slot) in slots.ok_or_else(|| self.malformed(rabn))?.iter().rev().enumerate() {
            let Some(isn) = Slot::decode(slot).isn else { continue };
            let wrong = |cause| Err(self.data.damaged(rabn, format!("ISN {} {cause}", isn.get())));
            if self.position(isn)? != Some(Position::new(rabn.get(), index)) {
                return wrong("is here, but the address converter does not lead here");
            }
            if isn.get() > self.top_isn {
                return wrong("is above the top ISN");
            }
            if let Some((head, true)) = block::find(&block, index, isn)
                && !self
                    .continuations
                    .chain(isn, &block[head])?
                    .into_iter()
                    .all(|rabn| continuations.insert(rabn))
            {
                return wrong("has a chain that runs in a circle");
            }
            records += 1;
        }
        Ok(records)
    }
}
