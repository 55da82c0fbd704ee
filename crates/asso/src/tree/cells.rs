//! The cells of one level with their whole keys: the form in which nodes are split, merged and built.
//!
//! On an inner level each child is one cell, whose key is the lowest that the child may hold. The first cell
//! of a node gives its key to the parent instead of storing it.

use std::ops::Range;

use nucleus_blocks::Result;

use super::node::{self, HEADER_BYTES, Node, Rank, cell_bytes, common_len};

pub(super) struct Cells {
    pub(super) rank: Rank,
    bytes: Vec<u8>,
    spans: Vec<Span>,
}

#[derive(Clone, Copy)]
struct Span {
    key: usize,
    payload: usize,
    end: usize,
}

impl Cells {
    pub(super) fn new(rank: Rank) -> Self {
        Self { rank, bytes: Vec::new(), spans: Vec::new() }
    }

    pub(super) fn len(&self) -> usize {
        self.spans.len()
    }

    pub(super) fn stored_bytes(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    pub(super) fn key(&self, index: usize) -> &[u8] {
        let span = self.spans[index];
        &self.bytes[span.key..span.payload]
    }

    #[inline]
    pub(super) fn payload(&self, index: usize) -> &[u8] {
        let span = self.spans[index];
        &self.bytes[span.payload..span.end]
    }

    #[inline]
    pub(super) fn insert(&mut self, index: usize, key: &[u8], payload: &[u8]) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(payload);
        self.spans.insert(index, Span { key: start, payload: start + key.len(), end: self.bytes.len() });
    }

    pub(super) fn remove(&mut self, range: Range<usize>) {
        self.spans.drain(range);
    }

    /// Drops the cells before `index` and gives their memory to the cells to come.
    pub(super) fn keep_from(&mut self, index: usize) {
        let mut kept = Self::new(self.rank);
        kept.bytes.reserve(self.bytes.len());
        kept.spans.reserve(self.len());
        (index..self.len()).for_each(|at| kept.insert(at - index, self.key(at), self.payload(at)));
        *self = kept;
    }

    /// Adds the cells of `node` at `index`. `fence` is the key that its parent has for it.
    pub(super) fn unpack(&mut self, index: usize, node: &Node<'_>, fence: &[u8]) -> Result<()> {
        let later = self.spans.split_off(index);
        self.spans.reserve(node.len() + later.len() + 2);
        if self.rank.level > 0 {
            self.insert(index, fence, &node.child(0)?.get().to_le_bytes());
        }
        for at in 0..node.len() {
            let (cell, key) = (node.cell(at)?, self.bytes.len());
            if self.rank.level > 0 {
                node.child(at + 1)?;
            }
            node.append_key(&cell, &mut self.bytes);
            let payload = self.bytes.len();
            self.bytes.extend_from_slice(cell.payload);
            self.spans.push(Span { key, payload, end: self.bytes.len() });
        }
        self.spans.extend(later);
        Ok(())
    }

    /// Whether the keys ascend and each cell fits a node. Packing relies on both.
    pub(super) fn are_sound(&self, block_size: usize) -> bool {
        let ascend = (self.keyed(0..self.len()).skip(1)).all(|at| self.key(at - 1) < self.key(at));
        ascend && self.spans.iter().all(|span| span.end - span.key < block_size / 3)
    }

    /// Those cells of a node whose keys it stores.
    fn keyed(&self, range: Range<usize>) -> Range<usize> {
        (range.start + usize::from(self.rank.level > 0)).min(range.end)..range.end
    }

    fn prefix(&self, keyed: &Range<usize>) -> &[u8] {
        if keyed.is_empty() {
            return &[];
        }
        let first = self.key(keyed.start);
        &first[..common_len(first, self.key(keyed.end - 1))]
    }

    /// The bytes that a node with these cells uses.
    pub(super) fn node_bytes(&self, range: Range<usize>) -> usize {
        let keyed = self.keyed(range);
        let prefix_len = self.prefix(&keyed).len();
        let bytes = |span: &Span| cell_bytes(span.payload - span.key - prefix_len, span.end - span.payload);
        HEADER_BYTES + prefix_len + self.spans[keyed].iter().map(bytes).sum::<usize>()
    }

    /// The end of the longest run from `start` that makes a node of at most `limit` bytes. It stores at
    /// least one key if there is one.
    pub(super) fn fitting(&self, start: usize, limit: usize) -> usize {
        let keyed = self.keyed(start..self.len());
        let (mut prefix_len, mut bytes) = (usize::MAX, 0);
        for at in keyed.clone() {
            let key = self.key(at);
            let shared = common_len(self.key(keyed.start), key);
            if shared < prefix_len {
                (prefix_len, bytes) = (shared, self.node_bytes(start..at + 1));
            } else {
                bytes += cell_bytes(key.len() - prefix_len, self.payload(at).len());
            }
            if bytes > limit && at > keyed.start {
                return at;
            }
        }
        self.len()
    }

    /// Divides the cells among as few nodes as hold them. The nodes come out about equally full, unless
    /// cell `growing` is one of an ascending series: then what lies before it is left as full as can be.
    pub(super) fn divide(&self, block_size: usize, growing: Option<usize>) -> Vec<Range<usize>> {
        let mut nodes = Vec::new();
        let mut start = 0;
        while start < self.len() {
            let mut end = self.fitting(start, block_size);
            if start == 0 && end < self.len() {
                end = match growing {
                    Some(at) if at >= end / 2 => end.min(at + 1),
                    _ => self.balance(end, block_size),
                };
            }
            nodes.push(start..end);
            start = end;
        }
        nodes
    }

    /// The first cut, at `latest` or before, that leaves the left part no smaller than the right.
    fn balance(&self, latest: usize, block_size: usize) -> usize {
        let (mut low, mut high) = (1, latest);
        while low < high {
            let cut = (low + high) / 2;
            let right = self.node_bytes(cut..self.len());
            if right > block_size || self.node_bytes(0..cut) < right { low = cut + 1 } else { high = cut }
        }
        low
    }

    /// The key by which a parent tells the node that starts with cell `index` from the node before it: for
    /// leaves the shortest that does.
    pub(super) fn separator(&self, index: usize) -> &[u8] {
        let key = self.key(index);
        if self.rank.level > 0 { key } else { &key[..=common_len(self.key(index - 1), key)] }
    }

    pub(super) fn pack(&self, range: Range<usize>, block: &mut [u8]) {
        let leftmost = if self.rank.level > 0 { self.payload(range.start) } else { &[] };
        let keyed = self.keyed(range);
        let prefix = self.prefix(&keyed);
        node::write_node(
            block,
            self.rank,
            leftmost,
            prefix,
            keyed.map(|at| (self.key(at), self.payload(at))),
        );
    }
}
