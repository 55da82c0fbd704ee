//! The bulk and the logged path: both give the same file, and neither leaves a trace when it fails.

use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use nucleus::acb::Command;
use nucleus::transfer::{Event, LoadOptions, UnloadOptions};
use nucleus::typed::field;
use nucleus::{Database, Error, ManualClock, Options, Secret};
use nucleus_blocks::SimDisk;

use super::{assert_starts, csv, database, jsonl, lines, unloaded};
use crate::direct::{self, assert_sound, call, definition};

const FDT: &str = "1,AA,6,U,DE,UQ ; ID\n1,AB,2,U,DE\n1,AC,0,A,LB,NU";

fn small() -> Options {
    Options::new()
        .background(false)
        .block_bytes(1024)
        .set("LOGSEGMENT", "16K")
        .set("LS", "16K")
        .set("LBP", "64K")
}

/// Records whose AB is their ID modulo 10. Every hundredth has a large object.
fn table(ids: std::ops::Range<u32>) -> String {
    let rows =
        ids.map(|id| format!("{id},{},{}\n", id % 10, "x".repeat(if id % 100 == 0 { 3000 } else { 0 })));
    format!("AA,AB,AC\n{}", rows.collect::<String>())
}

/// A bulk load on threads, one without, and a logged one.
fn each_path(fdt: &str, mut test: impl FnMut(&Database, fn() -> LoadOptions<'static>, bool)) {
    test(&direct::database(small(), &[fdt]), || csv().threads(2), false);
    test(&direct::database(small(), &[fdt]), || csv().threads(1), false);
    test(&direct::database(small().set("LOGLOADS", "YES"), &[fdt]), csv, true);
}

#[test]
fn a_load_appends_to_a_file_that_has_records() {
    each_path(FDT, |database, options, is_logged| {
        let first = database.load(1, table(0..1500).as_bytes(), options()).unwrap();
        let second = database.load(1, table(1500..1600).as_bytes(), options()).unwrap();
        assert_eq!(
            [(first.records, first.logged), (second.records, second.logged)],
            [(1500, is_logged), (100, true)]
        );
        assert_eq!(database.client().count(1, &field("AB").eq(3)).unwrap(), 160);
        assert!(lines(database).ends_with("{\"ISN\":1600,\"AA\":1599,\"AB\":9}\n"));
        assert_sound(database);
    });
}

#[test]
fn a_duplicate_stops_the_load_and_nothing_is_loaded() {
    each_path(FDT, |database, options, is_logged| {
        let error = database.load(1, (table(0..300) + "\n17,0,\n3,0,\n").as_bytes(), options()).unwrap_err();
        let rival = if is_logged { "another record" } else { "line 19" };
        assert_eq!(
            error.to_string(),
            format!("line 303, field AA (ID): it is unique, and {rival} has the same value")
        );
        assert_eq!(lines(database), "");
        assert_sound(database);
    });
    each_path("1,AQ,PE\n2,AA,1,A,DE,UQ,XI,NU", |database, options, _| {
        let error = database.load(1, &b"AA(1),AA(2)\nx,x\ny,x\n"[..], options()).unwrap_err();
        assert_starts(&error.to_string(), "line 3, field AA: it is unique");
    });
}

#[test]
fn rejected_records_are_set_aside_as_they_came() {
    let large = "y".repeat(900);
    let input = format!("Title\nISN,AA,AB,AC\n1,1,1,\n2,1,2,{large}\n1,3,3,{large}\n,4,?,\n,5,5,{large}\n");
    each_path(FDT, |database, options, _| {
        let (mut rejects, mut places) = (Vec::new(), Vec::new());
        let observer = |event: Event<'_>| {
            if let Event::Rejected(error) = event {
                places.push(error.location.to_string());
            }
        };
        let loaded = database
            .load(1, input.as_bytes(), csv_like(options).rejects(&mut rejects).observe(observer))
            .unwrap();
        assert_eq!((loaded.records, loaded.rejected), (2, 3));
        assert_eq!(places, ["line 4", "line 5", "line 6"]);
        assert_eq!(rejects, format!("ISN,AA,AB,AC\n2,1,2,{large}\n1,3,3,{large}\n,4,?,\n").as_bytes());
        let kept =
            format!("{{\"ISN\":1,\"AA\":1,\"AB\":1}}\n{{\"ISN\":2,\"AA\":5,\"AB\":5,\"AC\":\"{large}\"}}\n");
        assert_eq!(lines(database), kept);
        assert_sound(database);
    });
}

/// Shortens the options' lifetime, so that they can borrow.
fn csv_like<'a>(options: fn() -> LoadOptions<'static>) -> LoadOptions<'a> {
    options()
}

/// Ends an input, after calling its function.
struct Then<F>(F);

impl<F: FnMut() -> std::io::Result<()>> Read for Then<F> {
    fn read(&mut self, _: &mut [u8]) -> std::io::Result<usize> {
        self.0().map(|()| 0)
    }
}

/// Long enough for its first records to be stored before its end is read.
fn long_table() -> String {
    table(0..20) + &format!("{}\n", " ".repeat(999)).repeat(600)
}

#[test]
fn a_cancelled_or_broken_input_changes_nothing() {
    each_path(FDT, |database, options, _| {
        let (table, flag) = (long_table(), Arc::new(AtomicBool::new(false)));
        let broken = table.as_bytes().chain(Then(|| Err(std::io::Error::other("unplugged"))));
        assert_eq!(database.load(1, broken, options()).unwrap_err().to_string(), "the input: unplugged");
        let seen = Arc::clone(&flag);
        let cancelling = table.as_bytes().chain(Then(|| {
            flag.store(true, Ordering::Relaxed);
            Ok(())
        }));
        let outcome =
            database.load(1, cancelling, options().cancel_when(move || seen.load(Ordering::Relaxed)));
        assert!(matches!(outcome, Err(Error::Cancelled)), "{outcome:?}");
        assert_eq!(lines(database), "");
        assert_sound(database);
    });
}

