//! Derived values as a caller sees them, in both directions.
//!
//! A joined value is converted part by part: text and zoned digits follow the caller's character set, binary
//! ranges its byte order, and packed and NV bytes neither. Lengths, prefixes and padding are left to the
//! [`Conversion`] of an A value. As that translates every byte, the parts that are not text are first put
//! through its inverse.

use nucleus_acb::{ByteOrder, Charset, CodePage, Fault};
use nucleus_buffers::{Conversion, Dialect, Encoding, FieldType, Fit, Format, Options, Overrides, stored};

use super::derived::Composite;
use super::order::ZONED_EBCDIC;

/// What a part needs besides the translation of text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Text,
    Wide,
    Raw,
    Reversed,
    /// With the sign in its last byte.
    SignedPacked,
    /// Zoned digits for an EBCDIC caller.
    Zoned,
}

/// Between the parts of a value and the A value that stands for them.
#[derive(Clone, Debug)]
pub(super) struct Parts {
    parts: Box<[(usize, Kind)]>,
    length: usize,
    page: CodePage,
    plus: u8,
}

impl Parts {
    fn new(composite: &Composite, encoding: &Encoding) -> Self {
        // A B superdescriptor is reversed as a whole or not at all.
        let reverses = composite.ty.format.is_text() && encoding.byte_order() == ByteOrder::Little;
        let kind = |ty: &FieldType, from: u16| match ty.format {
            Format::Alpha if !ty.has(Options::NV) => Kind::Text,
            Format::Wide => Kind::Wide,
            Format::Binary | Format::Fixed if reverses && !ty.has(Options::HF) => Kind::Reversed,
            Format::Packed if from == 1 => Kind::SignedPacked,
            Format::Unpacked if encoding.charset() == Charset::Ebcdic => Kind::Zoned,
            _ => Kind::Raw,
        };
        let length = composite.ty.length as usize;
        let parts = if composite.is_joined() {
            composite.parts.iter().map(|(part, ty)| (part.width(), kind(ty, part.from))).collect()
        } else {
            [(length, kind(&composite.ty, 1))].into()
        };
        let plus = if encoding.dialect() == Dialect::Mainframe { 0x0F } else { 0x0C };
        Self { parts, length, page: encoding.code_page(), plus }
    }

    /// The parts of `value`, which has at least the full length, that are not text.
    fn each(&self, value: &mut [u8], mut visit: impl FnMut(Kind, usize, &mut [u8])) {
        let mut start = 0;
        for &(width, kind) in &self.parts {
            if kind != Kind::Text {
                visit(kind, start, &mut value[start..start + width]);
            }
            start += width;
        }
    }

    fn outward(&self, value: &mut Vec<u8>) {
        value.resize(self.length, b' ');
        self.each(value, |kind, _, part| {
            match (kind, &mut *part) {
                (Kind::Reversed, _) => part.reverse(),
                (Kind::SignedPacked, [.., last]) if *last & 0x0F == 0x0C => *last = *last & 0xF0 | self.plus,
                (Kind::Zoned, _) => ZONED_EBCDIC.rank(part),
                _ => {}
            }
            self.page.decode(part);
        });
    }

    /// A short value is padded with blanks. Signs are normalised only next to a digit, to spare `FF` padding.
    fn inward(&self, value: &mut Vec<u8>) {
        let given = value.len();
        value.resize(given.max(self.length), b' ');
        self.each(value, |kind, start, part| {
            // The blank of a W part is not the caller's.
            let translated =
                if kind == Kind::Wide { given.saturating_sub(start).min(part.len()) } else { part.len() };
            self.page.encode(&mut part[..translated]);
            match (kind, &mut *part) {
                (Kind::Reversed, _) => part.reverse(),
                (Kind::SignedPacked, [.., last]) if *last < 0xA0 && *last & 0x0F > 9 => {
                    *last = *last & 0xF0 | if is_minus(*last & 0x0F) { 0x0D } else { 0x0C };
                }
                (Kind::Zoned, [.., last]) => {
                    if *last >= 0xA0 && *last & 0x0F <= 9 {
                        *last = *last & 0x0F | if is_minus(*last >> 4) { 0xD0 } else { 0xF0 };
                    }
                    ZONED_EBCDIC.unrank(part);
                }
                _ => {}
            }
        });
    }
}

fn is_minus(sign: u8) -> bool {
    matches!(sign, 0x0B | 0x0D)
}

/// The way that a sub- or superdescriptor takes under some overrides.
enum Route {
    /// That of a field of its type.
    Plain,
    /// Its bytes as an A value, with the type and overrides for that.
    Bytes(FieldType, Overrides),
    /// Its bytes as one binary number.
    Number,
}

