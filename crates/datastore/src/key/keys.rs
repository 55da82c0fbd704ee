//! The keys of one record.

use std::cmp::Ordering;

use super::parents::ParentValues;

#[derive(Clone, Copy, Debug)]
struct Entry {
    descriptor: usize,
    start: usize,
    end: usize,
}

/// Keys laid end to end.
#[derive(Clone, Debug, Default)]
pub(super) struct KeyList {
    pub(super) bytes: Vec<u8>,
    entries: Vec<Entry>,
}

impl KeyList {
    /// Makes an entry of the bytes from `start` on.
    #[inline]
    pub(super) fn close(&mut self, descriptor: usize, start: usize) {
        self.entries.push(Entry { descriptor, start, end: self.bytes.len() });
    }

    /// Orders the entries and drops repeats. A walk mostly delivers them so already.
    #[inline]
    pub(super) fn sort(&mut self) {
        if !self.entries.is_sorted_by(|left, right| left.descriptor < right.descriptor) {
            let pair = |entry: &Entry| (entry.descriptor, &self.bytes[entry.start..entry.end]);
            self.entries.sort_unstable_by_key(pair);
            self.entries.dedup_by_key(|entry| pair(entry));
        }
    }
}

/// The entries that one record has in the inverted lists: pairs of a descriptor's index and a key, sorted and
/// distinct. Reuse it from record to record, and it stops allocating.
#[derive(Clone, Debug, Default)]
pub struct Keys {
    pub(super) list: KeyList,
    pub(super) parents: ParentValues,
    /// The derived value being built.
    pub(super) value: Vec<u8>,
}

impl Keys {
    /// No keys.
    pub fn new() -> Self {
        Self::default()
    }

    /// Removes all keys.
    #[inline]
    pub fn clear(&mut self) {
        self.list.bytes.clear();
        self.list.entries.clear();
        self.parents.clear();
    }

    /// The number of keys.
    pub fn len(&self) -> usize {
        self.list.entries.len()
    }

    /// Whether there is none.
    pub fn is_empty(&self) -> bool {
        self.list.entries.is_empty()
    }

    /// Each key, with the index of its descriptor in [`Descriptors::list`](super::Descriptors::list).
    #[inline]
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (usize, &[u8])> + ExactSizeIterator + Clone {
        self.list.entries.iter().map(|entry| (entry.descriptor, &self.list.bytes[entry.start..entry.end]))
    }

    /// The keys that `other` lacks. An update removes `before.difference(after)` and adds the reverse.
    pub fn difference<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = (usize, &'a [u8])> + Clone {
        let mut others = other.iter().peekable();
        self.iter().filter(move |mine| {
            loop {
                match others.peek().map_or(Ordering::Greater, |theirs| theirs.cmp(mine)) {
                    Ordering::Less => others.next(),
                    order => return order.is_gt(),
                };
            }
        })
    }
}
