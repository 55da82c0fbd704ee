//! How the values of one field travel in a record or value buffer.
//!
//! Nearly all travel at their shortest, behind a length prefix, and numbers as zoned digits. So a
//! format buffer depends on the fields alone, and the database can keep what it compiles from it.

use std::fmt::{self, Write};
use std::sync::Arc;

use nucleus_acb::{ByteOrder, FieldName};
use nucleus_buffers::{AlphaEncoding, FieldType, Format, Options};

use crate::{Error, Result, Value};

/// The high nibble of the last zoned digit of a negative number; otherwise it is that of any digit.
const ZONE_MINUS: u8 = 0x70;

/// The length and format that a buffer asks for. Length 0 means a prefix.
#[derive(Clone, Copy)]
pub(crate) struct Form {
    length: u32,
    format: Format,
}

impl fmt::Display for Form {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{},{}", self.length, self.format)
    }
}

/// Which value of a field: its occurrence, and its place in the list, each from 1.
#[derive(Clone, Copy, Default)]
pub(crate) struct Address {
    pub(crate) occurrence: Option<usize>,
    pub(crate) index: Option<usize>,
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.occurrence, self.index) {
            (Some(occurrence), Some(index)) => write!(f, "{occurrence}({index})"),
            (Some(only), None) | (None, Some(only)) => only.fmt(f),
            (None, None) => Ok(()),
        }
    }
}

/// A format buffer in the making.
#[derive(Default)]
pub(crate) struct FormatText(String);

impl FormatText {
    pub(crate) fn push(&mut self, element: fmt::Arguments<'_>) {
        write!(self.0, "{element},").expect("writing to a string cannot fail");
    }

    pub(crate) fn finish(mut self) -> String {
        self.0.pop();
        self.0 + "."
    }
}

/// The bytes of a reply that are still to be decoded.
pub(crate) struct Reply<'a>(pub(crate) &'a [u8]);

impl<'a> Reply<'a> {
    pub(crate) fn take(&mut self, length: usize) -> Result<&'a [u8]> {
        self.0.split_off(..length).ok_or_else(|| Error::bad_reply("a record ends too early"))
    }

    pub(crate) fn unsigned(&mut self, length: usize) -> Result<usize> {
        let mut bytes = [0; 4];
        let start = if ByteOrder::NATIVE == ByteOrder::Little { 0 } else { 4 - length };
        bytes[start..start + length].copy_from_slice(self.take(length)?);
        Ok(u32::from_ne_bytes(bytes) as usize)
    }

    pub(crate) fn finish(self) -> Result<()> {
        if self.0.is_empty() { Ok(()) } else { Err(Error::bad_reply("a record is longer than its format")) }
    }
}

#[derive(Clone)]
pub(crate) struct Column {
    pub(crate) name: FieldName,
    /// The name as records share it.
    pub(crate) key: Arc<str>,
    pub(crate) ty: FieldType,
    pub(crate) form: Form,
}

impl Column {
    pub(crate) fn new(name: FieldName, ty: FieldType, is_super: bool) -> Self {
        let (length, format) = match ty.format {
            Format::Wide if is_super => (ty.length, Format::Wide),
            // Asked for as A, a superdescriptor is its parts as they stand, whatever their formats.
            _ if is_super => (ty.length, Format::Alpha),
            Format::Float => (ty.length, Format::Float),
            Format::Fixed | Format::Packed => (0, Format::Unpacked),
            format => (0, format),
        };
        Self { name, key: name.as_str().into(), ty, form: Form { length, format } }
    }

    pub(crate) fn has(&self, options: Options) -> bool {
        self.ty.has(options)
    }

    /// Asks for one value, after its null indicator if it can be NULL.
    pub(crate) fn push_element(&self, address: Address, format: &mut FormatText) {
        if self.has(Options::NC) {
            format.push(format_args!("{}{address}S", self.name));
        }
        format.push(format_args!("{}{address},{}", self.name, self.form));
    }

    /// Reads what [`push_element`](Self::push_element) asked for.
    pub(crate) fn read_element(&self, reply: &mut Reply<'_>) -> Result<Value> {
        let is_null = self.has(Options::NC) && reply.take(2)? != [0, 0];
        self.decode(reply).map(|value| if is_null { Value::Null } else { value })
    }

    /// Writes what [`push_element`](Self::push_element) announced.
    pub(crate) fn write_element(&self, value: &Value, out: &mut Vec<u8>) -> Result<()> {
        if self.has(Options::NC) {
            out.extend((-i16::from(value.is_null())).to_ne_bytes());
        }
        self.encode(value, out)
    }

    pub(crate) fn decode(&self, reply: &mut Reply<'_>) -> Result<Value> {
        let length = match self.form.length {
            0 => reply.unsigned(self.ty.prefix_len())?.checked_sub(self.ty.prefix_len()),
            fixed => Some(fixed as usize),
        };
        let bytes = reply.take(length.ok_or_else(|| Error::bad_reply("a length prefix is too small"))?)?;
        match self.form.format {
            Format::Alpha | Format::Wide => Ok(self.text(bytes)),
            Format::Binary => Ok(self.binary(bytes)),
            Format::Float => match (bytes.try_into(), bytes.try_into()) {
                (Ok(single), _) => Ok(f32::from_ne_bytes(single).into()),
                (_, Ok(double)) => Ok(f64::from_ne_bytes(double).into()),
                _ => Err(Error::bad_reply("a float has neither 4 nor 8 bytes")),
            },
            _ => zoned(bytes).map(Value::Integer).ok_or_else(|| Error::bad_reply("a number has a bad digit")),
        }
    }

