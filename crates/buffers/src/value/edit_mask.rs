//! The numeric edit masks E1 to E10.
//!
//! `z` blanks a leading zero, `*` stars it, `9` always prints and `-` prints for negative numbers.
//! A separator left of the first printed digit becomes fill.

use super::number;

const PATTERNS: [&[u8]; 10] = [
    b"zzzzzzzzzzzzzzz",
    b"zzzzzzzzzzzzzz9-",
    b"zzzzzzzzz99.99.99",
    b"zzzzzzzzz99/99/99",
    b"z.zzz.zzz.zzz.zzz,zz",
    b"z,zzz,zzz,zzz,zzz.zz",
    b"z,zzz,zzz,zzz,zz9.99-",
    b"z.zzz.zzz.zzz.zz9,99-",
    b"*,***,***,***,**9.99-",
    b"*.***.***.***.**9,99-",
];

/// `None` for the masks that each site defines for itself.
pub(super) fn pattern(mask: u8) -> Option<&'static [u8]> {
    PATTERNS.get(usize::from(mask).checked_sub(1)?).copied()
}

/// Fills `out` from the right end of `pattern`. Returns false if a significant digit is lost.
pub(super) fn edit(pattern: &[u8], packed: &[u8], out: &mut [u8]) -> bool {
    let fill = if pattern[0] == b'*' { b'*' } else { b' ' };
    out.fill(fill);
    let mut significant = number::digit_count(packed);
    let mut digits = number::digits_from_right(packed);
    for (byte, (at, symbol)) in out.iter_mut().rev().zip(pattern.iter().enumerate().rev()) {
        *byte = match symbol {
            b'-' if number::is_negative_packed(packed) => b'-',
            b'-' => b' ',
            _ if significant == 0 && !pattern[..=at].contains(&b'9') => fill,
            b'z' | b'*' | b'9' => {
                significant = significant.saturating_sub(1);
                b'0' + digits.next().unwrap_or(0)
            }
            separator => *separator,
        };
    }
    significant == 0
}
