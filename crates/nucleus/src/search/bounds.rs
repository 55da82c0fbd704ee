//! The part of an inverted list that an L3, L6 or L9 reads.

use std::ops::Bound;

use nucleus_acb::FieldName;
use nucleus_buffers::Comparator;
use nucleus_datastore::KeyRanges;

use super::invalid;
use super::plan::{Node, SearchPlan};
use crate::error::Outcome;
use crate::layers::KeyRange;

pub(crate) struct Bounds {
    /// What the search buffer names, if there is one.
    pub(crate) name: Option<FieldName>,
    /// `None` if that is no descriptor.
    pub(crate) descriptor: Option<usize>,
    /// The keys of the values at the ends.
    pub(crate) low: Bound<Vec<u8>>,
    pub(crate) high: Bound<Vec<u8>>,
    /// At most one range.
    keys: KeyRanges,
    occurrence: Option<u16>,
}

impl Bounds {
    pub(crate) fn all(descriptor: usize) -> Self {
        let (low, high) = (Bound::Unbounded, Bound::Unbounded);
        Self { name: None, descriptor: Some(descriptor), low, high, keys: KeyRanges::all(), occurrence: None }
    }

    /// Takes one expression, for which GE is the default, or one range.
    pub(crate) fn of(plan: &SearchPlan, values: &[u8]) -> Outcome<Self> {
        let interval = match plan {
            SearchPlan::Plain(Node::Span { interval, except }) if except.is_empty() => interval,
            _ => return Err(invalid(None, 0)),
        };
        let (mut key, mut offset) = (Vec::new(), 0);
        let (low, high) = if interval.to.is_some() {
            let (low, high) = interval.ends(values, &mut offset, &mut key)?;
            (low.map(<[u8]>::to_vec), high.map(<[u8]>::to_vec))
        } else {
            interval.from.term.key(values, &mut offset, &mut key)?;
            match interval.from.comparator.unwrap_or(Comparator::Ge) {
                Comparator::Eq => (Bound::Included(key.clone()), Bound::Included(key)),
                Comparator::Ge => (Bound::Included(key), Bound::Unbounded),
                Comparator::Gt => (Bound::Excluded(key), Bound::Unbounded),
                Comparator::Le => (Bound::Unbounded, Bound::Included(key)),
                Comparator::Lt => (Bound::Unbounded, Bound::Excluded(key)),
                Comparator::Ne => return Err(invalid(Some(interval.from.name), interval.from.offset)),
            }
        };
        let keys = KeyRanges::between(low.as_ref().map(Vec::as_slice), high.as_ref().map(Vec::as_slice));
        let term = &interval.from.term;
        let (name, descriptor, occurrence) = (Some(interval.from.name), term.descriptor(), term.occurrence());
        Ok(Self { name, descriptor, low, high, keys, occurrence })
    }

    /// `None` if no key can qualify.
    #[inline]
    pub(crate) fn range(&self) -> Option<KeyRange<'_>> {
        self.keys.iter().next()
    }

    /// Whether a key within the range is of the wanted occurrence.
    #[inline]
    pub(crate) fn admits(&self, key: &[u8]) -> bool {
        super::is_in_occurrence(key, self.occurrence)
    }
}
