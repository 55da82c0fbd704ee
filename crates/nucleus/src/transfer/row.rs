//! One record as a list of stored values: what every format is read into and written from.

use std::ops::ControlFlow;

use nucleus_acb::{Fault, FieldName, Isn};
use nucleus_buffers::{Fdt, Field, Group, Options, SystemField, stored};
use nucleus_datastore::{Layout, Lob, LobSource, MAX_RECORD_LEN, RecordEditor, RecordError, Value};

use super::{Checked, flaw};

/// Which value of a record is meant. `occurrence` and `index` count from 1, and are 0 outside a
/// periodic group and for a field that is not MU.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Place {
    pub(super) field: u16,
    pub(super) occurrence: u16,
    pub(super) index: u16,
}

impl Place {
    pub(super) fn new(field: usize, occurrence: u16, index: u16) -> Self {
        // An FDT has at most 3,214 definitions.
        Self { field: field as u16, occurrence, index }
    }
}

#[derive(Clone, Copy, Debug, Hash)]
enum Content {
    Bytes(usize, usize),
    SqlNull,
    /// The occurrence exists although it has no value.
    EmptyOccurrence,
}

#[derive(Clone, Copy, Debug, Hash)]
pub(super) struct Cell {
    place: Place,
    content: Content,
}

#[derive(Debug, Default, Hash)]
pub(super) struct Row {
    pub(super) isn: Option<Isn>,
    /// The stored values, end to end.
    pub(super) bytes: Vec<u8>,
    cells: Vec<Cell>,
    /// The fields of `SY=TIME` that the input names, if only to leave them empty.
    named_times: Vec<usize>,
    /// After [`read`](Self::read): the count of each periodic group.
    counts: Vec<u16>,
}

/// Whether a load fills this field when the input does not name it.
pub(super) fn is_stamped(field: &Field) -> bool {
    field.system == Some(SystemField::Time)
}

impl Row {
    pub(super) fn clear(&mut self) {
        self.isn = None;
        self.bytes.clear();
        self.cells.clear();
        self.named_times.clear();
        self.counts.clear();
    }

    pub(super) fn len(&self) -> usize {
        self.cells.len()
    }

    /// Bounds the memory that nested arrays of short values can take.
    pub(super) fn check_len(&self) -> Checked {
        if self.cells.len() <= MAX_RECORD_LEN { Ok(()) } else { Err(flaw("the record has too many values")) }
    }

    /// Makes a value of the bytes from `start` on.
    #[inline]
    pub(super) fn close(&mut self, place: Place, start: usize) {
        self.cells.push(Cell { place, content: Content::Bytes(start, self.bytes.len()) });
    }

    /// SQL NULL in an NC field, and the null value in any other.
    pub(super) fn push_null(&mut self, place: Place) {
        self.cells.push(Cell { place, content: Content::SqlNull });
    }

    /// Ends an occurrence that began when the row had `len` values.
    pub(super) fn end_occurrence(&mut self, group: &Group, occurrence: u16, len: usize) {
        if self.cells.len() == len {
            let place = Place::new(group.fields.start, occurrence, 0);
            self.cells.push(Cell { place, content: Content::EmptyOccurrence });
        }
    }

    #[inline]
    pub(super) fn name(&mut self, field: &Field) {
        if is_stamped(field) {
            self.named_times.push(field.index);
        }
    }

    /// The value of a cell; `None` is SQL NULL.
    #[inline]
    pub(super) fn value(&self, cell: &Cell) -> Option<&[u8]> {
        match cell.content {
            Content::Bytes(start, end) => Some(&self.bytes[start..end]),
            _ => None,
        }
    }

    /// Every value but SQL NULLs, with the index of its field.
    pub(super) fn values(&self) -> impl Iterator<Item = (usize, &[u8])> {
        self.cells.iter().filter_map(|cell| Some((cell.place.field.into(), self.value(cell)?)))
    }

    /// Starts a new record in `editor` with these values.
    pub(super) fn edit(
        &self,
        layout: &Layout,
        stamps: &Stamps,
        editor: &mut RecordEditor,
    ) -> Result<(), RecordError> {
        editor.load(layout, None)?;
        for cell in &self.cells {
            let Place { field, occurrence, index } = cell.place;
            match cell.content {
                Content::Bytes(start, end) => {
                    editor.set(layout, field.into(), occurrence, index, &self.bytes[start..end])
                }
                Content::SqlNull => editor.set_null(layout, field.into(), occurrence, index),
                Content::EmptyOccurrence => editor.keep_occurrence(layout, field.into(), occurrence),
            }?;
        }
        for (field, time) in stamps.0.iter().filter(|(field, _)| !self.named_times.contains(field)) {
            editor.set(layout, *field, 0, layout.fdt().fields()[*field].ty.has(Options::MU).into(), time)?;
        }
        Ok(())
    }

