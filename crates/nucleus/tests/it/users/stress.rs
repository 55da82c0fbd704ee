//! Thirty-two users move money, through waits, deadlocks, timeouts and backouts.

use std::sync::{Arc, Barrier, mpsc};

use nucleus::typed::{Client, Open};
use nucleus::{Database, Options, Session};

use super::{ACCOUNTS, Bank, OPENING_BALANCE, PATIENCE, account, balance, book, response};

const USERS: usize = 32;
/// Few, so that most transfers meet another.
const BUSY_ACCOUNTS: usize = 12;
const TRANSFERS: usize = 40;
const TT: u64 = 10;

/// What one user knows to have happened.
#[derive(Default)]
struct Tally {
    committed: [i64; USERS],
    ring_deadlocks: usize,
    timeouts: usize,
}

struct Teller {
    bank: Arc<Bank>,
    client: Client<Session>,
    tally: Tally,
}

impl Teller {
    /// Everyone holds their own account and then wants their neighbour's.
    fn close_ring(&mut self, own: usize, everyone: &Barrier) {
        let next = (own + 1) % USERS;
        book(&mut self.client, own, -1).unwrap();
        everyone.wait();
        // Every account is held now, and nobody lets go before this plain read has returned.
        assert_eq!(balance(&mut self.client, next), OPENING_BALANCE - 1);
        everyone.wait();
        let outcome = book(&mut self.client, next, 1);
        self.tally.ring_deadlocks += usize::from(outcome.is_err());
        self.finish(outcome, own, next, 1);
        everyone.wait();
    }

    fn transfer(&mut self, round: usize, random: &mut fastrand::Rng) {
        let (from, to) = (random.usize(..BUSY_ACCOUNTS), random.usize(..BUSY_ACCOUNTS));
        let amount = random.i64(1..100);
        let outcome = book(&mut self.client, from, -amount).and_then(|()| book(&mut self.client, to, amount));
        if outcome.is_ok() && round.is_multiple_of(8) {
            assert!(matches!(response(self.client.backout()), (0, 0) | (9, 2)));
        } else {
            self.finish(outcome, from, to, amount);
        }
    }

    /// Keeps half a transfer open beyond TT, which also ends the transactions of the others.
    fn dawdle(&mut self, own: usize) {
        while book(&mut self.client, own, 1_000_000).is_err() {}
        self.bank.pass_seconds(TT + 1);
        // The limit runs from the end of the first hold, which the line above came after.
        assert_eq!(response(self.client.commit()), (9, 2));
        self.tally.timeouts += 1;
    }

    fn finish(&mut self, outcome: nucleus::typed::Result<()>, from: usize, to: usize, amount: i64) {
        match response(outcome.and_then(|()| self.client.commit())) {
            (0, 0) => {
                self.tally.committed[from] -= amount;
                self.tally.committed[to] += amount;
            }
            (9, 2) => self.tally.timeouts += 1,
            (145, 9) => assert!(matches!(response(self.client.backout()), (0, 0) | (9, 2))),
            other => panic!("response {other:?}"),
        }
    }
}

fn work(bank: Arc<Bank>, number: usize, everyone: &Barrier) -> Tally {
    let mut client = bank.database.client();
    if number.is_multiple_of(2) {
        client.open(&Open::new().user_id(&format!("TELLER{number}"))).unwrap();
    }
    let mut teller = Teller { bank, client, tally: Tally::default() };
    teller.close_ring(number, everyone);
    let mut random = fastrand::Rng::with_seed(number as u64);
    for round in 0..TRANSFERS {
        teller.transfer(round, &mut random);
        if round == number && number.is_multiple_of(4) {
            teller.dawdle(number);
        }
    }
    teller.tally
}

fn check_books(database: &Database, tallies: &[Tally]) {
    let mut client = database.client();
    client.set_waiting(false);
    let mut total = 0;
    for number in 0..USERS {
        let moved: i64 = tallies.iter().map(|tally| tally.committed[number]).sum();
        assert_eq!(balance(&mut client, number), OPENING_BALANCE + moved, "account {number}");
        assert_eq!(response(client.read_held(ACCOUNTS, account(number))), (0, 0));
        total += balance(&mut client, number);
    }
    assert_eq!(total, USERS as i64 * OPENING_BALANCE);
    assert_eq!(database.verify(&[]).unwrap()[0].problems, Vec::<String>::new());
}

#[test]
fn money_is_neither_made_nor_lost() {
    // NH has room for exactly two holds each: a place that leaks would soon show as 145/1.
    let options = Options::new().set("TT", TT).set("NH", 2 * USERS).set("CHECKPOINT", "32K");
    let (bank, everyone) = (Arc::new(Bank::new(USERS, options)), Arc::new(Barrier::new(USERS)));
    let (finished, results) = mpsc::channel();
    for number in 0..USERS {
        let (bank, everyone, finished) = (Arc::clone(&bank), Arc::clone(&everyone), finished.clone());
        std::thread::spawn(move || finished.send(work(bank, number, &everyone)).is_ok());
    }
    drop(finished);
    let tallies: Vec<_> = (0..USERS).map(|_| results.recv_timeout(PATIENCE).unwrap()).collect();

    assert_eq!(tallies.iter().map(|tally| tally.ring_deadlocks).sum::<usize>(), 1);
    assert!(tallies.iter().map(|tally| tally.timeouts).sum::<usize>() >= USERS / 4);
    check_books(&bank.database, &tallies);
    check_books(&Options::new().open_on(bank.disk.power_loss().shared()).unwrap(), &tallies);
}
