//! CSV: read in the forms that spreadsheets and report programs write, and written as RFC 4180.
//!
//! A text that a spreadsheet would run as a formula is written behind an apostrophe, and so is one
//! that looks like bytes in hexadecimal. Apostrophes do not change whether a text [`needs_guard`], so
//! the reader knows exactly which ones were added.

pub(super) mod cells;
pub(super) mod header;
mod read;
mod write;

pub(super) use self::read::{CsvParser, check_width};
pub(super) use self::write::CsvWriter;

const GUARD: u8 = b'\'';

fn needs_guard(text: &[u8]) -> bool {
    let bare = &text[text.iter().take_while(|&&byte| byte == GUARD || byte == b' ').count()..];
    // East Asian spreadsheets take the full-width forms of + - = @ too.
    matches!(
        bare,
        [b'=' | b'+' | b'-' | b'@' | b'\t' | b'\r' | b'\n', ..] | [0xEF, 0xBC, 0x8B | 0x8D | 0x9D | 0xA0, ..]
    ) || hex_digits(bare).is_some()
}

/// The text of a cell, without the guard that a writer has added.
#[inline]
pub(super) fn unguarded(text: &[u8]) -> &[u8] {
    match text {
        [GUARD, rest @ ..] if needs_guard(rest) => rest,
        _ => text,
    }
}

/// The digits of `x'C4FF'`.
#[inline]
pub(super) fn hex_digits(text: &[u8]) -> Option<&[u8]> {
    let digits = text.strip_prefix(b"x'")?.strip_suffix(b"'")?;
    (digits.len() % 2 == 0 && digits.iter().all(u8::is_ascii_hexdigit)).then_some(digits)
}
