//! Reading a list in key order: one value, the values of a range, or every ISN of each.

use std::ops::{Bound, ControlFlow, RangeBounds};

use nucleus_acb::Isn;
use nucleus_blocks::Result;

use super::InvertedList;
use crate::posting::{Posting, Summary};
use crate::{Direction, KeyRange};

impl InvertedList {
    /// Whether `key` lists `isn`.
    pub fn contains(&self, key: &[u8], isn: Isn) -> Result<bool> {
        let mut found = false;
        self.values.get(&self.space, key, |payload, origin| {
            self.containers_from(Posting::parse(payload, origin)?, origin, isn.get(), |container| {
                found = container.contains(isn.get());
                None
            })
        })?;
        Ok(found)
    }

    /// The count and the first ISN of `key`, if it has any.
    pub fn summary(&self, key: &[u8]) -> Result<Option<Summary>> {
        self.values.get(&self.space, key, Summary::parse)
    }

    /// Visits each key in `range` with its count and first ISN, without reading the ISNs of large values.
    pub fn values(
        &self,
        range: KeyRange<'_>,
        direction: Direction,
        mut visit: impl FnMut(&[u8], Summary) -> ControlFlow<()>,
    ) -> Result<()> {
        self.values.scan(&self.space, range, direction, |key, payload, origin| {
            Ok(visit(key, Summary::parse(payload, origin)?))
        })
    }

    /// Visits each pair of a key in `range` and an ISN, in the order of the keys and then the ISNs;
    /// descending is the exact reverse. It begins past `after`, which need not be in the list any more.
    pub fn entries(
        &self,
        range: KeyRange<'_>,
        direction: Direction,
        after: Option<(&[u8], Isn)>,
        mut visit: impl FnMut(&[u8], Isn) -> ControlFlow<()>,
    ) -> Result<()> {
        let mut range = (range.0, range.1);
        let (open_ended, start, outermost) = match direction {
            Direction::Ascending => ((range.0, Bound::Unbounded), &mut range.0, 0),
            Direction::Descending => ((Bound::Unbounded, range.1), &mut range.1, u32::MAX),
        };
        let mut resume = None;
        if let Some((key, isn)) = after.filter(|(key, _)| RangeBounds::<[u8]>::contains(&open_ended, *key)) {
            let next = if direction == Direction::Ascending { isn.next() } else { isn.previous() };
            *start = if next.is_some() { Bound::Included(key) } else { Bound::Excluded(key) };
            resume = next.map(|next| (key, next.get()));
        }
        self.values.scan(&self.space, range, direction, |key, payload, origin| {
            let from = resume.take().filter(|(resumed, _)| *resumed == key).map_or(outermost, |(_, isn)| isn);
            self.walk(Posting::parse(payload, origin)?, origin, from, direction, |isn| {
                Isn::new(isn).map_or(ControlFlow::Continue(()), |isn| visit(key, isn))
            })
        })
    }
}
