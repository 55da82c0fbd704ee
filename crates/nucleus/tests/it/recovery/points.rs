//! Regenerate and backout: the manual's "reapply" and "remove".

use nucleus::recovery::{Point, Regenerated};
use nucleus::transfer::{DataFormat, LoadOptions};

use super::*;

impl Site {
    fn regenerate(
        &self,
        backup: &[u8],
        logs: &[&str],
        to: Option<Point>,
    ) -> nucleus::Result<(Database, Regenerated)> {
        let folder = tempfile::tempdir_in(self.folder.path()).unwrap().keep();
        let logs: Vec<_> = logs.iter().map(|name| self.path(name)).collect();
        let done = options().regenerate(backup, &folder, &logs, to.as_ref());
        let left = std::fs::read_dir(&folder).unwrap().count();
        done.inspect_err(|_| assert_eq!(left, 0)).map(|done| (options().open(folder).unwrap(), done))
    }

    /// Enough to fill segments, which a checkpoint then leaves to the archive alone.
    fn churn(&self) {
        let mut client = self.database.client();
        for number in 0..100 {
            client.store(2, &account(&format!("X{number}"), 0)).unwrap();
        }
        client.backout().unwrap();
        self.database.checkpoint().unwrap();
    }
}

fn named(name: &str) -> Point {
    Point::Checkpoint(name.into())
}

#[test]
fn regenerate_stops_at_a_checkpoint_a_time_or_the_end() {
    let site = Site::new();
    let live = &site.database;
    let (mut ann, mut bob) = (user(live, "ANN"), user(live, "BOB"));
    // Open across the backup, and across a checkpoint.
    let first = ann.store(1, &account("ANN", 10)).unwrap();
    let backup = backup_of(live);
    ann.commit_with(b"one").unwrap();
    bob.store(1, &account("BOB", 20)).unwrap();
    mark(live, "NOON");
    site.pass_seconds(60);
    bob.commit().unwrap();
    site.churn();
    site.pass_seconds(60);
    // BT with option F keeps the changes to file 2.
    ann.update(1, first, &Record::new().with("BA", 99)).unwrap();
    ann.store(2, &account("KEPT", 1)).unwrap();
    call(Command::BT, 2).options(" F").ok(ann.link());
    live.define(3, definition(ACCOUNTS)).unwrap();
    // A user without ET logic.
    let mut batch = live.client();
    batch.open(&Open::new().exclusive(&[3])).unwrap();
    batch.store(3, &account("BATCH", 3)).unwrap();
    bob.store(1, &account("OPEN", 0)).unwrap();
    mark(live, "LAST");

    let (copy, done) = site.regenerate(&backup, &["archive"], Some(named("NOON"))).unwrap();
    assert_accounts(&copy, 1, &[("ANN", 10)]);
    assert_eq!((done.transactions, done.has_reached_end), (1, false));
    assert_eq!(user(&copy, "ANN").et_data().unwrap(), b"one");

    let time = |seconds: i64| Some(Point::Time(NEW_YEAR_MICROS + seconds * 1_000_000));
    assert_accounts(&site.regenerate(&backup, &["archive"], time(59)).unwrap().0, 1, &[("ANN", 10)]);
    let (copy, _) = site.regenerate(&backup, &["live", "archive"], time(60)).unwrap();
    assert_accounts(&copy, 1, &[("ANN", 10), ("BOB", 20)]);
    assert_accounts(&copy, 2, &[]);

    let (copy, done) = site.regenerate(&backup, &["archive", "live"], None).unwrap();
    assert_accounts(&copy, 1, &[("ANN", 10), ("BOB", 20)]);
    assert_accounts(&copy, 2, &[("KEPT", 1)]);
    assert_accounts(&copy, 3, &[("BATCH", 3)]);
    assert!(done.has_reached_end);

    assert_refused(site.regenerate(&backup, &["live"], None), "is missing");
    assert_refused(site.regenerate(&backup, &["archive"], time(-1)), "the backup was made later");
    assert_refused(site.regenerate(&backup, &["archive"], Some(named("LAST"))), "no checkpoint \"LAST\"");
    mark(live, "NOON");
    assert_refused(site.regenerate(&backup, &["archive", "live"], Some(named("NOON"))), "2 checkpoints");
}

