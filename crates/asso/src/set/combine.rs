//! Intersection, union and difference. Sets of one form combine in bulk; otherwise the ISNs of the one that is
//! cheap to iterate are looked up in the other.

use super::{Form, IsnSet};

impl IsnSet {
    /// Keeps the ISNs that are also in `other`.
    pub fn intersect_with(&mut self, other: &Self) {
        match (&mut self.0, &other.0) {
            (Form::Dense { words, .. }, Form::Dense { words: theirs, .. }) => {
                words.truncate(theirs.len());
                *self = Self::from_words(combined(words, theirs, |a, b| a & b));
            }
            (Form::Scattered(ours), Form::Scattered(theirs)) => *ours &= theirs,
            (Form::Sorted(ours), Form::Sorted(theirs)) if ours.len() > theirs.len() => {
                *self = other.filtered(self, true);
            }
            (Form::Sorted(_), _) | (Form::Scattered(_), Form::Dense { .. }) => {
                *self = self.filtered(other, true)
            }
            _ => *self = other.filtered(self, true),
        }
    }

    /// Adds the ISNs of `other`.
    pub fn union_with(&mut self, other: &Self) {
        match (&mut self.0, &other.0) {
            (_, Form::Sorted(theirs)) if theirs.is_empty() => {}
            (Form::Dense { words, .. }, Form::Dense { words: theirs, .. }) => {
                words.resize(words.len().max(theirs.len()), 0);
                *self = Self::from_words(combined(words, theirs, |a, b| a | b));
            }
            (Form::Scattered(ours), Form::Scattered(theirs)) => *ours |= theirs,
            (Form::Sorted(ours), Form::Sorted(theirs)) => *self = Self::from_sorted(merged(ours, theirs)),
            (Form::Sorted(_), _) | (Form::Dense { .. }, Form::Scattered(_)) => {
                let ours = std::mem::replace(self, other.clone());
                self.union_with(&ours);
            }
            _ => other.iter().for_each(|isn| _ = self.insert(isn)),
        }
    }

    /// Removes the ISNs that are in `other`.
    pub fn subtract(&mut self, other: &Self) {
        match (&mut self.0, &other.0) {
            (Form::Sorted(_), _) => *self = self.filtered(other, false),
            (Form::Dense { words, .. }, Form::Dense { words: theirs, .. }) => {
                *self = Self::from_words(combined(words, theirs, |a, b| a & !b));
            }
            (Form::Dense { words, len }, _) => {
                for isn in other.numbers() {
                    let Some(word) = words.get_mut(isn as usize / 64) else { break };
                    *len -= (*word >> (isn % 64) & 1) as usize;
                    *word &= !(1 << (isn % 64));
                }
            }
            (Form::Scattered(ours), Form::Scattered(theirs)) => *ours -= theirs,
            (Form::Scattered(ours), _) => other.numbers().for_each(|isn| _ = ours.remove(isn)),
        }
    }

    /// Those ISNs whose presence in `other` is `present`.
    fn filtered(&self, other: &Self, present: bool) -> Self {
        Self::from_sorted(match &other.0 {
            Form::Sorted(theirs) => {
                let mut rest = &theirs[..];
                let is_kept = |isn: &u32| {
                    rest = &rest[gallop(rest, *isn)..];
                    (rest.first() == Some(isn)) == present
                };
                self.numbers().filter(is_kept).collect()
            }
            _ => self.numbers().filter(|&isn| other.has(isn) == present).collect(),
        })
    }
}

fn combined(ours: &mut Vec<u64>, theirs: &[u64], combine: impl Fn(u64, u64) -> u64) -> Vec<u64> {
    ours.iter_mut().zip(theirs).for_each(|(ours, &theirs)| *ours = combine(*ours, theirs));
    std::mem::take(ours)
}

fn merged(mut a: &[u32], mut b: &[u32]) -> Vec<u32> {
    let mut union = Vec::with_capacity(a.len() + b.len());
    while let (Some(&x), Some(&y)) = (a.first(), b.first()) {
        union.push(x.min(y));
        (a, b) = (&a[usize::from(x <= y)..], &b[usize::from(y <= x)..]);
    }
    union.extend_from_slice(a);
    union.extend_from_slice(b);
    union
}

/// The number of `isns` below `isn`, found in time that grows with the answer rather than with `isns`.
#[inline]
fn gallop(isns: &[u32], isn: u32) -> usize {
    let mut reach = 16;
    while isns.get(reach).is_some_and(|&other| other < isn) {
        reach *= 4;
    }
    isns[..reach.min(isns.len())].partition_point(|&other| other < isn)
}
