//! Text between UTF-8, UTF-16 and single-byte code pages.

use nucleus_acb::{ByteOrder, CodePage, Fault};

use super::{DOES_NOT_FIT, unconvertible};
use crate::{AlphaEncoding, Encoding, FieldType, Format, WideEncoding};

pub(super) const ODD_LENGTH: Fault = unconvertible(6);

/// How characters are laid down as bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Chars {
    Utf8,
    Utf16(ByteOrder),
    Page(CodePage),
}

impl Chars {
    pub(super) fn stored(ty: &FieldType) -> Self {
        match (ty.format, ty.alpha) {
            (Format::Alpha, AlphaEncoding::Latin1) => Self::Page(CodePage::LATIN1),
            _ => Self::Utf8,
        }
    }

    /// What a caller means by `format`. Its A values are like the file's unless it named a code page.
    pub(super) fn in_buffer(ty: &FieldType, format: Format, encoding: &Encoding) -> Self {
        match (format, encoding.wide()) {
            (Format::Wide, WideEncoding::Utf8) => Self::Utf8,
            (Format::Wide, WideEncoding::Utf16(order)) => Self::Utf16(order.unwrap_or(encoding.byte_order())),
            (Format::Wide, WideEncoding::SingleByte(page)) => Self::Page(page),
            _ if encoding.code_page() == CodePage::LATIN1 && ty.alpha == AlphaEncoding::Utf8 => Self::Utf8,
            _ => Self::Page(encoding.code_page()),
        }
    }

    /// The bytes of one character; 55 if there are none.
    pub(super) fn encode(self, character: char, bytes: &mut [u8; 4]) -> Result<&[u8], Fault> {
        let length = match self {
            Self::Utf8 => character.encode_utf8(bytes).len(),
            Self::Utf16(order) => {
                for (pair, unit) in
                    bytes.as_chunks_mut().0.iter_mut().zip(character.encode_utf16(&mut [0; 2]))
                {
                    *pair = order.u16_bytes(*unit);
                }
                2 * character.len_utf16()
            }
            Self::Page(page) => {
                bytes[0] = page.from_char(character).ok_or(DOES_NOT_FIT)?;
                1
            }
        };
        Ok(&bytes[..length])
    }

    /// Visits each character. A byte that is not UTF-8 counts as ISO 8859-1, which is what callers with
    /// a code page leave in A fields.
    pub(super) fn decode<E: From<Fault>>(
        self,
        text: &[u8],
        mut visit: impl FnMut(char) -> Result<(), E>,
    ) -> Result<(), E> {
        match self {
            Self::Utf8 => text.utf8_chunks().try_for_each(|chunk| {
                chunk
                    .valid()
                    .chars()
                    .chain(chunk.invalid().iter().map(|byte| char::from(*byte)))
                    .try_for_each(&mut visit)
            }),
            Self::Utf16(order) => {
                let (pairs, []) = text.as_chunks::<2>() else { return Err(ODD_LENGTH.into()) };
                char::decode_utf16(pairs.iter().map(|pair| order.read_u16(pair)))
                    .try_for_each(|character| visit(character.map_err(|_| DOES_NOT_FIT)?))
            }
            Self::Page(page) => text.iter().try_for_each(|byte| visit(page.to_char(*byte))),
        }
    }

    /// Appends `text` in the encoding `to`.
    pub(super) fn append(self, text: &[u8], to: Self, out: &mut Vec<u8>) -> Result<(), Fault> {
        self.decode(text, |character| {
            to.encode(character, &mut [0; 4]).map(|bytes| out.extend_from_slice(bytes))
        })
    }

    /// Writes as many whole characters as fit, in the encoding `to`. Returns their length, and whether
    /// that was all.
    pub(super) fn write(self, text: &[u8], to: Self, out: &mut [u8]) -> Result<(usize, bool), Fault> {
        let mut length = 0;
        // An error without a fault means that `out` is full.
        let outcome = self.decode::<Option<Fault>>(text, |character| {
            let mut bytes = [0; 4];
            let bytes = to.encode(character, &mut bytes)?;
            out.get_mut(length..length + bytes.len()).ok_or(None)?.copy_from_slice(bytes);
            length += bytes.len();
            Ok(())
        });
        match outcome {
            Err(Some(fault)) => Err(fault),
            _ => Ok((length, outcome.is_ok())),
        }
    }

    pub(super) fn pad(self, out: &mut [u8]) {
        match self {
            Self::Utf8 => out.fill(b' '),
            Self::Utf16(order) => out.as_chunks_mut().0.fill(order.u16_bytes(b' '.into())),
            Self::Page(page) => out.fill(page.from_latin1(b' ')),
        }
    }
}
