//! The values of parent fields, noted during the walk over a record for the derived definitions after it.

use nucleus_buffers::{FieldType, Options};

use crate::Value;

/// One value of a field.
#[derive(Clone, Copy, Debug)]
pub(super) struct Item {
    field: u16,
    pub(super) occurrence: u16,
    index: u16,
    is_sql_null: bool,
    start: usize,
    end: usize,
}

/// A reusable arena. Once sorted, its items are in the order of field, occurrence and MU index.
#[derive(Clone, Debug, Default)]
pub(super) struct ParentValues {
    items: Vec<Item>,
    bytes: Vec<u8>,
}

impl ParentValues {
    #[inline]
    pub(super) fn clear(&mut self) {
        self.items.clear();
        self.bytes.clear();
    }

    #[inline]
    pub(super) fn push(&mut self, field: usize, occurrence: u16, index: u16, value: Value<'_>) {
        let start = self.bytes.len();
        if let Value::Stored(stored) = value {
            self.bytes.extend_from_slice(stored);
        }
        let is_sql_null = matches!(value, Value::SqlNull);
        self.items.push(Item {
            field: field as u16,
            occurrence,
            index,
            is_sql_null,
            start,
            end: self.bytes.len(),
        });
    }

    /// A walk meets the members of a periodic group occurrence by occurrence.
    pub(super) fn sort(&mut self) {
        self.items.sort_unstable_by_key(|item| (item.field, item.occurrence, item.index));
    }

    #[inline]
    pub(super) fn of(&self, field: usize) -> &[Item] {
        let rest = &self.items[self.items.partition_point(|item| usize::from(item.field) < field)..];
        &rest[..rest.partition_point(|item| usize::from(item.field) == field)]
    }

    /// The stored value, unless it is one that makes no index entry: an SQL NULL or an NU null.
    pub(super) fn indexed(&self, item: &Item, ty: &FieldType) -> Option<&[u8]> {
        let suppressed = item.is_sql_null || (item.start == item.end && ty.has(Options::NU));
        (!suppressed).then(|| self.stored(item))
    }

    /// The stored value, unless it is an SQL NULL.
    pub(super) fn present(&self, item: &Item) -> Option<&[u8]> {
        (!item.is_sql_null).then(|| self.stored(item))
    }

    /// The stored value; for an SQL NULL, the null value.
    pub(super) fn stored(&self, item: &Item) -> &[u8] {
        &self.bytes[item.start..item.end]
    }
}
