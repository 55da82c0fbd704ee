//! The quick way to update when every value has a fixed place in the record buffer and in the record.
//!
//! The buffer is copied to the editor once, where text needs only its length found. The values are taken
//! in stored order, so the editor has nothing to sort.

use nucleus_buffers::{Conversion, Index, IndexRange};

use super::step::{Action, Steps, Transfer};
use crate::record::codec::trim_blanks;
use crate::record::editor::{Address, Content};
use crate::{Layout, RecordEditor};

/// Above this many values or bytes the list would cost more memory than it saves time.
const MAX_VALUES: usize = 512;
const MAX_LEN: usize = 32 << 10;

#[derive(Debug)]
pub(super) struct FlatUpdate {
    len: usize,
    takes: Vec<Take>,
}

#[derive(Debug)]
struct Take {
    address: Address,
    at: usize,
    len: usize,
    /// `None` for text that stays as it is.
    conversion: Option<Box<Conversion>>,
}

fn numbered(range: IndexRange) -> Option<std::ops::Range<u16>> {
    if let (Index::At(from), Index::At(to)) = (range.from, range.to) { Some(from..to + 1) } else { None }
}

impl FlatUpdate {
    /// `None` unless the steps are bytes to skip and ordinary values, with fixed lengths and indexes.
    pub(super) fn new(layout: &Layout, steps: &Steps) -> Option<Self> {
        if steps.least_len() > MAX_LEN as u64 {
            return None;
        }
        let (mut at, mut takes) = (0, Vec::new());
        for step in &steps.list {
            for (occurrence, part) in
                numbered(step.occurrences)?.flat_map(|it| step.parts.iter().map(move |part| (it, part)))
            {
                let (slot, len) = (layout.slot(part.field), part.action.least_len());
                let conversion = match &part.action {
                    Action::Fill(_) | Action::ValueCount(_) | Action::OccurrenceCount(_) => {
                        at += len;
                        continue;
                    }
                    Action::Value(Transfer { conversion, unknown_if_zero: None, .. }) => conversion,
                    _ => return None,
                };
                let indexes = numbered(part.values)?;
                if slot.system
                    || part.is_listed
                    || conversion.length().is_none()
                    || takes.len() + indexes.len() > MAX_VALUES
                {
                    return None;
                }
                for index in indexes {
                    let conversion = (!conversion.is_plain_copy()).then(|| Box::new(conversion.clone()));
                    takes.push(Take { address: Address::new(slot, occurrence, index), at, len, conversion });
                    at += len;
                }
            }
        }
        takes.sort_by_key(|take| take.address);
        Some(Self { len: at, takes })
    }

    /// `None` on any error: the general way then finds it again, in the format's order, and locates it.
    #[inline]
    pub(super) fn apply(&self, editor: &mut RecordEditor, buffer: &[u8]) -> Option<usize> {
        let buffer = buffer.get(..self.len)?;
        let base = editor.arena.len();
        // With this much to spare, no offset can outgrow the editor's 32 bits.
        if base > i32::MAX as usize {
            return None;
        }
        editor.arena.extend_from_slice(buffer);
        for take in &self.takes {
            let value = &buffer[take.at..take.at + take.len];
            let (start, len) = match &take.conversion {
                None => (base + take.at, trim_blanks(value).len()),
                Some(conversion) => {
                    let start = editor.arena.len();
                    conversion.to_stored(value, &mut editor.arena).ok()?;
                    (start, editor.arena.len() - start)
                }
            };
            editor.change(take.address, Content::Bytes { start: start as u32, len: len as u32 }).ok()?;
        }
        Some(self.len)
    }
}
