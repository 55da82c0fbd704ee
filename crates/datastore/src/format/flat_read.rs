//! The quick way to read when every value has a fixed place in the record buffer.
//!
//! The answer for an empty record is made once. A read copies it, then walks the record in stored order
//! and overwrites only the values that are not null, so text needs no padding.

use std::collections::BTreeMap;
use std::ops::Range;

use nucleus_buffers::Conversion;

use super::step::{Action, Step, Transfer};
use crate::record::codec::Cursor;
use crate::record::layout::Slot;
use crate::{Layout, Value};

/// Above this the template would cost more memory than it saves time.
const MAX_TEMPLATE_LEN: usize = 16 << 10;

#[derive(Debug)]
pub(super) struct FlatRead {
    template: Vec<u8>,
    /// In stored order, up to the last field that is read.
    moves: Vec<Move>,
    /// The field after the last that is read.
    end: usize,
}

#[derive(Debug)]
struct Move {
    /// The fields to step over first, none of them MU, FI or periodic.
    simple_fields: usize,
    slot: Slot,
    kind: Kind,
    /// Where the value goes.
    place: Range<usize>,
}

#[derive(Debug)]
#[repr(u8)]
enum Kind {
    /// Text that is not FI and stays as it is.
    Copy,
    Convert(Box<Conversion>),
    SkipField,
    SkipGroup,
}

impl FlatRead {
    /// Whether a step is all fill and plain fields of fixed length.
    pub(super) fn suits(layout: &Layout, step: &Step) -> bool {
        step.parts.iter().all(|part| match &part.action {
            Action::Fill(_) => true,
            Action::Value(Transfer { conversion, .. }) => {
                let slot = layout.slot(part.field);
                slot.is_plain() && !slot.large && conversion.length().is_some()
            }
            _ => false,
        })
    }

    /// For steps that [suit](Self::suits). `None` if a field is named twice or the answer is long.
    pub(super) fn new(layout: &Layout, steps: &[Step]) -> Option<Self> {
        let (mut template, mut wanted) = (Vec::new(), BTreeMap::new());
        for part in steps.iter().flat_map(|step| &step.parts) {
            let at = template.len();
            match &part.action {
                Action::Fill(bytes) => template.extend_from_slice(bytes),
                Action::Value(Transfer { conversion, .. }) => {
                    template.resize(at + conversion.length()?, 0);
                    conversion.to_buffer(&[], &mut template[at..]).ok()?;
                    if wanted.insert(part.field, (conversion, at..template.len())).is_some() {
                        return None;
                    }
                }
                _ => return None,
            }
            if template.len() > MAX_TEMPLATE_LEN {
                return None;
            }
        }
        let (mut moves, mut simple_fields) = (Vec::new(), 0);
        let end = wanted.last_key_value().map_or(0, |(last, _)| last + 1);
        for &slot in layout.slots()[..end].iter().filter(|slot| slot.field() == slot.root()) {
            let (kind, place) = match wanted.remove(&slot.field()) {
                Some((conversion, place)) if conversion.is_plain_copy() && slot.fixed_len == 0 => {
                    (Kind::Copy, place)
                }
                Some((conversion, place)) => (Kind::Convert(Box::new(conversion.clone())), place),
                None if slot.is_periodic() => (Kind::SkipGroup, 0..0),
                None if slot.simple_fields == 0 => (Kind::SkipField, 0..0),
                None => {
                    simple_fields += 1;
                    continue;
                }
            };
            moves.push(Move { simple_fields: std::mem::take(&mut simple_fields), slot, kind, place });
        }
        Some(Self { template, moves, end })
    }

    pub(super) fn end(&self) -> usize {
        self.end
    }

    /// Leaves `cursor` at the field [`end`](Self::end). `None` on any error.
    #[inline(always)]
    pub(super) fn read(&self, layout: &Layout, cursor: &mut Cursor<'_>, out: &mut [u8]) -> Option<usize> {
        let out = out.get_mut(..self.template.len())?;
        out.copy_from_slice(&self.template);
        for it in &self.moves {
            cursor.skip_simple(it.simple_fields).ok()?;
            match &it.kind {
                Kind::Copy => {
                    // A null value is a blank, so it needs no case of its own.
                    let text = match cursor.short_value() {
                        Some(text) => text,
                        None => stored(cursor, &it.slot)?,
                    };
                    let len = text.len().min(it.place.end - it.place.start);
                    copy_short(&text[..len], &mut out[it.place.start..][..len]);
                }
                Kind::Convert(conversion) => match stored(cursor, &it.slot)? {
                    [] => {}
                    value => _ = conversion.to_buffer(value, &mut out[it.place.clone()]).ok()?,
                },
                Kind::SkipField => cursor.skip_field(&it.slot).ok()?,
                Kind::SkipGroup => layout.skip(cursor, it.slot.members()).ok()?,
            }
        }
        Some(out.len())
    }
}

/// The next value, unless it is SQL NULL or malformed.
#[inline(always)]
pub(super) fn stored<'a>(cursor: &mut Cursor<'a>, slot: &Slot) -> Option<&'a [u8]> {
    if let Ok(Value::Stored(value)) = cursor.single(slot) { Some(value) } else { None }
}

/// Copies with two overlapping moves, which for a field's few bytes is quicker than calling `memcpy`.
#[inline(always)]
fn copy_short(from: &[u8], to: &mut [u8]) {
    #[inline(always)]
    fn ends<const N: usize>(from: &[u8], to: &mut [u8]) {
        let last = from.len() - N;
        to[..N].copy_from_slice(&from[..N]);
        to[last..last + N].copy_from_slice(&from[last..]);
    }
    let len = from.len();
    if len >= 8 {
        if len <= 16 {
            ends::<8>(from, to);
        } else if len <= 32 {
            ends::<16>(from, to);
        } else {
            to.copy_from_slice(from);
        }
    } else if len >= 4 {
        ends::<4>(from, to);
    } else if len > 0 {
        (to[0], to[len / 2], to[len - 1]) = (from[0], from[len / 2], from[len - 1]);
    }
}
