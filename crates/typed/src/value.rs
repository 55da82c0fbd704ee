//! The value of a field.

use std::fmt;
use std::ops::Index;

use crate::Record;

/// What a field holds. Most Rust values convert to it with `into`.
///
/// A field that was never set reads as empty text or zero; only an NC field can be [`Null`](Self::Null).
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// SQL NULL. Written to a field without NC, it empties the field.
    #[default]
    Null,
    /// An A or W field, without trailing blanks unless it has NB.
    Text(String),
    /// An F, P or U field, or a B field of up to eight bytes. Decimal places are not applied, and a
    /// date or time is the number that its mask gives.
    Integer(i128),
    /// A G field.
    Float(f64),
    /// An NV field, an A field that is not UTF-8, or a long B field with its highest byte first.
    Bytes(Vec<u8>),
    /// The values of an MU field.
    List(Vec<Value>),
    /// The occurrences of a periodic group.
    Occurrences(Vec<Record>),
}

impl Value {
    /// Whether this is SQL NULL.
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// The text, if this is text.
    pub fn as_str(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// The bytes, if this is bytes or text.
    pub fn as_bytes(&self) -> Option<&[u8]> {
        if let Self::Bytes(bytes) = self { Some(bytes) } else { self.as_str().map(str::as_bytes) }
    }

    /// The integer, if this is one and fits `T`.
    pub fn as_integer<T: TryFrom<i128>>(&self) -> Option<T> {
        if let Self::Integer(number) = *self { number.try_into().ok() } else { None }
    }

    /// The number, if this is a float or an integer. A big integer is rounded.
    pub fn as_f64(&self) -> Option<f64> {
        if let Self::Float(number) = *self {
            Some(number)
        } else {
            self.as_integer().map(|number: i128| number as f64)
        }
    }

    /// The values, if this is an MU field; else none.
    pub fn values(&self) -> &[Value] {
        if let Self::List(values) = self { values } else { &[] }
    }

    /// The occurrences, if this is a periodic group; else none.
    pub fn occurrences(&self) -> &[Record] {
        if let Self::Occurrences(occurrences) = self { occurrences } else { &[] }
    }

    pub(crate) fn kind(&self) -> &'static str {
        match self {
            Self::Null => "NULL",
            Self::Text(_) => "text",
            Self::Integer(_) => "an integer",
            Self::Float(_) => "a float",
            Self::Bytes(_) => "bytes",
            Self::List(_) => "a list",
            Self::Occurrences(_) => "occurrences",
        }
    }

    /// Like `Display`, with text in quotes.
    pub(crate) fn quoted(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Self::Text(text) = self { write!(f, "{text:?}") } else { write!(f, "{self}") }
    }
}

/// A value of an MU field, counted from 0.
impl Index<usize> for Value {
    type Output = Self;

    fn index(&self, index: usize) -> &Self {
        &self.values()[index]
    }
}

pub(crate) fn enclosed<T>(
    f: &mut fmt::Formatter<'_>,
    [open, close]: [&str; 2],
    items: impl IntoIterator<Item = T>,
    show: impl Fn(T, &mut fmt::Formatter<'_>) -> fmt::Result,
) -> fmt::Result {
    f.write_str(open)?;
    for (place, item) in items.into_iter().enumerate() {
        f.write_str(if place == 0 { "" } else { ", " })?;
        show(item, f)?;
    }
    f.write_str(close)
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.pad("NULL"),
            Self::Text(text) => f.pad(text),
            Self::Integer(number) => number.fmt(f),
            Self::Float(number) => number.fmt(f),
            Self::Bytes(bytes) => {
                f.write_str("X'")?;
                bytes.iter().try_for_each(|byte| write!(f, "{byte:02X}"))?;
                f.write_str("'")
            }
            Self::List(values) => enclosed(f, ["[", "]"], values, Self::quoted),
            Self::Occurrences(occurrences) => enclosed(f, ["[", "]"], occurrences, Record::fmt),
        }
    }
}

macro_rules! conversions {
    ($($variant:ident: $($from:ty),*;)*) => {$($(
        impl From<$from> for Value {
            fn from(value: $from) -> Self {
                Self::$variant(value.into())
            }
        }
    )*)*};
}

conversions! {
    Text: &str, String, &String;
    Integer: i8, i16, i32, i64, i128, u16, u32, u64;
    Float: f32, f64;
    Bytes: &[u8], Vec<u8>;
    Occurrences: Vec<Record>;
}

impl<const N: usize> From<&[u8; N]> for Value {
    fn from(bytes: &[u8; N]) -> Self {
        Self::Bytes(bytes.into())
    }
}

impl<const N: usize> From<[Record; N]> for Value {
    fn from(occurrences: [Record; N]) -> Self {
        Self::Occurrences(occurrences.into())
    }
}

impl<T: Into<Value>, const N: usize> From<[T; N]> for Value {
    fn from(values: [T; N]) -> Self {
        values.into_iter().collect()
    }
}

impl<T: Into<Value>> From<Vec<T>> for Value {
    fn from(values: Vec<T>) -> Self {
        values.into_iter().collect()
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

impl<T: Into<Value>> FromIterator<T> for Value {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        Self::List(values.into_iter().map(Into::into).collect())
    }
}

impl PartialEq<&str> for Value {
    fn eq(&self, text: &&str) -> bool {
        self.as_str() == Some(text)
    }
}

impl PartialEq<i64> for Value {
    fn eq(&self, number: &i64) -> bool {
        self.as_integer() == Some(*number)
    }
}
