//! The pairs that are in memory, and their sorting.
//!
//! Most descriptors have far fewer values than records. So equal keys are first gathered into *groups* by
//! hashing, only the groups are sorted by comparison, and one counting pass puts the ISNs in place. Grouping is
//! an economy, not an invariant: where it does not pay it stops, and a key may then have several groups.

use std::hash::BuildHasher;
use std::mem::take;

use foldhash::fast::RandomState;

use super::spill::MAX_ISNS;
use crate::prefetch::prefetch;
use crate::tree::common_len;

/// With this many pairs, nearly all of them in groups of their own, the keys are taken to be unique.
const TRIAL_PAIRS: usize = 1 << 17;

/// This many keys are looked up together, so that their cache misses overlap.
const QUEUED_KEYS: usize = 32;

#[derive(Default)]
pub(super) struct Batch {
    key_bytes: Vec<u8>,
    /// Where each group's key ends in `key_bytes`.
    key_ends: Vec<u32>,
    pairs: Vec<Pair>,
    grouping: Grouping,
    /// Open addressing; an entry is 32 bits of a key's hash above its group plus one, or zero.
    table: Vec<u64>,
    hasher: RandomState,
    queue: Vec<Queued>,
    queued_bytes: Vec<u8>,
}

/// A pair that waits to be looked up. Its key ends at `key_end` in `queued_bytes`.
struct Queued {
    hash: u64,
    key_end: usize,
    isn: u32,
}

#[derive(Clone, Copy)]
struct Pair {
    group: u32,
    isn: u32,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Grouping {
    /// The keys have ascended so far, so a repeated key is the last one.
    #[default]
    Sorted,
    Hashed,
    Off,
}

/// A group to be sorted, with eight bytes of its key to spare most comparisons the look at the key itself.
#[derive(Clone, Copy)]
struct Ranked {
    head: u64,
    group: u32,
    /// The number of its pairs.
    count: u32,
}

impl Batch {
    /// Includes what sorting will take.
    #[inline]
    pub(super) fn memory_bytes(&self) -> usize {
        let per_group = size_of::<Ranked>() + 2 * size_of::<u32>();
        let per_pair = size_of::<Pair>() + size_of::<u32>();
        self.key_bytes.len()
            + self.key_ends.len() * per_group
            + self.pairs.len() * per_pair
            + self.table.len() * 8
    }

    pub(super) fn clear(&mut self) {
        self.key_bytes.clear();
        self.key_ends.clear();
        self.pairs.clear();
        self.table = Vec::new();
        self.grouping = Grouping::Sorted;
    }

    #[inline]
    fn key(&self, group: u32) -> &[u8] {
        let start = group.checked_sub(1).map_or(0, |before| self.key_ends[before as usize]);
        &self.key_bytes[start as usize..self.key_ends[group as usize] as usize]
    }

    pub(super) fn push(&mut self, key: &[u8], isn: u32) {
        let group = match self.grouping {
            Grouping::Sorted => {
                match self.pairs.last().map(|last| (self.key(last.group).cmp(key), last.group)) {
                    Some((order, group)) if order.is_eq() => group,
                    Some((order, _)) if order.is_gt() => {
                        self.start_hashing();
                        return self.push(key, isn);
                    }
                    _ => self.add_group(key),
                }
            }
            Grouping::Hashed => return self.enqueue(key, isn),
            Grouping::Off => self.add_group(key),
        };
        self.pairs.push(Pair { group, isn });
    }

    #[inline]
    fn enqueue(&mut self, key: &[u8], isn: u32) {
        let hash = self.hash(key);
        prefetch(&self.table, hash as usize & (self.table.len() - 1));
        self.queued_bytes.extend_from_slice(key);
        self.queue.push(Queued { hash, key_end: self.queued_bytes.len(), isn });
        if self.queue.len() == QUEUED_KEYS {
            self.drain_queue();
        }
    }

    fn drain_queue(&mut self) {
        let (mut queue, mut bytes) = (take(&mut self.queue), take(&mut self.queued_bytes));
        for queued in &queue {
            let likely_group =
                (self.table[queued.hash as usize & (self.table.len() - 1)] as u32).wrapping_sub(1);
            self.prefetch_key(likely_group);
        }
        let mut start = 0;
        for Queued { hash, key_end, isn } in queue.drain(..) {
            let key = &bytes[std::mem::replace(&mut start, key_end)..key_end];
            let hashing = self.grouping == Grouping::Hashed;
            let group = if hashing { self.find_or_add_group(key, hash) } else { self.add_group(key) };
            self.pairs.push(Pair { group, isn });
        }
        bytes.clear();
        (self.queue, self.queued_bytes) = (queue, bytes);
    }

    #[inline]
    fn prefetch_key(&self, group: u32) {
        if let Some(&end) = self.key_ends.get(group as usize) {
            prefetch(&self.key_bytes, (end as usize).saturating_sub(1));
        }
    }

    #[inline]
    fn add_group(&mut self, key: &[u8]) -> u32 {
        self.key_bytes.extend_from_slice(key);
        self.key_ends.push(self.key_bytes.len() as u32);
        self.key_ends.len() as u32 - 1
    }

