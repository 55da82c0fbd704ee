//! A container: one or more ascending ISNs in a form that is searched where it lies.
//!
//! ```text
//! array:  u8 width (2, 3 or 4) + 8 x spare | u32 base | each ISN less the base, in `width` bytes | spare bytes
//! bitmap: u8 1                             | u32 base | u16 count | u64 words; bit i stands for ISN base + i
//! ```
//!
//! Numbers are little-endian. A bitmap's base is a multiple of 64, so its words line up with those of a dense
//! set, and its first and last word are not zero. These are the containers of Roaring bitmaps, except that
//! they start anywhere and come in wider forms, so that scattered ISNs do not pay for a header each.

mod encode;
mod probe;

use std::ops::ControlFlow;

pub(crate) use encode::{Edit, cut, encode, encode_cut};

use crate::Direction;

const BITMAP: u8 = 1;
const FORM_BITS: u32 = 3;
const ARRAY_HEADER_BYTES: usize = 5;
const BITMAP_HEADER_BYTES: usize = 7;

#[derive(Clone, Copy)]
pub(crate) struct Container<'a> {
    base: u32,
    body: Body<'a>,
}

#[derive(Clone, Copy)]
enum Body<'a> {
    Narrow(&'a [[u8; 2]]),
    Wide(&'a [[u8; 3]]),
    Full(&'a [[u8; 4]]),
    Bitmap { count: u16, words: &'a [[u8; 8]] },
}

/// Expands `$array` once for each width, so that its loops are compiled for that width.
macro_rules! by_form {
    ($body:expr, $offsets:ident => $array:expr, $words:ident => $bitmap:expr $(,)?) => {
        match $body {
            Body::Narrow($offsets) => $array,
            Body::Wide($offsets) => $array,
            Body::Full($offsets) => $array,
            Body::Bitmap { words: $words, .. } => $bitmap,
        }
    };
}
use by_form;

#[inline(always)]
fn widen<const WIDTH: usize>(offset: &[u8; WIDTH]) -> u32 {
    let mut bytes = [0; 4];
    bytes[..WIDTH].copy_from_slice(offset);
    u32::from_le_bytes(bytes)
}

#[inline]
fn whole<const WIDTH: usize>(bytes: &[u8]) -> Option<&[[u8; WIDTH]]> {
    let (items, rest) = bytes.as_chunks();
    (rest.is_empty() && !items.is_empty()).then_some(items)
}

impl<'a> Container<'a> {
    /// Checks the shape, but not the order, which would take a pass over the ISNs. Everything else here
    /// answers without a panic whatever the ISNs are.
    #[inline(always)]
    pub(crate) fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (&form, rest) = bytes.split_first()?;
        let (base, rest) = rest.split_first_chunk()?;
        let base = u32::from_le_bytes(*base);
        let rest = rest.get(..rest.len().checked_sub(usize::from(form >> FORM_BITS))?)?;
        let body = match form & ((1 << FORM_BITS) - 1) {
            2 => Body::Narrow(whole(rest)?),
            3 => Body::Wide(whole(rest)?),
            4 => Body::Full(whole(rest)?),
            BITMAP => {
                let (count, rest) = rest.split_first_chunk()?;
                let (count, words) = (u16::from_le_bytes(*count), whole::<8>(rest)?);
                let sound = base % 64 == 0
                    && base as usize / 64 + words.len() <= 1 << 26
                    && count > 0
                    && words[0] != [0; 8]
                    && words[words.len() - 1] != [0; 8];
                sound.then_some(Body::Bitmap { count, words })?
            }
            _ => return None,
        };
        Some(Self { base, body })
    }

    /// A container over the four bytes of one ISN.
    #[inline]
    pub(crate) fn single(isn: &'a [u8; 4]) -> Self {
        Self { base: 0, body: Body::Full(std::slice::from_ref(isn)) }
    }

    #[inline]
    pub(crate) fn len(self) -> usize {
        match self.body {
            Body::Narrow(offsets) => offsets.len(),
            Body::Wide(offsets) => offsets.len(),
            Body::Full(offsets) => offsets.len(),
            Body::Bitmap { count, .. } => count.into(),
        }
    }

    #[inline]
    pub(crate) fn first(self) -> u32 {
        self.base.wrapping_add(by_form!(self.body,
            offsets => widen(&offsets[0]),
            words => u64::from_le_bytes(words[0]).trailing_zeros(),
        ))
    }

    #[inline]
    pub(crate) fn last(self) -> u32 {
        self.base.wrapping_add(by_form!(self.body,
            offsets => widen(&offsets[offsets.len() - 1]),
            words => words.len() as u32 * 64 - 1 - u64::from_le_bytes(words[words.len() - 1]).leading_zeros(),
        ))
    }

    #[inline]
    pub(crate) fn contains(self, isn: u32) -> bool {
        isn.checked_sub(self.base).is_some_and(|offset| {
            by_form!(self.body,
                offsets => offsets.binary_search_by_key(&offset, widen).is_ok(),
                words => bit(words, offset),
            )
        })
    }

    /// Visits the ISNs from `from` on, up or down.
    #[inline]
    pub(crate) fn walk(
        self,
        from: u32,
        direction: Direction,
        mut visit: impl FnMut(u32) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let mut visit = |offset: u32| visit(self.base.wrapping_add(offset));
        match (direction, from.checked_sub(self.base)) {
            (Direction::Ascending, from) => {
                let from = from.unwrap_or(0);
                by_form!(self.body,
                    offsets => {
                        let start = if from == 0 { 0 } else { offsets.partition_point(|at| widen(at) < from) };
                        offsets[start..].iter().map(widen).try_for_each(visit)
                    },
                    words => {
                        let mut mask = u64::MAX << (from % 64);
                        for (index, word) in words.iter().enumerate().skip(from as usize / 64) {
                            let word = u64::from_le_bytes(*word) & std::mem::replace(&mut mask, u64::MAX);
                            Bits(word).try_for_each(|bit| visit(index as u32 * 64 + bit))?;
                        }
                        ControlFlow::Continue(())
                    },
                )
            }
            (Direction::Descending, Some(from)) => by_form!(self.body,
                offsets => {
                    let end = offsets.partition_point(|at| widen(at) <= from);
                    offsets[..end].iter().rev().map(widen).try_for_each(visit)
                },
                words => {
                    let top = from as usize / 64;
                    for (index, word) in words.iter().enumerate().take(top + 1).rev() {
                        let mask = if index == top { u64::MAX >> (63 - from % 64) } else { u64::MAX };
                        let word = (u64::from_le_bytes(*word) & mask).reverse_bits();
                        Bits(word).try_for_each(|bit| visit(index as u32 * 64 + 63 - bit))?;
                    }
                    ControlFlow::Continue(())
                },
            ),
            (Direction::Descending, None) => ControlFlow::Continue(()),
        }
    }

    #[inline]
    pub(crate) fn append_to(self, out: &mut Vec<u32>) {
        let base = self.base;
        by_form!(self.body,
            offsets => out.extend(offsets.iter().map(|offset| base.wrapping_add(widen(offset)))),
            words => for (index, word) in words.iter().enumerate() {
                out.extend(Bits(u64::from_le_bytes(*word)).map(|bit| base + index as u32 * 64 + bit));
            },
        );
    }

    /// Whether the ISNs ascend from 1 up and are as many as the container says.
    pub(crate) fn is_sound(self, scratch: &mut Vec<u32>) -> bool {
        scratch.clear();
        self.append_to(scratch);
        self.first() >= self.base.max(1) && scratch.len() == self.len() && scratch.is_sorted_by(|a, b| a < b)
    }
}

#[inline]
fn bit(words: &[[u8; 8]], offset: u32) -> bool {
    words.as_flattened().get(offset as usize / 8).is_some_and(|byte| byte >> (offset % 8) & 1 != 0)
}

/// The positions of the bits that are set, from the lowest.
#[derive(Clone, Debug)]
pub(crate) struct Bits(pub(crate) u64);

impl Iterator for Bits {
    type Item = u32;

    #[inline]
    fn next(&mut self) -> Option<u32> {
        let word = std::num::NonZeroU64::new(self.0)?;
        self.0 &= self.0 - 1;
        Some(word.trailing_zeros())
    }
}
