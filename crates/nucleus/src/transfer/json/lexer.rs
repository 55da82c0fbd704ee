//! The tokens of JSON text, borrowed from it, so that numbers stay exact and nothing is allocated.

use crate::transfer::{Checked, Flaw, excerpt, flaw};

/// A string as it stands between its quotes.
#[derive(Clone, Copy)]
pub(in crate::transfer) struct Quoted<'a> {
    raw: &'a [u8],
    has_escapes: bool,
}

/// A value, or the bracket that opens one.
#[derive(Clone, Copy)]
pub(in crate::transfer) enum Token<'a> {
    Text(Quoted<'a>),
    Number(&'a [u8]),
    Bool(bool),
    Null,
    Array,
    Object,
}

#[derive(Clone)]
pub(in crate::transfer) struct Lexer<'a> {
    rest: &'a [u8],
    /// The last token opened an array or object, so no comma is due.
    is_first: bool,
}

impl<'a> Lexer<'a> {
    pub(in crate::transfer) fn new(text: &'a [u8]) -> Self {
        Self { rest: text, is_first: false }
    }

    /// Opens the object that a line of JSON Lines holds; `None` for an empty line.
    pub(in crate::transfer) fn of_line(line: &'a [u8]) -> Checked<Option<Self>> {
        match line.trim_ascii() {
            [] => Ok(None),
            [b'{'] | [b'[', ..] => Err(flaw(
                "this is a JSON document, not JSON Lines with one whole object a line; `jq -c '.[]'` converts an array",
            )),
            [b'{', rest @ ..] => Ok(Some(Self { rest, is_first: true })),
            other => Err(Self::new(other).expected("an object in braces")),
        }
    }

    #[cold]
    fn expected(&self, what: &str) -> Flaw {
        match self.rest {
            [] => flaw(format_args!("the JSON ends where {what} should follow")),
            rest => flaw(format_args!("the JSON should have {what} at {}", excerpt(rest))),
        }
    }

    #[inline]
    fn eat(&mut self, byte: u8) -> bool {
        self.rest = self.rest.trim_ascii_start();
        let found = self.rest.first() == Some(&byte);
        self.rest = &self.rest[usize::from(found)..];
        found
    }

    pub(in crate::transfer) fn end(&mut self) -> Checked {
        if self.rest.trim_ascii().is_empty() { Ok(()) } else { Err(self.expected("nothing more")) }
    }

