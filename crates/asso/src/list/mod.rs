//! The inverted list of one descriptor: two B+trees in one space.
//!
//! The *value tree* maps each key to its ISNs while they are few, and otherwise to their count, the first of
//! them and the number of a *chain*. The *chunk tree* holds the containers of all chains. So counting never
//! reads a large value's ISNs, and changing one of them touches one leaf of each tree.
//!
//! Invariant: every key has at least one ISN, and every chunk belongs to the chain of exactly one key.
//!
//! ```text
//! state: u8 version | u32 root of the value tree | u32 root of the chunk tree (0xFFFFFFFF: empty)
//!        | u64 next chain | u64 values | u64 ISNs | u32 space                       little-endian
//! ```

mod chunks;
mod read;
mod search;
mod update;
mod verify;

use std::fmt;

use nucleus_blocks::{Checkpoint, Place, Rabn, Result, Space, SpaceId, StorageError, Store};
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

pub use search::Take;
pub use verify::ListStatistics;

use crate::limits::Limits;
use crate::tree::Tree;

pub(crate) const VALUE_TREE: u8 = b'V';
pub(crate) const CHUNK_TREE: u8 = b'C';
const STATE_VERSION: u8 = 1;
const NO_ROOT: u32 = u32::MAX;

/// For each value of a descriptor, in key order, the ascending ISNs of the records that have it.
///
/// Every method that reads may fail with a [`StorageError`]; an update that fails changes nothing. Dropping
/// the list frees its blocks as soon as no checkpoint needs them.
pub struct InvertedList {
    space: Space,
    limits: Limits,
    values: Tree,
    chunks: Tree,
    totals: Totals,
    scratch: update::Scratch,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Totals {
    /// Chain numbers are never used twice.
    pub(crate) next_chain: u64,
    pub(crate) values: u64,
    pub(crate) isns: u64,
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct State {
    version: u8,
    value_root: U32,
    chunk_root: U32,
    next_chain: U64,
    values: U64,
    isns: U64,
    space: U32,
}

impl InvertedList {
    /// Makes an empty list, which takes no block until its first insert.
    pub fn create(store: &Store) -> Result<Self> {
        let empty = |tag| Tree { tag, root: None };
        Ok(Self::assemble(store.create_space(), empty(VALUE_TREE), empty(CHUNK_TREE), Totals::default()))
    }

    /// Opens the list whose [`checkpoint`](Self::checkpoint) returned `state`.
    pub fn open(store: &Store, state: &[u8]) -> Result<Self> {
        const WHAT: &str = "the state of an inverted list";
        if let Some(&found) = state.first().filter(|&&version| version > STATE_VERSION) {
            let (found, supported) = (found.into(), STATE_VERSION.into());
            return Err(StorageError::NewerVersion { file: WHAT.into(), found, supported });
        }
        let Some(state) = State::read_from_bytes(state).ok().filter(|state| state.version == STATE_VERSION)
        else {
            return Err(StorageError::damaged(WHAT, Place::Offset(0), "wrong length or version"));
        };
        let tree = |tag, root: U32| Tree { tag, root: (root != NO_ROOT).then(|| Rabn::new(root.get())) };
        Ok(Self::assemble(
            store.open_space(SpaceId::new(state.space.get()))?,
            tree(VALUE_TREE, state.value_root),
            tree(CHUNK_TREE, state.chunk_root),
            Totals { next_chain: state.next_chain.get(), values: state.values.get(), isns: state.isns.get() },
        ))
    }

    pub(crate) fn assemble(space: Space, values: Tree, chunks: Tree, totals: Totals) -> Self {
        Self {
            limits: Limits::new(space.block_size()),
            space,
            values,
            chunks,
            totals,
            scratch: <_>::default(),
        }
    }

    /// Puts the list as it is now into `checkpoint`, and returns what [`open`](Self::open) needs to find it.
    pub fn checkpoint(&self, checkpoint: &mut Checkpoint) -> Vec<u8> {
        let root = |tree: Tree| tree.root.map_or(NO_ROOT, |root| root.get()).into();
        let state = State {
            version: STATE_VERSION,
            value_root: root(self.values),
            chunk_root: root(self.chunks),
            next_chain: self.totals.next_chain.into(),
            values: self.totals.values.into(),
            isns: self.totals.isns.into(),
            space: checkpoint.include(&self.space).get().into(),
        };
        state.as_bytes().to_vec()
    }

    /// The longest key that a list takes: a quarter of a block less 32 bytes.
    pub const fn max_key_len(block_size: usize) -> usize {
        Limits::new(block_size).key_bytes
    }

    /// The number of keys.
    pub fn value_count(&self) -> u64 {
        self.totals.values
    }

    /// The number of pairs of a key and an ISN.
    pub fn isn_count(&self) -> u64 {
        self.totals.isns
    }
}

impl fmt::Debug for InvertedList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Totals { values, isns, .. } = &self.totals;
        f.debug_struct("InvertedList").field("values", values).field("isns", isns).finish_non_exhaustive()
    }
}
