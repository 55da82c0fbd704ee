//! The log against the bare disk: `cargo bench -p nucleus-protect`.

use std::error::Error;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use nucleus_acb::{FileNumber, Isn};
use nucleus_blocks::{Disk, OsDisk};
use nucleus_protect::{Area, Change, Log, LogOptions, Lsn, ReadBuffer, Record};

const CHANGE: Record<'static> = Record::Change(Change {
    transaction: Lsn::FIRST,
    file: FileNumber::MIN,
    area: Area::Data,
    isn: Isn::MIN,
    before: Some(&[1; 150]),
    after: Some(&[2; 150]),
    descriptors: &[3; 30],
    undoes: None,
});

/// The mean time of `count` calls.
fn time(count: u32, call: impl FnMut(u32)) -> Duration {
    let start = Instant::now();
    (0..count).for_each(call);
    start.elapsed() / count
}

fn commit(log: &Log) {
    log.append(&CHANGE).and_then(|_| log.flush(log.end())).expect("the disk works");
}

fn main() -> Result<(), Box<dyn Error>> {
    let directory = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    let disk = Arc::new(OsDisk::new(directory.path()));
    let start = Instant::now();
    let log = &Log::create(disk.clone(), &LogOptions::default())?;
    println!("create: {:.1?}", start.elapsed());

    let bare = disk.create("bare")?;
    (0..256).try_for_each(|page| bare.write_at(page << 12, &[0; 4096]))?;
    bare.sync()?;
    let sync = |index| bare.write_at(u64::from(index) * 380, &[1; 380]).and_then(|()| bare.sync());
    let mut rounds: Vec<_> = (0..31)
        .map(|_| (time(500, |index| sync(index).expect("the disk works")), time(500, |_| commit(log))))
        .collect();
    rounds.sort_by(|a, b| a.0.div_duration_f64(a.1).total_cmp(&b.0.div_duration_f64(b.1)));
    let (bare, one) = rounds[rounds.len() / 2];
    println!("one user: {one:.1?} a commit, bare {bare:.1?}: {:.0}%", 100.0 * bare.div_duration_f64(one));

    let flushes = log.statistics().flushes;
    let eight = time(1, |_| {
        thread::scope(|scope| (0..8).for_each(|_| drop(scope.spawn(|| time(2000, |_| commit(log))))));
    });
    let shared = 16_000.0 / (log.statistics().flushes - flushes) as f64;
    println!("eight users: {:.1?} a commit, {shared:.1} to a sync", eight / 16_000);

    let mut lsns = Vec::new();
    for segments in ["new", "recycled"] {
        log.release(log.end())?;
        lsns.clear();
        let each = time(150_000, |_| lsns.push(log.append(&CHANGE).expect("the disk works")));
        println!("append to {segments} segments: {each:?}");
    }
    log.flush(log.end())?;
    let (from, mut buffer) = (lsns[0], ReadBuffer::new());
    let each =
        time(150_000, |_| assert!(lsns.pop().is_some_and(|lsn| log.read_at(lsn, &mut buffer).is_ok())));
    println!("read backwards: {each:?}");
    let each = time(1, |_| assert!(Log::open(disk.clone(), &LogOptions::default(), from, from).is_ok()));
    println!("open, checking 150,000 records: {each:.1?}");
    Ok(())
}
