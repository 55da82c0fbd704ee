//! Turns sorted pairs into postings and chunks, holding only a little of even the largest value.

use nucleus_acb::Isn;
use nucleus_blocks::{Result, Space, Store};

use crate::container;
use crate::limits::Limits;
use crate::list::{CHUNK_TREE, InvertedList, Totals, VALUE_TREE};
use crate::posting::{Chain, chunk_key, encode_inline};
use crate::tree::Loader;

/// Room on the disk is claimed this many blocks ahead.
const RESERVED_BLOCKS: u32 = 64;

pub(super) struct Sink<'a> {
    store: &'a Store,
    space: Space,
    reserved_up_to: u32,
    limits: Limits,
    values: Loader,
    chunks: Loader,
    totals: Totals,
    on_shared: &'a mut dyn FnMut(&[u8], &[Isn]),
    key: Vec<u8>,
    /// The ISNs of `key` that are in no chunk yet. Empty only before the first key.
    isns: Vec<u32>,
    chain: Option<Chain>,
    payload: Vec<u8>,
}

impl<'a> Sink<'a> {
    pub(super) fn new(store: &'a Store, on_shared: &'a mut dyn FnMut(&[u8], &[Isn])) -> Self {
        Self {
            store,
            space: store.create_space(),
            reserved_up_to: 0,
            limits: Limits::new(store.block_size()),
            values: Loader::new(VALUE_TREE),
            chunks: Loader::new(CHUNK_TREE),
            totals: Totals::default(),
            on_shared,
            key: Vec::new(),
            isns: Vec::new(),
            chain: None,
            payload: Vec::new(),
        }
    }

    /// Takes more ISNs of the last key, or the first of a higher key. They never descend.
    pub(super) fn push(&mut self, key: &[u8], isns: &[u32]) -> Result<()> {
        if self.space.end() >= self.reserved_up_to {
            self.store.reserve(RESERVED_BLOCKS as usize)?;
            self.reserved_up_to = self.space.end() + RESERVED_BLOCKS / 2;
        }
        if key != self.key {
            self.finish_value()?;
            key.clone_into(&mut self.key);
        }
        let mut last = self.isns.last().copied().unwrap_or(0);
        self.isns.extend(isns.iter().filter(|&&isn| std::mem::replace(&mut last, isn) != isn));
        // No chunk holds more ISNs than it has bits, so that many to come cannot change where it is cut.
        let lookahead = 8 * self.limits.chunk_bytes;
        if self.isns.len() > 4 * lookahead {
            self.write_chunks(lookahead)?;
        }
        Ok(())
    }

    pub(super) fn finish(mut self) -> Result<InvertedList> {
        self.finish_value()?;
        let values = self.values.finish(&mut self.space)?;
        let chunks = self.chunks.finish(&mut self.space)?;
        Ok(InvertedList::assemble(self.space, values, chunks, self.totals))
    }

    fn finish_value(&mut self) -> Result<()> {
        if self.isns.is_empty() {
            return Ok(());
        }
        self.totals.values += 1;
        if self.chain.is_none()
            && encode_inline(&self.isns, self.limits.inline_bytes, false, &mut self.payload)
        {
            self.report_shared();
            self.totals.isns += self.isns.len() as u64;
            self.isns.clear();
            return self.values.push(&mut self.space, &self.key, &self.payload);
        }
        let chain = self.write_chunks(0)?;
        self.chain = None;
        self.totals.isns += u64::from(chain.count);
        self.values.push(&mut self.space, &self.key, &chain.to_bytes())
    }

    /// Writes chunks until at most `kept` ISNs are left.
    fn write_chunks(&mut self, kept: usize) -> Result<Chain> {
        let mut chain = self.chain.unwrap_or_else(|| {
            self.report_shared();
            self.totals.next_chain += 1;
            Chain { number: self.totals.next_chain - 1, first: self.isns[0], count: 0 }
        });
        let mut rest = &self.isns[..];
        while rest.len() > kept {
            let count = container::cut(rest, self.limits.chunk_bytes);
            let (isns, later) = rest.split_at(count);
            container::encode_cut(isns, self.limits.chunk_bytes, false, &mut self.payload);
            let limit = if later.is_empty() { u32::MAX } else { rest[count - 1] };
            self.chunks.push(&mut self.space, &chunk_key(chain.number, limit), &self.payload)?;
            chain.count += count as u32;
            rest = later;
        }
        self.isns.drain(..self.isns.len() - rest.len());
        self.chain = Some(chain);
        Ok(chain)
    }

    fn report_shared(&mut self) {
        if let Some([Some(first), Some(second)]) = self.isns.first_chunk().map(|two| two.map(Isn::new)) {
            (self.on_shared)(&self.key, &[first, second]);
        }
    }
}
