//! Writes containers: chooses their form and extent, and changes one ISN without decoding the others.

use super::{ARRAY_HEADER_BYTES, BITMAP, BITMAP_HEADER_BYTES, Body, Container, FORM_BITS, by_form, widen};

/// What a chunk costs in its leaf besides the container.
const CHUNK_OVERHEAD_BYTES: usize = 12;

/// An array of at least twice this size grows and shrinks in such steps, so that most changes leave the other
/// cells of its leaf where they are. The limits on containers are multiples of it.
const STEP_BYTES: usize = 32;

/// The forms, by the byte that marks them.
const FORMS: [u8; 4] = [BITMAP, 2, 3, 4];

fn max_offset(width: usize) -> u32 {
    u32::MAX >> (32 - 8 * width)
}

/// How many of `isns`, from the first, fit `max_bytes` in `form`.
fn capacity(form: u8, isns: &[u32], max_bytes: usize) -> usize {
    let (isns, last) = if form == BITMAP {
        let bits = (max_bytes - BITMAP_HEADER_BYTES) as u32 / 8 * 64;
        (isns, (isns[0] & !63).saturating_add(bits - 1))
    } else {
        let most = (max_bytes - ARRAY_HEADER_BYTES) / usize::from(form);
        (&isns[..isns.len().min(most)], isns[0].saturating_add(max_offset(form.into())))
    };
    if isns[isns.len() - 1] <= last { isns.len() } else { isns.partition_point(|&isn| isn <= last) }
}

fn bitmap_words(isns: &[u32]) -> usize {
    (isns[isns.len() - 1] / 64 - isns[0] / 64) as usize + 1
}

/// The size of `isns` in `form`, with a discount for bitmaps, which are probed and merged many times faster.
fn cost(form: u8, isns: &[u32]) -> usize {
    match form {
        BITMAP => BITMAP_HEADER_BYTES + 8 + (bitmap_words(isns) - 1) * 6,
        width => ARRAY_HEADER_BYTES + usize::from(width) * isns.len(),
    }
}

/// How many of `isns`, from the first, make the chunk with the lowest cost per ISN.
pub(crate) fn cut(isns: &[u32], max_bytes: usize) -> usize {
    let choices = FORMS.map(|form| {
        let count = capacity(form, isns, max_bytes);
        (count, CHUNK_OVERHEAD_BYTES + cost(form, &isns[..count]))
    });
    let best = choices.into_iter().min_by(|(a, a_cost), (b, b_cost)| (a_cost * b).cmp(&(b_cost * a)));
    best.map_or(1, |(count, _)| count)
}

/// Replaces `out` by one container of `isns`, which ascend strictly, or answers false if none fits
/// `max_bytes`. An array keeps its spare range for lower ISNs if they are `falling`, else for higher ones.
pub(crate) fn encode(isns: &[u32], max_bytes: usize, falling: bool, out: &mut Vec<u8>) -> bool {
    let forms = FORMS.into_iter().filter(|&form| capacity(form, isns, max_bytes) == isns.len());
    let Some(form) = forms.min_by_key(|&form| cost(form, isns)) else { return false };
    let base = match form {
        BITMAP => isns[0] & !63,
        width if falling => isns[isns.len() - 1].saturating_sub(max_offset(width.into())),
        _ => isns[0],
    };
    out.clear();
    out.push(form);
    out.extend_from_slice(&base.to_le_bytes());
    match form {
        2 => append_offsets::<2>(isns, base, out),
        3 => append_offsets::<3>(isns, base, out),
        4 => append_offsets::<4>(isns, base, out),
        _ => {
            out.extend_from_slice(&(isns.len() as u16).to_le_bytes());
            out.resize(BITMAP_HEADER_BYTES + 8 * bitmap_words(isns), 0);
            for isn in isns {
                out[BITMAP_HEADER_BYTES + (isn - base) as usize / 8] |= 1 << (isn % 8);
            }
        }
    }
    true
}

/// Like [`encode`], for ISNs that [`cut`] has picked, or the first of those.
pub(crate) fn encode_cut(isns: &[u32], max_bytes: usize, falling: bool, out: &mut Vec<u8>) {
    let fits = encode(isns, max_bytes, falling, out);
    assert!(fits, "what is cut to size fits");
}

fn append_offsets<const WIDTH: usize>(isns: &[u32], base: u32, out: &mut Vec<u8>) {
    out.resize(ARRAY_HEADER_BYTES + WIDTH * isns.len(), 0);
    for (offset, isn) in out[ARRAY_HEADER_BYTES..].as_chunks_mut::<WIDTH>().0.iter_mut().zip(isns) {
        offset.copy_from_slice(&(isn - base).to_le_bytes()[..WIDTH]);
    }
}

