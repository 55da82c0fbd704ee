//! From the stored values of one field or derived definition to keys, and back.

use nucleus_acb::Charset;
use nucleus_buffers::{
    Fdt, FieldType, Format, Options, Part,
    stored::{self, Stored},
};

use super::KeyRanges;
use super::number::{self, IntegerKey};
use super::order::{BYTES, EBCDIC, Order};
use super::ranges::compare_short;
use super::text;

const TEXT: FieldType = FieldType::new(Format::Alpha, 0);
const BINARY: FieldType = FieldType::new(Format::Binary, 0);

/// How values become keys.
#[derive(Clone, Debug)]
pub(super) enum Codec {
    /// Text that compares as if padded with blanks.
    Padded(&'static Order),
    /// Text in which trailing blanks count.
    Exact(&'static Order),
    /// The bytes of a superdescriptor: the width and order of each part, and the order of what pads it.
    Joined(Box<[(usize, &'static Order)]>, &'static Order),
    Binary,
    /// F, P or U.
    Integer(Format),
    Float(FieldType),
}

impl Codec {
    pub(super) fn of(ty: &FieldType, file_order: Charset) -> Self {
        match ty.format {
            Format::Alpha | Format::Wide if ty.has(Options::NB) => Self::Exact(Order::of(ty, file_order)),
            Format::Alpha | Format::Wide => Self::Padded(Order::of(ty, file_order)),
            Format::Binary => Self::Binary,
            Format::Fixed | Format::Packed | Format::Unpacked => Self::Integer(ty.format),
            Format::Float => Self::Float(*ty),
        }
    }

    pub(super) fn joined(fdt: &Fdt, parts: &[Part]) -> Self {
        let order = |part: &Part| Order::of(&fdt.fields()[part.parent.index].ty, fdt.descriptor_order());
        let padding = if parts.iter().map(order).all(Order::is_identity) { &BYTES } else { &EBCDIC };
        Self::Joined(parts.iter().map(|part| (part.width(), order(part))).collect(), padding)
    }

    /// Appends the key of a stored value.
    #[inline(always)]
    pub(super) fn encode(&self, stored: &[u8], out: &mut Vec<u8>) {
        match self {
            Self::Padded(order) if order.is_identity() => text::push_padded(stored, out),
            Self::Integer(format) => number::push_integer(integer(*format, stored), out),
            _ => self.encode_other(stored, out),
        }
    }

    fn encode_other(&self, stored: &[u8], out: &mut Vec<u8>) {
        match self {
            Self::Joined(_, order) if order.is_identity() => text::push_padded(&trimmed(stored), out),
            Self::Padded(_) | Self::Exact(_) | Self::Joined(..) => {
                self.encode_text(stored, out, |_| usize::MAX)
            }
            Self::Binary => {
                let (head, rest) = number::binary_key(stored);
                out.push(head);
                out.extend_from_slice(rest);
            }
            Self::Integer(_) => self.encode(stored, out),
            Self::Float(ty) => out.extend(number::float_key(stored::to_f64(ty, stored))),
        }
    }

    /// Like `encode`, but `adjust` may change the ranks of a text, and says how many of them count.
    pub(super) fn encode_text(
        &self,
        stored: &[u8],
        out: &mut Vec<u8>,
        adjust: impl FnOnce(&mut [u8]) -> usize,
    ) {
        let (Self::Padded(order) | Self::Exact(order) | Self::Joined(_, order)) = self else {
            return self.encode(stored, out);
        };
        let start = out.len();
        out.extend_from_slice(stored);
        self.translate(out, start, b' ', Order::rank);
        let kept = adjust(&mut out[start..]);
        out.truncate(start.saturating_add(kept));
        match self {
            Self::Exact(_) => text::seal_exact(out, start),
            _ => text::seal_padded(out, start, order.blank()),
        }
    }

    /// Appends a key below or above those of all numbers that the field can hold.
    pub(super) fn encode_beyond(&self, above: bool, out: &mut Vec<u8>) {
        match self {
            Self::Float(_) => out.extend(number::float_key(if above { f64::MAX } else { f64::MIN })),
            Self::Joined(parts, _) => {
                let longer = vec![0; parts.iter().map(|(width, _)| width).sum::<usize>() + 1];
                self.encode_text(&longer, out, |ranks| {
                    ranks.fill(if above { 0xFF } else { 0 });
                    ranks.len()
                });
            }
            _ => out.push(if above { number::ABOVE_ALL } else { number::BELOW_ALL }),
        }
    }

    /// Puts into the empty `out` the stored value in the key that `key` begins with; `None` if there is none.
    pub(super) fn decode(&self, key: &[u8], out: &mut Vec<u8>) -> Option<()> {
        match self {
            Self::Padded(order) | Self::Joined(_, order) => {
                text::open_padded(key, order.blank(), out)?;
                self.translate(out, 0, order.blank(), Order::unrank);
            }
            Self::Exact(order) => {
                text::open_exact(key, out)?;
                order.unrank(out);
            }
            _ => out.extend_from_slice(&self.stored_within(key)?),
        }
        Some(())
    }

    /// The stored value in a key, for the keys that need no buffer to be decoded.
    #[inline]
    pub(super) fn stored_within<'a>(&self, key: &'a [u8]) -> Option<Stored<'a>> {
        match self {
            Self::Padded(order) if order.is_identity() => {
                Some(stored::from_image(&TEXT, text::plain_ranks(key, b' ')?))
            }
            Self::Binary => Some(stored::from_image(&BINARY, number::binary_of_key(key)?)),
            Self::Integer(format) => stored::from_i128(*format, number::integer_of_key(key)?),
            Self::Float(ty) => stored::from_f64(ty, number::float_of_key(key)?).ok(),
            _ => None,
        }
    }

    /// Whether a stored value is in the set, where the first bytes of its key tell.
    #[inline(always)]
    pub(super) fn is_within_by_head(&self, stored: &[u8], ranges: &KeyRanges) -> Option<bool> {
        match self {
            Self::Padded(order) if order.is_identity() => {
                ranges.contains_head(u64::from(text::padded_head(stored)?) << 32, 4)
            }
            Self::Integer(format) => ranges.contains_head(number::word_key(integer(*format, stored))?.0, 8),
            _ => None,
        }
    }

    /// Whether a stored value is in the set, for the values whose key need not be built to tell.
    pub(super) fn is_within(&self, stored: &[u8], ranges: &KeyRanges) -> Option<bool> {
        match self {
            Self::Padded(order) => {
                ranges.contains_by(|cut| text::compare_padded(stored, &order.ranks, order.blank(), cut))
            }
            Self::Binary => {
                let (head, rest) = number::binary_key(stored);
                ranges.contains_by(|cut| {
                    Some(match cut.split_first() {
                        Some((first, others)) => head.cmp(first).then_with(|| compare_short(rest, others)),
                        None => std::cmp::Ordering::Greater,
                    })
                })
            }
            Self::Integer(format) => Some(ranges.contains(IntegerKey::new(integer(*format, stored)).bytes())),
            Self::Float(ty) => Some(ranges.contains(&number::float_key(stored::to_f64(ty, stored)))),
            Self::Exact(_) | Self::Joined(..) => None,
        }
    }

    pub(super) fn is_ebcdic(&self) -> bool {
        matches!(self, Self::Padded(order) | Self::Exact(order) | Self::Joined(_, order) if !order.is_identity())
    }

    pub(super) fn is_text(&self) -> bool {
        matches!(self, Self::Padded(_) | Self::Exact(_) | Self::Joined(..))
    }

    /// Brings `out[start..]` to the length of a superdescriptor with `fill`, and applies `step` part by part.
    fn translate(&self, out: &mut Vec<u8>, start: usize, fill: u8, step: impl Fn(&Order, &mut [u8])) {
        let mut at = start;
        if let Self::Joined(parts, _) = self {
            for &(width, order) in parts {
                out.resize(out.len().max(at + width), fill);
                step(order, &mut out[at..at + width]);
                at += width;
            }
        }
        if let Self::Padded(order) | Self::Exact(order) | Self::Joined(_, order) = self {
            step(order, &mut out[at..]);
        }
    }
}

/// Only a damaged value is too long for an `i128`.
#[inline]
fn integer(format: Format, stored: &[u8]) -> i128 {
    stored::to_i128(format, stored).unwrap_or(i128::MAX)
}

/// Text without its trailing blanks.
pub(super) fn trimmed(text: &[u8]) -> Stored<'_> {
    stored::from_image(&TEXT, text)
}