#[test]
fn a_bulk_load_has_the_file_alone_and_a_logged_one_outlasts_the_time_limits() {
    let clock = Arc::new(ManualClock::default());
    let database = direct::database(small().clock(clock.clone()).set("TT", 1).set("NISNHQ", 1), &[FDT, FDT]);
    let mut session = database.session();
    assert_eq!(call(Command::L1, 2).isn(1).reading("AA.", 6).answer(&mut session).0, 113);
    for (file, is_logged, response) in [(2, true, 0), (1, false, 17)] {
        let (table, mut seen) = (long_table(), None);
        let meanwhile = Then(|| {
            clock.advance(Duration::from_secs(100_000));
            database.enforce_time_limits();
            seen = Some(call(Command::L1, file).isn(1).reading("AA.", 6).answer(&mut database.session()).0);
            Ok(())
        });
        let loaded = database.load(file as u16, table.as_bytes().chain(meanwhile), csv()).unwrap();
        assert_eq!((loaded.records, loaded.logged, seen), (20, is_logged, Some(response)));
    }
}

#[test]
fn after_a_power_loss_at_any_moment_a_load_is_whole_or_absent() {
    for is_logged in [false, true] {
        let options = small().set("LOGLOADS", is_logged);
        for operations in 0.. {
            let disk = SimDisk::new(operations);
            let database: Database = options.create_on(disk.shared()).unwrap();
            database.define(1, definition(FDT)).unwrap();
            disk.cut_power_after(operations);
            let is_done = database.load(1, table(0..40).as_bytes(), csv().threads(1)).is_ok();
            let database: Database = options.open_on(disk.power_loss().shared()).unwrap();
            let records = database.file(1).unwrap().records;
            assert!(records == 40 || (records == 0 && !is_done), "{records} after {operations} operations");
            assert_sound(&database);
            if is_done {
                break;
            }
        }
    }
}

#[test]
fn a_full_disk_refuses_the_load_and_the_database_goes_on() {
    let disk = SimDisk::new(1);
    let database: Database = small().create_on(disk.shared()).unwrap();
    database.define(1, definition(FDT)).unwrap();
    disk.set_capacity(Some(disk.used_bytes()));
    let table = (0..400).map(|id| format!("{id},{}\n", "x".repeat(20_000))).collect::<String>();
    let error = database.load(1, table.as_bytes(), csv().fields(["AA", "AC"])).unwrap_err();
    assert!(matches!(error, Error::Storage(nucleus::layers::StorageError::DiskFull)), "{error}");
    disk.set_capacity(None);
    assert!(!database.load(1, &b"AA\n1\n"[..], csv()).unwrap().logged);
    assert_eq!(lines(&database), "{\"ISN\":1,\"AA\":1}\n");
}

#[test]
fn constraints_are_checked() {
    let fdts = ["1,AA,2,U,DE,UQ,NC,NN", "1,AB,2,U,DE,NC\nHO=REFINT(AB,1,AA)"];
    let database = direct::database(small(), &fdts);
    database.load(1, &b"AA\n7\n"[..], csv()).unwrap();
    let error = database.load(2, &b"AB\n7\n8\n"[..], csv()).unwrap_err();
    assert_eq!(error.to_string(), "line 3, field HO: no record of the primary file has this foreign key");
    assert_eq!(database.load(2, &b"AB\n7\n"[..], csv()).unwrap().records, 1);
}

#[test]
fn system_fields_keep_what_they_are_given() {
    let database = database("1,AA,14,U,NU,SY=TIME,DT=E(DATETIME)\n1,AB,8,A,NU,SY=OPUSER");
    let given = "{\"ISN\":1,\"AA\":\"2001-02-03T04:05:06\",\"AB\":\"ANN\"}\n{\"ISN\":2,\"AA\":null}\n";
    database.load(1, given.as_bytes(), jsonl()).unwrap();
    database.load(1, &b"{\"AB\":\"BO\"}"[..], jsonl()).unwrap();
    assert_starts(&lines(&database), &format!("{given}{{\"ISN\":3,\"AA\":\"2"));
}

#[test]
fn a_ciphered_file_needs_its_code_and_reaches_the_disk_ciphered() {
    let (disk, code) = (SimDisk::new(1), Secret::new("sesame").unwrap());
    let database: Database = small().create_on(disk.shared()).unwrap();
    database.define(1, definition("1,AA,8,A\n1,AB,0,A,LB").cipher_code(code)).unwrap();
    let record = |isn| format!("{{\"ISN\":{isn},\"AA\":\"HUSHHUSH\",\"AB\":\"{}\"}}\n", "HUSH".repeat(99));
    let refusal = database.load(1, record(1).as_bytes(), jsonl()).unwrap_err();
    assert_eq!(refusal.to_string(), "file 1 is ciphered; give its cipher code");
    for isn in [1, 2] {
        database.load(1, record(isn).as_bytes(), jsonl().cipher_code(code)).unwrap();
    }
    assert_eq!(
        unloaded(&database, 1, UnloadOptions::default().cipher_code(code)),
        (record(1) + &record(2)).as_bytes()
    );
    for name in disk.shared().list().unwrap() {
        assert!(!disk.contents(&name).unwrap().windows(8).any(|bytes| bytes == b"HUSHHUSH"), "{name}");
    }
}
