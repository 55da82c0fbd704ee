//! Where the values that a plan needs lie in one record.
//!
//! A format may ask for values in any order, and for each many times. One walk fills this table, which
//! then finds any value at once, so the cost is the record's length plus the answer's. Empty members
//! of a periodic group take no room, which keeps the table within a multiple of the record's size.

use std::cell::Cell;
use std::ops::Range;

use crate::record::codec::{Cursor, Value};
use crate::record::layout::{Layout, Slot};
use crate::{Lob, Malformed};

/// What a thread keeps of the memory that an unusually large record needed, in values.
const KEPT_VALUES: usize = 1 << 16;

/// The fields that a plan needs, in stored order.
#[derive(Debug, Default)]
pub(super) struct Needs {
    /// Each field outside a periodic group, and the first field of each group, with the range of its `members`.
    roots: Vec<(usize, Range<usize>)>,
    members: Vec<usize>,
}

impl Needs {
    pub(super) fn new(layout: &Layout, mut fields: Vec<usize>) -> Self {
        fields.sort_unstable();
        fields.dedup();
        let mut needs = Self::default();
        for fields in fields.chunk_by(|&a, &b| layout.slot(a).root() == layout.slot(b).root()) {
            let (slot, start) = (layout.slot(fields[0]), needs.members.len());
            if slot.is_periodic() {
                needs.members.extend(fields);
            }
            needs.roots.push((slot.root(), start..needs.members.len()));
        }
        needs
    }
}

#[derive(Clone, Copy)]
enum Found {
    Bytes { start: u32, len: u32 },
    Lob(Lob),
}

/// Consecutive items of one of the table's vectors.
#[derive(Clone, Copy, Default)]
struct Run {
    start: u32,
    len: u32,
}

impl Run {
    #[inline(always)]
    fn since<T>(start: usize, items: &[T]) -> Self {
        Self { start: start as u32, len: (items.len() - start) as u32 }
    }

    #[inline(always)]
    fn of<T>(self, items: &[T]) -> &[T] {
        &items[self.start as usize..][..self.len as usize]
    }
}

#[derive(Default)]
pub(super) struct Table {
    /// By field, valid for the needed roots only: its `values`, or for a group its `occurrences`.
    roots: Vec<Run>,
    /// The `cells` of each occurrence.
    occurrences: Vec<Run>,
    /// A member that is not empty, and its `values`.
    cells: Vec<(usize, Run)>,
    values: Vec<Found>,
}

/// The values of one field, or of one member in one occurrence.
#[derive(Clone, Copy)]
pub(super) struct Values<'a> {
    record: &'a [u8],
    found: &'a [Found],
}

impl<'a> Values<'a> {
    pub(super) const NONE: Self = Self { record: &[], found: &[] };

    #[inline]
    pub(super) fn count(self) -> u16 {
        self.found.len() as u16
    }

    /// Index 0, as for a field that is not MU, means the first.
    #[inline]
    pub(super) fn get(self, index: u16) -> Option<Value<'a>> {
        self.found.get(usize::from(index.saturating_sub(1))).map(|found| match *found {
            Found::Bytes { start, len } => Value::Stored(&self.record[start as usize..][..len as usize]),
            Found::Lob(lob) => Value::Lob(lob),
        })
    }
}

impl Table {
    /// Lends the thread's table, so that reading allocates nothing once it has grown.
    #[inline]
    pub(super) fn with<T>(work: impl FnOnce(&mut Self) -> T) -> T {
        thread_local! {
            static TABLE: Cell<Option<Box<Table>>> = const { Cell::new(None) };
        }
        let mut table = TABLE.try_with(Cell::take).ok().flatten().unwrap_or_default();
        let result = work(&mut table);
        if table.values.capacity() <= KEPT_VALUES {
            // While the thread ends there is nowhere to keep it, and it is freed.
            let _ = TABLE.try_with(|kept| kept.set(Some(table)));
        }
        result
    }

    /// Walks `record` as far as the last needed field.
    pub(super) fn fill(&mut self, layout: &Layout, needs: &Needs, record: &[u8]) -> Result<(), Malformed> {
        if self.roots.len() < layout.len() {
            self.roots.resize(layout.len(), Run::default());
        }
        self.occurrences.clear();
        self.cells.clear();
        self.values.clear();
        let mut cursor = Cursor::new(record);
        let mut at = 0;
        for (root, members) in &needs.roots {
            layout.skip(&mut cursor, at..*root)?;
            let slot = layout.slot(*root);
            if members.is_empty() {
                self.roots[*root] = self.add_values(&mut cursor, record, slot)?;
                at = root + 1;
                continue;
            }
            let start = self.occurrences.len();
            for _ in 0..cursor.count()? {
                self.add_occurrence(
                    &mut cursor,
                    record,
                    layout,
                    slot.members(),
                    &needs.members[members.clone()],
                )?;
            }
            self.roots[*root] = Run::since(start, &self.occurrences);
            at = slot.members().end;
        }
        Ok(())
    }

    #[inline(always)]
    fn add_occurrence(
        &mut self,
        cursor: &mut Cursor<'_>,
        record: &[u8],
        layout: &Layout,
        mut rest: Range<usize>,
        needed: &[usize],
    ) -> Result<(), Malformed> {
        let start = self.cells.len();
        for &field in needed {
            layout.skip_members(cursor, rest.start..field)?;
            let values = self.add_values(cursor, record, layout.slot(field))?;
            if values.len > 0 {
                self.cells.push((field, values));
            }
            rest.start = field + 1;
        }
        layout.skip_members(cursor, rest)?;
        self.occurrences.push(Run::since(start, &self.cells));
        cursor.edge()
    }

    #[inline(always)]
    fn add_values(&mut self, cursor: &mut Cursor<'_>, record: &[u8], slot: &Slot) -> Result<Run, Malformed> {
        let start = self.values.len();
        let count =
            if slot.multiple { cursor.count()? } else { u16::from(!cursor.take_empty(slot.fixed_len != 0)) };
        for _ in 0..count {
            self.values.push(match cursor.value(slot)? {
                Value::Stored([]) | Value::SqlNull => Found::Bytes { start: 0, len: 0 },
                Value::Stored(bytes) => Found::Bytes {
                    start: (bytes.as_ptr().addr() - record.as_ptr().addr()) as u32,
                    len: bytes.len() as u32,
                },
                Value::Lob(lob) => Found::Lob(lob),
            });
        }
        Ok(Run::since(start, &self.values))
    }

    /// The count of the periodic group that a needed field belongs to.
    #[inline]
    pub(super) fn occurrences(&self, slot: &Slot) -> u16 {
        self.roots[slot.root()].len as u16
    }

    /// The values of a needed field: none if it is empty. `occurrence` is ignored outside a periodic group.
    #[inline(always)]
    pub(super) fn values<'a>(&'a self, record: &'a [u8], slot: &Slot, occurrence: u16) -> Values<'a> {
        let mut run = self.roots[slot.root()];
        if slot.is_periodic() {
            let cells = run.of(&self.occurrences).get(usize::from(occurrence).wrapping_sub(1));
            let cells = cells.map_or(&[][..], |cells| cells.of(&self.cells));
            run = cells
                .binary_search_by_key(&slot.field(), |cell| cell.0)
                .map_or(Run::default(), |at| cells[at].1);
        }
        Values { record, found: run.of(&self.values) }
    }
}