    /// Takes the values of a compressed record, in stored order, with its large objects.
    pub(super) fn read(
        &mut self,
        layout: &Layout,
        isn: Isn,
        record: &[u8],
        lobs: &dyn LobSource,
    ) -> Result<(), RecordError> {
        self.read_where(layout, isn, record, lobs, |_, _| true)
    }

    /// Like [`read`](Self::read), with null for each large object that `is_wanted` declines.
    pub(super) fn read_where(
        &mut self,
        layout: &Layout,
        isn: Isn,
        record: &[u8],
        lobs: &dyn LobSource,
        mut is_wanted: impl FnMut(usize, Lob) -> bool,
    ) -> Result<(), RecordError> {
        self.clear();
        self.isn = Some(isn);
        let mut outcome = Ok(());
        layout.walk(record, 0..layout.fdt().fields().len(), |field, occurrence, index, value| {
            let (place, start) = (Place::new(field, occurrence, index), self.bytes.len());
            match value {
                Value::SqlNull => self.push_null(place),
                Value::Stored(bytes) => {
                    self.bytes.extend_from_slice(bytes);
                    self.close(place, start);
                }
                Value::Lob(lob) if !is_wanted(field, lob) => self.push_null(place),
                Value::Lob(lob) => {
                    self.bytes.resize(start + lob.len() as usize, 0);
                    outcome = lob.read_at(lobs, 0, &mut self.bytes[start..]).map(drop);
                    self.close(place, start);
                }
            }
            if outcome.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        for group in layout.fdt().groups().iter().filter(|group| group.is_periodic()) {
            self.counts.push(layout.occurrences(record, group.fields.start)?);
        }
        outcome
    }

    /// For a row that was [`read`](Self::read).
    pub(super) fn cursor(&self) -> Cursor<'_> {
        Cursor { row: self, cells: &self.cells, counts: self.counts.iter() }
    }
}

/// The time of a load, as each `SY=TIME` field stores it.
pub(super) struct Stamps(Vec<(usize, Vec<u8>)>);

impl Stamps {
    pub(super) fn new(fdt: &Fdt, micros: i64) -> Result<Self, Fault> {
        let stamp = |field: &Field| {
            let mut time = Vec::new();
            stored::from_micros(&field.ty, micros, &mut time).map(|()| (field.index, time))
        };
        fdt.fields().iter().filter(|field| is_stamped(field)).map(stamp).collect::<Result<_, _>>().map(Self)
    }
}

/// Goes through a row's values in stored order, as [`items`] lists them.
pub(super) struct Cursor<'a> {
    row: &'a Row,
    cells: &'a [Cell],
    counts: std::slice::Iter<'a, u16>,
}

impl<'a> Cursor<'a> {
    /// The values of the next field: exactly one unless it is MU. `None` is SQL NULL.
    #[inline]
    pub(super) fn take(
        &mut self,
        field: &Field,
        occurrence: u16,
    ) -> impl ExactSizeIterator<Item = Option<&'a [u8]>> + use<'a> {
        let is_own = |cell: &&Cell| {
            usize::from(cell.place.field) == field.index && cell.place.occurrence == occurrence
        };
        let (own, row);
        (own, self.cells) = self.cells.split_at(self.cells.iter().take_while(is_own).count());
        row = self.row;
        own.iter().map(move |cell| row.value(cell))
    }

    /// The count of the next periodic group.
    pub(super) fn occurrences(&mut self) -> u16 {
        self.counts.next().copied().unwrap_or(0)
    }
}

/// A part of a record with ordinary groups flattened.
#[derive(Clone, Copy)]
pub(super) enum Item<'a> {
    Field(&'a Field),
    Periodic(&'a Group, &'a [Field]),
}

pub(super) fn items(fdt: &Fdt) -> Vec<Item<'_>> {
    let item = |field: &'_ Field| match field.periodic.and_then(|name| fdt.group(name)) {
        None => Some(Item::Field(&fdt.fields()[field.index])),
        Some(group) => (group.fields.start == field.index)
            .then(|| Item::Periodic(group, &fdt.fields()[group.fields.clone()])),
    };
    fdt.fields().iter().filter_map(item).collect()
}

impl Item<'_> {
    pub(super) fn name(self) -> FieldName {
        match self {
            Self::Field(field) => field.name,
            Self::Periodic(group, _) => group.name,
        }
    }
}
