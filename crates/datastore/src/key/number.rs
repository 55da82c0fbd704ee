//! Keys of numbers. B, F, P and U share one encoding, so they compare across formats and lengths.
//!
//! ```text
//! zero        80
//! positive    80 + n, then the n bytes of the magnitude, high-order first      n up to 126
//! negative    80 - n, then those bytes inverted
//! G           8 bytes: the IEEE double with its sign inverted, or all bits if it is negative
//! ```

const ZERO: u8 = 0x80;
const MAX_BYTES: usize = 126;
const SIGN_BIT: u64 = 1 << 63;

/// Keys for search values beyond every integer that a field can hold.
pub(super) const BELOW_ALL: u8 = 0x00;
pub(super) const ABOVE_ALL: u8 = 0xFF;

/// The key of an integer, held without allocation.
pub(super) struct IntegerKey {
    bytes: [u8; 17],
    start: usize,
}

impl IntegerKey {
    #[inline]
    pub(super) fn new(number: i128) -> Self {
        let magnitude = number.unsigned_abs();
        let start = magnitude.leading_zeros() as usize / 8;
        let length = 16 - start as u8;
        let (head, body) = if number < 0 { (ZERO - length, !magnitude) } else { (ZERO + length, magnitude) };
        let mut bytes = [0; 17];
        bytes[1..].copy_from_slice(&body.to_be_bytes());
        bytes[start] = head;
        Self { bytes, start }
    }

    #[inline]
    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes[self.start..]
    }
}

/// The key of an integer as the first bytes of a word, and their number, if it is that short.
#[inline(always)]
pub(super) fn word_key(number: i128) -> Option<(u64, usize)> {
    let magnitude = u64::try_from(number.unsigned_abs()).ok().filter(|magnitude| magnitude >> 56 == 0)?;
    let length = 8 - magnitude.leading_zeros() / 8;
    let (head, body) = if number < 0 {
        (u32::from(ZERO) - length, magnitude ^ ((1 << (8 * length)) - 1))
    } else {
        (u32::from(ZERO) + length, magnitude)
    };
    Some((u64::from(head) << 56 | body << (56 - 8 * length), 1 + length as usize))
}

#[inline(always)]
pub(super) fn push_integer(number: i128, out: &mut Vec<u8>) {
    let Some((word, length)) = word_key(number) else {
        return out.extend_from_slice(IntegerKey::new(number).bytes());
    };
    let end = out.len() + length;
    out.extend_from_slice(&word.to_be_bytes());
    out.truncate(end);
}

/// The integer in the key that `key` begins with; `None` if that is cut short or too large.
#[inline]
pub(super) fn integer_of_key(key: &[u8]) -> Option<i128> {
    let (&head, rest) = key.split_first()?;
    let bytes = rest.get(..usize::from(head.abs_diff(ZERO))).filter(|bytes| bytes.len() < 16)?;
    let flip = if head < ZERO { 0xFF } else { 0 };
    let magnitude = bytes.iter().fold(0, |sum, &byte| sum << 8 | i128::from(byte ^ flip));
    Some(if head < ZERO { -magnitude } else { magnitude })
}

/// The key of a stored B value, as its first byte and the rest.
#[inline]
pub(super) fn binary_key(stored: &[u8]) -> (u8, &[u8]) {
    let bytes = &stored[..stored.len().min(MAX_BYTES)];
    (ZERO + bytes.len() as u8, bytes)
}

/// The stored B value in the key that `key` begins with.
#[inline]
pub(super) fn binary_of_key(key: &[u8]) -> Option<&[u8]> {
    let (&head, rest) = key.split_first()?;
    rest.get(..usize::from(head.checked_sub(ZERO)?))
}

/// Both zeros have one key; so have all values that are not numbers, above infinity.
#[inline]
pub(super) fn float_key(value: f64) -> [u8; 8] {
    const QUIET_NAN: u64 = 0x7FF8 << 48;
    let bits = if value.is_nan() { QUIET_NAN } else { (value + 0.0).to_bits() };
    (if bits & SIGN_BIT == 0 { bits | SIGN_BIT } else { !bits }).to_be_bytes()
}

pub(super) fn float_of_key(key: &[u8]) -> Option<f64> {
    let ordered = u64::from_be_bytes(*key.first_chunk()?);
    Some(f64::from_bits(if ordered & SIGN_BIT == 0 { !ordered } else { ordered ^ SIGN_BIT }))
}
