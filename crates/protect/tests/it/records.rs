//! Every kind of record comes back as it went in, from memory and from disk.

use std::io::ErrorKind;
use std::sync::Arc;

use fastrand::Rng;
use nucleus_acb::{FieldName, FileNumber, Isn};
use nucleus_blocks::{Operation, OsDisk, SimDisk, StorageError};
use nucleus_protect::{
    Area, Change, CheckpointKind, DescriptorChanges, EtKind, Log, LogOptions, Lsn, ReadBuffer, Reader, Record,
};

use crate::history::{append, commit, contents, note, open, options, random_bytes, read_all, segment_name};

const UPDATE: Change<'static> = Change {
    transaction: Lsn::new(0x0102),
    file: FileNumber::new(11).unwrap(),
    area: Area::Data,
    isn: Isn::new(0x0304).unwrap(),
    before: Some(b"old"),
    after: Some(b"newer"),
    descriptors: b"AA\x03k",
    undoes: None,
};

fn every_kind() -> Vec<Record<'static>> {
    let (user_id, time, last) = (*b"USER0001", -5, Lsn::new(u64::MAX));
    let mut records = vec![
        Record::Begin { user_id, session: u64::MAX - 1, time },
        Record::Bt { transaction: last, user_id, time, automatic: true },
        Record::Bt { transaction: Lsn::FIRST, user_id, time: i64::MAX, automatic: false },
        Record::UserData { user_id, time, data: b"" },
        Record::Catalog { time, data: b"definitions" },
    ];
    let images = [None, Some(&b""[..]), Some(b"image")];
    for (kind, data) in [EtKind::Et, EtKind::Close, EtKind::Implicit].into_iter().zip(images) {
        records.push(Record::Et { transaction: data.map(|_| last), user_id, sequence: 9, time, kind, data });
    }
    for kind in [CheckpointKind::C1, CheckpointKind::C3, CheckpointKind::Utility] {
        records.push(Record::Checkpoint { kind, name: *b"SYNC", user_id, time });
    }
    for (before, after) in images.into_iter().flat_map(|before| images.map(|after| (before, after))) {
        records.push(Record::Change(Change { before, after, ..UPDATE }));
        let (file, isn, undoes) = (FileNumber::MAX, Isn::MAX, Some(Lsn::FIRST));
        records.push(Record::Change(Change { before, after, file, isn, undoes, area: Area::Lob, ..UPDATE }));
    }
    records
}

#[test]
fn every_kind_is_read_back_before_and_after_a_restart() {
    let (disk, options, records) = (SimDisk::new(1), options(64).buffer_bytes(300), every_kind());
    let log = Log::create(disk.shared(), &options).unwrap();
    let mut lsns = Vec::new();
    for record in &records {
        lsns.push(log.append(record).unwrap());
        assert!(log.end().get() - lsns[lsns.len() - 1].get() <= record.size_bytes());
    }
    let check = |log: &Log| {
        let (mut reader, mut buffer) = (log.reader(Lsn::FIRST), ReadBuffer::new());
        for (&lsn, &record) in lsns.iter().zip(&records) {
            assert_eq!(reader.next(), Ok(Some((lsn, record))));
            assert_eq!(log.read_at(lsn, &mut buffer), Ok(record));
            assert!(log.read_at(Lsn::new(lsn.get() + 1), &mut buffer).is_err());
        }
        assert_eq!(reader.next(), Ok(None));
        assert!(log.read_at(Lsn::new(u64::MAX), &mut buffer).is_err());
    };
    check(&log);
    log.flush(log.end()).unwrap();
    check(&open(&disk.power_loss(), &options).unwrap());
}

#[test]
fn a_change_is_stored_as_documented_with_34_bytes_of_overhead() {
    let disk = SimDisk::new(1);
    let log = Log::create(disk.shared(), &options(4096).identity(0)).unwrap();
    log.append(&note(b"takes the mark")).unwrap();
    let lsn = log.append(&Record::Change(UPDATE)).unwrap().get();
    log.flush(log.end()).unwrap();
    let expected =
        b"\x2e\0\0\0\x02\x02\x01\0\0\0\0\0\0\x0b\0\0\x04\x03\0\0\x01\x03\0\0\0\x01\x05\0\0\0oldnewerAA\x03k";
    let mut checksum = crc32fast::Hasher::new_with_initial(lsn as u32);
    checksum.update(expected);
    let stored = &disk.contents(&segment_name(0)).unwrap()[512..][lsn as usize..log.end().get() as usize];
    assert_eq!(stored, [&checksum.finalize().to_le_bytes()[..], expected].concat());
}

