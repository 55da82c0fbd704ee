//! Changes that reach beyond one leaf: splits, merges, and several keys at once.
//!
//! Invariant: until [`Draft::commit`], which reads nothing and cannot fail, only copies of blocks change. So a
//! read that fails halfway through a split leaves the tree as it was.

use std::ops::Range;

use nucleus_blocks::{Rabn, Result, Space};

use super::cells::Cells;
use super::node::{Node, Origin, Rank, child_in};
use super::{Path, Step, Tree, min_used_bytes};

pub(crate) struct Draft<'s> {
    space: &'s mut Space,
    changed: Vec<(Rabn, Vec<u8>)>,
    allocated: Vec<Rabn>,
    freed: Vec<Rabn>,
}

/// The new content of a node, not yet known to fit it.
struct Rewrite {
    rabn: Rabn,
    cells: Cells,
    /// The cell that continues an ascending series, if any.
    growing: Option<usize>,
    shrunk: bool,
}

impl<'s> Draft<'s> {
    pub(crate) fn new(space: &'s mut Space) -> Self {
        Self { space, changed: Vec::new(), allocated: Vec::new(), freed: Vec::new() }
    }

    pub(crate) fn commit(mut self) {
        for (rabn, block) in &self.changed {
            self.space.overwrite(*rabn, block);
        }
        // What `drop` frees is now the blocks given up instead of the blocks taken.
        self.allocated = std::mem::take(&mut self.freed);
    }

    /// Gives `key` a payload, or takes it out of the tree.
    pub(crate) fn set(&mut self, tree: &mut Tree, key: &[u8], payload: Option<&[u8]>) -> Result<()> {
        let Some(mut rabn) = tree.root else {
            let mut cells = Cells::new(Rank { level: 0, tree: tree.tag });
            payload.inspect(|payload| cells.insert(0, key, payload));
            let rabn = self.allocate()?;
            tree.root = Some(rabn);
            return self.rewrite(tree, Path::new(), Rewrite { rabn, cells, growing: None, shrunk: false });
        };
        let (mut path, mut above) = (Path::new(), None);
        let slot = loop {
            let (slot, level, child) = self.read(rabn, |node| {
                node.expect(tree.tag, above)?;
                let (slot, level) = (node.search(key)?, node.rank().level);
                Ok((slot, level, if level > 0 { node.child(slot.after())? } else { rabn }))
            })?;
            if level == 0 {
                break slot;
            }
            path.push(Step { rabn, child: slot.after() });
            (rabn, above) = (child, Some(level));
        };

        let min_used = if path.is_empty() { 0 } else { min_used_bytes(self.space.block_size()) };
        if let Some(splice) = self.read(rabn, |leaf| leaf.plan(slot, key, payload, min_used))? {
            let mut block = match self.take_changed(rabn) {
                Some(block) => block,
                None => self.space.read(rabn)?.to_vec(),
            };
            splice.apply(&mut block);
            self.changed.push((rabn, block));
            return Ok(());
        }
        let mut leaf = self.unpack(rabn, slot.index)?;
        leaf.shrunk =
            slot.found && payload.is_none_or(|new| new.len() < leaf.cells.payload(slot.index).len());
        leaf.cells.remove(slot.index..slot.after());
        payload.inspect(|payload| leaf.cells.insert(slot.index, key, payload));
        self.rewrite(tree, path, leaf)
    }

    /// Stores `node` in as many blocks as it takes, which may be none, and carries the outcome up `path`.
    fn rewrite(&mut self, tree: &mut Tree, mut path: Path, mut node: Rewrite) -> Result<()> {
        let block_size = self.space.block_size();
        loop {
            self.check(node.rabn, &node.cells)?;
            let (rank, len) = (node.cells.rank, node.cells.len());
            let bytes = node.cells.node_bytes(0..len);
            if path.is_empty() && (len == 0 || len == 1 && rank.level > 0) {
                tree.root = if len == 0 { None } else { child_in(node.cells.payload(0)) };
                return self.free(node.rabn);
            }
            let thin = node.shrunk && bytes < min_used_bytes(block_size) && !path.is_empty();
            if bytes <= block_size && len > 0 && !thin {
                self.pack(node.rabn, &node.cells, 0..len);
                return Ok(());
            }
            let (mut parent, child) = match path.pop() {
                Some(step) => (self.unpack(step.rabn, step.child)?, step.child),
                None => (self.new_root(tree, &node)?, 0),
            };
            let mut children = child..child + 1;
            if thin && len > 0 && parent.cells.len() > 1 {
                children = self.add_sibling(&mut node, &parent.cells, child)?;
            }
            self.spread(&node, &mut parent, children)?;
            node = parent;
        }
    }

