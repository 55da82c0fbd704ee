//! Sets of ISNs in memory: what a search yields and combines.
//!
//! A set takes the form that suits it. Few ISNs are a sorted vector. Many are a plain bitset from ISN 0, which
//! has no containers to look up. Many that are too far apart for that are a Roaring bitmap. The form never
//! shows in an answer.

mod collector;
mod combine;
mod iter;

use std::fmt;

use nucleus_acb::Isn;
use roaring::RoaringBitmap;
use smallvec::SmallVec;

pub use collector::IsnCollector;
pub use iter::Isns;

/// Inserting in the middle of a longer vector would move too much.
const SHIFTED_ISNS: usize = 1024;

/// The largest bitset: 32 MiB, for ISNs below 2^28.
const MAX_WORDS: usize = 1 << 22;

/// Whether `count` ISNs are enough for a bitset of `words`: clearing and counting its words then costs no more
/// than sorting the ISNs would.
#[inline]
fn is_worth_a_bitset(count: u64, words: usize) -> bool {
    words <= MAX_WORDS && count * 8 >= words as u64
}

/// A set of ISNs, iterated in ascending order. Up to four take no allocation.
#[derive(Clone)]
pub struct IsnSet(Form);

#[derive(Clone)]
pub(crate) enum Form {
    Sorted(SmallVec<[u32; 4]>),
    Dense { words: Vec<u64>, len: usize },
    Scattered(RoaringBitmap),
}

impl IsnSet {
    /// An empty set.
    #[inline]
    pub fn new() -> Self {
        Self(Form::Sorted(SmallVec::new()))
    }

    #[inline]
    pub(crate) fn single(isn: u32) -> Self {
        Self(Form::Sorted(SmallVec::from_buf_and_len([isn, 0, 0, 0], 1)))
    }

    pub(crate) fn from_sorted(isns: Vec<u32>) -> Self {
        Self(Form::Sorted(if isns.len() <= 4 { SmallVec::from_slice(&isns) } else { isns.into() }))
    }

    /// Keeps `words` as a bitset unless a vector would be far smaller.
    pub(crate) fn from_words(words: Vec<u64>) -> Self {
        let len = words.iter().map(|word| word.count_ones() as usize).sum();
        let is_sparse = len * 16 < words.len();
        let set = Self(Form::Dense { words, len });
        if is_sparse { Self::from_sorted(set.numbers().collect()) } else { set }
    }

    #[inline]
    pub(crate) fn form(&self) -> &Form {
        &self.0
    }

