//! Power losses and failing disks lose nothing that was flushed, and bring nothing back that was cut.

use fastrand::Rng;
use nucleus_blocks::{Disk, Operation, PowerLoss, Result, SimDisk, StorageError};
use nucleus_protect::{Log, LogOptions, Lsn, ReadBuffer, Reader};

use crate::history::{
    Entry, HEADER_BYTES, append, commit, contents, note, open, options, overwrite, random_bytes, read_all,
    segment_name, since,
};

#[test]
fn a_log_cut_at_any_byte_reopens_with_exactly_the_whole_records() {
    const SEGMENT: u64 = 256;
    let (original, options) = (SimDisk::new(1), options(SEGMENT));
    let log = Log::create(original.shared(), &options).unwrap();
    let entries: Vec<_> = (1..12).map(|n| append(&log, vec![n; usize::from(n) * 5]).unwrap()).collect();
    log.flush(log.end()).unwrap();
    for (cut, truncate) in (0..=log.end().get()).flat_map(|cut| [(cut, true), (cut, false)]) {
        let disk = original.fork(PowerLoss::Keep);
        for number in cut / SEGMENT..=log.end().get() / SEGMENT {
            let (name, kept) = (segment_name(number), cut.saturating_sub(number * SEGMENT));
            if truncate {
                disk.open(&name).unwrap().set_len(HEADER_BYTES + kept).unwrap();
            } else {
                overwrite(&disk, &name, HEADER_BYTES + kept, &vec![0xEE; (SEGMENT - kept) as usize]);
            }
        }
        let mut whole: Vec<_> = entries.iter().filter(|entry| entry.end.get() <= cut).cloned().collect();
        let reopened = open(&disk, &options).unwrap();
        assert_eq!(contents(&reopened), whole, "cut at {cut}");
        whole.extend(commit(&reopened, &mut Rng::with_seed(cut), 2));
        assert_eq!(contents(&open(&disk.power_loss(), &options).unwrap()), whole, "cut at {cut}");
    }
}

#[test]
fn records_beyond_a_cut_stay_dead_when_the_same_record_fills_the_gap() {
    // Records of 64 bytes, and 80 with a mark, make the gap end in the cut's segment or just where it ends.
    for (segment_bytes, before_gap) in [(4096, 1), (80, 0), (160, 1), (100, 2)] {
        let (disk, options, data) = (SimDisk::new(1), options(segment_bytes), vec![1; 39]);
        let log = Log::create(disk.shared(), &options).unwrap();
        (0..before_gap).for_each(|_| drop(append(&log, data.clone())));
        log.flush(log.end()).unwrap();
        let lost = append(&log, data.clone()).unwrap();
        commit(&log, &mut Rng::with_seed(1), 8);
        let (disk, at) = (disk.power_loss(), lost.lsn.get());
        overwrite(&disk, &segment_name(at / segment_bytes), HEADER_BYTES + at % segment_bytes, &[0; 4]);

        let log = open(&disk, &options).unwrap();
        assert_eq!(append(&log, data).unwrap(), lost);
        log.flush(log.end()).unwrap();
        log.maintain().unwrap();
        assert_eq!(open(&disk.power_loss(), &options).unwrap().end(), lost.end);
    }
}

/// What a database would know of its log.
#[derive(Default)]
struct Model {
    entries: Vec<Entry>,
    acknowledged: Lsn,
    checkpoint: Lsn,
}

impl Model {
    fn act(&mut self, log: &Log, rng: &mut Rng) -> Result<()> {
        match rng.u8(..20) {
            0..=3 => {
                log.flush(log.end())?;
                self.acknowledged = log.end();
            }
            4 => log.maintain()?,
            5 => {
                let candidates = since(&self.entries, self.checkpoint).iter().map(|entry| entry.end);
                let flushed: Vec<_> = candidates.filter(|&end| end <= self.acknowledged).collect();
                self.checkpoint = rng.choice(flushed).unwrap_or(self.checkpoint);
                log.release(self.checkpoint)?;
            }
            6 => {
                if let Some(entry) = rng.choice(since(&self.entries, log.first())) {
                    assert_eq!(log.read_at(entry.lsn, &mut ReadBuffer::new())?, note(&entry.data));
                }
            }
            7 => self.entries.push(append(log, random_bytes(rng, 2500))?),
            // Equal records, so that an old tail would fit on to a new one.
            _ => self.entries.push(append(log, vec![1; 87])?),
        }
        Ok(())
    }

