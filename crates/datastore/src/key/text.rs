//! Keys of byte strings: those that compare as if padded with blanks, and those that do not.
//!
//! The functions here work on *ranks*: bytes already translated so that their order is the wanted one.
//!
//! A padded key has no trailing blanks. With `b` for the rank of the blank (`20`, or `40` in EBCDIC order):
//!
//! ```text
//! rank above b                     itself
//! blank, next non-blank above b    b
//! end of the value                 b-1        sorts as endless blanks
//! blank, next non-blank below b    b-2
//! rank b-3, b-2 or b-1             b-3, rank  makes room for the two marks
//! rank below b-3                   itself
//! ```
//!
//! So the key of ordinary text is the text and one byte. In an exact key, where a string sorts before all
//! that it begins, `00` ends the value, and the ranks 0 and 1 become `01 01` and `01 02`.

use std::cmp::Ordering;

const END: u8 = 1;
const LOW_BLANK: u8 = 2;
const ESCAPE: u8 = 3;

/// Whether a byte of `word` is less than `limit`, which is at most 128.
#[inline(always)]
fn has_less(word: u64, limit: u8) -> bool {
    const ONES: u64 = u64::MAX / 0xFF;
    word.wrapping_sub(ONES * u64::from(limit)) & !word & ONES << 7 != 0
}

/// Appends the padded key of a text in byte order. Words at a time, since most values are too short for a
/// call of `memcpy` or a vector loop to pay.
#[inline(always)]
pub(super) fn push_padded(text: &[u8], out: &mut Vec<u8>) {
    let start = out.len();
    let mut has_low = false;
    if let Some(last) = text.last_chunk::<8>() {
        for word in text[..text.len() - 1].as_chunks::<8>().0 {
            has_low |= has_less(u64::from_ne_bytes(*word), b' ');
            out.extend_from_slice(word);
        }
        has_low |= has_less(u64::from_ne_bytes(*last), b' ');
        out.truncate(start + text.len() - 8);
        out.extend_from_slice(last);
    } else if let (Some(first), Some(last)) = (text.first_chunk::<4>(), text.last_chunk::<4>()) {
        has_low = has_less(
            u64::from(u32::from_ne_bytes(*first)) << 32 | u64::from(u32::from_ne_bytes(*last)),
            b' ',
        );
        out.extend_from_slice(first);
        out.truncate(start + text.len() - 4);
        out.extend_from_slice(last);
    } else {
        for &byte in text {
            has_low |= byte < b' ';
            out.push(byte);
        }
    }
    if has_low || text.last() == Some(&b' ') { seal_padded(out, start, b' ') } else { out.push(b' ' - END) }
}

/// The first four bytes of the padded key of a text in byte order, filled up with zeros, if they are plain.
#[inline(always)]
pub(super) fn padded_head(text: &[u8]) -> Option<u32> {
    const END_MARK: u32 = (b' ' - END) as u32;
    if let Some(first) = text.first_chunk() {
        let head = u32::from_be_bytes(*first);
        return (!has_less(u64::from(head) | u64::MAX << 32, b' ' + 1)).then_some(head);
    }
    let bytes =
        text.iter().try_fold(0, |head, &byte| (byte > b' ').then_some(head << 8 | u32::from(byte)))?;
    Some((bytes << 8 | END_MARK) << (8 * (3 - text.len())))
}

/// Turns the ranks in `out[start..]` into their padded key.
pub(super) fn seal_padded(out: &mut Vec<u8>, start: usize, blank: u8) {
    let length = out[start..].iter().rposition(|&rank| rank != blank).map_or(0, |last| last + 1);
    out.truncate(start + length);
    if out[start..].iter().fold(false, |low, &rank| low | (rank < blank)) {
        mark_low_ranks(out, start, blank);
    }
    out.push(blank - END);
}

/// Rewrites from the back, where it is known what follows each blank and escapes overwrite nothing unread.
fn mark_low_ranks(out: &mut Vec<u8>, start: usize, blank: u8) {
    let escaped = blank - ESCAPE..blank;
    let end = out.len();
    let mut to = end + out[start..].iter().filter(|rank| escaped.contains(rank)).count();
    out.resize(to, 0);
    let mut low_follows = false;
    for from in (start..end).rev() {
        let rank = out[from];
        if rank != blank {
            low_follows = rank < blank;
        }
        to -= 1;
        out[to] = if rank == blank && low_follows { blank - LOW_BLANK } else { rank };
        if escaped.contains(&rank) {
            to -= 1;
            out[to] = blank - ESCAPE;
        }
    }
}

/// Appends the ranks of the padded key that `key` begins with; `None` if it has no end.
pub(super) fn open_padded(key: &[u8], blank: u8, out: &mut Vec<u8>) -> Option<()> {
    let mut bytes = key.iter().copied();
    loop {
        let byte = bytes.next()?;
        match blank.wrapping_sub(byte) {
            END => return Some(()),
            LOW_BLANK => out.push(blank),
            ESCAPE => out.push(bytes.next()?),
            _ => out.push(byte),
        }
    }
}

/// The ranks of a padded key in which nothing is marked or escaped: they need no decoding.
#[inline]
pub(super) fn plain_ranks(key: &[u8], blank: u8) -> Option<&[u8]> {
    let at = key.iter().position(|&byte| byte < blank)?;
    (key[at] == blank - END).then(|| &key[..at])
}

/// Compares the padded key of `value`, which has no trailing blanks, with `bound`, without building it.
/// Gives up where the answer hangs on a rank below the blank.
#[inline]
pub(super) fn compare_padded(value: &[u8], ranks: &[u8; 256], blank: u8, bound: &[u8]) -> Option<Ordering> {
    for (&byte, &other) in value.iter().zip(bound) {
        let rank = ranks[usize::from(byte)];
        if other < blank {
            return (rank > blank).then_some(Ordering::Greater);
        }
        if rank != other {
            return Some(rank.cmp(&other));
        }
    }
    Some(match bound.get(value.len()) {
        Some(other) => (blank - END).cmp(other).then((value.len() + 1).cmp(&bound.len())),
        None => Ordering::Greater,
    })
}

/// Turns the ranks in `out[start..]` into their exact key.
pub(super) fn seal_exact(out: &mut Vec<u8>, start: usize) {
    let mut from = out.len();
    let mut to = from + out[start..].iter().filter(|&&rank| rank < 2).count();
    out.resize(to, 0);
    while to > from {
        from -= 1;
        to -= 1;
        out[to] = out[from];
        if out[to] < 2 {
            out[to] += 1;
            to -= 1;
            out[to] = 1;
        }
    }
    out.push(0);
}

/// Appends the ranks of the exact key that `key` begins with; `None` if it is not one.
pub(super) fn open_exact(key: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let mut bytes = key.iter().copied();
    loop {
        match bytes.next()? {
            0 => return Some(()),
            1 => out.push(bytes.next()?.checked_sub(1)?),
            rank => out.push(rank),
        }
    }
}
