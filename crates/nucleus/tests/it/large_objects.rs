//! A large object costs log in proportion to its length, and memory in proportion to a segment.
//!
//! `LOB_MEGABYTES=200` with `--nocapture` tries another length and prints what it took.
#![cfg(target_os = "linux")]

use std::path::Path;
use std::time::Instant;

use nucleus::acb::Command;
use nucleus::{Options, Session};

use crate::direct::{self, call, commit, store, update};

const SEGMENT: usize = 32 << 10;
const MEGABYTE: usize = 1 << 20;

fn peak_memory() -> usize {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    line.trim_end_matches("kB").trim().parse::<usize>().unwrap() << 10
}

fn log_bytes(folder: &Path) -> usize {
    let files = folder.read_dir().unwrap().map(Result::unwrap);
    let log = files.filter(|file| file.file_name().to_string_lossy().starts_with("PLOG"));
    log.map(|file| file.metadata().unwrap().len() as usize).sum()
}

fn write_and_read(session: &mut Session, megabytes: usize) {
    let (isn, format) = (store(session, 1, ".", ""), format!("L1(*,{SEGMENT})."));
    let positions = || (0..megabytes * MEGABYTE).step_by(SEGMENT).map(|position| position as u64);
    let segment = |position: u64| position.to_be_bytes().repeat(SEGMENT / 8);
    let start = Instant::now();
    for position in positions() {
        update(1, isn, &format, segment(position)).options(" L").lower_limit(position).ok(session);
    }
    commit(session);
    let written = start.elapsed();
    for position in positions() {
        let reading = call(Command::L1, 1).isn(isn).options(" L").lower_limit(position);
        assert!(reading.reading(&format, SEGMENT).ok(session).record == segment(position), "at {position}");
    }
    println!("{megabytes} MB: written in {written:?}, read in {:?}", start.elapsed() - written);
}

#[test]
fn segments_take_linear_log_and_bounded_memory() {
    let Ok(megabytes) = std::env::var("LOB_MEGABYTES") else {
        // Peak memory says something only in a process that does nothing else.
        let mut alone = std::process::Command::new(std::env::current_exe().unwrap());
        let output = alone
            .args(["--exact", std::thread::current().name().unwrap()])
            .env("LOB_MEGABYTES", "12")
            .output();
        let report = String::from_utf8(output.unwrap().stdout).unwrap();
        return assert!(report.contains("ok. 1 passed"), "{report}");
    };
    let (megabytes, folder) = (megabytes.parse().unwrap(), tempfile::tempdir().unwrap());
    // Without checkpoints, all of the log stays on the disk.
    let database = Options::new().background(false).set("LBP", "256K").create(folder.path()).unwrap();
    database.define(1, direct::definition("1,L1,0,A,LB,NV,NB,NU")).unwrap();
    let mut session = database.session();
    write_and_read(&mut session, 2);

    let (memory, log) = (peak_memory(), log_bytes(folder.path()));
    write_and_read(&mut session, megabytes);
    let (memory, log) = (peak_memory() - memory, log_bytes(folder.path()) - log);
    println!("log: {log} bytes; peak memory: {} bytes, {memory} of them new", peak_memory());
    // The log also keeps room for backing the transaction out.
    assert!((megabytes..=megabytes * 3 + 8).contains(&(log / MEGABYTE)));
    assert!(memory < 4 * MEGABYTE);
}
