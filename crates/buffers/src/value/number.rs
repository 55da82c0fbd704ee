//! The byte forms of numbers. Everything here is high-order byte first, and nothing panics on bytes
//! that are not a number.

use nucleus_acb::Charset;

use super::stored::Stored;

pub(super) const PLUS: u8 = 0xC;
pub(super) const MINUS: u8 = 0xD;
pub(super) const UNSIGNED: u8 = 0xF;

/// The high nibbles of zoned digits.
#[derive(Clone, Copy, Debug)]
pub(super) struct Zones {
    digit: u8,
    minus: u8,
}

impl Zones {
    pub(super) const ASCII: Self = Self { digit: 0x30, minus: 0x70 };

    pub(super) const fn of(charset: Charset) -> Self {
        match charset {
            Charset::Ascii => Self::ASCII,
            Charset::Ebcdic => Self { digit: 0xF0, minus: 0xD0 },
        }
    }

    #[inline]
    pub(super) fn is_valid(self, zoned: &[u8]) -> bool {
        let Some((last, digits)) = zoned.split_last() else { return true };
        let signed = if self.digit == 0x30 { matches!(last >> 4, 3 | 7) } else { *last >= 0xA0 };
        signed && last & 15 <= 9 && digits.iter().all(|byte| byte.wrapping_sub(self.digit) <= 9)
    }
}

#[inline]
pub(super) fn is_valid_packed(packed: &[u8]) -> bool {
    let Some((last, digits)) = packed.split_last() else { return true };
    *last < 0xA0 && last & 15 > 9 && digits.iter().all(|byte| *byte < 0xA0 && byte & 15 <= 9)
}

#[inline]
pub(super) fn is_negative_packed(packed: &[u8]) -> bool {
    packed.last().is_some_and(|last| matches!(last & 15, 0xB | MINUS))
}

#[inline]
pub(super) fn is_negative_fixed(fixed: &[u8]) -> bool {
    fixed.first().is_some_and(|first| *first >= 0x80)
}

/// The number of digits of a stored P or U value.
#[inline]
pub(super) fn digit_count(stored: &[u8]) -> usize {
    stored.first().map_or(0, |first| 2 * stored.len() - 1 - usize::from(*first < 0x10))
}

/// The digits of a packed number, the lowest first.
#[inline]
pub(super) fn digits_from_right(packed: &[u8]) -> impl Iterator<Item = u8> {
    packed.iter().rev().flat_map(|byte| [byte & 15, byte >> 4]).skip(1)
}

#[inline]
pub(super) fn trim_start(bytes: &[u8], filler: u8) -> &[u8] {
    &bytes[bytes.iter().take_while(|byte| **byte == filler).count()..]
}

#[inline]
pub(super) fn trim_end(mut bytes: &[u8], filler: u8) -> &[u8] {
    // Text fields are mostly padding, so it goes a word at a time.
    while let Some((rest, tail)) = bytes.split_last_chunk::<8>() {
        let other = u64::from_le_bytes(*tail) ^ u64::from_ne_bytes([filler; 8]);
        if other != 0 {
            return &bytes[..bytes.len() - other.leading_zeros() as usize / 8];
        }
        bytes = rest;
    }
    &bytes[..bytes.iter().rposition(|byte| *byte != filler).map_or(0, |last| last + 1)]
}

/// The shortest two's-complement form; zero is empty.
#[inline]
pub(super) fn trim_fixed(mut bytes: &[u8]) -> &[u8] {
    while let [0] | [0, 0..=0x7F, ..] | [0xFF, 0x80..=0xFF, ..] = bytes {
        bytes = &bytes[1..];
    }
    bytes
}

/// Minus zero becomes zero, so that equal numbers have equal bytes.
#[inline]
pub(super) fn trim_float(bytes: &[u8]) -> &[u8] {
    match trim_end(bytes, 0) {
        [0x80] => &[],
        trimmed => trimmed,
    }
}

#[inline]
pub(super) fn from_packed(packed: &[u8]) -> Stored<'static> {
    let mut stored = Stored::inline(trim_start(packed, 0));
    stored.set_sign(is_negative_packed(packed));
    stored
}

#[inline]
pub(super) fn from_zoned(zoned: &[u8]) -> Stored<'static> {
    let negative = zoned.last().is_some_and(|last| matches!(last >> 4, 7 | 0xB | MINUS));
    from_digits(zoned, negative)
}

