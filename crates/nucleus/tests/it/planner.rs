//! Searches in files large enough for the planner to choose, and for scans to take several turns.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use nucleus::acb::Command;
use nucleus::{Clock, Database, Options};

use crate::direct::{self, call, commit, find, store, update};

const NUMBERS: &str = "1,AA,4,U,DE\n1,AB,4,U,DE\n1,AC,4,U\n1,MF,4,U,MU,NU\n1,TX,0,A,NU";

/// Record n has AA = n, AB = n mod 500, AC = n mod 7, MF = n and n + 5000, and `padding` bytes of text.
fn numbers(options: Options, records: u32, padding: usize) -> Database {
    let database = direct::database(options.block_bytes(512), &[NUMBERS]);
    let mut session = database.session();
    for n in 1..=records {
        let record = format!("{n:04}{:04}{:04}{n:04}{:04}{}", n % 500, n % 7, n + 5000, "x".repeat(padding));
        store(&mut session, 1, &format!("AA,AB,AC,MF1-2,TX,{padding}."), record);
    }
    commit(&mut session);
    database
}

#[test]
fn each_way_to_answer_a_search_gives_the_same_records() {
    // Two records to a block: more than 512 blocks, which are scanned by several threads.
    let mut session = numbers(Options::new(), 1200, 200).session();
    let mut check = |search: &str, values: &str, rule: &dyn Fn(u32) -> bool| {
        let expected: Vec<_> = (1..=1200).filter(|&n| rule(n)).collect();
        assert_eq!(find(&mut session, 1, search, values), expected, "{search:.50}");
    };
    check("AC.", "0003", &|n| n % 7 == 3);
    check("AC,R,AB,LT.", "00030010", &|n| n % 7 == 3 || n % 500 < 10);
    // A wide range within a few hits is checked on their records.
    check("AB,D,AA,GT.", "00170100", &|n| n % 500 == 17 && n > 100);
    check("AA,S,AA,N,AA,D,AB.", "0001110005170017", &|n| n == 17 || n == 1017);
    // Few hits are read by ISN, and many are scanned.
    check("AB,LT,D,AC.", "00090002", &|n| n % 500 < 9 && n % 7 == 2);
    check("AB,GT,D,AC.", "00090002", &|n| n % 500 > 9 && n % 7 == 2);
    check("AA,GT,D,AB,GT,R,AA,D,AB.", "0010000500030003", &|n| n > 10 && n % 500 > 5 || n == 3);

    let thirds: String = (1..=3000).map(|n| format!("{:04}", 3 * n)).collect();
    for name in ["AA", "MF"] {
        let alternatives = vec![name; 3000].join(",O,") + ".";
        check(&alternatives, &thirds, &|n| n % 3 == 0 || name == "MF" && (n + 5000) % 3 == 0);
        let exceptions = format!("{name},S,{name}{}.", format!(",N,{name}").repeat(3000));
        check(&exceptions, &format!("00004000{thirds}"), &|n| n % 3 != 0);
    }
}

#[test]
fn what_follows_n_must_be_values_of_the_same_occurrence() {
    let mut session = direct::database(Options::new(), &["1,NF,2,U,NC\n1,GB,PE\n2,BA,2,U"]).session();
    for search in ["NF,S,NF,N,NFS.", "BA1,S,BA1,N,BA2."] {
        assert_eq!(call(Command::S1, 1).searching(search, "0109\0\0").answer(&mut session).0, 61, "{search}");
    }
}

/// A scan looks at the clock whenever it has yielded the latch. This one then lets another user work.
#[derive(Default)]
struct Interloper(Mutex<Option<Box<dyn FnMut() + Send>>>);

impl std::fmt::Debug for Interloper {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("Interloper")
    }
}

impl Clock for Interloper {
    fn nanos(&self) -> u64 {
        if let Ok(Some(work)) = self.0.try_lock().as_deref_mut() {
            work();
        }
        0
    }

    fn utc_micros(&self) -> i64 {
        0
    }

    fn sleep(&self, _: Duration) {}
}

#[test]
fn a_scan_finds_records_that_move_while_it_runs() {
    // The larger number of updates is more than a file remembers.
    for updates in [60, 1500] {
        let clock = Arc::new(Interloper::default());
        let database = numbers(Options::new().clock(clock.clone()), 600, 100);
        let (mut other, mut rng) = (database.session(), fastrand::Rng::with_seed(1));
        *clock.0.lock().unwrap() = Some(Box::new(move || {
            for _ in 0..updates {
                let length = if rng.bool() { 1 } else { 250 };
                update(1, rng.u32(1..=600), &format!("TX,{length}."), [b'y'; 250]).ok(&mut other);
            }
            if rng.bool() { commit(&mut other) } else { direct::back_out(&mut other) }
        }));
        let found = find(&mut database.session(), 1, "AC,NE.", "0000");
        drop(clock.0.lock().unwrap().take());
        assert_eq!(found, Vec::from_iter((1..=600).filter(|n| n % 7 != 0)));
    }
}