    #[inline]
    pub(in crate::transfer) fn token(&mut self) -> Checked<Token<'a>> {
        self.rest = self.rest.trim_ascii_start();
        let (token, length) = match self.rest {
            [b'"', ..] => return self.quoted().map(Token::Text),
            [b'-' | b'0'..=b'9', ..] => {
                let is_part = |byte: &&u8| matches!(byte, b'0'..=b'9' | b'-' | b'+' | b'.' | b'e' | b'E');
                let length = self.rest.iter().take_while(is_part).count();
                (Token::Number(&self.rest[..length]), length)
            }
            [b'[', ..] => (Token::Array, 1),
            [b'{', ..] => (Token::Object, 1),
            [b'n', b'u', b'l', b'l', ..] => (Token::Null, 4),
            [b't', b'r', b'u', b'e', ..] => (Token::Bool(true), 4),
            [b'f', b'a', b'l', b's', b'e', ..] => (Token::Bool(false), 5),
            _ => return Err(self.expected("a value")),
        };
        self.rest = &self.rest[length..];
        self.is_first = matches!(token, Token::Array | Token::Object);
        Ok(token)
    }

    #[inline]
    fn quoted(&mut self) -> Checked<Quoted<'a>> {
        if !self.eat(b'"') {
            return Err(self.expected("a name in double quotes"));
        }
        let (mut at, mut has_escapes) = (0, false);
        loop {
            let found = self.rest.get(at..).and_then(|rest| memchr::memchr2(b'"', b'\\', rest));
            at += found.ok_or_else(|| Self::new(&[]).expected("a closing quote"))?;
            if self.rest[at] == b'"' {
                let raw = &self.rest[..at];
                self.rest = &self.rest[at + 1..];
                return Ok(Quoted { raw, has_escapes });
            }
            (at, has_escapes) = (at + 2, true);
        }
    }

    /// Whether another member follows before `close`.
    #[inline]
    fn more(&mut self, close: u8) -> Checked<bool> {
        let is_first = std::mem::take(&mut self.is_first);
        if self.eat(close) {
            Ok(false)
        } else if is_first || self.eat(b',') {
            Ok(true)
        } else {
            Err(self.expected(&format!("a comma or {}", char::from(close))))
        }
    }

    /// The next value of an array.
    pub(in crate::transfer) fn element(&mut self) -> Checked<Option<Token<'a>>> {
        self.more(b']')?.then(|| self.token()).transpose()
    }

    /// The next key of an object. Its value comes next.
    #[inline]
    pub(in crate::transfer) fn key(&mut self) -> Checked<Option<Quoted<'a>>> {
        if !self.more(b'}')? {
            return Ok(None);
        }
        let key = self.quoted()?;
        if self.eat(b':') { Ok(Some(key)) } else { Err(self.expected("a colon")) }
    }

    /// The digits of `{"hex":"C4FF"}`, if that is the object just opened.
    pub(in crate::transfer) fn hex(&mut self) -> Option<&'a [u8]> {
        let mut ahead = self.clone();
        let is_hex = ahead.key().ok()??.raw == super::HEX_KEY.as_bytes();
        let (Ok(Token::Text(digits)), Ok(None), true) = (ahead.token(), ahead.key(), is_hex) else {
            return None;
        };
        *self = ahead;
        Some(digits.raw)
    }

    /// Passes over a value of any depth.
    pub(in crate::transfer) fn skip(&mut self) -> Checked {
        let mut open = Vec::new();
        loop {
            match self.token()? {
                Token::Array => open.push(b']'),
                Token::Object => open.push(b'}'),
                _ => {}
            }
            loop {
                let Some(&close) = open.last() else { return Ok(()) };
                if if close == b']' { self.more(close)? } else { self.key()?.is_some() } {
                    break;
                }
                open.pop();
            }
        }
    }
}

impl<'a> Quoted<'a> {
    /// The text that it stands for: itself, or `scratch`.
    #[inline]
    pub(in crate::transfer) fn text<'s>(self, scratch: &'s mut Vec<u8>) -> Checked<&'s [u8]>
    where
        'a: 's,
    {
        if !self.has_escapes {
            return Ok(self.raw);
        }
        scratch.clear();
        let mut rest = self.raw;
        while let Some(at) = memchr::memchr(b'\\', rest) {
            scratch.extend_from_slice(&rest[..at]);
            let bad = || flaw(format_args!("{} starts with an invalid escape", excerpt(&rest[at..])));
            let (character, length) = escape(&rest[at..]).ok_or_else(bad)?;
            scratch.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
            rest = &rest[at + length..];
        }
        scratch.extend_from_slice(rest);
        Ok(scratch)
    }
}

/// The character that the escape at the start of `text` stands for, and the escape's length.
fn escape(text: &[u8]) -> Option<(char, usize)> {
    let unit = |at: usize| {
        let digits = text.get(at..at + 6)?.strip_prefix(b"\\u")?;
        digits.iter().try_fold(0, |sum, &digit| Some(sum << 4 | char::from(digit).to_digit(16)? as u16))
    };
    let character = match *text.get(1)? {
        byte @ (b'"' | b'\\' | b'/') => char::from(byte),
        b'b' => '\u{8}',
        b'f' => '\u{c}',
        b'n' => '\n',
        b'r' => '\r',
        b't' => '\t',
        _ => {
            let character = char::decode_utf16([unit(0)?].into_iter().chain(unit(6))).next()?.ok()?;
            return Some((character, 6 * character.len_utf16()));
        }
    };
    Some((character, 2))
}
