//! Gathers ISNs that come in any order and any number of times.
//!
//! Invariant: the ISNs so far are those in `words`, `loose` and `scattered` together. The bitset grows only as
//! far as the ISNs seen pay for, so neither a small result nor a huge ISN costs much memory.

use nucleus_acb::Isn;
use roaring::RoaringBitmap;

use super::{Form, IsnSet, MAX_WORDS, is_worth_a_bitset};
use crate::container::Container;

/// This many loose ISNs are enough for the largest bitset; if it does not hold them, none ever will.
const MAX_LOOSE: usize = MAX_WORDS / 8;

/// Makes an [`IsnSet`] of ISNs that come in any order, such as those of all the values in a range.
#[derive(Debug)]
pub struct IsnCollector {
    words: Vec<u64>,
    loose: Vec<u32>,
    scattered: RoaringBitmap,
    /// The length that the bitset needs for the highest ISN that a bitset can take.
    wanted_words: usize,
    /// Counts repeated ISNs again.
    seen: u64,
}

impl IsnCollector {
    /// `top_isn` is the highest ISN to be expected. It is a hint: higher ones are collected too.
    pub fn new(top_isn: u32) -> Self {
        let mut collector = Self {
            words: Vec::new(),
            loose: Vec::new(),
            scattered: <_>::default(),
            wanted_words: 0,
            seen: 0,
        };
        collector.expect(top_isn);
        collector
    }

    /// Adds `isn`.
    #[inline]
    pub fn insert(&mut self, isn: Isn) {
        self.seen += 1;
        if self.make_room(isn.get()) {
            self.words[isn.get() as usize / 64] |= 1 << (isn.get() % 64);
        } else {
            self.loose.push(isn.get());
        }
    }

    #[inline]
    pub(crate) fn add(&mut self, container: Container<'_>) {
        self.seen += container.len() as u64;
        if self.make_room(container.last()) {
            container.set_bits(&mut self.words);
        } else {
            container.append_to(&mut self.loose);
        }
    }

    /// The set of all that was added.
    pub fn finish(mut self) -> IsnSet {
        self.tidy();
        let mut set = IsnSet::from_sorted(self.loose);
        for mut part in [IsnSet::from_words(self.words), IsnSet(Form::Scattered(self.scattered))] {
            if !part.is_empty() {
                part.union_with(&set);
                set = part;
            }
        }
        set
    }

    /// Tells whether the bitset reaches `isn`, after growing it if that pays.
    #[inline]
    fn make_room(&mut self, isn: u32) -> bool {
        (isn as usize / 64) < self.words.len() || self.grow(isn)
    }

    fn grow(&mut self, isn: u32) -> bool {
        // A few ISNs are sorted faster than even a short bitset is allocated.
        const FEW: u64 = 32;
        if self.expect(isn) && self.seen > FEW && is_worth_a_bitset(self.seen, self.wanted_words) {
            self.words.resize(self.wanted_words, 0);
            return true;
        }
        if self.loose.len() >= MAX_LOOSE {
            self.tidy();
            self.scattered.extend(self.loose.drain(..));
        }
        false
    }

    /// Tells whether any bitset can take `isn`.
    fn expect(&mut self, isn: u32) -> bool {
        let words = isn as usize / 64 + 1;
        if words <= MAX_WORDS {
            self.wanted_words = self.wanted_words.max(words);
        }
        words <= MAX_WORDS
    }

    /// Moves into the bitset the loose ISNs that it reaches by now, and sorts the others.
    fn tidy(&mut self) {
        self.loose.retain(|&isn| {
            self.words.get_mut(isn as usize / 64).map(|word| *word |= 1 << (isn % 64)).is_none()
        });
        self.loose.sort_unstable();
        self.loose.dedup();
    }
}
