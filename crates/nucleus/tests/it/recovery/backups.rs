//! Backup and restore.

use std::io::Write;
use std::os::unix::fs::PermissionsExt;

use nucleus::Error;
use nucleus::layers::{Disk, Standard};
use nucleus_blocks::SimDisk;

use super::*;
use crate::direct::database;

/// Updates the database whenever the backup writes.
struct Meddler<'a>(&'a Database, Vec<u8>, usize);

impl Write for Meddler<'_> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        let mut client = self.0.client();
        for isn in (1..=400).filter_map(Isn::new).step_by(9) {
            client.update(1, isn, &Record::new().with("BA", -1)).unwrap();
        }
        client.commit().unwrap();
        self.0.checkpoint().unwrap();
        self.2 += 1;
        self.1.write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_backup_has_what_was_committed_when_it_began_whatever_happens_meanwhile() {
    let live = database(options(), &[&format!("{ACCOUNTS}\n1,TX,0,A,LA,NU")]);
    let (mut ann, mut bob) = (user(&live, "ANN"), user(&live, "BOB"));
    for number in 0..400 {
        ann.store(1, &account(&format!("N{number}"), 7).with("TX", "ledger ".repeat(120))).unwrap();
    }
    ann.commit_with(b"400 stored").unwrap();
    bob.store(1, &account("OPEN", 1)).unwrap();

    let mut meddler = Meddler(&live, Vec::new(), 0);
    live.backup(&mut meddler).unwrap();
    assert!(meddler.2 > 3, "updates ran between chunks");
    assert!(meddler.1.len() < 400 * 840 / 4, "it is compressed");

    let disk = SimDisk::new(2);
    options().restore_on(&meddler.1[..], disk.shared()).unwrap();
    let copy = options().open_on(disk.power_loss().shared()).unwrap();
    assert_eq!(accounts(&copy, 1), (0..400).map(|number| (format!("N{number}"), 7)).collect());
    assert_sound(&copy);
    assert_eq!(
        call(Command::RE, 0).options("I").additions1("ANN").reading("", 10).ok(&mut copy.session()).record,
        b"400 stored"
    );
}

fn small_backup() -> Vec<u8> {
    let live = database(options(), &[ACCOUNTS]);
    add(&live, 1, "ANN", 5);
    backup_of(&live)
}

#[test]
fn a_flipped_bit_or_a_cut_is_named_and_leaves_nothing() {
    let backup = small_backup();
    for at in (0..backup.len()).step_by(backup.len() / 40).chain([9, 13, 17, backup.len() - 1]) {
        let mut flipped = backup.clone();
        flipped[at] ^= 4;
        for damaged in [&flipped[..], &backup[..at]] {
            let disk = SimDisk::new(1);
            assert_refused(options().restore_on(damaged, disk.shared()), "the backup");
            assert_eq!(disk.list().unwrap(), Vec::<String>::new());
        }
    }
}

#[test]
fn an_interrupted_restore_leaves_all_or_nothing_and_can_be_run_again() {
    let (backup, whole) = (small_backup(), SimDisk::new(1));
    options().restore_on(&backup[..], whole.shared()).unwrap();
    for operations in (0..whole.operations()).filter(|at| at % 5 == 0 || at + 14 > whole.operations()) {
        let disk = SimDisk::new(operations);
        disk.cut_power_after(operations);
        let was_done = options().restore_on(&backup[..], disk.shared()).is_ok();
        let disk = disk.power_loss();
        let copy = options().open_on::<Standard>(disk.shared()).unwrap_or_else(|error| {
            assert!(matches!(error, Error::NotADatabase(_)) && !was_done, "{operations}: {error}");
            options().restore_on(&backup[..], disk.shared()).unwrap();
            options().open_on(disk.shared()).unwrap()
        });
        assert_accounts(&copy, 1, &[("ANN", 5)]);
    }
}

#[test]
fn neither_backup_nor_restore_overwrites() {
    let site = Site::new();
    site.database.backup_to(site.path("backup")).unwrap();
    assert_eq!(site.path("backup").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_refused(site.database.backup_to(site.path("backup")), "exists already");

    let backup = std::fs::read(site.path("backup")).unwrap();
    assert_refused(options().restore(&backup[..], site.path("live")), "in use");
    add(&site.database, 1, "LATER", 1);
    site.database.close().unwrap();
    assert_refused(options().restore(&backup[..], site.path("live")), "is not empty");
    assert_accounts(&options().open(site.path("live")).unwrap(), 1, &[("LATER", 1)]);
}
