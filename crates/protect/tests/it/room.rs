//! The log stops growing, and keeps its promises on a full disk.

use std::io::ErrorKind;

use fastrand::Rng;
use nucleus_blocks::{Operation, SimDisk, StorageError};
use nucleus_protect::{Log, Lsn, ReadBuffer};

use crate::history::{append, commit, contents, note, open, options, since};

#[test]
fn released_segments_are_reused_and_their_old_records_never_read() {
    // Each record fills a segment exactly, so an old one lies just where the next is looked for.
    let (disk, options) = (SimDisk::new(1), options(141));
    let log = Log::create(disk.shared(), &options).unwrap();
    let mut sizes = Vec::new();
    for _ in 0..50 {
        let entry = append(&log, vec![1; 100]).unwrap();
        assert_eq!(entry.end.get() % 141, 0);
        log.flush(entry.end).unwrap();
        log.release(entry.lsn).unwrap();
        log.maintain().unwrap();
        let reopened =
            Log::open(disk.fork(nucleus_blocks::PowerLoss::Drop).shared(), &options, entry.lsn, entry.lsn);
        assert_eq!(contents(&reopened.unwrap()), [entry]);
        sizes.push(disk.used_bytes());
    }
    assert!(sizes[2..].iter().all(|&size| size == sizes[2]));
    let mut buffer = ReadBuffer::new();
    assert!(matches!(
        log.read_at(Lsn::FIRST, &mut buffer),
        Err(StorageError::Io { kind: ErrorKind::NotFound, .. })
    ));
    assert!(open(&disk, &options).is_err());
}

#[test]
fn a_release_keeps_every_record_of_the_segments_that_stay_and_few_spares() {
    let disk = SimDisk::new(1);
    let log = Log::create(disk.shared(), &options(1000).spare_segments(2)).unwrap();
    let entries = commit(&log, &mut Rng::with_seed(1), 500);
    log.release(entries[490].lsn).unwrap();
    assert_eq!(contents(&log), since(&entries, Lsn::new(entries[490].lsn.get() / 1000 * 1000)));
    assert!((2000..3300).contains(&log.statistics().room_bytes) && disk.used_bytes() < 10_000);
}

#[test]
fn after_maintenance_a_commit_is_one_write_and_one_sync_per_segment() {
    let disk = SimDisk::new(1);
    let log = Log::create(disk.shared(), &options(1000)).unwrap();
    for _ in 0..50 {
        log.maintain().unwrap();
        let counts = || [Operation::Write, Operation::Sync].map(|operation| disk.count(operation));
        let (before, entry) = (counts(), append(&log, vec![1; 100]).unwrap());
        log.flush(entry.end).unwrap();
        let segments = (entry.end.get() - 1) / 1000 - entry.lsn.get() / 1000 + 1;
        assert_eq!(counts(), before.map(|count| count + segments));
    }
}

#[test]
fn a_full_disk_refuses_changes_early_and_leaves_room_to_undo_them() {
    for crash in [false, true] {
        let (mut disk, options, change) = (SimDisk::new(1), options(1000), note(&[1; 150]));
        disk.set_capacity(Some(30_000));
        let mut log = Log::create(disk.shared(), &options).unwrap();
        let used = disk.used_bytes();
        for too_much in [1 << 20, u64::MAX] {
            assert_eq!(
                [log.reserve(too_much), log.promise(too_much)],
                [const { Err(StorageError::DiskFull) }; 2]
            );
        }
        assert_eq!((disk.used_bytes(), log.statistics().promised_bytes), (used, 0));

        let mut changes = 0;
        while log.promise(change.size_bytes()).and_then(|()| log.reserve(change.size_bytes())).is_ok() {
            log.append(&change).unwrap();
            changes += 1;
        }
        assert!(changes > 40);
        log.flush(log.end()).unwrap();
        log.maintain().unwrap();
        let used = disk.used_bytes();
        if crash {
            disk = disk.power_loss_with(nucleus_blocks::PowerLoss::Keep);
        }
        disk.set_capacity(Some(used));
        if crash {
            log = open(&disk, &options).unwrap();
        }
        for _ in 0..changes {
            log.append(&change).unwrap();
            log.redeem(change.size_bytes());
        }
        log.flush(log.end()).unwrap();

        assert_eq!(log.append(&note(&[1; 9000])), Err(StorageError::DiskFull));
        assert_eq!(contents(&log).len(), 2 * changes);
        log.release(log.end()).unwrap();
        log.append(&note(&[1; 9000])).unwrap();
        log.flush(log.end()).unwrap();
    }
}
