//! Checks the invariants of a tree.

use nucleus_blocks::{Rabn, Result, Space};

use super::Tree;
use super::cells::Cells;
use super::node::{Node, Origin};

/// What a walk over the trees of one space has seen.
pub(crate) struct Survey<'s> {
    space: &'s Space,
    reached: Vec<bool>,
}

impl<'s> Survey<'s> {
    pub(crate) fn new(space: &'s Space) -> Self {
        Self { space, reached: vec![false; space.end() as usize] }
    }

    pub(crate) fn check(&mut self, tree: Tree) -> Result<()> {
        tree.root.map_or(Ok(()), |root| self.visit(tree.tag, root, None, &[], None))
    }

    /// Checks that the trees account for every allocated block.
    pub(crate) fn check_none_lost(&self) -> Result<()> {
        let unreached = (0..).zip(&self.reached).filter(|(_, reached)| !**reached);
        match unreached.map(|(rabn, _)| Rabn::new(rabn)).find(|&rabn| self.space.is_allocated(rabn)) {
            Some(rabn) => Err(self.space.damaged(rabn, "the block is allocated but belongs to no tree")),
            None => Ok(()),
        }
    }

    fn visit(
        &mut self,
        tag: u8,
        rabn: Rabn,
        above: Option<u8>,
        low: &[u8],
        high: Option<&[u8]>,
    ) -> Result<()> {
        let origin = Origin { space: self.space, rabn };
        let block = self.space.read(rabn)?;
        let node = Node::parse(&block, origin)?;
        node.expect(tag, above)?;
        if self.reached.get_mut(rabn.get() as usize).is_none_or(|seen| std::mem::replace(seen, true)) {
            return Err(origin.damaged("the node is reached twice"));
        }
        node.free_bytes()?;

        let mut cells = Cells::new(node.rank());
        cells.unpack(0, &node, low)?;
        let Some(last) = cells.len().checked_sub(1) else { return Err(origin.damaged("the leaf is empty")) };
        if !cells.are_sound(block.len()) {
            return Err(origin.damaged("the node's cells are out of order or too long"));
        }
        let inside = |at| cells.key(at) >= low && high.is_none_or(|high| cells.key(at) < high);
        if ![0, last.min(1), last].into_iter().all(inside) {
            return Err(origin.damaged("a key lies outside the range that the parent gives the node"));
        }
        for at in 0..node.len() {
            let cell = node.cell(at)?;
            if cell.head.iter().skip(cell.suffix_len).any(|&padding| padding != 0) {
                return Err(origin.damaged("the head of a short key is not padded with zeros"));
            }
        }
        let level = node.rank().level;
        if level > 0 {
            for at in 0..=last {
                let high = if at < last { Some(cells.key(at + 1)) } else { high };
                self.visit(tag, node.child(at)?, Some(level), cells.key(at), high)?;
            }
        }
        Ok(())
    }
}
