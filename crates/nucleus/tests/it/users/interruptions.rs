//! What happens to a user from outside: time limits, the operator, a shutdown, a crash.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::JoinHandle;

use nucleus::exits::{Exits, HyperCall, HyperValues};
use nucleus::typed::{Client, Open, Record};
use nucleus::{Database, Fdt, Options, Session};
use nucleus_blocks::PowerLoss;

use super::{ACCOUNTS, Bank, OPENING_BALANCE, account, balance, book, eventually, response};

fn named(database: &Database, user_id: &str) -> (Client<Session>, (u16, u16)) {
    let mut client = database.client();
    let opened = response(client.open(&Open::new().user_id(user_id)));
    (client, opened)
}

/// Has a user do `work` on a thread of their own, and returns their number once they wait for a hold.
fn waiting<T: Send + 'static>(
    bank: &Bank,
    mut client: Client<Session>,
    work: impl FnOnce(&mut Client<Session>) -> T + Send + 'static,
) -> (u64, JoinHandle<T>) {
    let session = client.link().number();
    let thread = std::thread::spawn(move || work(&mut client));
    eventually(|| bank.database.is_waiting(session));
    (session, thread)
}

#[test]
fn the_transaction_limit_fires_while_the_user_is_silent() {
    let bank = Bank::new(1, Options::new().set("TT", 5));
    let (mut silent, mut reader) = (bank.database.client(), bank.database.client());
    book(&mut silent, 0, 1).unwrap();
    bank.pass_seconds(3);
    let (_, waiter) = waiting(&bank, bank.database.client(), |client| {
        client.read_held(ACCOUNTS, account(0)).map(|record| super::balance_in(&record))
    });
    assert_eq!(balance(&mut reader, 0), OPENING_BALANCE + 1);

    bank.pass_seconds(3);
    assert_eq!(waiter.join().unwrap().unwrap(), OPENING_BALANCE);
    assert_eq!(response(silent.commit()), (9, 2));
    assert_eq!(response(silent.commit()), (0, 0));
}

#[test]
fn a_long_backout_does_not_delay_the_limit_of_another_user() {
    // An exit keeps file 2 latched, and with that a backout there from ending.
    let is_latched = Arc::new(AtomicBool::new(false));
    let latched = Arc::clone(&is_latched);
    let exit = move |call: &HyperCall<'_>, _: &mut HyperValues<'_>| {
        if call.parents().any(|parent| parent.bytes() == b"STAY") {
            latched.store(true, SeqCst);
            eventually(|| !latched.load(SeqCst));
        }
        Ok(())
    };
    let bank = Bank::new(1, Options::new().set("TT", 5).exits(Exits::new().with_hyper(1, exit)));
    bank.database.define(2, Fdt::parse("1,AA,4,A \n HY,4,A,NU=HYPER(1,AA)").unwrap()).unwrap();
    let [mut large, mut small, mut other] = [(); 3].map(|()| bank.database.client());
    for _ in 0..1000 {
        large.store(2, &Record::new().with("AA", "GONE")).unwrap();
    }
    book(&mut small, 0, 1).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| other.store(2, &Record::new().with("AA", "STAY")).unwrap());
        eventually(|| is_latched.load(SeqCst));
        bank.pass_seconds(6);
        let mut reader = bank.database.client();
        eventually(|| balance(&mut reader, 0) == OPENING_BALANCE);
        is_latched.store(false, SeqCst);
    });
    eventually(|| bank.database.file(2).unwrap().records == 1);
    assert_eq!(response(large.commit()), (9, 2));
}

#[test]
fn the_idle_limit_ends_exclusive_control_while_the_user_is_silent() {
    let bank = Bank::new(1, Options::new().set("TNAX", 5));
    let (mut silent, mut next) = (bank.database.client(), bank.database.client());
    let exclusive = Open::new().exclusive(&[ACCOUNTS]);
    silent.open(&exclusive).unwrap();
    assert_eq!(response(next.open(&exclusive)), (48, 2));
    bank.pass_seconds(6);
    eventually(|| next.open(&exclusive).is_ok());
}