    fn text(&self, mut bytes: &[u8]) -> Value {
        while let ([rest @ .., b' '], false) = (bytes, self.has(Options::NB)) {
            bytes = rest;
        }
        if self.ty.format == Format::Alpha && self.has(Options::NV) {
            bytes.into()
        } else if self.is_latin1() {
            Value::Text(bytes.iter().copied().map(char::from).collect())
        } else {
            std::str::from_utf8(bytes).map_or_else(|_| bytes.into(), Value::from)
        }
    }

    fn binary(&self, bytes: &[u8]) -> Value {
        let mut bytes = bytes.to_vec();
        self.reorder(&mut bytes);
        let significant = &bytes[bytes.iter().take_while(|&&byte| byte == 0).count()..];
        if matches!(self.ty.length, 1..=8) && significant.len() < 16 {
            return Value::Integer(
                significant.iter().fold(0, |number, &byte| number << 8 | i128::from(byte)),
            );
        }
        let zeros = (self.ty.length as usize).saturating_sub(significant.len());
        Value::Bytes([&vec![0; zeros], significant].concat())
    }

    /// Between highest byte first and the order of a buffer, either way.
    fn reorder(&self, binary: &mut [u8]) {
        if ByteOrder::NATIVE == ByteOrder::Little && !self.has(Options::HF) {
            binary.reverse();
        }
    }

    fn is_latin1(&self) -> bool {
        self.ty.format == Format::Alpha && self.ty.alpha == AlphaEncoding::Latin1
    }

    /// NULL is written as the empty value.
    pub(crate) fn encode(&self, value: &Value, out: &mut Vec<u8>) -> Result<()> {
        let prefix = if self.form.length == 0 { self.ty.prefix_len() } else { 0 };
        let start = out.len();
        out.resize(start + prefix, 0);
        self.encode_bare(value, out)?;
        let length = out.len() - start - prefix;
        let limit = match self.form {
            Form { length: 0, format } if format.is_text() => self.ty.max_len().max(format.max_len()),
            Form { length: 0, format } => format.max_len(),
            Form { length, .. } => length,
        };
        if length > limit as usize {
            return Err(Error::unsuitable(
                self.name,
                format!("the value takes {length} bytes, of at most {limit}"),
            ));
        }
        match prefix {
            0 => out.resize(start + limit as usize, b' '),
            1 => out[start] = (length + prefix) as u8,
            2 => out[start..start + 2].copy_from_slice(&((length + prefix) as u16).to_ne_bytes()),
            _ => out[start..start + 4].copy_from_slice(&((length + prefix) as u32).to_ne_bytes()),
        }
        Ok(())
    }

    fn encode_bare(&self, value: &Value, out: &mut Vec<u8>) -> Result<()> {
        let start = out.len();
        let unsuitable = |cause: String| Error::unsuitable(self.name, cause);
        match (self.form.format, value) {
            (Format::Float, Value::Null | Value::Integer(_) | Value::Float(_)) => {
                let number = value.as_f64().unwrap_or(0.0);
                match self.form.length {
                    8 => out.extend(number.to_ne_bytes()),
                    _ if (number as f32).is_finite() == number.is_finite() => {
                        out.extend((number as f32).to_ne_bytes())
                    }
                    _ => return Err(unsuitable(format!("{number:e} does not fit four bytes"))),
                }
            }
            (_, Value::Null) => {}
            (Format::Alpha, Value::Text(text)) if self.is_latin1() => {
                for character in text.chars() {
                    out.push(
                        character
                            .try_into()
                            .map_err(|_| unsuitable(format!("ISO 8859-1 has no {character}")))?,
                    );
                }
            }
            (Format::Alpha | Format::Wide, Value::Text(text)) => out.extend(text.as_bytes()),
            (Format::Alpha | Format::Wide | Format::Binary, Value::Bytes(bytes)) => out.extend(bytes),
            (Format::Binary, Value::Integer(number @ 0..)) => {
                out.extend(&number.to_be_bytes()[number.leading_zeros() as usize / 8..]);
            }
            (Format::Binary, Value::Integer(_)) => {
                return Err(unsuitable("format B has no negative numbers".into()));
            }
            (Format::Unpacked, Value::Integer(number)) => {
                out.extend(number.unsigned_abs().to_string().bytes());
                if let (Some(last), ..0) = (out.last_mut(), number) {
                    *last |= ZONE_MINUS;
                }
            }
            _ => {
                return Err(unsuitable(format!(
                    "a field of format {} cannot take {}",
                    self.ty.format,
                    value.kind()
                )));
            }
        }
        if self.form.format == Format::Binary {
            self.reorder(&mut out[start..]);
        }
        Ok(())
    }
}

fn zoned(digits: &[u8]) -> Option<i128> {
    let Some((&last, leading)) = digits.split_last() else { return Some(0) };
    let is_negative = last & 0xF0 == ZONE_MINUS;
    let last = if is_negative { b'0' | last & 0x0F } else { last };
    let magnitude = leading.iter().chain([&last]).try_fold(0i128, |number, &digit| {
        number.checked_mul(10)?.checked_add(char::from(digit).to_digit(10)?.into())
    })?;
    Some(if is_negative { -magnitude } else { magnitude })
}
