//! Finds the chunks of a large value in the chunk tree.

use std::ops::ControlFlow;

use nucleus_blocks::Result;

use super::InvertedList;
use crate::Direction;
use crate::container::Container;
use crate::posting::{CHUNK_KEY_BYTES, Chain, Posting, chunk_key};
use crate::prefetch::prefetch_all;
use crate::tree::{Cursor, Origin};

#[derive(Clone, Copy)]
pub(super) struct Chunk<'a> {
    pub(super) limit: u32,
    pub(super) container: Container<'a>,
}

pub(super) struct ChainCursor<'s> {
    pub(super) cursor: Cursor<'s>,
    chain: u64,
}

impl ChainCursor<'_> {
    /// The chunk that follows the cursor, unless the chain has ended.
    #[inline]
    pub(super) fn chunk(&mut self) -> Result<Option<Chunk<'_>>> {
        if !self.cursor.settle()? {
            return Ok(None);
        }
        let (key, payload) = self.cursor.numbered_cell(CHUNK_KEY_BYTES)?;
        if (key >> 32) as u64 != self.chain {
            return Ok(None);
        }
        prefetch_all(payload);
        let container = Container::parse(payload);
        let container = container.ok_or_else(|| self.cursor.origin().damaged("a chunk is malformed"))?;
        Ok(Some(Chunk { limit: key as u32, container }))
    }
}

impl InvertedList {
    /// Stands before the chunk that would hold `isn`. `owner` is the leaf with the chain's key.
    #[inline]
    pub(super) fn seek_chunk(&self, chain: Chain, isn: u32, owner: Origin<'_>) -> Result<ChainCursor<'_>> {
        match Cursor::seek(self.chunks, &self.space, &chunk_key(chain.number, isn))? {
            Some((cursor, _)) => Ok(ChainCursor { cursor, chain: chain.number }),
            None => Err(owner.damaged("a value has lost its chunks")),
        }
    }

    /// Visits containers upwards, beginning with the one that would hold `wanted`. Each visit names the lowest
    /// ISN that is still wanted, if any; chunks below that are skipped, and their leaves are not read.
    #[inline]
    pub(super) fn containers_from(
        &self,
        posting: Posting<'_>,
        owner: Origin<'_>,
        mut wanted: u32,
        mut visit: impl FnMut(Container<'_>) -> Option<u32>,
    ) -> Result<()> {
        let chain = match posting {
            Posting::Inline(container) => {
                visit(container);
                return Ok(());
            }
            Posting::Chunked(chain) => chain,
        };
        let mut chunks = self.seek_chunk(chain, wanted, owner)?;
        let mut sought = true;
        while let Some(Chunk { limit, container }) = chunks.chunk()? {
            if limit >= wanted {
                let (Some(next), Some(above)) = (visit(container), limit.checked_add(1)) else { break };
                (wanted, sought) = (next.max(above), false);
                chunks.cursor.advance();
                chunks.cursor.prefetch_next()?;
            } else if sought {
                return Err(chunks.cursor.origin().damaged("chunks are out of order"));
            } else {
                (chunks, sought) = (self.seek_chunk(chain, wanted, owner)?, true);
            }
        }
        Ok(())
    }

    /// Visits the ISNs of a value from `from` on.
    #[inline]
    pub(super) fn walk(
        &self,
        posting: Posting<'_>,
        owner: Origin<'_>,
        from: u32,
        direction: Direction,
        mut visit: impl FnMut(u32) -> ControlFlow<()>,
    ) -> Result<ControlFlow<()>> {
        let mut flow = ControlFlow::Continue(());
        let mut walk = |container: Container<'_>| {
            flow = container.walk(from, direction, &mut visit);
            flow.is_continue()
        };
        match (posting, direction) {
            (Posting::Chunked(chain), Direction::Descending) => {
                let mut chunks = self.seek_chunk(chain, from, owner)?;
                let mut go_on = chunks.chunk()?.is_none_or(|chunk| walk(chunk.container));
                while go_on && chunks.cursor.retreat()? {
                    go_on = chunks.chunk()?.is_some_and(|chunk| walk(chunk.container));
                }
            }
            _ => self.containers_from(posting, owner, from, |container| walk(container).then_some(0))?,
        }
        Ok(flow)
    }
}