    fn new_root(&mut self, tree: &mut Tree, old: &Rewrite) -> Result<Rewrite> {
        let level = old.cells.rank.level.checked_add(1);
        let level = level.ok_or_else(|| self.space.damaged(old.rabn, "the tree is impossibly high"))?;
        let mut cells = Cells::new(Rank { level, tree: tree.tag });
        cells.insert(0, &[], &old.rabn.get().to_le_bytes());
        let rabn = self.allocate()?;
        tree.root = Some(rabn);
        Ok(Rewrite { rabn, cells, growing: None, shrunk: false })
    }

    /// Joins the cells of a neighbour to those of `node`, and tells which children of `parent` they now cover.
    fn add_sibling(&self, node: &mut Rewrite, parent: &Cells, child: usize) -> Result<Range<usize>> {
        let (cells, left) = (&mut node.cells, child.saturating_sub(1));
        if cells.rank.level > 0 {
            let leftmost = cells.payload(0).to_vec();
            cells.remove(0..1);
            cells.insert(0, parent.key(child), &leftmost);
        }
        let (sibling, at) = if child == 0 { (1, cells.len()) } else { (left, 0) };
        self.read(self.child(parent, sibling, node.rabn)?, |other| {
            other.expect(parent.rank.tree, Some(parent.rank.level))?;
            cells.unpack(at, other, parent.key(sibling))
        })?;
        node.growing = None;
        self.check(node.rabn, &node.cells)?;
        Ok(left..left + 2)
    }

    /// Replaces `children` of `parent` by nodes that hold the cells of `node`.
    fn spread(&mut self, node: &Rewrite, parent: &mut Rewrite, children: Range<usize>) -> Result<()> {
        let old = children.clone().map(|at| self.child(&parent.cells, at, parent.rabn));
        let mut old = old.collect::<Result<Vec<_>>>()?.into_iter();
        let pieces = node.cells.divide(self.space.block_size(), node.growing);
        let fence = parent.cells.key(children.start).to_vec();
        parent.cells.remove(children.clone());
        parent.shrunk = pieces.len() < children.len();
        parent.growing = node.growing.and(parent.growing).map(|at| at + 1);
        for (at, piece) in (children.start..).zip(pieces) {
            let rabn = old.next().map_or_else(|| self.allocate(), Ok)?;
            let key = if piece.start == 0 { &fence } else { node.cells.separator(piece.start) };
            parent.cells.insert(at, key, &rabn.get().to_le_bytes());
            self.pack(rabn, &node.cells, piece);
        }
        old.try_for_each(|rabn| self.free(rabn))
    }

    /// Takes a node apart in order to change its cell `index`.
    fn unpack(&self, rabn: Rabn, index: usize) -> Result<Rewrite> {
        self.read(rabn, |node| {
            let mut cells = Cells::new(node.rank());
            cells.unpack(0, node, &[])?;
            let growing = (index.wrapping_sub(node.recent()) <= 1).then_some(index);
            Ok(Rewrite { rabn, cells, growing, shrunk: false })
        })
    }

    fn check(&self, rabn: Rabn, cells: &Cells) -> Result<()> {
        if cells.are_sound(self.space.block_size()) {
            return Ok(());
        }
        Err(self.space.damaged(rabn, "the node's cells are out of order or too long"))
    }

    fn child(&self, parent: &Cells, index: usize, blame: Rabn) -> Result<Rabn> {
        child_in(parent.payload(index)).ok_or_else(|| self.space.damaged(blame, "a cell names no child"))
    }

    fn read<T>(&self, rabn: Rabn, read: impl FnOnce(&Node<'_>) -> Result<T>) -> Result<T> {
        let origin = Origin { space: self.space, rabn };
        if self.freed.contains(&rabn) {
            return Err(origin.damaged("the node is reached twice"));
        }
        match self.changed.iter().find(|(other, _)| *other == rabn) {
            Some((_, block)) => read(&Node::parse(block, origin)?),
            None => read(&Node::parse(&self.space.read(rabn)?, origin)?),
        }
    }

    fn take_changed(&mut self, rabn: Rabn) -> Option<Vec<u8>> {
        let at = self.changed.iter().position(|(other, _)| *other == rabn)?;
        Some(self.changed.swap_remove(at).1)
    }

    fn pack(&mut self, rabn: Rabn, cells: &Cells, range: Range<usize>) {
        let mut block = self.take_changed(rabn).unwrap_or_else(|| vec![0; self.space.block_size()]);
        cells.pack(range, &mut block);
        self.changed.push((rabn, block));
    }

    fn allocate(&mut self) -> Result<Rabn> {
        let rabn = self.space.allocate()?;
        self.allocated.push(rabn);
        Ok(rabn)
    }

    fn free(&mut self, rabn: Rabn) -> Result<()> {
        if self.freed.contains(&rabn) {
            return Err(self.space.damaged(rabn, "the node is reached twice"));
        }
        self.take_changed(rabn);
        self.freed.push(rabn);
        Ok(())
    }
}

impl Drop for Draft<'_> {
    fn drop(&mut self) {
        for &rabn in &self.allocated {
            self.space.free(rabn);
        }
    }
}