/// Packs the low nibbles of `digits`, of which the last 39 count.
#[inline]
pub(super) fn from_digits(digits: &[u8], negative: bool) -> Stored<'static> {
    let digits = &digits[digits.iter().take_while(|digit| *digit & 15 == 0).count()..];
    let Some((last, rest)) = digits.split_last() else { return Stored::NULL };
    let mut bytes = [0; Stored::CAPACITY];
    bytes[Stored::CAPACITY - 1] = last << 4 | if negative { MINUS } else { UNSIGNED };
    for (byte, pair) in bytes[..Stored::CAPACITY - 1].iter_mut().rev().zip(rest.rchunks(2)) {
        *byte = if let [high, low] = pair { high << 4 | low & 15 } else { pair[0] & 15 };
    }
    Stored::tail(bytes, digits.len() / 2 + 1)
}

/// Right-aligns `value` in `out`, keeping its low-order bytes if it is too long.
#[inline]
pub(super) fn write_right(value: &[u8], filler: u8, out: &mut [u8]) -> bool {
    // Numbers are a few bytes long: one loop beats calls to memset and memcpy.
    let mut bytes = value.iter().rev();
    for byte in out.iter_mut().rev() {
        *byte = *bytes.next().unwrap_or(&filler);
    }
    value.len() <= out.len()
}

#[inline]
pub(super) fn write_left(value: &[u8], filler: u8, out: &mut [u8]) -> bool {
    let (head, tail) = out.split_at_mut(value.len().min(out.len()));
    head.copy_from_slice(&value[..head.len()]);
    tail.fill(filler);
    value.len() <= out.len()
}

#[inline]
pub(super) fn write_fixed(stored: &[u8], out: &mut [u8]) -> bool {
    write_right(stored, if is_negative_fixed(stored) { 0xFF } else { 0 }, out)
}

#[inline]
pub(super) fn write_packed(stored: &[u8], plus: u8, out: &mut [u8]) -> bool {
    let fits = write_right(stored, 0, out);
    if let Some(last) = out.last_mut() {
        *last = *last & 0xF0 | if is_negative_packed(stored) { MINUS } else { plus };
    }
    fits
}

#[inline]
pub(super) fn write_zoned(stored: &[u8], zones: Zones, out: &mut [u8]) -> bool {
    let Some((last, rest)) = out.split_last_mut() else { return stored.is_empty() };
    let mut bytes = stored.iter().rev().copied();
    *last =
        bytes.next().unwrap_or(0) >> 4 | if is_negative_packed(stored) { zones.minus } else { zones.digit };
    let (odd, pairs) = rest.as_rchunks_mut::<2>();
    for pair in pairs.iter_mut().rev() {
        let byte = bytes.next().unwrap_or(0);
        *pair = [byte >> 4 | zones.digit, byte & 15 | zones.digit];
    }
    if let [first] = odd {
        *first = bytes.next().unwrap_or(0) & 15 | zones.digit;
    }
    digit_count(stored) <= out.len()
}

/// The value of up to 37 packed digits.
#[inline]
pub(super) fn packed_to_i128(packed: &[u8]) -> Option<i128> {
    let Some((last, rest)) = packed.split_last() else { return Some(0) };
    let pair = |byte: &u8| (byte >> 4) * 10 + (byte & 15);
    let hundreds = match rest.len() {
        0..=9 => i128::from(rest.iter().fold(0, |sum, byte| sum * 100 + u64::from(pair(byte)))),
        10..=18 => rest.iter().fold(0, |sum, byte| sum * 100 + i128::from(pair(byte))),
        _ => return None,
    };
    let magnitude = hundreds * 10 + i128::from(last >> 4);
    Some(if is_negative_packed(packed) { -magnitude } else { magnitude })
}

#[inline]
pub(super) fn i128_to_packed(number: i128) -> Stored<'static> {
    if number == 0 {
        return Stored::NULL;
    }
    let mut bytes = [0; Stored::CAPACITY];
    let mut at = Stored::CAPACITY;
    let mut push = |byte: u8| {
        at -= 1;
        bytes[at] = byte;
    };
    let pack = |pair: u8| (pair / 10) << 4 | (pair % 10);
    let mut wide = number.unsigned_abs();
    let last = match u64::try_from(wide) {
        Ok(narrow) => (u128::from(narrow / 10), (narrow % 10) as u8),
        Err(_) => (wide / 10, (wide % 10) as u8),
    };
    push(last.1 << 4 | if number < 0 { MINUS } else { UNSIGNED });
    wide = last.0;
    // Division of 128 bits is a library call, so it is used only as long as it must be.
    while wide > u64::MAX.into() {
        push(pack((wide % 100) as u8));
        wide /= 100;
    }
    let mut narrow = wide as u64;
    while narrow > 0 {
        push(pack((narrow % 100) as u8));
        narrow /= 100;
    }
    Stored::tail(bytes, Stored::CAPACITY - at)
}
