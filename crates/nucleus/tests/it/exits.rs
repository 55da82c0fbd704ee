//! Descriptors whose values the embedding program computes.

use nucleus::acb::Command;
use nucleus::exits::{CollationExit, ExitError, Exits, HyperCall, HyperValues};
use nucleus::{Database, Options};
use nucleus_blocks::{PowerLoss, SimDisk};

use crate::direct::{self, back_out, call, commit, find, store, update};

const NOTES: &str = "1,AA,0,A,NU\n1,AB,1,A\nHY,4,A,MU,NU=HYPER(1,AA)";

/// Each word, but for one.
fn words(record: &HyperCall<'_>, values: &mut HyperValues<'_>) -> Result<(), ExitError> {
    let mut words = record.parents().flat_map(|parent| parent.bytes().split(|&byte| byte == b' '));
    words.try_for_each(|word| if word == b"BAD" { Err(ExitError(7)) } else { values.push_bytes(0, word) })
}

fn with_exit() -> Options {
    Options::new().background(false).set("LOGSEGMENT", "64K").exits(Exits::new().with_hyper(1, words))
}

#[test]
fn a_hyperdescriptor_follows_its_parents() {
    let database = direct::database(with_exit(), &[NOTES]);
    let session = &mut database.session();
    store(session, 1, "AA,7,AB.", "RED FOXa");
    store(session, 1, "AA,7,AB.", "RED HENb");
    commit(session);
    assert_eq!(find(session, 1, "HY,3.", "RED"), [1, 2]);
    assert_eq!(find(session, 1, "HY,3,R,AB.", "FOXb"), [1, 2]);
    assert_eq!(find(session, 1, "HY,3,D,AB.", "REDb"), [2]);
    assert_eq!(update(1, 1, "AA,7.", "BAD FOX").answer(session), (86, 7));
    update(1, 1, "AA,7.", "OLD FOX").ok(session);
    assert_eq!(find(session, 1, "HY,3.", "RED"), [2]);
    back_out(session);
    assert_eq!(find(session, 1, "HY,3,O,HY,3.", "OLDHEN"), [2]);
    assert_eq!(
        call(Command::L3, 1).id("READ").additions1("HY").options(" D").reading("AB.", 1).ok(session).record,
        b"b"
    );
    assert_eq!(call(Command::L1, 1).isn(1).reading("HY.", 9).answer(session), (41, 24));
    direct::assert_sound(&database);
}

#[test]
fn without_its_exit_a_file_restarts_and_is_read_but_its_parents_do_not_change() {
    let disk = SimDisk::new(1);
    let database: Database = with_exit().create_on(disk.shared()).unwrap();
    database.define(1, direct::definition(NOTES)).unwrap();
    let session = &mut database.session();
    store(session, 1, "AA,7.", "RED FOX");
    commit(session);

    let disk = disk.power_loss_with(PowerLoss::Drop);
    let database: Database = with_exit().exits(Exits::new()).open_on(disk.shared()).unwrap();
    let session = &mut database.session();
    assert_eq!(find(session, 1, "HY,3.", "FOX"), [1]);
    assert_eq!(call(Command::N1, 1).giving("AA,3.", "HEN").answer(session).0, 79);
    assert_eq!(update(1, 1, "AA,3.", "HEN").answer(session).0, 79);
    assert_eq!(call(Command::E1, 1).isn(1).answer(session).0, 79);
    update(1, 1, "AB.", "x").ok(session);
}

/// Sorts by the end of a word.
struct Rhyme;

impl CollationExit for Rhyme {
    fn encode(&self, text: &[u8]) -> Result<Vec<u8>, ExitError> {
        Ok(text.iter().rev().copied().collect())
    }
}

#[test]
fn a_collation_exit_orders_stored_and_sought_values() {
    let options = Options::new().exits(Exits::new().with_collation(2, Rhyme));
    let files = ["1,AA,3,A\nCN=COLLATING(AA,EXIT=2)", "1,AA,3,A\nCN=COLLATING(AA,EXIT=3)"];
    let session = &mut direct::database(options, &files).session();
    for word in ["CAT", "DOG", "BAT"] {
        store(session, 1, "AA.", word);
    }
    let sorting = call(Command::S2, 1).additions1("CN").searching("CN,3,GE.", "DOG").listing(3);
    assert_eq!(sorting.ok(session).isns, [2, 3, 1]);
    assert_eq!(call(Command::N1, 2).giving("AA.", "CAT").answer(session).0, 79);
}
