//! IBM hexadecimal floating point, the mainframe's G format.
//!
//! ```text
//! sign (1 bit) | exponent of 16, plus 64 (7 bits) | fraction below 1 (24 or 56 bits)
//! ```

const BIAS: i32 = 64;

fn fraction_bits(size: usize) -> i32 {
    8 * size as i32 - 8
}

/// `bits` has `size` bytes.
pub(super) fn from_ibm(bits: u64, size: usize) -> f64 {
    let places = fraction_bits(size);
    let (head, fraction) = (bits >> places, bits & ((1 << places) - 1));
    let magnitude = fraction as f64 * 2f64.powi(4 * ((head & 0x7F) as i32 - BIAS) - places);
    if head & 0x80 == 0 { magnitude } else { -magnitude }
}

/// Rounds to the nearest; `None` outside the format's range.
pub(super) fn to_ibm(number: f64, size: usize) -> Option<u64> {
    if number == 0.0 {
        return Some(0);
    }
    let places = fraction_bits(size);
    let power_of_two = (number.to_bits() >> 52 & 0x7FF) as i32 - 1023;
    let mut exponent = power_of_two.div_euclid(4) + 1;
    let mut fraction = (number.abs() * 2f64.powi(places - 4 * exponent)).round() as u64;
    if fraction >> places != 0 {
        (exponent, fraction) = (exponent + 1, fraction >> 4);
    }
    let head = u64::try_from(exponent + BIAS).ok().filter(|&head| head < 0x80)?;
    Some((u64::from(number < 0.0) << 7 | head) << places | fraction)
}
