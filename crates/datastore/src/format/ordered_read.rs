//! The quick way to read a format with MU fields or periodic groups, if it names them in stored order.
//!
//! The leading plain fields are read as a [`FlatRead`]. Each later element is written as the walk comes to
//! it, with no index of the record. A count and the values that follow it start from the same place.

use std::ops::Range;

use nucleus_buffers::{Conversion, Dialect, Index, IndexRange};

use super::flat_read::{FlatRead, stored};
use super::read::write_count;
use super::step::{Action, Step, Transfer};
use crate::record::codec::Cursor;
use crate::record::layout::Slot;
use crate::{Layout, Value};

/// Each element may walk a whole periodic group again, so only so many are worth it.
const MAX_ELEMENTS: usize = 32;

#[derive(Debug)]
pub(super) struct OrderedRead {
    head: FlatRead,
    tail: Vec<Element>,
}

#[derive(Debug)]
struct Element {
    /// The fields between the place of the previous element and this one's.
    skipped: Range<usize>,
    kind: Kind,
}

/// `last` is the last index to read, from 1; `None` for all that the record has.
#[derive(Debug)]
enum Kind {
    Single(Slot, Conversion),
    Count(Conversion),
    Values {
        last: Option<u16>,
        slot: Slot,
        conversion: Conversion,
    },
    /// Every member of the group, with a conversion if it is wanted.
    Occurrences {
        last: Option<u16>,
        members: Vec<(Slot, Option<Conversion>)>,
    },
}

impl Kind {
    /// With the field at which it starts.
    fn of(layout: &Layout, step: &Step, dialect: Dialect) -> Option<(usize, Self)> {
        let last = |range: IndexRange| match (range.from, range.to) {
            (Index::At(1), Index::At(last)) => Some(Some(last)),
            (Index::At(1), Index::Last) if dialect == Dialect::Open => Some(None),
            _ => None,
        };
        let first = step.parts.first().filter(|part| !matches!(part.action, Action::Fill(_)))?;
        let slot = *layout.slot(first.field);
        let kind = match (&first.action, step.parts.len()) {
            (Action::OccurrenceCount(conversion), 1) => Self::Count(conversion.clone()),
            (Action::ValueCount(conversion), 1) if !slot.is_periodic() => Self::Count(conversion.clone()),
            (Action::Value(Transfer { conversion, .. }), 1) if !slot.is_periodic() && !slot.large => {
                let conversion = conversion.clone();
                match slot.multiple {
                    true => Self::Values { last: last(first.values)?, slot, conversion },
                    false => Self::Single(slot, conversion),
                }
            }
            _ if slot.is_periodic() => {
                let mut parts = step.parts.iter().peekable();
                let mut members = Vec::new();
                for &member in &layout.slots()[slot.members()] {
                    let conversion =
                        match parts.next_if(|part| part.field == member.field()).map(|part| &part.action) {
                            Some(Action::Value(transfer)) if !member.multiple && !member.large => {
                                Some(transfer.conversion.clone())
                            }
                            Some(_) => return None,
                            None => None,
                        };
                    members.push((member, conversion));
                }
                parts
                    .next()
                    .is_none()
                    .then_some(Self::Occurrences { last: last(step.occurrences)?, members })?
            }
            _ => return None,
        };
        Some((slot.root(), kind))
    }
}

impl OrderedRead {
    /// `None` unless `steps` are a flat head and then elements of the kinds above, in stored order.
    pub(super) fn new(layout: &Layout, steps: &[Step], dialect: Dialect) -> Option<Self> {
        let flat = steps.iter().take_while(|step| FlatRead::suits(layout, step)).count();
        let head = FlatRead::new(layout, &steps[..flat]).filter(|_| steps.len() - flat <= MAX_ELEMENTS)?;
        let (mut place, mut tail) = (head.end(), Vec::new());
        for step in &steps[flat..] {
            let (field, kind) = Kind::of(layout, step, dialect).filter(|&(field, _)| field >= place)?;
            tail.push(Element { skipped: place..field, kind });
            place = field;
        }
        Some(Self { head, tail })
    }

    /// `None` on any error: the general way then finds it again, and locates it.
    #[inline]
    pub(super) fn read(&self, layout: &Layout, record: &[u8], out: &mut [u8]) -> Option<usize> {
        let mut cursor = Cursor::new(record);
        let len = self.head.read(layout, &mut cursor, out)?;
        if self.tail.is_empty() { Some(len) } else { self.read_tail(layout, cursor, out, len) }
    }

    #[inline(never)]
    fn read_tail(
        &self,
        layout: &Layout,
        mut place: Cursor<'_>,
        out: &mut [u8],
        mut at: usize,
    ) -> Option<usize> {
        for element in &self.tail {
            layout.skip(&mut place, element.skipped.clone()).ok()?;
            let mut cursor = place;
            match &element.kind {
                Kind::Single(slot, conversion) => {
                    at += write(conversion, stored(&mut cursor, slot)?, &mut out[at..])?
                }
                Kind::Count(conversion) => {
                    at += write_count(cursor.count().ok()?, conversion, &mut out[at..]).ok()?
                }
                Kind::Values { last, slot, conversion } => {
                    let count = cursor.count().ok()?;
                    for index in 0..last.unwrap_or(count) {
                        let value = if index < count { cursor.value(slot).ok()? } else { Value::NULL };
                        at += write(conversion, value.stored(), &mut out[at..])?;
                    }
                }
                Kind::Occurrences { last, members } => {
                    let count = cursor.count().ok()?;
                    for occurrence in 0..last.unwrap_or(count) {
                        for (slot, conversion) in members {
                            match (conversion, occurrence < count) {
                                (Some(conversion), true) => {
                                    at += write(conversion, stored(&mut cursor, slot)?, &mut out[at..])?
                                }
                                (Some(conversion), false) => at += write(conversion, &[], &mut out[at..])?,
                                (None, true) => cursor.skip_field(slot).ok()?,
                                (None, false) => {}
                            }
                        }
                        cursor.edge().ok()?;
                    }
                }
            }
        }
        Some(at)
    }
}

#[inline(always)]
fn write(conversion: &Conversion, stored: &[u8], out: &mut [u8]) -> Option<usize> {
    conversion.to_buffer(stored, out).ok()
}
