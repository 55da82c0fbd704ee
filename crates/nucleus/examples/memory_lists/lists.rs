//! Inverted lists that live in memory, and reach the disk whole as a checkpoint's state.
//!
//! The engine logs every change and repeats those since the last checkpoint, so nothing more is needed
//! for a commit to be durable.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Bound, ControlFlow, RangeBounds};

use nucleus::Isn;
use nucleus::layers::{
    Checkpoint, Direction, InvertedList, IsnCollector, IsnSet, KeyRange, Layers, ListLayer, Log, Place,
    RecordStore, StorageError, Store, Summary, Take,
};

type Result<T> = std::result::Result<T, StorageError>;

const EVERYTHING: KeyRange<'_> = (Bound::Unbounded, Bound::Unbounded);

/// The shipped records and log, with [`MemoryList`]s.
pub(crate) enum MemoryLists {}

impl Layers for MemoryLists {
    type Records = RecordStore;
    type Lists = MemoryList;
    type Log = Log;
}

/// No key has an empty set.
#[derive(Default)]
pub(crate) struct MemoryList(BTreeMap<Vec<u8>, BTreeSet<Isn>>);

fn directed<T>(
    mut items: impl DoubleEndedIterator<Item = T>,
    direction: Direction,
) -> impl Iterator<Item = T> {
    std::iter::from_fn(
        move || if direction == Direction::Ascending { items.next() } else { items.next_back() },
    )
}

fn summarize(isns: &BTreeSet<Isn>) -> Option<Summary> {
    Some(Summary { count: isns.len() as u32, first: *isns.first()? })
}

impl MemoryList {
    /// Unlike the map's own `range`, it takes reversed ends.
    fn within(&self, range: KeyRange<'_>) -> impl DoubleEndedIterator<Item = (&Vec<u8>, &BTreeSet<Isn>)> {
        let is_empty = match range {
            (Bound::Included(low), Bound::Included(high)) => low > high,
            (Bound::Included(low) | Bound::Excluded(low), Bound::Included(high) | Bound::Excluded(high)) => {
                low >= high
            }
            _ => false,
        };
        (!is_empty).then(|| self.0.range::<[u8], _>(range)).into_iter().flatten()
    }
}

impl ListLayer for MemoryList {
    fn create(_: &Store) -> Result<Self> {
        Ok(Self::default())
    }

    /// The state is a series of entries: an ISN (4 bytes), the key's length (2 bytes), the key.
    fn checkpoint(&self, _: &mut Checkpoint) -> Vec<u8> {
        let mut state = Vec::new();
        for (key, isns) in &self.0 {
            for isn in isns {
                state.extend(isn.get().to_le_bytes());
                state.extend((key.len() as u16).to_le_bytes());
                state.extend(key);
            }
        }
        state
    }

    fn open(_: &Store, mut state: &[u8]) -> Result<Self> {
        let mut list = Self::default();
        while let Some((&[a, b, c, d, low, high], rest)) = state.split_first_chunk() {
            let isn = Isn::new(u32::from_le_bytes([a, b, c, d]));
            let entry = isn.zip(rest.split_at_checked(u16::from_le_bytes([low, high]).into()));
            let (isn, (key, rest)) =
                entry.ok_or_else(|| StorageError::damaged("a list", Place::Offset(0), "bad entry"))?;
            list.insert(key, isn)?;
            state = rest;
        }
        Ok(list)
    }

    fn adopt(_: &Store, built: InvertedList) -> Result<Self> {
        let mut list = Self::default();
        built.entries(EVERYTHING, Direction::Ascending, None, |key, isn| {
            list.0.entry(key.into()).or_default().insert(isn);
            ControlFlow::Continue(())
        })?;
        Ok(list)
    }

    fn insert(&mut self, key: &[u8], isn: Isn) -> Result<bool> {
        Ok(self.0.entry(key.into()).or_default().insert(isn))
    }

    fn remove(&mut self, key: &[u8], isn: Isn) -> Result<bool> {
        let Some(isns) = self.0.get_mut(key) else { return Ok(false) };
        let was_there = isns.remove(&isn);
        if isns.is_empty() {
            self.0.remove(key);
        }
        Ok(was_there)
    }

    fn summary(&self, key: &[u8]) -> Result<Option<Summary>> {
        Ok(self.0.get(key).and_then(summarize))
    }

    fn values(
        &self,
        range: KeyRange<'_>,
        direction: Direction,
        mut visit: impl FnMut(&[u8], Summary) -> ControlFlow<()>,
    ) -> Result<()> {
        let mut values =
            directed(self.within(range), direction).filter_map(|(key, isns)| Some((key, summarize(isns)?)));
        let _ = values.try_for_each(|(key, summary)| visit(key, summary));
        Ok(())
    }

    fn entries(
        &self,
        range: KeyRange<'_>,
        direction: Direction,
        after: Option<(&[u8], Isn)>,
        mut visit: impl FnMut(&[u8], Isn) -> ControlFlow<()>,
    ) -> Result<()> {
        let ascends = direction == Direction::Ascending;
        let mut ahead = range;
        if let Some((key, _)) = after {
            let passed = if ascends { (range.0, Bound::Unbounded) } else { (Bound::Unbounded, range.1) };
            if RangeBounds::<[u8]>::contains(&passed, key) {
                *(if ascends { &mut ahead.0 } else { &mut ahead.1 }) = Bound::Included(key);
            }
        }
        let _ = directed(self.within(ahead), direction).try_for_each(|(key, isns)| {
            let start = after
                .filter(|(last, _)| last == key)
                .map_or(Bound::Unbounded, |(_, isn)| Bound::Excluded(isn));
            let rest = if ascends { (start, Bound::Unbounded) } else { (Bound::Unbounded, start) };
            directed(isns.range(rest), direction).try_for_each(|&isn| visit(key, isn))
        });
        Ok(())
    }

    fn isns(&self, key: &[u8]) -> Result<IsnSet> {
        Ok(self.0.get(key).into_iter().flatten().copied().collect())
    }

    fn intersect(&self, key: &[u8], isns: &IsnSet) -> Result<IsnSet> {
        let own = self.0.get(key);
        Ok(isns.iter().filter(|isn| own.is_some_and(|own| own.contains(isn))).collect())
    }

    fn collect(
        &self,
        range: KeyRange<'_>,
        mut take: impl FnMut(&[u8]) -> Take,
        collector: &mut IsnCollector,
    ) -> Result<()> {
        for (key, isns) in self.within(range) {
            match take(key) {
                Take::Yes => isns.iter().for_each(|&isn| collector.insert(isn)),
                Take::No => {}
                Take::Stop => break,
            }
        }
        Ok(())
    }

    fn estimate(&self, range: KeyRange<'_>) -> Result<u64> {
        Ok(self.within(range).map(|(_, isns)| isns.len() as u64).sum())
    }

    /// A map has no structure that could be damaged. The engine compares the entries with the records itself.
    fn verify(&self) -> Result<()> {
        Ok(())
    }
}
