//! Builds a tree bottom-up from ascending keys, writing each block once.

use nucleus_blocks::{Result, Space};

use super::Tree;
use super::cells::Cells;
use super::node::{Rank, child_in};

/// A level gathers about this many blocks' worth of cells before it writes nodes.
const GATHERED_BLOCKS: usize = 8;

pub(crate) struct Loader {
    tag: u8,
    levels: Vec<Level>,
}

struct Level {
    cells: Cells,
    /// The parent's key for the node that the first of `cells` will start.
    fence: Vec<u8>,
    /// What the last writing left over.
    kept_bytes: usize,
}

impl Loader {
    pub(crate) fn new(tag: u8) -> Self {
        Self { tag, levels: Vec::new() }
    }

    #[inline]
    pub(crate) fn push(&mut self, space: &mut Space, key: &[u8], payload: &[u8]) -> Result<()> {
        self.push_at(space, 0, key, payload)
    }

    pub(crate) fn finish(mut self, space: &mut Space) -> Result<Tree> {
        let mut level = 0;
        while let Some(Level { cells, .. }) = self.levels.get(level) {
            if level > 0 && level + 1 == self.levels.len() && cells.len() == 1 {
                return Ok(Tree { tag: self.tag, root: child_in(cells.payload(0)) });
            }
            self.write_nodes(space, level, true)?;
            level += 1;
        }
        Ok(Tree { tag: self.tag, root: None })
    }

    #[inline]
    fn push_at(&mut self, space: &mut Space, level: usize, key: &[u8], payload: &[u8]) -> Result<()> {
        if level == self.levels.len() {
            let cells = Cells::new(Rank { level: level as u8, tree: self.tag });
            self.levels.push(Level { cells, fence: Vec::new(), kept_bytes: 0 });
        }
        let Level { cells, kept_bytes, .. } = &mut self.levels[level];
        cells.insert(cells.len(), key, payload);
        if cells.stored_bytes() > 2 * *kept_bytes + GATHERED_BLOCKS * space.block_size() {
            self.write_nodes(space, level, false)?;
        }
        Ok(())
    }

    /// Writes the full nodes of a level, and the last one too if `all`.
    fn write_nodes(&mut self, space: &mut Space, level: usize, all: bool) -> Result<()> {
        // A little room, so that the first updates after a load do not split every node they touch.
        let limit = space.block_size() - space.block_size() / 16;
        let mut start = 0;
        loop {
            let Level { cells, fence, kept_bytes } = &mut self.levels[level];
            let end = cells.fitting(start, limit);
            let last = end == cells.len();
            if last && !all {
                cells.keep_from(start);
                *kept_bytes = cells.stored_bytes();
                return Ok(());
            }
            let rabn = space.allocate()?;
            cells.pack(start..end, &mut space.write(rabn)?);
            let key = std::mem::replace(fence, if last { Vec::new() } else { cells.separator(end).to_vec() });
            self.push_at(space, level + 1, &key, &rabn.get().to_le_bytes())?;
            if last {
                return Ok(());
            }
            start = end;
        }
    }
}
