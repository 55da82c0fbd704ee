//! Turning a list into sets of ISNs, as a search does.

use std::ops::{Bound, ControlFlow};

use nucleus_blocks::Result;

use super::InvertedList;
use crate::posting::Posting;
use crate::set::{Form, IsnCollector, IsnSet};
use crate::tree::Origin;
use crate::{Direction, KeyRange};

/// Up to this many ISNs of one value are quicker to copy into a sorted vector than to set in a bitset.
const SORTED_ISNS: u32 = 32_768;

/// An estimate counts this many values, which covers all of a descriptor that has few, however skewed.
const COUNTED_VALUES: usize = 256;

/// What [`InvertedList::collect`] does with a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Take {
    /// Add its ISNs and go on.
    Yes,
    /// Leave them out and go on.
    No,
    /// Leave them out and return. A later call can begin with this key.
    Stop,
}

impl InvertedList {
    /// The ISNs of `key`.
    pub fn isns(&self, key: &[u8]) -> Result<IsnSet> {
        self.search(key, |posting, origin| match posting {
            Posting::Inline(container) if container.len() == 1 => Ok(IsnSet::single(container.first())),
            _ if posting.count() <= SORTED_ISNS => {
                let mut isns = Vec::with_capacity(posting.count() as usize);
                self.containers_from(posting, origin, 0, |container| {
                    container.append_to(&mut isns);
                    Some(0)
                })?;
                Ok(IsnSet::from_sorted(isns))
            }
            _ => {
                let mut collector = IsnCollector::new(0);
                self.add_to(&mut collector, posting, origin)?;
                Ok(collector.finish())
            }
        })
    }

    /// The ISNs of `key` that are also in `set`. The list is probed where it lies, and the parts of it that
    /// `set` rules out are not read.
    pub fn intersect(&self, key: &[u8], set: &IsnSet) -> Result<IsnSet> {
        let Some(first) = set.first() else { return Ok(IsnSet::new()) };
        self.search(key, |posting, origin| {
            let mut common = Vec::new();
            match set.form() {
                Form::Sorted(isns) => {
                    let mut rest = &isns[..];
                    common.reserve(rest.len().min(posting.count() as usize).min(256));
                    self.containers_from(posting, origin, first.get(), |container| {
                        let (first, last) = (container.first(), container.last());
                        let (within, later) = rest.split_at(rest.partition_point(|&isn| isn <= last));
                        container
                            .keep_common(&within[within.partition_point(|&isn| isn < first)..], &mut common);
                        rest = later;
                        rest.first().copied()
                    })?;
                }
                // Only a value with about as many ISNs as the set has words is worth a second bitset.
                Form::Dense { words, .. } if posting.count() as usize >= words.len() => {
                    let mut bitset = vec![0; words.len()];
                    self.containers_from(posting, origin, first.get(), |container| {
                        container.set_common_bits(words, &mut bitset);
                        set.next_after(container.last()).map(|isn| isn.get())
                    })?;
                    return Ok(IsnSet::from_words(bitset));
                }
                Form::Dense { .. } | Form::Scattered(_) => {
                    let mut isns = Vec::new();
                    self.containers_from(posting, origin, first.get(), |container| {
                        isns.clear();
                        container.append_to(&mut isns);
                        common.extend(isns.iter().filter(|&&isn| set.has(isn)));
                        set.next_after(container.last()).map(|isn| isn.get())
                    })?;
                }
            }
            Ok(IsnSet::from_sorted(common))
        })
    }

    /// Adds to `collector` the ISNs of those keys in `range` that `take`, asked in ascending order, accepts.
    pub fn collect(
        &self,
        range: KeyRange<'_>,
        mut take: impl FnMut(&[u8]) -> Take,
        collector: &mut IsnCollector,
    ) -> Result<()> {
        self.values.scan(&self.space, range, Direction::Ascending, |key, payload, origin| {
            match take(key) {
                Take::Yes => self.add_to(collector, Posting::parse(payload, origin)?, origin)?,
                Take::No => {}
                Take::Stop => return Ok(ControlFlow::Break(())),
            }
            Ok(ControlFlow::Continue(()))
        })
    }

    /// About how many pairs of a key and an ISN lie in `range`. It is exact for up to 256 keys; the keys
    /// beyond those are taken to have the list's average number of ISNs.
    pub fn estimate(&self, range: KeyRange<'_>) -> Result<u64> {
        let (mut values, mut isns, mut rest) = (0, 0, None);
        self.values(range, Direction::Ascending, |key, summary| {
            if values == COUNTED_VALUES {
                rest = Some(key.to_vec());
                return ControlFlow::Break(());
            }
            (values, isns) = (values + 1, isns + u64::from(summary.count));
            ControlFlow::Continue(())
        })?;
        let Some(key) = rest else { return Ok(isns) };
        let share = self.values.share(&self.space, (Bound::Included(&key), range.1))?;
        Ok(isns.saturating_add((share * self.totals.isns as f64).ceil() as u64).min(self.totals.isns))
    }

    fn search(
        &self,
        key: &[u8],
        to_set: impl FnOnce(Posting<'_>, Origin<'_>) -> Result<IsnSet>,
    ) -> Result<IsnSet> {
        let read = |payload: &[u8], origin: Origin<'_>| to_set(Posting::parse(payload, origin)?, origin);
        Ok(self.values.get(&self.space, key, read)?.unwrap_or_default())
    }

    #[inline]
    fn add_to(&self, collector: &mut IsnCollector, posting: Posting<'_>, origin: Origin<'_>) -> Result<()> {
        self.containers_from(posting, origin, 0, |container| {
            collector.add(container);
            Some(0)
        })
    }
}
