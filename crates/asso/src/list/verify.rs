//! Checks a whole list against its invariants, and describes it.

use std::ops::{Bound, ControlFlow};

use nucleus_blocks::{Rabn, Result};

use super::InvertedList;
use crate::posting::{Chain, Posting};
use crate::tree::{Origin, Survey};
use crate::{Direction, KeyRange};

const ALL: KeyRange<'static> = (Bound::Unbounded, Bound::Unbounded);

/// The size of an [`InvertedList`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ListStatistics {
    /// The number of keys.
    pub values: u64,
    /// The number of pairs of a key and an ISN.
    pub isns: u64,
    /// The blocks that the list takes.
    pub blocks: u64,
}

impl InvertedList {
    /// The list's size, without reading a block.
    pub fn statistics(&self) -> ListStatistics {
        let blocks = self.space.allocated_blocks().into();
        ListStatistics { values: self.totals.values, isns: self.totals.isns, blocks }
    }

    /// Reads every block and reports the first damage: to a checksum, the order of keys or ISNs, a count, or
    /// the shape of the trees, or a block or chunk that nothing refers to.
    pub fn verify(&self) -> Result<()> {
        self.space.verify()?;
        let mut survey = Survey::new(&self.space);
        survey.check(self.values)?;
        survey.check(self.chunks)?;
        survey.check_none_lost()?;

        let (mut values, mut isns, mut owned_chunks) = (0, 0, 0);
        let (mut chains, mut scratch) = (Vec::new(), Vec::new());
        self.values.scan(&self.space, ALL, Direction::Ascending, |_, payload, origin| {
            let posting = Posting::parse(payload, origin)?;
            match posting {
                Posting::Inline(container) if container.is_sound(&mut scratch) => {}
                Posting::Inline(_) => return Err(origin.damaged("the ISNs of a value are out of order")),
                Posting::Chunked(chain) => {
                    owned_chunks += self.verify_chain(chain, origin, &mut scratch)?;
                    chains.push((chain.number, origin.rabn));
                }
            }
            (values, isns) = (values + 1, isns + u64::from(posting.count()));
            Ok(ControlFlow::Continue(()))
        })?;

        chains.sort_unstable_by_key(|&(number, _)| number);
        if let Some([_, (_, rabn)]) = chains.array_windows().find(|[a, b]| a.0 == b.0) {
            return Err(self.space.damaged(*rabn, "two values share their chunks"));
        }
        let mut chunks = 0;
        self.chunks.scan(&self.space, ALL, Direction::Ascending, |_, _, _| {
            chunks += 1;
            Ok(ControlFlow::Continue(()))
        })?;
        let at_root =
            |root: Option<Rabn>, cause| Err(self.space.damaged(root.unwrap_or(Rabn::new(0)), cause));
        if chunks != owned_chunks {
            return at_root(self.chunks.root, "a chunk belongs to no value");
        }
        if (values, isns) != (self.totals.values, self.totals.isns) {
            return at_root(self.values.root, "the list's totals disagree with its values");
        }
        Ok(())
    }

    /// Returns the number of chunks.
    fn verify_chain(&self, chain: Chain, owner: Origin<'_>, scratch: &mut Vec<u32>) -> Result<u64> {
        let mut at = self.seek_chunk(chain, 0, owner)?;
        let (mut chunks, mut count, mut first, mut floor) = (0, 0, None, 0);
        while let Some(chunk) = at.chunk()? {
            let container = chunk.container;
            if !container.is_sound(scratch) || container.first() <= floor || container.last() > chunk.limit {
                return Err(at.cursor.origin().damaged("the ISNs of a chunk are out of order"));
            }
            first = first.or(Some(container.first()));
            (chunks, count, floor) = (chunks + 1, count + container.len() as u64, chunk.limit);
            at.cursor.advance();
        }
        if first != Some(chain.first) || count != u64::from(chain.count) {
            return Err(owner.damaged("a value disagrees with its chunks"));
        }
        if chain.number >= self.totals.next_chain {
            return Err(owner.damaged("a value has a chain that was never started"));
        }
        Ok(chunks)
    }
}
