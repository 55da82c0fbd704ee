//! The compressed form of a record, byte by byte.
//!
//! Elementary fields follow one another in FDT order, with no names:
//!
//! ```text
//! value      01..7F data            the length counts itself
//!            80..BF ll data         8000 + length, counting both bytes
//!            C0 root:4 length:4     a large object outside the record (big-endian)
//!            data                   FI: the standard length, no length byte
//! null value 02 20 | 02 00 | 02 0F  text | binary, float | decimal;  01 with NB
//! empty      C1..FF                 1 to 63 fields that are NU and null, or SQL NULL
//! MU field   count value...
//! PE group   count occurrence...    a run of empty fields stays within one occurrence
//! count      00..BF | C0 02 hh ll
//! ```
//!
//! Empty fields at the end are left out, so a record also reads under an FDT with more fields.
//! Only the `C0` reference is our own; the rest is what Adabas returns for the format `C.`.

use nucleus_buffers::{Format, MAX_INDEX};

use super::layout::Slot;
use crate::{Lob, Malformed};

/// The bytes that a record spends on a large object outside it.
pub(crate) const REFERENCE_LEN: usize = 9;

const LONG: u8 = 0x80;
const ESCAPE: u8 = 0xC0;
const MAX_RUN: usize = 63;
/// See [`Writer::value_from`].
pub(crate) const SHORT_LEN: usize = 32;

/// One value of a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value<'a> {
    /// The stored value. The null value of every format (blanks, zero) is the empty slice.
    Stored(&'a [u8]),
    /// An NC field that has no value at all.
    SqlNull,
    /// An LB value that lives outside the record.
    Lob(Lob),
}

impl<'a> Value<'a> {
    /// Blanks or zero.
    pub const NULL: Self = Self::Stored(&[]);

    /// The bytes that the record itself holds of it.
    #[inline]
    pub(crate) fn stored(self) -> &'a [u8] {
        if let Self::Stored(bytes) = self { bytes } else { &[] }
    }

    /// The length of the stored value.
    pub(crate) fn len(self) -> usize {
        match self {
            Self::Stored(bytes) => bytes.len(),
            Self::SqlNull => 0,
            Self::Lob(lob) => lob.len() as usize,
        }
    }
}

/// A place between two fields of a compressed record.
#[derive(Clone, Copy)]
pub(crate) struct Cursor<'a> {
    rest: &'a [u8],
    /// Empty fields still to come before `rest`.
    run: usize,
}

impl<'a> Cursor<'a> {
    #[inline]
    pub(crate) fn new(record: &'a [u8]) -> Self {
        Self { rest: record, run: 0 }
    }

    /// The bytes not yet read.
    #[inline]
    pub(crate) fn remaining(&self) -> usize {
        self.rest.len()
    }

    /// The empty fields that are known to come next.
    #[inline]
    pub(crate) fn run(&self) -> usize {
        self.run
    }

    /// Steps over the next field if it is empty. `raw` fields have no byte that could start a run.
    #[inline(always)]
    pub(crate) fn take_empty(&mut self, raw: bool) -> bool {
        if self.run > 0 {
            self.run -= 1;
            return true;
        }
        match self.rest.split_first() {
            None => true,
            Some((&first, rest)) if first > ESCAPE && !raw => {
                (self.rest, self.run) = (rest, usize::from(first - ESCAPE - 1));
                true
            }
            Some(_) => false,
        }
    }

