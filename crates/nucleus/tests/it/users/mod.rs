//! Many users at once, and what they may not see: the cases that need threads, sockets or files.
//! The rules that a script can show are under `tests/scripts`.

mod administration;
mod connections;
mod interruptions;
mod leaks;
mod search_limit;
mod secrets;
mod status;
mod stress;

use std::sync::Arc;
use std::time::{Duration, Instant};

use nucleus::typed::{Client, Record};
use nucleus::{Database, DirectCall, Fdt, Isn, ManualClock, Options};
use nucleus_blocks::SimDisk;

/// How long before a test takes something for hung. It never passes in a test that succeeds.
const PATIENCE: Duration = Duration::from_secs(120);
const ACCOUNTS: u16 = 1;
const OPENING_BALANCE: i64 = 1000;

/// A database of accounts with its background threads, on a clock that only the test moves.
struct Bank {
    database: Database,
    disk: SimDisk,
    clock: Arc<ManualClock>,
}

impl Bank {
    fn new(accounts: usize, options: Options) -> Self {
        let (disk, clock) = (SimDisk::new(1), Arc::new(ManualClock::default()));
        let options = options.clock(clock.clone()).set("LOGSEGMENT", "64K");
        let database: Database = options.create_on(disk.shared()).unwrap();
        database.define(ACCOUNTS, Fdt::parse("1,BA,8,P,DE").unwrap()).unwrap();
        let mut client = database.client();
        for _ in 0..accounts {
            client.store(ACCOUNTS, &Record::new().with("BA", OPENING_BALANCE)).unwrap();
        }
        client.close().unwrap();
        Self { database, disk, clock }
    }

    fn pass_seconds(&self, seconds: u64) {
        self.clock.advance(Duration::from_secs(seconds));
    }
}

/// Counted from 0.
fn account(number: usize) -> Isn {
    Isn::new(number as u32 + 1).unwrap()
}

fn balance_in(record: &Record) -> i64 {
    record.get("BA").and_then(|value| value.as_integer()).unwrap()
}

fn balance(client: &mut Client<impl DirectCall>, number: usize) -> i64 {
    balance_in(&client.read(ACCOUNTS, account(number)).unwrap())
}

/// Holds an account and changes its balance.
fn book(client: &mut Client<impl DirectCall>, number: usize, amount: i64) -> nucleus::typed::Result<()> {
    let before = balance_in(&client.read_held(ACCOUNTS, account(number))?);
    client.update(ACCOUNTS, account(number), &Record::new().with("BA", before + amount))
}

/// The response and its subcode.
fn response<T>(outcome: nucleus::typed::Result<T>) -> (u16, u16) {
    outcome.map_or_else(
        |error| error.fault().map(|fault| (fault.response().0, fault.subcode())).unwrap(),
        |_| (0, 0),
    )
}

/// Returns once another thread has made `condition` true.
#[track_caller]
pub(crate) fn eventually(mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < PATIENCE, "it never happened");
        std::thread::park_timeout(Duration::from_millis(1));
    }
}
