//! The inner loops of a search: a container against a sorted slice of ISNs, or against a dense bitset.

use std::hint::select_unpredictable;

use super::{Body, Container, bit, by_form, widen};

/// This many narrow offsets fill a cache line and are compared with an ISN in a few vector instructions.
const WINDOW: usize = 32;

/// From this ratio of sizes on, looking up the few among the many beats stepping through both.
const LOPSIDED: usize = 8;

impl Container<'_> {
    /// Appends those of `isns` that are in the container. They ascend from its first ISN to its last.
    pub(crate) fn keep_common(self, isns: &[u32], out: &mut Vec<u32>) {
        let base = self.base;
        match self.body {
            Body::Narrow(offsets) if offsets.len() >= WINDOW && isns.len() <= offsets.len() * 4 => {
                probe_windows(base, offsets, isns, out);
            }
            body => by_form!(body,
                offsets => merge(base, offsets, isns, out),
                words => {
                    let start = out.len();
                    out.resize(start + isns.len(), 0);
                    let mut end = start;
                    for &isn in isns {
                        out[end] = isn;
                        end += usize::from(bit(words, isn.wrapping_sub(base)));
                    }
                    out.truncate(end);
                },
            ),
        }
    }

    /// Sets the bits of the container's ISNs, as far as `bitset` reaches.
    #[inline]
    pub(crate) fn set_bits(self, bitset: &mut [u64]) {
        by_form!(self.body,
            offsets => for offset in offsets {
                let isn = self.base.wrapping_add(widen(offset));
                if let Some(word) = bitset.get_mut(isn as usize / 64) {
                    *word |= 1 << (isn % 64);
                }
            },
            words => for (into, word) in bitset.iter_mut().skip(self.base as usize / 64).zip(words) {
                *into |= u64::from_le_bytes(*word);
            },
        );
    }

    /// Sets the bits of those ISNs that are also in `mask`, which is as long as `bitset`.
    pub(crate) fn set_common_bits(self, mask: &[u64], bitset: &mut [u64]) {
        by_form!(self.body,
            offsets => for offset in offsets {
                let isn = self.base.wrapping_add(widen(offset)) as usize;
                if let (Some(into), Some(mask)) = (bitset.get_mut(isn / 64), mask.get(isn / 64)) {
                    *into |= mask & 1 << (isn % 64);
                }
            },
            words => {
                let start = (self.base as usize / 64).min(mask.len());
                for ((into, mask), word) in bitset[start..].iter_mut().zip(&mask[start..]).zip(words) {
                    *into |= mask & u64::from_le_bytes(*word);
                }
            },
        );
    }
}

/// There are at least [`WINDOW`] offsets.
fn probe_windows(base: u32, offsets: &[[u8; 2]], isns: &[u32], out: &mut Vec<u32>) {
    let (last_start, mut start) = (offsets.len() - WINDOW, 0);
    let ends_below = |start: usize, offset| u16::from_le_bytes(offsets[start + WINDOW - 1]) < offset;
    for &isn in isns {
        let offset = isn.wrapping_sub(base) as u16;
        // Whether to take one step cannot be predicted, so that is no branch; a second step is rare.
        start = select_unpredictable(ends_below(start, offset), last_start.min(start + WINDOW), start);
        while ends_below(start, offset) && start < last_start {
            start = last_start.min(start + WINDOW);
        }
        let window = &offsets[start..][..WINDOW];
        if window.iter().fold(false, |hit, &other| hit | (u16::from_le_bytes(other) == offset)) {
            out.push(isn);
        }
    }
}

fn merge<const WIDTH: usize>(base: u32, offsets: &[[u8; WIDTH]], isns: &[u32], out: &mut Vec<u32>) {
    let isn_at = |offset| base.wrapping_add(widen(offset));
    if isns.len() * LOPSIDED < offsets.len() {
        out.extend(isns.iter().filter(|isn| offsets.binary_search_by_key(*isn, isn_at).is_ok()));
    } else if offsets.len() * LOPSIDED < isns.len() {
        out.extend(offsets.iter().map(isn_at).filter(|isn| isns.binary_search(isn).is_ok()));
    } else {
        let (mut ours, mut theirs) = (0, 0);
        while let (Some(a), Some(&b)) = (offsets.get(ours).map(isn_at), isns.get(theirs)) {
            if a == b {
                out.push(a);
            }
            ours += usize::from(a <= b);
            theirs += usize::from(b <= a);
        }
    }
}
