//! What a database holds, and the space that takes.

use std::ops::ControlFlow;

use nucleus_acb::Isn;
use nucleus_datastore::{Layout, RecordError, RecordStore, Value};
use serde::Serialize;

use crate::database::Database;
use crate::error::Result;
use crate::file::File;
use crate::layers::Standard;

/// The most records of a file from which its compression is estimated.
const SAMPLES: u32 = 1000;

/// A database's files and space, from [`Database::report`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The database ID.
    pub database_id: u16,
    /// The size of a block.
    pub block_bytes: u64,
    /// The size of the container.
    pub container_bytes: u64,
    /// The part of the container that is free for any file.
    pub free_bytes: u64,
    /// The files, by number.
    pub files: Vec<FileReport>,
}

/// One file in a [`Report`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FileReport {
    /// The file number.
    pub number: u16,
    /// The name; may be empty.
    pub name: String,
    /// The field definitions, as FDT source.
    pub fdt: String,
    /// The number of records, uncommitted ones included.
    pub records: u32,
    /// The highest ISN that a record has had.
    pub top_isn: u32,
    /// The blocks of the records and their address converter.
    pub data_bytes: u64,
    /// The room in those blocks that deleted and shortened records have left.
    pub reusable_bytes: u64,
    /// The blocks of large objects.
    pub lob_bytes: u64,
    /// The blocks of all inverted lists.
    pub index_bytes: u64,
    /// Stored size over size at standard lengths, for up to 1,000 records spread over the file and
    /// without large objects. `None` for a file that is empty or ciphered.
    pub compression: Option<f64>,
    /// The descriptors, in the order of the FDT.
    pub descriptors: Vec<DescriptorReport>,
}

/// One inverted list in a [`FileReport`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct DescriptorReport {
    /// The short name.
    pub name: String,
    /// The number of different values.
    pub values: u64,
    /// The number of ISNs under them.
    pub entries: u64,
    /// The blocks of the list.
    pub bytes: u64,
    /// Whether the list is damaged and must be rebuilt. Its figures are then 0.
    pub is_broken: bool,
}

impl Database {
    /// Describes the files and their space. It reads at most 1,000 records of each.
    pub fn report(&self) -> Result<Report> {
        let engine = self.engine();
        engine.check_active()?;
        let store = engine.store.statistics();
        let block_bytes = store.block_size as u64;
        let files: Vec<_> = engine.files.read().values().cloned().collect();
        Ok(Report {
            database_id: self.id(),
            block_bytes,
            container_bytes: store.container_blocks * block_bytes,
            free_bytes: store.free_blocks * block_bytes,
            files: files.iter().map(|file| report_file(file, block_bytes)).collect(),
        })
    }
}

fn report_file(file: &File<Standard>, block_bytes: u64) -> FileReport {
    let (settings, data) = (&file.definition.settings, file.content.read());
    let descriptors = data.names.iter().zip(&data.lists).map(|(name, list)| {
        let figures = list.whole().map(|list| list.statistics());
        let (values, entries, blocks) =
            figures.as_ref().map_or((0, 0, 0), |it| (it.values, it.isns, it.blocks));
        DescriptorReport {
            name: name.to_string(),
            values,
            entries,
            bytes: blocks * block_bytes,
            is_broken: figures.is_err(),
        }
    });
    let descriptors: Vec<_> = descriptors.collect();
    let records = data.records.statistics();
    // Damage is for `verify` to report.
    let sample = || compression(&file.definition.layout, &data.records).ok().flatten();
    FileReport {
        number: file.number().get(),
        name: settings.name.clone(),
        fdt: settings.fdt.clone(),
        records: records.records,
        top_isn: records.top_isn,
        data_bytes: records.blocks() * block_bytes,
        reusable_bytes: records.reusable_bytes,
        lob_bytes: data.pieces.statistics().blocks() * block_bytes,
        index_bytes: descriptors.iter().map(|descriptor| descriptor.bytes).sum(),
        compression: settings.cipher.is_none().then(sample).flatten(),
        descriptors,
    }
}

fn compression(layout: &Layout, records: &RecordStore) -> Result<Option<f64>, RecordError> {
    let (fields, step) = (layout.fdt().fields(), records.top_isn().div_ceil(SAMPLES));
    let (mut stored, mut standard, mut from) = (0, 0, Some(Isn::MIN));
    while let Some(isn) = from.map(|from| records.next_isn(from)).transpose()?.flatten() {
        if let Some(record) = records.get(isn)? {
            stored += record.len();
            layout.walk(&record, 0..fields.len(), |field, _, _, value| {
                let length = if let Value::Stored(bytes) = value { bytes.len() } else { 0 };
                standard += length.max(fields[field].ty.length as usize);
                ControlFlow::Continue(())
            })?;
        }
        from = isn.get().checked_add(step).and_then(Isn::new);
    }
    Ok((standard > 0).then(|| stored as f64 / standard as f64))
}