#[test]
fn a_record_may_span_many_segments_but_not_exceed_the_limit() {
    let (disk, options) = (SimDisk::new(1), options(32 << 10).buffer_bytes(4096));
    let log = Log::create(disk.shared(), &options).unwrap();
    let mut entries = vec![append(&log, vec![7; 1_200_000]).unwrap()];
    let refused = log.append(&note(&vec![0; Record::MAX_DATA_BYTES + 1]));
    assert!(matches!(refused, Err(StorageError::Io { kind: ErrorKind::InvalidInput, .. })));
    entries.extend(commit(&log, &mut Rng::with_seed(1), 2));
    assert!(contents(&open(&disk.power_loss(), &options).unwrap()) == entries);
}

#[test]
fn appending_does_no_io_and_walking_backwards_little() {
    let disk = SimDisk::new(1);
    let log = Log::create(disk.shared(), &LogOptions::default()).unwrap();
    let before = disk.operations();
    let entries: Vec<_> = (0..2000).map(|n| append(&log, vec![n as u8; 200]).unwrap()).collect();
    assert_eq!(disk.operations(), before);

    log.flush(log.end()).unwrap();
    let mut buffer = ReadBuffer::new();
    for entry in entries.iter().rev() {
        assert_eq!(log.read_at(entry.lsn, &mut buffer), Ok(note(&entry.data)));
    }
    assert!(disk.count(Operation::Read) < 20);

    let other = Log::create(SimDisk::new(2).shared(), &options(4096)).unwrap();
    assert_eq!(other.read_at(other.append(&note(b"other")).unwrap(), &mut buffer), Ok(note(b"other")));
}

#[test]
fn a_reader_follows_a_log_in_a_real_directory() {
    let (directory, rng) = (tempfile::tempdir().unwrap(), &mut Rng::with_seed(1));
    let disk = Arc::new(OsDisk::new(directory.path()));
    let log = Log::create(disk.clone(), &options(1024)).unwrap();
    assert!(Log::create(disk.clone(), &options(1024)).is_err());
    let mut follower = Reader::open(disk.clone(), Lsn::FIRST).unwrap();
    let mut careful = Reader::open(disk.clone(), Lsn::FIRST).unwrap().durable_only();
    for _ in 0..5 {
        let entries = commit(&log, rng, 10);
        assert_eq!(careful.next(), Ok(None));
        log.maintain().unwrap();
        for reader in [&mut follower, &mut careful] {
            entries
                .iter()
                .for_each(|entry| assert_eq!(reader.next(), Ok(Some((entry.lsn, note(&entry.data))))));
            assert_eq!(reader.next(), Ok(None));
        }
    }
    let entries = contents(&log);
    log.append(&note(b"not flushed")).unwrap();
    assert_eq!(read_all(log.reader(Lsn::FIRST).durable_only()).unwrap(), entries);
    drop(log);
    assert_eq!(contents(&Log::open(disk, &LogOptions::default(), Lsn::FIRST, Lsn::FIRST).unwrap()), entries);
}

#[test]
fn descriptor_changes_round_trip_and_invert() {
    let (rng, name) = (&mut Rng::with_seed(1), FieldName::new(*b"S1").unwrap());
    let keys = [0, 1, 63, 64, 8191, 8192].map(|length| (rng.bool(), vec![rng.u8(..); length]));
    let (mut changes, mut inverse) = (DescriptorChanges::new(), DescriptorChanges::new());
    keys.iter().for_each(|(added, key)| changes.push(name, *added, key));
    inverse.push_inverse(DescriptorChanges::parse(changes.as_bytes()).unwrap());
    assert!(changes.iter().eq(keys.iter().map(|(added, key)| (name, *added, &key[..]))));
    assert!(inverse.iter().eq(keys.iter().rev().map(|(added, key)| (name, !added, &key[..]))));

    assert!(DescriptorChanges::parse(&changes.as_bytes()[..100]).is_none());
    for _ in 0..2000 {
        let bytes = [b"AA", &random_bytes(rng, 8)[..]].concat();
        assert!(DescriptorChanges::parse(&bytes).is_none_or(|entries| entries.count() >= 1));
    }
}
