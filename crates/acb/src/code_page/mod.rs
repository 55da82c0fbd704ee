//! Single-byte code pages.
//!
//! Invariant: each page maps one to one onto the bytes of ISO 8859-1, so any bytes survive a round
//! trip. A character that ISO 8859-1 lacks takes the place of the one it displaced: the euro sign
//! of page 1140 becomes the currency sign. [`CodePage::to_char`] gives the true character.

mod tables;

use std::fmt;
use std::hash::{Hash, Hasher};

use crate::Charset;

struct Table {
    to_latin1: [u8; 256],
    from_latin1: [u8; 256],
}

impl Table {
    const IDENTITY: Self = {
        let mut bytes = [0; 256];
        let mut byte = 0;
        while byte < 256 {
            bytes[byte] = byte as u8;
            byte += 1;
        }
        Self::new(&bytes)
    };

    const fn new(to_latin1: &[u8; 256]) -> Self {
        let mut from_latin1 = [0; 256];
        let mut byte = 0;
        while byte < 256 {
            from_latin1[to_latin1[byte] as usize] = byte as u8;
            byte += 1;
        }
        Self { to_latin1: *to_latin1, from_latin1 }
    }
}

struct Page {
    number: u16,
    table: &'static Table,
    /// The bytes whose character is not in ISO 8859-1.
    beyond_latin1: &'static [(u8, char)],
}

/// A single-byte code page, known by its IBM number.
#[derive(Clone, Copy)]
pub struct CodePage(&'static Page);

macro_rules! code_pages {
    ($($name:ident $number:literal $text:literal $table:expr, $beyond:expr;)*) => {
        impl CodePage {
            $(
                #[doc = concat!($number, ": ", $text, ".")]
                pub const $name: Self = Self(&Page { number: $number, table: &$table, beyond_latin1: $beyond });
            )*

            /// Every page, in the order of their numbers.
            pub const ALL: &'static [Self] = &[$(Self::$name),*];
        }
    };
}

const EURO: &[(u8, char)] = &[(0x9F, '€')];

code_pages! {
    IBM037 37 "EBCDIC for the USA and Canada" tables::IBM037, &[];
    IBM273 273 "EBCDIC for Germany and Austria" tables::IBM273, &[];
    IBM285 285 "EBCDIC for the United Kingdom" tables::IBM285, &[];
    IBM297 297 "EBCDIC for France" tables::IBM297, &[];
    IBM500 500 "international EBCDIC" tables::IBM500, &[];
    LATIN1 819 "ISO 8859-1" Table::IDENTITY, &[];
    LATIN9 923 "ISO 8859-15" Table::IDENTITY, tables::LATIN9;
    IBM1047 1047 "EBCDIC for Unix on z/OS" tables::IBM1047, &[];
    IBM1140 1140 "page 037 with the euro sign" tables::IBM037, EURO;
    IBM1141 1141 "page 273 with the euro sign" tables::IBM273, EURO;
    IBM1148 1148 "page 500 with the euro sign" tables::IBM500, EURO;
    WINDOWS1252 1252 "Windows for Western Europe" Table::IDENTITY, tables::WINDOWS1252;
}

impl CodePage {
    /// The page with this number, as OP's `ACODE` gives it.
    pub fn from_number(number: u32) -> Option<Self> {
        Self::ALL.iter().copied().find(|page| u32::from(page.number()) == number)
    }

    /// The page of a caller that names none: 819 or 037.
    #[inline]
    pub const fn default_for(charset: Charset) -> Self {
        match charset {
            Charset::Ascii => Self::LATIN1,
            Charset::Ebcdic => Self::IBM037,
        }
    }

    /// The IBM number.
    #[inline]
    pub const fn number(self) -> u16 {
        self.0.number
    }

    /// The family that the page belongs to.
    #[inline]
    pub const fn charset(self) -> Charset {
        if self.from_latin1(b' ') == b' ' { Charset::Ascii } else { Charset::Ebcdic }
    }

    /// A byte of this page in ISO 8859-1.
    #[inline]
    pub const fn to_latin1(self, byte: u8) -> u8 {
        self.0.table.to_latin1[byte as usize]
    }

    /// A byte of ISO 8859-1 in this page.
    #[inline]
    pub const fn from_latin1(self, byte: u8) -> u8 {
        self.0.table.from_latin1[byte as usize]
    }

    /// Converts `text` from this page to ISO 8859-1.
    #[inline]
    pub fn decode(self, text: &mut [u8]) {
        text.iter_mut().for_each(|byte| *byte = self.to_latin1(*byte));
    }

    /// Converts `text` from ISO 8859-1 to this page.
    #[inline]
    pub fn encode(self, text: &mut [u8]) {
        text.iter_mut().for_each(|byte| *byte = self.from_latin1(*byte));
    }

    /// The character that a byte of this page stands for.
    #[inline]
    pub fn to_char(self, byte: u8) -> char {
        match self.0.beyond_latin1.iter().find(|(special, _)| *special == byte) {
            Some(&(_, character)) => character,
            None => char::from(self.to_latin1(byte)),
        }
    }

    /// The byte for a character, if this page has one.
    #[inline]
    pub fn from_char(self, character: char) -> Option<u8> {
        match u8::try_from(character) {
            Ok(latin1) => Some(self.from_latin1(latin1)).filter(|&byte| self.to_char(byte) == character),
            Err(_) => {
                self.0.beyond_latin1.iter().find(|(_, special)| *special == character).map(|&(byte, _)| byte)
            }
        }
    }
}

impl PartialEq for CodePage {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.number() == other.number()
    }
}

impl Eq for CodePage {}

impl Hash for CodePage {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.number().hash(state);
    }
}

impl fmt::Debug for CodePage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CodePage({:03})", self.number())
    }
}