    /// The number of ISNs.
    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Sorted(isns) => isns.len(),
            Form::Dense { len, .. } => *len,
            Form::Scattered(bitmap) => bitmap.len() as usize,
        }
    }

    /// Whether there is no ISN.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The lowest ISN.
    #[inline]
    pub fn first(&self) -> Option<Isn> {
        self.next_after(0)
    }

    /// The highest ISN.
    pub fn last(&self) -> Option<Isn> {
        Isn::new(match &self.0 {
            Form::Sorted(isns) => *isns.last()?,
            Form::Dense { words, .. } => {
                let index = words.iter().rposition(|&word| word != 0)?;
                index as u32 * 64 + words[index].ilog2()
            }
            Form::Scattered(bitmap) => bitmap.max()?,
        })
    }

    /// Whether `isn` is in the set.
    #[inline]
    pub fn contains(&self, isn: Isn) -> bool {
        self.has(isn.get())
    }

    #[inline]
    pub(crate) fn has(&self, isn: u32) -> bool {
        match &self.0 {
            Form::Sorted(isns) => isns.binary_search(&isn).is_ok(),
            Form::Dense { words, .. } => {
                words.get(isn as usize / 64).is_some_and(|w| w >> (isn % 64) & 1 != 0)
            }
            Form::Scattered(bitmap) => bitmap.contains(isn),
        }
    }

    /// All ISNs.
    #[inline]
    pub fn iter(&self) -> Isns<'_> {
        self.iter_after(0)
    }

    /// The ISNs above `after`.
    #[inline]
    pub fn iter_after(&self, after: u32) -> Isns<'_> {
        Isns::new(&self.0, after)
    }

    /// The lowest ISN above `after`.
    #[inline]
    pub fn next_after(&self, after: u32) -> Option<Isn> {
        self.iter_after(after).next()
    }

    fn numbers(&self) -> impl Iterator<Item = u32> {
        self.iter().map(Isn::get)
    }

    /// Adds `isn`, and tells whether it is new.
    pub fn insert(&mut self, isn: Isn) -> bool {
        let (number, needed) = (isn.get(), isn.get() as usize / 64 + 1);
        match &mut self.0 {
            Form::Sorted(isns) => {
                let is_highest = isns.last().is_none_or(|&last| last < number);
                match if is_highest { Err(isns.len()) } else { isns.binary_search(&number) } {
                    Ok(_) => return false,
                    Err(at) if isns.len() - at <= SHIFTED_ISNS => {
                        isns.insert(at, number);
                        return true;
                    }
                    Err(_) => {}
                }
            }
            Form::Dense { words, len } if needed <= words.len() || is_worth_a_bitset(*len as u64, needed) => {
                words.resize(needed.max(words.len()), 0);
                let (word, bit) = (&mut words[needed - 1], 1 << (number % 64));
                let is_new = *word & bit == 0;
                *word |= bit;
                *len += usize::from(is_new);
                return is_new;
            }
            Form::Dense { .. } => {}
            Form::Scattered(bitmap) => return bitmap.insert(number),
        }
        self.0 = Form::Scattered(self.numbers().chain([number]).collect());
        true
    }

    /// Removes `isn`, and tells whether it was there.
    pub fn remove(&mut self, isn: Isn) -> bool {
        if !self.contains(isn) {
            return false;
        }
        let number = isn.get();
        match &mut self.0 {
            Form::Sorted(isns) => match isns.partition_point(|&lower| lower < number) {
                at if isns.len() - at <= SHIFTED_ISNS => _ = isns.remove(at),
                _ => self.0 = Form::Scattered(self.numbers().filter(|&other| other != number).collect()),
            },
            Form::Dense { words, len } => {
                words[number as usize / 64] ^= 1 << (number % 64);
                *len -= 1;
            }
            Form::Scattered(bitmap) => _ = bitmap.remove(number),
        }
        true
    }

    /// Removes the ISNs up to and including `limit`.
    pub fn remove_up_to(&mut self, limit: u32) {
        match &mut self.0 {
            Form::Sorted(isns) => {
                let end = isns.partition_point(|&isn| isn <= limit);
                isns.drain(..end);
            }
            Form::Dense { words, len } => {
                let top = limit as usize / 64;
                for (index, word) in words.iter_mut().enumerate().take(top + 1) {
                    let removed = if index == top { *word & u64::MAX >> (63 - limit % 64) } else { *word };
                    *len -= removed.count_ones() as usize;
                    *word ^= removed;
                }
            }
            Form::Scattered(bitmap) => _ = bitmap.remove_range(..=limit),
        }
    }

    /// About how much memory the set takes.
    pub fn memory_bytes(&self) -> usize {
        let on_heap = match &self.0 {
            Form::Sorted(isns) => usize::from(isns.spilled()) * isns.capacity() * size_of::<u32>(),
            Form::Dense { words, .. } => words.capacity() * size_of::<u64>(),
            // Beside its ISNs, a container takes an entry in a vector and an allocation.
            Form::Scattered(bitmap) => {
                bitmap.serialized_size() + 48 * bitmap.statistics().n_containers as usize
            }
        };
        size_of::<Self>() + on_heap
    }
}

impl Default for IsnSet {
    fn default() -> Self {
        Self::new()
    }
}

impl PartialEq for IsnSet {
    fn eq(&self, other: &Self) -> bool {
        self.len() == other.len() && self.iter().eq(other)
    }
}

impl Eq for IsnSet {}

impl fmt::Debug for IsnSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.numbers()).finish()
    }
}

impl From<Isn> for IsnSet {
    #[inline]
    fn from(isn: Isn) -> Self {
        Self::single(isn.get())
    }
}

impl FromIterator<Isn> for IsnSet {
    fn from_iter<I: IntoIterator<Item = Isn>>(isns: I) -> Self {
        let mut collector = IsnCollector::new(0);
        isns.into_iter().for_each(|isn| collector.insert(isn));
        collector.finish()
    }
}

impl<'a> IntoIterator for &'a IsnSet {
    type Item = Isn;
    type IntoIter = Isns<'a>;

    fn into_iter(self) -> Isns<'a> {
        self.iter()
    }
}
