//! The model: a list of what was appended, against which a log is compared.

use fastrand::Rng;
use nucleus_blocks::{Disk, Result, SimDisk};
use nucleus_protect::{Log, LogOptions, Lsn, Reader, Record};

/// Where the stream starts in a segment's file.
pub(crate) const HEADER_BYTES: u64 = 512;

pub(crate) fn options(segment_bytes: u64) -> LogOptions {
    LogOptions::default().segment_bytes(segment_bytes).identity(0x0123_4567_89AB_CDEF)
}

pub(crate) fn note(data: &[u8]) -> Record<'_> {
    Record::UserData { user_id: *b"ANN     ", time: 1, data }
}

pub(crate) fn open(disk: &SimDisk, options: &LogOptions) -> Result<Log> {
    Log::open(disk.shared(), options, Lsn::FIRST, Lsn::FIRST)
}

pub(crate) fn segment_name(number: u64) -> String {
    format!("PLOG.{number:010}")
}

pub(crate) fn overwrite(disk: &SimDisk, name: &str, offset: u64, bytes: &[u8]) {
    let file = disk.open(name).unwrap();
    file.write_at(offset, bytes).unwrap();
    file.sync().unwrap();
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Entry {
    pub(crate) lsn: Lsn,
    pub(crate) end: Lsn,
    pub(crate) data: Vec<u8>,
}

pub(crate) fn append(log: &Log, data: Vec<u8>) -> Result<Entry> {
    Ok(Entry { lsn: log.append(&note(&data))?, end: log.end(), data })
}

pub(crate) fn random_bytes(rng: &mut Rng, below: usize) -> Vec<u8> {
    let mut data = vec![0; rng.usize(..below)];
    rng.fill(&mut data);
    data
}

/// Appends `count` random records and flushes them.
pub(crate) fn commit(log: &Log, rng: &mut Rng, count: usize) -> Vec<Entry> {
    let entries = (0..count).map(|_| append(log, random_bytes(rng, 60)).unwrap()).collect();
    log.flush(log.end()).unwrap();
    entries
}

pub(crate) fn read_all(mut reader: Reader) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    while let Some((lsn, record)) = reader.next()? {
        let Record::UserData { data, .. } = record else { panic!("{record:?} was never appended") };
        let data = data.to_vec();
        entries.push(Entry { lsn, end: reader.position(), data });
    }
    Ok(entries)
}

pub(crate) fn contents(log: &Log) -> Vec<Entry> {
    read_all(log.reader(log.first())).unwrap()
}

pub(crate) fn since(entries: &[Entry], lsn: Lsn) -> &[Entry] {
    &entries[entries.partition_point(|entry| entry.lsn < lsn)..]
}