    /// The value of a field that is not MU.
    #[inline(always)]
    pub(crate) fn single(&mut self, slot: &Slot) -> Result<Value<'a>, Malformed> {
        if self.take_empty(slot.fixed_len != 0) { Ok(slot.absent()) } else { self.value(slot) }
    }

    /// The bytes of the next field as they are stored, if it has a one-byte length. It must be neither MU nor FI.
    #[inline(always)]
    pub(crate) fn short_value(&mut self) -> Option<&'a [u8]> {
        let len = *self.rest.first().filter(|&&len| len as i8 > 0 && self.run == 0)?;
        self.take(len.into()).ok().map(|bytes| &bytes[1..])
    }

    /// The count that opens an MU field or a periodic group.
    #[inline(always)]
    pub(crate) fn count(&mut self) -> Result<u16, Malformed> {
        if self.take_empty(false) {
            return Ok(0);
        }
        let (count, rest) = match *self.rest {
            [count @ ..ESCAPE, ref rest @ ..] => (count.into(), rest),
            [ESCAPE, 2, high, low, ref rest @ ..] => (u16::from_be_bytes([high, low]), rest),
            _ => return Err(Malformed),
        };
        // Every value and every occurrence takes at least a byte.
        if count > MAX_INDEX || usize::from(count) > rest.len() {
            return Err(Malformed);
        }
        self.rest = rest;
        Ok(count)
    }

    /// A value that is present.
    #[inline(always)]
    pub(crate) fn value(&mut self, slot: &Slot) -> Result<Value<'a>, Malformed> {
        if slot.fixed_len != 0 {
            return Ok(Value::Stored(trim_fixed(slot.format, self.take(slot.fixed_len.into())?)));
        }
        match self.rest.first() {
            Some(&len @ 1..LONG) => {
                let bytes = &self.take(len.into())?[1..];
                let is_null = matches!(*bytes, [only] if Some(only) == slot.null_byte);
                Ok(Value::Stored(if is_null { &bytes[..0] } else { bytes }))
            }
            _ => {
                let (value, rest) = long_value(self.rest, slot.large)?;
                self.rest = rest;
                Ok(value)
            }
        }
    }

    /// Steps over `fields` fields, none of them MU, FI or the start of a periodic group.
    #[inline(always)]
    pub(crate) fn skip_simple(&mut self, mut fields: usize) -> Result<(), Malformed> {
        if fields <= self.run {
            self.run -= fields;
            return Ok(());
        }
        fields -= std::mem::take(&mut self.run);
        while fields > 0 {
            match self.rest.split_first() {
                Some((&len, _)) if len as i8 > 0 => _ = self.take(len.into())?,
                Some((&first, rest)) if first > ESCAPE => {
                    let run = usize::from(first - ESCAPE);
                    (self.rest, self.run) = (rest, run.saturating_sub(fields));
                    fields = fields.saturating_sub(run);
                    continue;
                }
                Some(_) => self.rest = long_value(self.rest, true)?.1,
                None => break,
            }
            fields -= 1;
        }
        Ok(())
    }

    /// Steps over one field of any kind.
    #[inline(always)]
    pub(crate) fn skip_field(&mut self, slot: &Slot) -> Result<(), Malformed> {
        let values = if slot.multiple {
            self.count()?.into()
        } else {
            usize::from(!self.take_empty(slot.fixed_len != 0))
        };
        if slot.fixed_len != 0 {
            self.take(values * usize::from(slot.fixed_len)).map(drop)
        } else {
            self.skip_simple(values)
        }
    }

    /// Checks that no run crosses the edge of an occurrence.
    #[inline]
    pub(crate) fn edge(&self) -> Result<(), Malformed> {
        if self.run == 0 { Ok(()) } else { Err(Malformed) }
    }

    #[inline(always)]
    fn take(&mut self, len: usize) -> Result<&'a [u8], Malformed> {
        let (taken, rest) = self.rest.split_at_checked(len).ok_or(Malformed)?;
        self.rest = rest;
        Ok(taken)
    }
}

/// A value with a two-byte length or a reference, and what follows it.
#[cold]
fn long_value(bytes: &[u8], large: bool) -> Result<(Value<'_>, &[u8]), Malformed> {
    match *bytes {
        [high @ LONG..ESCAPE, low, ref rest @ ..] => {
            let len = u16::from_be_bytes([high - LONG, low]).checked_sub(2).ok_or(Malformed)?;
            let (value, rest) = rest.split_at_checked(len.into()).ok_or(Malformed)?;
            Ok((Value::Stored(value), rest))
        }
        [ESCAPE, ref rest @ ..] if large => {
            let (reference, rest) = rest.split_first_chunk().ok_or(Malformed)?;
            Ok((Value::Lob(Lob::from_bytes(*reference)?), rest))
        }
        _ => Err(Malformed),
    }
}

/// The two-byte length of a value of up to 16,381 bytes.
pub(crate) fn length_bytes(len: usize) -> [u8; 2] {
    (u16::from_be_bytes([LONG, 2]) + len as u16).to_be_bytes()
}

/// `bytes` without trailing blanks.
#[inline]
pub(crate) fn trim_blanks(bytes: &[u8]) -> &[u8] {
    trim_end(bytes, b' ')
}