impl Route {
    fn of(composite: &Composite, overrides: Overrides) -> Self {
        let ty = &composite.ty;
        let has_characters = |(_, parent): &(_, FieldType)| {
            (parent.format.is_text() || parent.format == Format::Unpacked) && !parent.has(Options::NV)
        };
        let as_bytes = overrides.mask.is_none()
            && match overrides.format.unwrap_or(ty.format) {
                Format::Alpha => composite.is_joined() || ty.format != Format::Alpha,
                Format::Wide => {
                    composite.is_joined()
                        && ty.format.is_text()
                        && !composite.parts.iter().all(has_characters)
                }
                _ => false,
            };
        if as_bytes {
            Self::Bytes(FieldType::new(Format::Alpha, ty.length), Overrides { format: None, ..overrides })
        } else if composite.is_joined() && ty.format == Format::Binary {
            Self::Number
        } else {
            Self::Plain
        }
    }
}

/// From a descriptor's value to a record buffer.
#[derive(Clone, Debug)]
pub(super) struct Output {
    pub(super) conversion: Conversion,
    step: OutputStep,
}

#[derive(Clone, Debug)]
enum OutputStep {
    None,
    Trim,
    /// With the type, unless the value is an image already.
    Bytes(Parts, Option<FieldType>),
    Number(Parts),
}

impl Output {
    pub(super) fn plain(ty: &FieldType, overrides: Overrides, encoding: &Encoding) -> Result<Self, Fault> {
        Ok(Self { conversion: Conversion::for_read(ty, overrides, encoding)?, step: OutputStep::None })
    }

    pub(super) fn composite(
        composite: &Composite,
        overrides: Overrides,
        encoding: &Encoding,
    ) -> Result<Self, Fault> {
        let (ty, joined, parts) = (composite.ty, composite.is_joined(), Parts::new(composite, encoding));
        let (ty, overrides, step) = match Route::of(composite, overrides) {
            Route::Plain => (ty, overrides, if joined { OutputStep::Trim } else { OutputStep::None }),
            Route::Bytes(text, overrides) => {
                (text, overrides, OutputStep::Bytes(parts, (!joined).then_some(ty)))
            }
            Route::Number => (ty, overrides, OutputStep::Number(parts)),
        };
        Ok(Self { step, ..Self::plain(&ty, overrides, encoding)? })
    }

    /// Whether [`write`](Self::write) is no more than the conversion.
    #[inline]
    pub(super) fn is_direct(&self) -> bool {
        matches!(self.step, OutputStep::None)
    }

    /// Writes `value`, which it uses up, and returns the length.
    pub(super) fn write(&self, value: &mut Vec<u8>, out: &mut [u8]) -> Result<usize, Fault> {
        let form = match &self.step {
            OutputStep::None => return self.conversion.to_buffer(value, out),
            OutputStep::Trim => Format::Alpha,
            OutputStep::Bytes(parts, ty) => {
                if let Some(ty) = ty {
                    let length = value.len();
                    value.resize(length + parts.length, 0);
                    let (stored, image) = value.split_at_mut(length);
                    stored::image(ty, stored, image);
                    value.drain(..length);
                }
                parts.outward(value);
                Format::Alpha
            }
            OutputStep::Number(parts) => {
                parts.outward(value);
                parts.page.encode(value);
                Format::Binary
            }
        };
        self.conversion.to_buffer(&stored::from_image(&FieldType::new(form, 0), value), out)
    }
}

/// From a value buffer to a descriptor's value.
#[derive(Clone, Debug)]
pub(super) struct Input {
    conversion: Conversion,
    /// The parts of a joined value, and whether it comes as a number.
    parts: Option<(Parts, bool)>,
}

impl Input {
    pub(super) fn plain(ty: &FieldType, overrides: Overrides, encoding: &Encoding) -> Result<Self, Fault> {
        Ok(Self { conversion: Conversion::for_search(ty, overrides, encoding)?, parts: None })
    }

    pub(super) fn composite(
        composite: &Composite,
        overrides: Overrides,
        encoding: &Encoding,
    ) -> Result<Self, Fault> {
        let ty = &composite.ty;
        let with_parts =
            |input, number| Self { parts: Some((Parts::new(composite, encoding), number)), ..input };
        match Route::of(composite, overrides) {
            Route::Plain => Self::plain(ty, overrides, encoding),
            Route::Bytes(_, overrides) if !composite.is_joined() && ty.format.is_integer() => {
                Self::plain(ty, overrides, &encoding.clone().with_byte_order(ByteOrder::Big))
            }
            Route::Bytes(text, overrides) => Ok(with_parts(Self::plain(&text, overrides, encoding)?, false)),
            Route::Number => Ok(with_parts(Self::plain(ty, overrides, encoding)?, true)),
        }
    }

    /// Takes a value from the start of `input` into the empty `value`. Returns the bytes used.
    #[inline]
    pub(super) fn read(&self, input: &[u8], value: &mut Vec<u8>) -> Result<(usize, Fit), Fault> {
        let (used, fit) = self.conversion.search_value(input, value)?;
        let Some((parts, is_number)) = self.parts.as_ref().filter(|_| fit == Fit::Exact) else {
            return Ok((used, fit));
        };
        if *is_number {
            let Some(zeros) = parts.length.checked_sub(value.len()) else { return Ok((used, Fit::Above)) };
            value.resize(parts.length, 0);
            value.rotate_right(zeros);
            parts.page.decode(value);
        }
        parts.inward(value);
        Ok((used, fit))
    }
}