/// The outcome of adding or removing an ISN.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Edit {
    /// It was there already, or was not there to remove.
    Unchanged,
    /// The new container is in `out`.
    Written,
    /// The ISNs need another form, another number of containers, or none.
    Reshape,
}

impl Container<'_> {
    /// Writes to `out` a container of the same form with `isn` added or removed.
    #[inline]
    pub(crate) fn edit(self, isn: u32, add: bool, max_bytes: usize, out: &mut Vec<u8>) -> Edit {
        out.clear();
        by_form!(self.body,
            offsets => self.edit_array(offsets, isn, add, max_bytes, out),
            words => self.edit_bitmap(words, isn, add, max_bytes, out),
        )
    }

    fn edit_array<const WIDTH: usize>(
        self,
        offsets: &[[u8; WIDTH]],
        isn: u32,
        add: bool,
        max_bytes: usize,
        out: &mut Vec<u8>,
    ) -> Edit {
        let Some(offset) = isn.checked_sub(self.base).filter(|&offset| offset <= max_offset(WIDTH)) else {
            return if add { Edit::Reshape } else { Edit::Unchanged };
        };
        // New records have the highest ISNs.
        let is_highest = offset > widen(&offsets[offsets.len() - 1]);
        let place =
            if is_highest { Err(offsets.len()) } else { offsets.binary_search_by_key(&offset, widen) };
        let (Ok(at) | Err(at)) = place;
        if place.is_ok() == add {
            return Edit::Unchanged;
        }
        // Two ISNs are encoded afresh, since the first alone says nothing about the width they need.
        if offsets.len() == 1 || add && ARRAY_HEADER_BYTES + WIDTH * (offsets.len() + 1) > max_bytes {
            return Edit::Reshape;
        }
        out.push(WIDTH as u8);
        out.extend_from_slice(&self.base.to_le_bytes());
        out.extend_from_slice(offsets[..at].as_flattened());
        if add {
            out.extend_from_slice(&offset.to_le_bytes()[..WIDTH]);
        }
        out.extend_from_slice(offsets[at + usize::from(!add)..].as_flattened());
        if out.len() > 2 * STEP_BYTES {
            let padded = out.len().next_multiple_of(STEP_BYTES);
            out[0] |= ((padded - out.len()) as u8) << FORM_BITS;
            out.resize(padded, 0);
        }
        Edit::Written
    }

    fn edit_bitmap(
        self,
        words: &[[u8; 8]],
        isn: u32,
        add: bool,
        max_bytes: usize,
        out: &mut Vec<u8>,
    ) -> Edit {
        if self.contains(isn) == add {
            return Edit::Unchanged;
        }
        let count = if add { self.len() + 1 } else { self.len() - 1 };
        let mut base = self.base.min(isn & !63);
        let before = (self.base - base) as usize / 64;
        let len = (before + words.len()).max((isn - base) as usize / 64 + 1);
        // A bitmap is kept down to half the density that it is made at, so that it does not change back and forth.
        let too_sparse = len * 8 > count * 6 + 8;
        if count == 0 || count > len * 64 || too_sparse || BITMAP_HEADER_BYTES + len * 8 > max_bytes {
            return Edit::Reshape;
        }
        out.resize(BITMAP_HEADER_BYTES + before * 8, 0);
        out.extend_from_slice(words.as_flattened());
        out.resize(BITMAP_HEADER_BYTES + len * 8, 0);
        out[BITMAP_HEADER_BYTES + (isn - base) as usize / 8] ^= 1 << (isn % 8);
        if !add {
            let words = out[BITMAP_HEADER_BYTES..].as_chunks::<8>().0;
            let is_used = |word: &[u8; 8]| *word != [0; 8];
            let (Some(first), Some(last)) = (words.iter().position(is_used), words.iter().rposition(is_used))
            else {
                return Edit::Reshape;
            };
            out.truncate(BITMAP_HEADER_BYTES + (last + 1) * 8);
            out.drain(BITMAP_HEADER_BYTES..BITMAP_HEADER_BYTES + first * 8);
            base += first as u32 * 64;
        }
        out[0] = BITMAP;
        out[1..ARRAY_HEADER_BYTES].copy_from_slice(&base.to_le_bytes());
        out[ARRAY_HEADER_BYTES..BITMAP_HEADER_BYTES].copy_from_slice(&(count as u16).to_le_bytes());
        Edit::Written
    }
}