#[test]
fn a_stop_returns_though_the_user_at_once_waits_again() {
    let bank = Bank::new(2, Options::new());
    let mut holder = bank.database.client();
    book(&mut holder, 0, 1).unwrap();
    let (session, waiter) = waiting(&bank, named(&bank.database, "ANN").0, |client| {
        book(client, 1, 5).unwrap();
        let stopped = response(book(client, 0, -5));
        let reopened = response(client.open(&Open::new().user_id("ANN")));
        [stopped, reopened, response(book(client, 0, 0))]
    });
    bank.database.stop_user(session).unwrap();
    assert_eq!(balance(&mut holder, 1), OPENING_BALANCE);
    holder.commit().unwrap();
    assert_eq!(waiter.join().unwrap(), [(9, 21), (0, 0), (0, 0)]);
}

#[test]
fn a_stopped_user_id_gets_one_response_9_by_either_way() {
    let bank = Bank::new(1, Options::new());
    for comes_back in [true, false] {
        let (mut ann, _) = named(&bank.database, "ANN");
        book(&mut ann, 0, 1).unwrap();
        bank.database.stop_user(ann.link().number()).unwrap();
        let told = if comes_back { response(ann.commit()) } else { named(&bank.database, "ANN").1 };
        assert_eq!(told, (9, 3));
        assert_eq!(named(&bank.database, "ANN").1, (0, 0));
    }
}

#[test]
fn a_shutdown_ends_waits_and_backs_out() {
    let bank = Bank::new(1, Options::new());
    let (mut ann, _) = named(&bank.database, "ANN");
    book(&mut ann, 0, 1).unwrap();
    let (_, waiter) = waiting(&bank, bank.database.client(), |client| response(book(client, 0, 2)));
    bank.database.close().unwrap();
    assert_eq!(waiter.join().unwrap(), (148, 3));
    assert_eq!(response(ann.commit()), (148, 3));

    let database: Database = Options::new().open_on(bank.disk.shared()).unwrap();
    assert_eq!(balance(&mut database.client(), 0), OPENING_BALANCE);
    assert_eq!(named(&database, "ANN").1, (9, 3));
}

#[test]
fn a_killed_nucleus_tells_a_user_id_of_a_change_that_was_never_synced() {
    let bank = Bank::new(1, Options::new().background(false));
    let ((mut ann, _), (mut bob, _)) = (named(&bank.database, "ANN"), named(&bank.database, "BOB"));
    book(&mut bob, 0, 1).unwrap();
    bob.commit().unwrap();
    book(&mut ann, 0, 1).unwrap();

    let disk = bank.disk.power_loss_with(PowerLoss::Keep);
    let database: Database = Options::new().open_on(disk.shared()).unwrap();
    assert_eq!(balance(&mut database.client(), 0), OPENING_BALANCE + 1);
    assert_eq!(["ANN", "ANN", "BOB"].map(|id| named(&database, id).1), [(9, 3), (0, 0), (0, 0)]);
}

/// Whichever of the two comes first, the answer to the ET is the truth.
#[test]
fn an_et_that_races_with_a_stop_or_a_limit_is_whole_or_gone() {
    let bank = Bank::new(2, Options::new().set("TT", 1).set("TNAE", 100_000));
    let (mut client, mut committed) = (bank.database.client(), 0);
    let session = client.link().number();
    for round in 0..200 {
        book(&mut client, 0, -1).and_then(|()| book(&mut client, 1, 1)).unwrap();
        let ended = std::thread::scope(|scope| {
            scope.spawn(|| match round % 2 {
                0 => bank.database.stop_user(session).unwrap(),
                _ => {
                    bank.pass_seconds(2);
                    bank.database.enforce_time_limits();
                }
            });
            if round % 4 < 2 {
                std::thread::yield_now();
            }
            response(client.commit()).0
        });
        assert!(matches!(ended, 0 | 9));
        committed += i64::from(ended == 0);
        // A stop that came after the ET has a 9 of its own.
        let late_stop = ended == 0 && round % 2 == 0;
        assert_eq!(response(client.backout()).0, if late_stop { 9 } else { 0 });
        assert_eq!(
            [0, 1].map(|number| balance(&mut client, number) - OPENING_BALANCE),
            [-committed, committed]
        );
    }
}
