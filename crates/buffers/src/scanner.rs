//! The tokens that format, search and OP buffers share.
//!
//! A scanner never looks past the closing period for anything but a saved list's name, since
//! callers leave old text there.

use nucleus_acb::{BufferKind, Fault, FieldName, Response};

use crate::{Comparator, DateTimeMask, EditMask, Format};

/// Subcodes of responses 40 and 60.
pub(crate) mod syntax {
    pub(crate) const ENDS_EARLY: u16 = 1;
    pub(crate) const BAD_TOKEN: u16 = 2;
    pub(crate) const LONG_LITERAL: u16 = 3;
    pub(crate) const EMPTY_LITERAL: u16 = 4;
    pub(crate) const NO_SEPARATOR: u16 = 5;
    pub(crate) const NO_PARENTHESIS: u16 = 6;
    pub(crate) const EMPTY_CRITERION: u16 = 7;
    pub(crate) const BAD_WORD: u16 = 8;
    pub(crate) const BAD_MASK: u16 = 9;
    pub(crate) const AFTER_NAME: u16 = 10;
    pub(crate) const BAD_INDEX: u16 = 11;
    pub(crate) const BAD_NUMBER: u16 = 12;
    pub(crate) const BAD_SEGMENT: u16 = 13;
    pub(crate) const BAD_LENGTH_INDICATOR: u16 = 14;
    pub(crate) const BAD_DAYLIGHT_INDICATOR: u16 = 15;
    pub(crate) const BAD_DATE_MASK: u16 = 16;
    pub(crate) const SEGMENT_RANGE: u16 = 17;
}

const MAX_LITERAL_LEN: usize = 255;

#[derive(Clone)]
pub(crate) struct Scanner<'a> {
    text: &'a [u8],
    pub(crate) at: usize,
    kind: BufferKind,
    /// The response for bad syntax. The next higher one is for well-formed nonsense.
    response: u16,
    /// The first piece of nonsense, reported only if the syntax holds to the end.
    deferred: Option<Fault>,
}

impl<'a> Scanner<'a> {
    pub(crate) fn new(text: &'a [u8], kind: BufferKind, response: u16) -> Self {
        Self { text, at: 0, kind, response, deferred: None }
    }

