//! From a chunk of input to compressed records and their keys. Runs on every core.

use std::ops::Range;

use nucleus_acb::Isn;
use nucleus_datastore::{DescriptorSet, Keys, RecordEditor};
use parking_lot::Mutex;

use super::pieces::NewPieces;
use crate::error::Failure;
use crate::layers::Layers;
use crate::transfer::Checked;
use crate::transfer::input::{Chunk, Origin, Parser};
use crate::transfer::load::{Job, Refusal};
use crate::transfer::row::Row;

/// A chunk and what has been made of it. Its memory goes round.
#[derive(Default)]
pub(super) struct Batch {
    pub(super) chunk: Chunk,
    pub(super) entries: Vec<Entry>,
    /// The compressed records, end to end.
    pub(super) records: Vec<u8>,
    /// By descriptor.
    pub(super) keys: Vec<KeyColumn>,
}

pub(super) struct Entry {
    pub(super) origin: Origin,
    /// The ISN that the input gives, and the compressed record.
    pub(super) record: Checked<(Option<Isn>, Range<usize>)>,
}

/// The keys of one descriptor in one batch.
#[derive(Default)]
pub(super) struct KeyColumn {
    bytes: Vec<u8>,
    /// The entry that has each key, and the key's length.
    keys: Vec<(u32, u32)>,
}

impl KeyColumn {
    pub(super) fn len(&self) -> usize {
        self.keys.len()
    }

    /// Leaves an empty column with the same room.
    pub(super) fn take(&mut self) -> Self {
        let bytes = Vec::with_capacity(self.bytes.capacity());
        let keys = Vec::with_capacity(self.keys.capacity());
        std::mem::replace(self, Self { bytes, keys })
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (usize, &[u8])> {
        let mut rest = &self.bytes[..];
        self.keys.iter().map(move |&(entry, length)| {
            let key;
            (key, rest) = rest.split_at(length as usize);
            (entry as usize, key)
        })
    }
}

pub(super) struct Compressor<'a, L: Layers> {
    job: &'a Job<'a, L>,
    /// The descriptors whose keys are wanted.
    sorted: &'a DescriptorSet,
    pieces: NewPieces<'a, L>,
    parser: Parser,
    row: Row,
    editor: RecordEditor,
    record: Vec<u8>,
    keys: Keys,
}

impl<'a, L: Layers> Compressor<'a, L> {
    pub(super) fn new(job: &'a Job<'a, L>, pieces: &'a Mutex<L::Records>, sorted: &'a DescriptorSet) -> Self {
        let (row, editor, record, keys) = Default::default();
        Self {
            job,
            sorted,
            pieces: NewPieces::new(job, pieces),
            parser: job.parser.clone(),
            row,
            editor,
            record,
            keys,
        }
    }

    pub(super) fn compress(&mut self, batch: &mut Batch) -> Result<(), Failure> {
        let Self { job, sorted, pieces, parser, row, editor, record, keys } = self;
        let (layout, descriptors) = (&job.file.definition.layout, &job.file.definition.descriptors);
        batch.entries.clear();
        batch.records.clear();
        batch.keys.resize_with(descriptors.list().len(), KeyColumn::default);
        parser.parse(&batch.chunk, row, |origin, row| {
            pieces.begin_record();
            let compressed = row.map_err(Refusal::Flaw).and_then(|row| {
                row.edit(layout, &job.stamps, editor)?;
                editor.finish(layout, pieces, record)?;
                // Only an exit could ask for the ISN, and those descriptors are not among these.
                descriptors.keys(record, Isn::MIN, Some(sorted), keys)?;
                for (descriptor, key) in keys.iter() {
                    let column = &mut batch.keys[descriptor];
                    column.bytes.extend_from_slice(key);
                    column.keys.push((batch.entries.len() as u32, key.len() as u32));
                }
                let start = batch.records.len();
                batch.records.extend_from_slice(record);
                Ok((row.isn, start..batch.records.len()))
            });
            let record = match compressed {
                Ok(record) => Ok(record),
                Err(refusal) => {
                    pieces.forget_record()?;
                    Err(refusal.into_flaw(layout.fdt())?)
                }
            };
            batch.entries.push(Entry { origin, record });
            Ok(())
        })
    }
}
