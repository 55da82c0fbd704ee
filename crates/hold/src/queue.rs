//! The queue that all holders share, and what an operator can see of it.

use std::fmt;
use std::sync::Arc;

use crate::claim::{keys, locate};
use crate::node::Node;
use crate::sync::{Mutex, MutexGuard, lock};
use crate::trie::Trie;
use crate::waiting::WaitingRoom;
use crate::{Holder, Mode};

/// All holds of a database. Clones share them.
#[derive(Clone)]
pub struct HoldQueue(Arc<Shared>);

struct Shared {
    trie: Trie,
    room: crossbeam_utils::CachePadded<Mutex<WaitingRoom>>,
}

/// One holder's hold on one key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hold {
    /// What is held.
    pub key: u64,
    /// Who holds it.
    pub holder: u64,
    /// How it is held.
    pub mode: Mode,
}

/// A holder that waits.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Waiter {
    /// Who waits.
    pub id: u64,
    /// For which key.
    pub key: u64,
    /// In which mode it wants the key.
    pub mode: Mode,
    /// The others who hold that key; never empty.
    pub waits_for: Vec<u64>,
}

impl HoldQueue {
    /// An empty queue.
    pub fn new() -> Self {
        Self(Arc::new(Shared { trie: Trie::new(), room: Default::default() }))
    }

    /// The handle through which one user takes holds. No two live holders may have the same `id`.
    pub fn holder(&self, id: u64) -> Holder {
        Holder::new(self.clone(), id)
    }

    /// Every hold, by key and then holder. Nobody is stopped for it, so holds that come or go meanwhile may
    /// be missing.
    pub fn holds(&self) -> Vec<Hold> {
        self.holds_up_to(usize::MAX)
    }

    /// As [`holds`](Self::holds), but only the first `limit` that are come across.
    pub fn holds_up_to(&self, limit: usize) -> Vec<Hold> {
        let mut holds = Vec::new();
        self.trie().walk(&mut |node| {
            let Node::Leaf(claims) = node else { return };
            for claim in *claims {
                let held = keys(claim.group, claim.modes.held).filter_map(|key| {
                    Some(Hold { key, holder: claim.holder, mode: claim.modes.get(locate(key).1)? })
                });
                holds.extend(held.take(limit - holds.len()));
            }
        });
        holds.sort_unstable_by_key(|hold| (hold.key, hold.holder));
        holds
    }

    /// Everyone who waits, by key and then in the order in which they will be served.
    pub fn waiters(&self) -> Vec<Waiter> {
        self.room().waiters(self.trie())
    }

    /// Whether the holder `id` is waiting for a hold.
    pub fn is_waiting(&self, id: u64) -> bool {
        self.room().is_waiting(id)
    }

    /// The memory that the present holds occupy in the shared table: 0 when there are none.
    pub fn memory_bytes(&self) -> usize {
        let mut bytes = 0;
        self.trie().walk(&mut |node| {
            bytes += match node {
                Node::Leaf(claims) => size_of_val(*claims),
                Node::Branch(branch) => size_of_val(*branch),
            }
        });
        bytes
    }

    #[inline]
    pub(crate) fn trie(&self) -> &Trie {
        &self.0.trie
    }

    pub(crate) fn room(&self) -> MutexGuard<'_, WaitingRoom> {
        lock(&self.0.room)
    }
}

impl Default for HoldQueue {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for HoldQueue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HoldQueue").finish_non_exhaustive()
    }
}