#[test]
fn a_restored_database_keeps_its_log_apart_in_the_same_archive() {
    let site = Site::new();
    let old = backup_of(&site.database);
    add(&site.database, 1, "OLD", 1);
    site.database.close().unwrap();

    let archiving = options().set("ARCHIVE", site.path("archive").display());
    archiving.restore(&old[..], site.path("fork")).unwrap();
    let fork = archiving.open(site.path("fork")).unwrap();
    let new = backup_of(&fork);
    add(&fork, 1, "NEW", 2);
    fork.close().unwrap();

    assert_accounts(&site.regenerate(&old, &["archive"], None).unwrap().0, 1, &[("OLD", 1)]);
    assert_accounts(&site.regenerate(&new, &["archive"], None).unwrap().0, 1, &[("NEW", 2)]);
    assert_refused(site.regenerate(&old, &["fork"], None), "has no log of the backup's history");
}

#[test]
fn a_load_is_logged_for_the_archive_and_an_unlogged_one_stops_regenerate() {
    let load = |database: &Database, file| {
        database
            .load(file, &b"NAME,BALANCE\nLOADED,7\n"[..], LoadOptions::new(DataFormat::Csv))
            .unwrap()
            .logged
    };
    let site = Site::new();
    let backup = backup_of(&site.database);
    assert!(load(&site.database, 1));
    site.database.close().unwrap();
    assert_accounts(&site.regenerate(&backup, &["archive"], None).unwrap().0, 1, &[("LOADED", 7)]);

    let unarchived = options().open(site.path("live")).unwrap();
    mark(&unarchived, "PRE");
    assert!(!load(&unarchived, 2));
    let logs = ["archive", "live"];
    assert_refused(site.regenerate(&backup, &logs, None), "a utility changed file 2 without logging");
    assert_accounts(&site.regenerate(&backup, &logs, Some(named("PRE"))).unwrap().0, 2, &[]);
    assert_refused(unarchived.back_out(&[2], &named("PRE")), "without logging");
}

#[test]
fn backout_takes_chosen_files_back_and_is_itself_logged() {
    let site = Site::new();
    let (live, backup) = (&site.database, backup_of(&site.database));
    let (ann, bob) = (add(live, 1, "ANN", 10), add(live, 1, "BOB", 20));
    let mut client = live.client();
    client.update(1, ann, &Record::new().with("BA", 11)).unwrap();
    mark(live, "GOOD");
    client.delete(1, bob).unwrap();
    client.store(1, &account("BOB", 21)).unwrap();
    client.store(2, &account("OTHER", 1)).unwrap();
    client.commit().unwrap();
    site.churn();
    client.update(1, ann, &account("ANNA", 12)).unwrap();
    client.commit().unwrap();
    mark(live, "BAD");

    assert_refused(live.back_out(&[1], &named("GOOD")), "file 1 is in use");
    drop(client);
    let done = live.back_out(&[1], &named("GOOD")).unwrap();
    assert_eq!((done.transactions, done.changes), (2, 4));
    let (copy, _) = site.regenerate(&backup, &["archive", "live"], None).unwrap();
    for database in [live, &copy] {
        assert_accounts(database, 1, &[("ANN", 10), ("BOB", 20)]);
        assert_accounts(database, 2, &[("OTHER", 1)]);
    }

    live.back_out(&[1], &named("BAD")).unwrap();
    assert_accounts(live, 1, &[("ANNA", 12), ("BOB", 21)]);
    live.refresh(2).unwrap();
    assert_refused(live.back_out(&[1, 2], &named("GOOD")), "the refresh of file 2");
    assert_accounts(live, 1, &[("ANNA", 12), ("BOB", 21)]);

    live.define(3, definition("1,FK,12,A,DE\nRC=REFINT(FK,1,NA/DX,UX)")).unwrap();
    assert_refused(live.back_out(&[1], &named("GOOD")), "back out both");
}
