//! The engine against a naive model that shares no code with it: random definitions, updates, format
//! buffers, searches and read sequences. File 2 is a twin of file 1 without descriptors.
//!
//! `MODEL_SEEDS=100..5000` runs other seeds than the usual ones.

mod criteria;
mod file;
mod formats;
mod searches;
mod sequences;
mod value;

use std::collections::BTreeMap;

use fastrand::Rng;
use nucleus::acb::Command;
use nucleus::{Options, Session};

use self::file::{File, Record, Subject};
use self::formats::{Update, View};
use self::value::{one_in, pick};
use crate::direct::{self, Call, Reply, call};

const STEPS: usize = 150;
/// A record buffer that has room for any one record.
const ROOM: usize = 8192;

struct World<'f> {
    rng: Rng,
    file: &'f File,
    session: Session,
    records: BTreeMap<u32, Record>,
    committed: BTreeMap<u32, Record>,
    top_isn: u32,
    reuses_isns: bool,
}

/// Names the seed when a check fails.
struct Witness<'f>(u64, &'f File);

impl Drop for Witness<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("seed {}, mainframe: {}\n{}", self.0, self.1.is_mainframe, self.1.source(true));
        }
    }
}

#[test]
fn the_engine_agrees_with_a_naive_model() {
    let seeds = std::env::var("MODEL_SEEDS").unwrap_or("0..16".into());
    let (first, end) = seeds.split_once("..").expect("MODEL_SEEDS is a range");
    (first.parse().unwrap()..end.parse().unwrap()).for_each(run);
}

fn run(seed: u64) {
    let mut rng = Rng::with_seed(seed);
    let file = &File::random(&mut rng);
    let _witness = Witness(seed, file);
    let options = Options::new()
        .block_bytes(pick(&mut rng, &[512, 512, 2048]))
        .set("LBP", pick(&mut rng, &["16K", "1M"]))
        .set("DIALECT", if file.is_mainframe { "mainframe" } else { "open" });
    let (database, reuses_isns) = (direct::database(options, &[]), rng.bool());
    database.define(1, direct::definition(&file.source(true)).reuse_isns(reuses_isns)).unwrap();
    database.define(2, direct::definition(&file.source(false))).unwrap();

    let (records, committed) = Default::default();
    let mut world =
        World { rng, file, session: database.session(), records, committed, top_isn: 0, reuses_isns };
    for step in 0..STEPS {
        match world.rng.u8(..if step < STEPS / 5 { 8 } else { 41 }) {
            0..=6 => world.add(),
            7..=9 => {
                direct::commit(&mut world.session);
                world.committed = world.records.clone();
            }
            10 => {
                direct::back_out(&mut world.session);
                world.records = world.committed.clone();
            }
            11 => database.checkpoint().unwrap(),
            12..=17 => world.change(),
            18 | 19 => world.delete(),
            20..=25 => world.read(),
            26..=33 => world.search(),
            34..=36 => world.read_logical(),
            37 | 38 => world.histogram(),
            39 => world.read_while_updating(),
            _ => world.read_physical(),
        }
    }
    world.read_physical();
    direct::assert_sound(&database);
}

impl World<'_> {
    /// Mostly that of a record.
    fn any_isn(&mut self) -> u32 {
        let isns: Vec<_> = self.records.keys().copied().collect();
        if isns.is_empty() || one_in(&mut self.rng, 10) {
            self.rng.u32(1..self.top_isn + 3)
        } else {
            pick(&mut self.rng, &isns)
        }
    }

    fn is_duplicate(&self, isn: u32, record: &Record) -> bool {
        let keys = |subject: &Subject, record| {
            let entries = self.file.entries(subject, record, false).into_iter();
            entries
                .map(|(value, at)| (value, if subject.uniqueness.ends_with("XI") { 0 } else { at }))
                .collect::<Vec<_>>()
        };
        self.file.subjects.iter().filter(|subject| !subject.uniqueness.is_empty()).any(|subject| {
            let own = keys(subject, record);
            let mut others = self.records.iter().filter(|(other, _)| **other != isn);
            others.any(|(_, other)| keys(subject, other).iter().any(|key| own.contains(key)))
        })
    }

    /// Sends an update to file 1, and if it succeeds there, as `twin` to file 2.
    fn write(&mut self, first: Call, twin: Call, isn: u32, old: Option<Record>) {
        let Update { format, bytes, record } =
            Update::random(&mut self.rng, self.file, &old.clone().unwrap_or_default());
        let expected = match &record {
            _ if old.is_none() => 113,
            None => 55,
            Some(record) if self.is_duplicate(isn, record) => 98 + 100 * u16::from(self.file.is_mainframe),
            Some(_) => 0,
        };
        let acbx = first.giving(&format, &bytes).send(&mut self.session).acbx;
        assert_eq!(acbx.response, expected, "{format} {bytes:02X?} on {old:?}: {:?}", acbx.fault());
        if let Some(record) = record.filter(|_| expected == 0) {
            assert_eq!(acbx.isn, u64::from(isn));
            twin.isn(isn).giving(&format, &bytes).ok(&mut self.session);
            self.records.insert(isn, record);
            self.top_isn = self.top_isn.max(isn);
        }
        self.check_read(isn, &View::whole(self.file), &format!("after {format} {bytes:02X?} on {old:?}"));
    }

    fn add(&mut self) {
        let (first, isn) = if one_in(&mut self.rng, 5) {
            let reach = pick(&mut self.rng, &[4, 4, 4, 70_000]);
            let isn = self.rng.u32(1..self.top_isn + reach);
            (call(Command::N2, 1).isn(isn), isn)
        } else {
            let lowest = if self.reuses_isns { 1 } else { self.top_isn + 1 };
            (call(Command::N1, 1), (lowest..).find(|isn| !self.records.contains_key(isn)).unwrap())
        };
        self.write(
            first,
            call(Command::N2, 2),
            isn,
            (!self.records.contains_key(&isn)).then(Record::default),
        );
    }

    fn change(&mut self) {
        let (isn, replaces) = (self.any_isn(), one_in(&mut self.rng, 8));
        let old = self.records.get(&isn).map(|old| if replaces { Record::default() } else { old.clone() });
        let update = |file| call(Command::A1, file).isn(isn).options(if replaces { "XH" } else { "H" });
        self.write(update(1), update(2), isn, old);
    }

    fn delete(&mut self) {
        let isn = self.any_isn();
        let expected = if self.records.remove(&isn).is_some() { 0 } else { 113 };
        for file in [1, 2] {
            assert_eq!(call(Command::E1, file).isn(isn).answer(&mut self.session).0, expected);
        }
    }

    fn read(&mut self) {
        let (isn, view) = (self.any_isn(), View::random(&mut self.rng, self.file));
        self.check_read(isn, &view, "");
    }

    fn check_read(&mut self, isn: u32, view: &View, context: &str) {
        let (record, format) = (self.records.get(&isn), view.text());
        let expected = record.ok_or(113).and_then(|record| view.read(self.file, record).ok_or(55));
        let Reply { acbx, record: bytes, .. } =
            call(Command::L1, self.rng.u32(1..3)).isn(isn).reading(&format, ROOM).send(&mut self.session);
        let actual = if acbx.response == 0 { Ok(bytes) } else { Err(acbx.response) };
        assert_eq!(actual, expected, "{format} of {record:?} {context}: {:?}", acbx.fault());
    }
}