    pub(crate) fn rest(&self) -> &'a [u8] {
        self.text.get(self.at..).unwrap_or_default()
    }

    pub(crate) fn peek(&self) -> Option<u8> {
        self.text.get(self.at).copied()
    }

    pub(crate) fn at_digit(&self) -> bool {
        self.peek().is_some_and(|byte| byte.is_ascii_digit())
    }

    pub(crate) fn skip_blanks(&mut self) {
        while self.eat(b' ') {}
    }

    /// Takes `byte` if it comes next.
    pub(crate) fn eat(&mut self, byte: u8) -> bool {
        let found = self.peek() == Some(byte);
        self.at += usize::from(found);
        found
    }

    /// Takes `byte` and the blanks around it.
    pub(crate) fn eat_spaced(&mut self, byte: u8) -> bool {
        self.skip_blanks();
        let found = self.eat(byte);
        if found {
            self.skip_blanks();
        }
        found
    }

    pub(crate) fn expect(&mut self, byte: u8, subcode: u16) -> Result<(), Fault> {
        self.skip_blanks();
        if self.eat(byte) { Ok(()) } else { Err(self.fault(subcode)) }
    }

    /// A syntax fault here. Running out of text, or into the zeros that fill a buffer, ends early.
    pub(crate) fn fault(&self, subcode: u16) -> Fault {
        let ended = matches!(self.peek(), None | Some(0));
        self.fault_at(self.at, if ended { syntax::ENDS_EARLY } else { subcode })
    }

    pub(crate) fn fault_at(&self, offset: usize, subcode: u16) -> Fault {
        Fault::new(Response(self.response), subcode).at(self.kind, offset)
    }

    /// Notes something that is well-formed but suits no file.
    pub(crate) fn defer(&mut self, offset: usize, subcode: u16, field: Option<FieldName>) {
        let fault = Fault::new(Response(self.response + 1), subcode).at(self.kind, offset);
        self.deferred.get_or_insert(field.map_or(fault, |name| fault.field(name)));
    }

    /// Takes the closing period and returns the length of the text.
    pub(crate) fn finish(&mut self) -> Result<usize, Fault> {
        self.expect(b'.', syntax::NO_SEPARATOR)?;
        self.deferred.map_or(Ok(self.at), Err)
    }

    /// The letters and digits that come next.
    pub(crate) fn peek_word(&self) -> &'a [u8] {
        let rest = self.rest();
        &rest[..rest.iter().take_while(|byte| byte.is_ascii_alphanumeric()).count()]
    }

    pub(crate) fn word(&mut self) -> &'a [u8] {
        let word = self.peek_word();
        self.at += word.len();
        word
    }

    pub(crate) fn digits(&mut self) -> &'a [u8] {
        let rest = self.rest();
        let count = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        self.at += count;
        &rest[..count]
    }

    /// A number below 2³¹.
    pub(crate) fn number(&mut self) -> Result<u32, Fault> {
        if !self.at_digit() {
            return Err(self.fault(syntax::BAD_NUMBER));
        }
        let start = self.at;
        let push = |number: i32, digit: &u8| number.checked_mul(10)?.checked_add(i32::from(digit - b'0'));
        let number = self.digits().iter().try_fold(0, push);
        number.map(i32::unsigned_abs).ok_or_else(|| self.fault_at(start, syntax::BAD_NUMBER))
    }

    pub(crate) fn name(&mut self) -> Result<FieldName, Fault> {
        match *self.rest() {
            [first] | [first, 0, ..] if first.is_ascii_alphabetic() => {
                Err(self.fault_at(self.at + 1, syntax::ENDS_EARLY))
            }
            [first, second, ..] if first.is_ascii_alphabetic() => {
                let name = FieldName::new([first, second]).ok_or_else(|| self.fault(syntax::BAD_WORD))?;
                self.at += 2;
                Ok(name)
            }
            _ => Err(self.fault(syntax::BAD_TOKEN)),
        }
    }

    /// Checks that the token which began with `name` ends here.
    pub(crate) fn end_of_name(&self, name: FieldName, subcode: u16) -> Result<(), Fault> {
        match self.peek() {
            Some(b',' | b'.' | b' ') => Ok(()),
            _ => Err(self.fault(subcode).field(name)),
        }
    }

    /// The text between quotes; the scanner is at the opening one.
    pub(crate) fn literal(&mut self) -> Result<&'a [u8], Fault> {
        let inner = self.rest().get(1..).unwrap_or_default();
        match inner.iter().take(MAX_LITERAL_LEN + 1).position(|byte| *byte == b'\'') {
            None => Err(self.fault(syntax::LONG_LITERAL)),
            Some(0) => Err(self.fault(syntax::EMPTY_LITERAL)),
            Some(length) => {
                self.at += length + 2;
                Ok(&inner[..length])
            }
        }
    }

    /// Runs `read` after the next comma. If it finds nothing, the comma is left too.
    pub(crate) fn after_comma<T>(
        &mut self,
        read: impl FnOnce(&mut Self) -> Result<Option<T>, Fault>,
    ) -> Result<Option<T>, Fault> {
        let start = self.at;
        let found = if self.eat_spaced(b',') { read(self)? } else { None };
        if found.is_none() {
            self.at = start;
        }
        Ok(found)
    }

    /// A length override, which `nX` is not.
    pub(crate) fn length(&mut self) -> Result<Option<u32>, Fault> {
        if !self.at_digit() {
            return Ok(None);
        }
        let length = self.number()?;
        Ok((self.peek() != Some(b'X')).then_some(length))
    }

    pub(crate) fn format(&mut self) -> Option<Format> {
        let [letter] = self.word() else { return None };
        Format::ALL.iter().copied().find(|format| format.letter() == *letter)
    }

    pub(crate) fn mask(&mut self) -> Result<Option<EditMask>, Fault> {
        let start = self.at;
        match self.rest() {
            [b'E', b'0'..=b'9', ..] => {
                self.at += 1;
                let number = u8::try_from(self.number()?).ok().filter(|number| (1..=15).contains(number));
                number
                    .map(|number| Some(EditMask::Numeric(number)))
                    .ok_or_else(|| self.fault_at(start, syntax::BAD_MASK))
            }
            [b'E', b'(', ..] => {
                self.at += 2;
                self.skip_blanks();
                let mask = DateTimeMask::from_keyword(self.word())
                    .ok_or_else(|| self.fault_at(start, syntax::BAD_DATE_MASK))?;
                self.expect(b')', syntax::BAD_DATE_MASK)?;
                Ok(Some(EditMask::DateTime(mask)))
            }
            _ => Ok(None),
        }
    }

    pub(crate) fn comparator(&mut self) -> Option<Comparator> {
        let (comparator, length) = match self.rest() {
            [b'=', ..] => (Comparator::Eq, 1),
            [b'<', ..] => (Comparator::Lt, 1),
            [b'>', ..] => (Comparator::Gt, 1),
            rest => (Comparator::from_keyword(rest.get(..2)?)?, 2),
        };
        self.at += length;
        Some(comparator)
    }
}