    /// Opens the log and uses it until the disk fails.
    fn live(&mut self, disk: &SimDisk, options: &LogOptions, rng: &mut Rng, seed: u64) -> Result<()> {
        let log = Log::open(disk.shared(), options, self.checkpoint, Lsn::FIRST)?;
        assert!(log.end() >= self.acknowledged && log.first() <= self.checkpoint, "seed {seed}");
        self.entries.retain(|entry| entry.end <= log.end());
        assert_eq!(self.entries.last().map_or(Lsn::FIRST, |entry| entry.end), log.end(), "seed {seed}");
        self.acknowledged = log.end();
        assert!(read_all(log.reader(log.first()))? == since(&self.entries, log.first()), "seed {seed}");
        (0..rng.u32(..80)).try_for_each(|_| self.act(&log, rng))
    }
}

/// `LOG_SEEDS=20000` makes a long run.
#[test]
fn repeated_crashes_lose_nothing_flushed_and_revive_nothing_cut() {
    let seeds = std::env::var("LOG_SEEDS").map_or(150, |seeds| seeds.parse().unwrap());
    for seed in 0..seeds {
        let (rng, mut disk, mut archive) =
            (&mut Rng::with_seed(seed), SimDisk::new(seed), SimDisk::new(!seed));
        let sizes =
            options([128, 700, 4096][rng.usize(..3)]).buffer_bytes(rng.usize(..2000)).spare_segments(3);
        Log::create(disk.shared(), &sizes).unwrap();
        let mut model = Model::default();
        for _ in 0..8 {
            let victim = if rng.u8(..6) == 0 { &archive } else { &disk };
            match rng.u8(..5) {
                0 => victim.fail(Operation::Sync, "", rng.u64(..20), 1),
                1 => victim.fail(
                    [Operation::Write, Operation::Directory][rng.usize(..2)],
                    "",
                    rng.u64(..50),
                    1,
                ),
                _ => victim.cut_power_after(rng.u64(..250)),
            }
            if let Err(error) = model.live(&disk, &sizes.clone().archive(archive.shared()), rng, seed) {
                assert!(error.to_string().contains("simulated"), "seed {seed}: {error}");
            }
            // Sometimes only the process dies, and the system's cache lives on.
            if !disk.has_power() || !archive.has_power() || rng.bool() {
                (disk, archive) = (disk.power_loss(), archive.power_loss());
            }
            disk.heal();
            archive.heal();
        }
        let options = sizes.archive(archive.shared());
        model.live(&disk, &options, rng, seed).unwrap();
        let log = Log::open(disk.shared(), &options, model.checkpoint, model.acknowledged).unwrap();
        let end = log.archive_now().unwrap();
        model.entries.retain(|entry| entry.end <= end);
        let archived = read_all(Reader::open(archive.power_loss().shared(), Lsn::FIRST).unwrap());
        assert!(archived == Ok(model.entries), "seed {seed}");
    }
}

#[test]
fn a_failed_write_or_sync_stops_the_log_for_good() {
    for operation in [Operation::Write, Operation::Sync] {
        let disk = SimDisk::new(1);
        let log = Log::create(disk.shared(), &options(4096)).unwrap();
        let mut entries = commit(&log, &mut Rng::with_seed(1), 3);
        let durable = log.durable();
        entries.push(append(&log, vec![9; 600]).unwrap());
        disk.fail(operation, "PLOG.0", 0, 1);
        let (end, append) = (log.end(), || log.append(&note(b"")).map(drop));
        for result in
            [log.flush(end), log.flush(end), append(), log.reserve(1), log.maintain(), log.release(end)]
        {
            assert!(matches!(result, Err(StorageError::Stopped { file, .. }) if *file == segment_name(0)));
        }
        assert!(!log.wait_durable(end, std::time::Duration::MAX));
        assert_eq!((log.durable(), log.flush(durable), contents(&log)), (durable, Ok(()), entries));
    }
}

/// Restart retires the segments beyond the cut. If a crash kept a later one without an earlier, its torn
/// records passed for the oldest of the log, and the next restart reported a missing segment.
#[test]
fn a_restart_that_cuts_whole_segments_can_be_interrupted_anywhere() {
    let (original, options) = (SimDisk::new(1), options(100));
    commit(&Log::create(original.shared(), &options).unwrap(), &mut Rng::with_seed(1), 8);
    overwrite(&original, "PLOG", 512, &[0; 44]);
    overwrite(&original, &segment_name(0), HEADER_BYTES, &[0; 4]);
    for operations in 0.. {
        let disk = original.fork(PowerLoss::Keep);
        disk.cut_power_after(operations);
        let finished = open(&disk, &options).is_ok();
        for _ in 0..8 {
            assert_eq!(open(&disk.fork(PowerLoss::Reorder), &options).unwrap().end(), Lsn::FIRST);
        }
        if finished {
            break;
        }
    }
}
