//! One database with its disk, clock, users and model, and the judging of each response.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;

use fastrand::Rng;
use nucleus::acb::Response;
use nucleus::{Database, Error, ManualClock, Options};
use nucleus_blocks::{Disk, SimDisk, StorageError};

use crate::calls::Caller;
use crate::faults::Trouble;
use crate::model::{Model, State};
use crate::users::{FILES, USERS};
use crate::{Scenario, Tally, sabotage};

/// Why the work cannot go on.
pub(crate) enum Halt {
    /// The power is off, or a disk failure has stopped the nucleus.
    Down,
    Wrong(String),
}

pub(crate) type Step<T = ()> = Result<T, Halt>;

pub(crate) fn wrong<T>(what: impl Display) -> Step<T> {
    Err(Halt::Wrong(what.to_string()))
}

pub(crate) struct World {
    pub(crate) scenario: Scenario,
    pub(crate) rng: Rng,
    pub(crate) disk: SimDisk,
    pub(crate) clock: Arc<ManualClock>,
    pub(crate) options: Options,
    pub(crate) trouble: Trouble,
    /// The users that have a session.
    pub(crate) callers: BTreeMap<usize, Caller>,
    pub(crate) running: Option<Database>,
    pub(crate) model: Model,
    pub(crate) last_key: u32,
    pub(crate) tally: Tally,
}

impl World {
    pub(crate) fn new(scenario: Scenario) -> Step<Self> {
        let mut rng = Rng::with_seed(scenario.seed);
        let (disk, clock) = (SimDisk::new(rng.u64(..)), Arc::new(ManualClock::default()));
        let mut pick = |choices: &[usize]| choices[rng.usize(..choices.len())];
        let options = Options::new()
            .background(false)
            .clock(Arc::clone(&clock) as _)
            .identity(scenario.seed.into())
            .block_bytes(pick(&[512, 512, 1024]))
            .set("LBP", pick(&[4096, 8192, 32_768]))
            .set("LOGSEGMENT", pick(&[4096, 4096, 16_384]))
            .set("LOGBUFFER", pick(&[0, 700, 65_536]))
            .set("CHECKPOINT", pick(&[2048, 16_384]))
            .set("TT", "15M")
            .set("TNAE", "15M")
            .set("TNAX", "15M");
        let created = options.create_on(disk.shared()).or_else(wrong)?;
        let mut world = Self {
            scenario,
            rng,
            disk,
            clock,
            options,
            trouble: Trouble::None,
            callers: BTreeMap::new(),
            running: Some(created),
            model: Model::default(),
            last_key: 0,
            tally: Tally::default(),
        };
        FILES.into_iter().try_for_each(|file| world.define(file))?;
        Ok(world)
    }

    pub(crate) fn database(&self) -> &Database {
        self.running.as_ref().expect("steps are taken only while the nucleus runs")
    }

    pub(crate) fn open(&self) -> nucleus::Result<Database> {
        self.options.open_on(sabotage::wrap(&self.disk, self.scenario.sabotage))
    }

    pub(crate) fn finish(mut self) -> Tally {
        let files = self.disk.list().unwrap_or_default();
        let bytes: Vec<_> = files.iter().map(|name| self.disk.contents(name).ok()).collect();
        self.tally.checksum = BuildHasherDefault::<DefaultHasher>::new().hash_one(bytes);
        self.tally
    }

    pub(crate) fn trace(&self, what: std::fmt::Arguments<'_>) {
        if self.scenario.trace {
            eprintln!("{what}");
        }
    }

    pub(crate) fn note(&mut self, event: &str) {
        self.trace(format_args!("{event}"));
        self.tally.add(event, 1);
    }

    pub(crate) fn is_down(&self) -> bool {
        !self.disk.has_power() || self.database().health().is_err()
    }

    /// Judges a response, and tells whether it is a success. Besides the `expected` ones, a failing disk
    /// excuses 99. Response 77 counts as expected only while the disk is full.
    pub(crate) fn answered(&mut self, what: &str, response: Response, expected: &[Response]) -> Step<bool> {
        if !response.is_ok() && self.is_down() && self.trouble == Trouble::Failing {
            self.note(&format!("{what}: cut off"));
            return Err(Halt::Down);
        }
        let is_right = match response {
            Response::IO_ERROR => self.trouble == Trouble::Failing,
            Response::SPACE_EXHAUSTED => self.trouble == Trouble::Full && expected.contains(&response),
            _ => expected.contains(&response),
        };
        let health = if response.is_ok() { Ok(()) } else { self.database().health() };
        if !is_right || health.is_err() {
            let expected: Vec<_> = expected.iter().map(|response| response.0).collect();
            let trouble = self.trouble;
            return wrong(format!("{what} got {}, not {expected:?} ({trouble:?}, {health:?})", response.0));
        }
        let when = if self.trouble == Trouble::Full { " on a full disk" } else { "" };
        self.note(&format!("{what}: {}{when}", response.0));
        Ok(response.is_ok())
    }

    /// As [`answered`](Self::answered), for a command that makes `next` the state, durably.
    pub(crate) fn committed(
        &mut self,
        what: &str,
        response: Response,
        expected: &[Response],
        next: State,
    ) -> Step<bool> {
        let answered = self.answered(what, response, expected);
        match answered {
            Ok(true) => (self.model.committed, self.model.alternatives) = (next, Vec::new()),
            Err(Halt::Down) => self.model.alternatives.push(next),
            _ => {}
        }
        answered
    }

    /// The response that stands for the outcome of a utility.
    pub(crate) fn response<T>(&self, outcome: nucleus::Result<T>) -> Step<Response> {
        let Err(error) = outcome else { return Ok(Response(0)) };
        self.trace(format_args!("  {error}"));
        match error {
            Error::Storage(StorageError::DiskFull) => Ok(Response::SPACE_EXHAUSTED),
            Error::Storage(StorageError::Io { .. } | StorageError::Stopped { .. }) | Error::Io { .. } => {
                Ok(Response::IO_ERROR)
            }
            Error::FileInUse(_) => Ok(Response::OPEN_CONFLICT),
            Error::Refused(fault) => Ok(fault.response()),
            error => wrong(error),
        }
    }
}

/// Everything that a database holds, once `verify` has passed.
pub(crate) fn observe(database: &Database) -> Step<State> {
    check_sound(database)?;
    let (mut caller, mut state) = (Caller::new(database), State::default());
    let refused = |response: Response| Halt::Wrong(format!("reading everything got {}", response.0));
    for file in database.files() {
        state.files.insert(file.number, caller.scan(file.number).map_err(refused)?);
    }
    for user in 0..USERS {
        state.et_data.extend(caller.et_data(user).map_err(refused)?.map(|data| (user, data)));
    }
    Ok(state)
}

/// All that `verify` finds wrong.
pub(crate) fn problems(database: &Database) -> Vec<String> {
    match database.verify(&[]) {
        Ok(files) => files.into_iter().flat_map(|file| file.problems).collect(),
        Err(error) => vec![error.to_string()],
    }
}

pub(crate) fn check_sound(database: &Database) -> Step {
    problems(database).first().map_or(Ok(()), |problem| wrong(format!("verify finds: {problem}")))
}