    #[inline]
    fn hash(&self, key: &[u8]) -> u64 {
        self.hasher.hash_one(key) >> 32
    }

    #[inline]
    fn find_or_add_group(&mut self, key: &[u8], hash: u64) -> u32 {
        let mask = self.table.len() - 1;
        let mut at = hash as usize & mask;
        while let entry @ 1.. = self.table[at] {
            if entry >> 32 == hash && self.key(entry as u32 - 1) == key {
                return entry as u32 - 1;
            }
            at = (at + 1) & mask;
        }
        let group = self.add_group(key);
        self.table[at] = hash << 32 | u64::from(group + 1);
        if self.key_ends.len() * 2 > self.table.len() {
            let entries = take(&mut self.table);
            self.rebuild_table(entries.into_iter().filter(|&entry| entry != 0));
        }
        group
    }

    fn start_hashing(&mut self) {
        let groups = 0..self.key_ends.len() as u32;
        let entries: Vec<u64> = groups.map(|at| self.hash(self.key(at)) << 32 | u64::from(at + 1)).collect();
        self.rebuild_table(entries.into_iter());
    }

    #[cold]
    fn rebuild_table(&mut self, entries: impl Iterator<Item = u64>) {
        let groups = self.key_ends.len();
        if self.pairs.len() >= TRIAL_PAIRS && groups > self.pairs.len() / 8 * 7 {
            self.grouping = Grouping::Off;
            return;
        }
        self.grouping = Grouping::Hashed;
        self.table = vec![0; (groups * 2 + 1).next_power_of_two().max(64)];
        let mask = self.table.len() - 1;
        for entry in entries {
            let mut at = (entry >> 32) as usize & mask;
            while self.table[at] != 0 {
                at = (at + 1) & mask;
            }
            self.table[at] = entry;
        }
    }

    /// Passes on all pairs in order, at most [`MAX_ISNS`] of one key at a time. Repeated pairs stay.
    pub(super) fn emit_sorted<E>(
        &mut self,
        mut emit: impl FnMut(&[u8], &[u32]) -> Result<(), E>,
    ) -> Result<(), E> {
        self.drain_queue();
        let mut emit = |group, isns: &mut [u32]| {
            // ISNs mostly arrive ascending, which the sort notices in one pass.
            isns.sort_unstable();
            isns.chunks(MAX_ISNS).try_for_each(|isns| emit(self.key(group), isns))
        };
        if self.grouping == Grouping::Sorted {
            let mut isns = Vec::new();
            return self.pairs.chunk_by(|a, b| a.group == b.group).try_for_each(|same| {
                isns.clear();
                isns.extend(same.iter().map(|pair| pair.isn));
                emit(same[0].group, &mut isns)
            });
        }

        let mut order: Vec<_> =
            (0..self.key_ends.len() as u32).map(|group| Ranked { head: 0, group, count: 0 }).collect();
        self.pairs.iter().for_each(|pair| order[pair.group as usize].count += 1);
        self.sort(&mut order);
        let (mut places, mut total) = (vec![0; order.len()], 0);
        for ranked in &order {
            places[ranked.group as usize] = total;
            total += ranked.count;
        }
        let mut isns = vec![0; self.pairs.len()];
        for pair in &self.pairs {
            let place = &mut places[pair.group as usize];
            isns[*place as usize] = pair.isn;
            *place += 1;
        }

        let may_repeat = self.grouping == Grouping::Off;
        let (mut start, mut end) = (0, 0);
        for (at, ranked) in order.iter().enumerate() {
            if let (Some(near), Some(far)) = (order.get(at + 8), order.get(at + 16)) {
                prefetch(&self.key_ends, far.group as usize);
                self.prefetch_key(near.group);
            }
            end += ranked.count as usize;
            let is_same =
                |next: &Ranked| next.head == ranked.head && self.key(next.group) == self.key(ranked.group);
            if !(may_repeat && order.get(at + 1).is_some_and(is_same)) {
                emit(ranked.group, &mut isns[start..end])?;
                start = end;
            }
        }
        Ok(())
    }

    /// Sorts by the eight bytes after the prefix that all keys share, and ties by the rest.
    fn sort(&self, order: &mut [Ranked]) {
        let keys = order.iter().map(|ranked| self.key(ranked.group));
        let shared = keys.reduce(|prefix, key| &prefix[..common_len(prefix, key)]).map_or(0, <[u8]>::len);
        let rest = |ranked: &Ranked| &self.key(ranked.group)[shared..];
        for ranked in &mut *order {
            let bytes = rest(ranked).iter().take(8).zip((0..8).rev());
            ranked.head = bytes.fold(0, |head, (&byte, place)| head | u64::from(byte) << (8 * place));
        }
        order.sort_unstable_by_key(|ranked| ranked.head);
        for ties in order.chunk_by_mut(|a, b| a.head == b.head) {
            ties.sort_unstable_by(|a, b| rest(a).cmp(rest(b)));
        }
    }
}
