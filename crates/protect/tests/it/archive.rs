//! Archives and the copies that backups hold.

use fastrand::Rng;
use nucleus_blocks::{Disk, Result, SimDisk, StorageError};
use nucleus_protect::{Log, LogOptions, Lsn, Reader};

use crate::history::{Entry, commit, contents, options, read_all, segment_name, since};

fn archived(archive: &SimDisk) -> Result<Vec<Entry>> {
    read_all(Reader::open_oldest(archive.fork(nucleus_blocks::PowerLoss::Drop).shared())?)
}

fn archiving_log(archive: &SimDisk) -> (Log, Vec<Entry>) {
    let log = Log::create(SimDisk::new(1).shared(), &options(300).archive(archive.shared())).unwrap();
    let entries = commit(&log, &mut Rng::with_seed(1), 40);
    (log, entries)
}

fn copy(log: &Log, from: Lsn, to: Lsn) -> Vec<u8> {
    let mut bytes = Vec::new();
    log.copy_range(from, to, &mut bytes).unwrap();
    bytes
}

#[test]
fn nothing_is_released_before_it_is_archived() {
    let archive = SimDisk::new(2);
    let (log, entries) = archiving_log(&archive);
    archive.set_capacity(Some(3000));
    assert_eq!(log.release(entries[30].lsn), Err(StorageError::DiskFull));
    assert_eq!(contents(&log), entries);

    archive.heal();
    log.release(entries[30].lsn).unwrap();
    assert!(log.first() > Lsn::FIRST);
    assert_eq!([archived(&archive).unwrap(), contents(&log)].concat(), entries);
    assert_eq!(log.archive_now(), Ok(log.end()));
    assert_eq!(archived(&archive).unwrap(), entries);

    // Its owner may delete the oldest segments, but a gap is damage.
    archive.remove(&segment_name(0)).and_then(|()| archive.sync_directory()).unwrap();
    assert_eq!(archived(&archive).unwrap(), since(&entries, Lsn::new(300)));
    assert!(Reader::open(archive.shared(), Lsn::FIRST).is_err());
    archive.remove(&segment_name(3)).and_then(|()| archive.sync_directory()).unwrap();
    assert!(
        matches!(archived(&archive), Err(StorageError::Damaged { file, .. }) if *file == segment_name(3))
    );
}

#[test]
fn an_archive_refuses_another_database_and_another_history() {
    let (archive, rng) = (SimDisk::new(2), &mut Rng::with_seed(7));
    let (log, mut entries) = archiving_log(&archive);
    log.archive_now().unwrap();
    let options = options(300).archive(archive.shared());
    let restore =
        |to| Log::restore(SimDisk::new(3).shared(), &options, &copy(&log, entries[10].lsn, to)[..]).unwrap();

    let stranger = Log::create(SimDisk::new(3).shared(), &options.clone().identity(5)).unwrap();
    let (diverged, successor) = (restore(entries[20].lsn), restore(log.end()));
    for (log, cause) in [(stranger, "another database"), (diverged, "another history")] {
        commit(&log, rng, 5);
        assert!(log.archive_now().unwrap_err().to_string().contains(cause));
    }
    entries.extend(commit(&successor, rng, 10));
    successor.archive_now().unwrap();
    assert_eq!(archived(&archive).unwrap(), entries);
}

#[test]
fn any_range_is_restored_as_a_log_that_goes_on() {
    let ((log, entries), options) = (archiving_log(&SimDisk::new(2)), LogOptions::default());
    for (from, to) in [(0, 0), (0, 39), (7, 7), (7, 8), (13, 33)] {
        let (disk, start) = (SimDisk::new(3), entries[from].lsn);
        let bytes = [&copy(&log, start, entries[to].lsn)[..], b"what follows"].concat();
        let mut input = &bytes[..];
        let restored = Log::restore(disk.shared(), &options, &mut input).unwrap();
        assert_eq!((input, restored.identity()), (&b"what follows"[..], log.identity()));

        let disk = disk.power_loss();
        let restored = Log::open(disk.shared(), &options, start, entries[to].lsn).unwrap();
        let more = commit(&restored, &mut Rng::with_seed(1), 9);
        assert_eq!(contents(&restored), [&entries[from..to], &more].concat());
    }
    for to in [Lsn::FIRST, Lsn::new(entries[2].lsn.get() + 1), Lsn::new(u64::MAX)] {
        assert!(log.copy_range(entries[1].lsn, to, std::io::sink()).is_err());
    }
}

#[test]
fn a_cut_or_flipped_copy_is_refused() {
    let ((log, entries), options) = (archiving_log(&SimDisk::new(2)), LogOptions::default());
    let (from, bytes) = (entries[3].lsn, copy(&log, entries[3].lsn, entries[8].lsn));
    for index in 0..bytes.len() {
        let mut flipped = bytes.clone();
        flipped[index] ^= 1 << (index % 8);
        for input in [&flipped[..], &bytes[..index]] {
            let disk = SimDisk::new(3);
            assert!(matches!(
                Log::restore(disk.shared(), &options, input),
                Err(StorageError::Damaged { .. })
            ));
            assert!(Log::open(disk.shared(), &options, from, from).is_err());
        }
    }
}
