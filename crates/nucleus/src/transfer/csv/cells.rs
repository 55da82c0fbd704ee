//! Rows and cells. Unlike a general CSV reader this keeps whether a cell was quoted, which tells
//! blank from SQL NULL, and can cut a file into whole rows without parsing it.
//!
//! A quote opens a quoted cell only at a cell's start, blanks apart. Elsewhere it is a character.

use memchr::{memchr, memchr3};

use crate::transfer::input::{self, Cutter};
use crate::transfer::{Checked, excerpt, flaw};

const MAX_CELLS: usize = 1 << 17;

#[derive(Clone, Copy)]
pub(in crate::transfer) struct Cell {
    start: usize,
    end: usize,
    pub(in crate::transfer) is_quoted: bool,
    has_quotes: bool,
}

impl Cell {
    pub(in crate::transfer) fn is_empty(&self) -> bool {
        self.start == self.end
    }

    /// With its quotes still doubled.
    pub(in crate::transfer) fn raw<'a>(&self, row: &'a [u8]) -> &'a [u8] {
        &row[self.start..self.end]
    }

    /// The cell's text: a part of `row`, or `scratch`.
    #[inline]
    pub(in crate::transfer) fn text<'a>(&self, row: &'a [u8], scratch: &'a mut Vec<u8>) -> &'a [u8] {
        let mut rest = self.raw(row);
        if !self.has_quotes {
            return rest;
        }
        scratch.clear();
        while let Some(at) = memchr(b'"', rest) {
            scratch.extend_from_slice(&rest[..=at]);
            rest = &rest[at + 2..];
        }
        scratch.extend_from_slice(rest);
        scratch
    }

    pub(in crate::transfer) fn string(&self, row: &[u8]) -> String {
        String::from_utf8_lossy(self.text(row, &mut Vec::new())).trim().to_owned()
    }
}

/// The extent of a row.
pub(in crate::transfer) struct Extent {
    pub(in crate::transfer) length: usize,
    pub(in crate::transfer) lines: u64,
    pub(in crate::transfer) outcome: Checked,
}

/// The character between cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::transfer) struct Separator(pub(in crate::transfer) u8);

impl Separator {
    #[inline]
    fn is_padding(self, byte: u8) -> bool {
        (byte == b' ' || byte == b'\t') && byte != self.0
    }

    /// Replaces `cells` by those of the first row. Padding around a cell is no part of it.
    #[inline]
    pub(in crate::transfer) fn split(self, bytes: &[u8], cells: &mut Vec<Cell>) -> Extent {
        cells.clear();
        let (mut at, mut lines, mut outcome) = (0, 1, Ok(()));
        loop {
            while bytes.get(at).is_some_and(|&byte| self.is_padding(byte)) {
                at += 1;
            }
            let mut quoted = None;
            if bytes.get(at) == Some(&b'"') {
                let Some((end, has_quotes)) = closing_quote(bytes, at + 1) else {
                    let cause =
                        flaw(format_args!("the quote before {} is never closed", excerpt(&bytes[at + 1..])));
                    return Extent { length: bytes.len(), lines, outcome: Err(cause) };
                };
                lines += input::line_ends(&bytes[at..end]);
                quoted = Some(Cell { start: at + 1, end, is_quoted: true, has_quotes });
                at = end + 1;
            }
            let stop = memchr3(self.0, b'\n', b'\r', &bytes[at..]).map_or(bytes.len(), |length| at + length);
            let mut end = stop;
            while end > at && self.is_padding(bytes[end - 1]) {
                end -= 1;
            }
            if quoted.is_some() && end > at && outcome.is_ok() {
                let stray = excerpt(&bytes[at..end]);
                outcome = Err(flaw(format_args!(
                    "{stray} follows a closing quote; a quote within quotes is written twice"
                )));
            }
            if cells.len() < MAX_CELLS {
                cells.push(quoted.unwrap_or(Cell { start: at, end, is_quoted: false, has_quotes: false }));
            } else if outcome.is_ok() {
                outcome = Err(flaw(format_args!("the row has more than {MAX_CELLS} cells")));
            }
            if bytes.get(stop) != Some(&self.0) {
                let end = if bytes[stop..].starts_with(b"\r\n") { 2 } else { 1 };
                return Extent { length: bytes.len().min(stop + end), lines, outcome };
            }
            at = stop + 1;
        }
    }
}

/// Where the quoted text from `at` ends, and whether it has doubled quotes.
#[inline]
fn closing_quote(bytes: &[u8], mut at: usize) -> Option<(usize, bool)> {
    let mut has_quotes = false;
    loop {
        at += memchr(b'"', &bytes[at..])?;
        if bytes.get(at + 1) != Some(&b'"') {
            return Some((at, has_quotes));
        }
        (at, has_quotes) = (at + 2, true);
    }
}

impl Cutter for Separator {
    /// Goes from quote to quote, and keeps the last line end between quoted cells.
    fn cut(&self, bytes: &[u8]) -> (usize, u64) {
        let bytes = &bytes[..input::whole_lines(bytes)];
        let (mut length, mut at) = (0, 0);
        loop {
            let quote = memchr(b'"', &bytes[at..]).map_or(bytes.len(), |distance| at + distance);
            length = memchr::memrchr2(b'\n', b'\r', &bytes[at..quote]).map_or(length, |end| at + end + 1);
            let before = bytes[..quote].iter().rfind(|&&byte| !self.is_padding(byte));
            let opens = before.is_none_or(|byte| [self.0, b'\n', b'\r'].contains(byte));
            let end = match quote < bytes.len() {
                true if opens => closing_quote(bytes, quote + 1).map(|(end, _)| end),
                is_quote => is_quote.then_some(quote),
            };
            match end {
                Some(end) => at = end + 1,
                None => return (length, input::line_ends(&bytes[..length])),
            }
        }
    }
}