#[inline]
fn trim_end(bytes: &[u8], fill: u8) -> &[u8] {
    let (head, words) = bytes.as_rchunks::<8>();
    let fill_word = u64::from_ne_bytes([fill; 8]);
    let len = match words.iter().rposition(|word| u64::from_le_bytes(*word) != fill_word) {
        Some(last) => {
            head.len() + 8 * last + 8
                - (u64::from_le_bytes(words[last]) ^ fill_word).leading_zeros() as usize / 8
        }
        None => head.iter().rposition(|&byte| byte != fill).map_or(0, |last| last + 1),
    };
    &bytes[..len]
}

/// The stored value within the standard length of an FI field.
#[inline]
fn trim_fixed(format: Format, mut bytes: &[u8]) -> &[u8] {
    match format {
        Format::Alpha | Format::Wide => return trim_blanks(bytes),
        Format::Float => return trim_end(bytes, 0),
        Format::Fixed => {
            while let [0, ..0x80, ..] | [0xFF, 0x80..=0xFF, ..] | [0] = bytes {
                bytes = &bytes[1..];
            }
        }
        Format::Binary => {
            while let [0, rest @ ..] = bytes {
                bytes = rest;
            }
        }
        Format::Packed | Format::Unpacked => {
            while let [0, ..] | [0x0F] = bytes {
                bytes = &bytes[1..];
            }
        }
    }
    bytes
}

/// Writes a compressed record, field by field.
pub(crate) struct Writer<'a> {
    out: &'a mut Vec<u8>,
    /// Empty fields not yet written; those still here at the end are left out.
    run: usize,
}

impl<'a> Writer<'a> {
    #[inline]
    pub(crate) fn new(out: &'a mut Vec<u8>) -> Self {
        out.clear();
        Self { out, run: 0 }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.out.len()
    }

    #[inline]
    pub(crate) fn empty(&mut self) {
        self.run += 1;
    }

    /// Writes the pending run of empty fields.
    #[inline]
    pub(crate) fn end_run(&mut self) {
        while self.run > 0 {
            let fields = self.run.min(MAX_RUN);
            self.out.push(ESCAPE + fields as u8);
            self.run -= fields;
        }
    }

    #[inline]
    pub(crate) fn count(&mut self, count: u16) {
        self.end_run();
        match count.to_be_bytes() {
            [0, low @ ..ESCAPE] => self.out.push(low),
            [high, low] => self.out.extend_from_slice(&[ESCAPE, 2, high, low]),
        }
    }

    /// Writes a stored value, which must be one that the field can [hold](Slot::holds).
    pub(crate) fn value(&mut self, slot: &Slot, stored: &[u8]) {
        self.end_run();
        if slot.fixed_len != 0 {
            return self.fixed(slot, stored);
        }
        match (stored.len(), slot.null_byte) {
            (0, Some(null)) => self.out.extend_from_slice(&[2, null]),
            (len @ ..0x7F, _) => self.out.push(len as u8 + 1),
            (len, _) => self.out.extend_from_slice(&length_bytes(len)),
        }
        self.out.extend_from_slice(stored);
    }

    /// Writes the first `len` bytes of `source` as a value. A short one is copied with what follows it
    /// and cut back, since a copy of constant size needs no call.
    #[inline(always)]
    pub(crate) fn value_from(&mut self, slot: &Slot, source: &[u8], len: usize) {
        match source.first_chunk::<SHORT_LEN>() {
            Some(chunk) if (1..=SHORT_LEN).contains(&len) && slot.fixed_len == 0 => {
                self.end_run();
                let end = self.out.len() + 1 + len;
                self.out.push(len as u8 + 1);
                self.out.extend_from_slice(chunk);
                self.out.truncate(end);
            }
            _ => self.value(slot, &source[..len]),
        }
    }

    pub(crate) fn lob(&mut self, lob: Lob) {
        self.end_run();
        self.out.push(ESCAPE);
        self.out.extend_from_slice(&lob.to_bytes());
    }

    fn fixed(&mut self, slot: &Slot, stored: &[u8]) {
        let (stored, fill, left_aligned) = match (slot.format, stored) {
            (Format::Alpha | Format::Wide, _) => (stored, b' ', true),
            (Format::Float, _) => (stored, 0, true),
            (Format::Fixed, [0x80..=0xFF, ..]) => (stored, 0xFF, false),
            (Format::Packed | Format::Unpacked, []) => (&[0x0F][..], 0, false),
            _ => (stored, 0, false),
        };
        let (start, len) = (self.out.len(), usize::from(slot.fixed_len));
        self.out.resize(start + len, fill);
        let at = if left_aligned { start } else { start + len - stored.len() };
        self.out[at..at + stored.len()].copy_from_slice(stored);
    }
}
