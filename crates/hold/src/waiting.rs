//! The slow path: lines of waiters, hand-over and deadlock detection, all under one mutex.
//!
//! Invariants, whenever the mutex is free:
//! 1. A key has a line exactly when its holders' claims mark it as awaited. The mark keeps the lock-free
//!    path from adding or removing a holder, so under the mutex the wait-for graph stands still.
//! 2. The first in each line conflicts with a holder.
//! 3. The wait-for graph has no cycle.

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use crate::claim::{locate, on_key};
use crate::signal::Signal;
use crate::trie::Trie;
use crate::{Mode, Waiter};

pub(crate) struct Request {
    pub(crate) holder: u64,
    pub(crate) mode: Mode,
    pub(crate) upgrade: bool,
    pub(crate) priority: u8,
    pub(crate) signal: Arc<Signal>,
}

impl Request {
    /// An upgrade goes first: everyone else in the line waits for its shared hold anyway.
    fn rank(&self) -> (bool, u8) {
        (self.upgrade, self.priority)
    }
}

#[derive(Default)]
pub(crate) struct WaitingRoom {
    lines: HashMap<u64, VecDeque<Request>>,
    /// The key that each waiting holder waits for.
    wanted: HashMap<u64, u64>,
}

fn holders(trie: &Trie, key: u64) -> SmallVec<[u64; 4]> {
    trie.read(locate(key).0, |claims| on_key(claims, key).map(|(claim, _)| claim.holder).collect())
}

impl WaitingRoom {
    pub(crate) fn is_waiting(&self, holder: u64) -> bool {
        self.wanted.contains_key(&holder)
    }

    /// Grants the request or leaves it in the line. Fails with the holder through whom waiting would close a
    /// cycle.
    pub(crate) fn join(&mut self, trie: &Trie, key: u64, request: Request) -> Result<(), u64> {
        let holder = request.holder;
        let line = self.lines.entry(key).or_default();
        line.insert(line.partition_point(|ahead| ahead.rank() >= request.rank()), request);
        self.wanted.insert(holder, key);
        self.serve(trie, key, None);
        if self.is_waiting(holder)
            && let Some(through) = self.cycle(trie, key, holder)
        {
            self.leave(trie, holder);
            return Err(through);
        }
        Ok(())
    }

    /// Takes `holder` out of its line. False if it has been served already.
    pub(crate) fn leave(&mut self, trie: &Trie, holder: u64) -> bool {
        let Some(key) = self.wanted.remove(&holder) else { return false };
        self.lines.entry(key).or_default().retain(|request| request.holder != holder);
        self.serve(trie, key, None);
        true
    }

    /// In one atomic step, lowers a holder's mode if asked to and grants `key` to as many from the front of
    /// its line as can have it.
    pub(crate) fn serve(&mut self, trie: &Trie, key: u64, lowered: Option<(u64, Option<Mode>)>) {
        let line = self.lines.entry(key).or_default();
        let served = trie.update(locate(key).0, |draft| {
            if let Some((holder, mode)) = lowered {
                draft.set_mode(key, holder, mode);
            }
            let mut served = 0;
            while let Some(next) = line.get(served)
                && draft.conflict(key, next.holder, next.mode).is_none()
            {
                draft.set_mode(key, next.holder, Some(next.mode));
                served += 1;
            }
            draft.set_awaited(key, served < line.len());
            served
        });
        for request in line.drain(..served) {
            self.wanted.remove(&request.holder);
            request.signal.grant();
        }
        if line.is_empty() {
            self.lines.remove(&key);
        }
    }

    /// The holder of `key` who, directly or not, waits for `newcomer`.
    ///
    /// Everyone in a line waits for all other holders of its key: by its own conflict, or by that of the
    /// first in line (invariant 2). Those ahead of it wait for nobody else. So the edges to holders cover
    /// queue order too, and each key needs one visit however long its line.
    fn cycle(&self, trie: &Trie, key: u64, newcomer: u64) -> Option<u64> {
        let mut visited = HashSet::default();
        holders(trie, key).into_iter().filter(|&first| first != newcomer).find(|&first| {
            let mut pending: SmallVec<[u64; 8]> = smallvec::smallvec![first];
            while let Some(holder) = pending.pop() {
                if holder == newcomer {
                    return true;
                }
                if let Some(&wanted) = self.wanted.get(&holder)
                    && visited.insert(wanted)
                {
                    pending.extend(holders(trie, wanted));
                }
            }
            false
        })
    }

    pub(crate) fn waiters(&self, trie: &Trie) -> Vec<Waiter> {
        let mut waiters = Vec::new();
        for (&key, line) in &self.lines {
            let holders = holders(trie, key);
            waiters.extend(line.iter().map(|request| Waiter {
                id: request.holder,
                key,
                mode: request.mode,
                waits_for: holders.iter().copied().filter(|&holder| holder != request.holder).collect(),
            }));
        }
        waiters.sort_by_key(|waiter| waiter.key);
        waiters
    }
}
