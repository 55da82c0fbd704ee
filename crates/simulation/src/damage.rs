//! Flipped bits and cuts. Each must give the right data, or an error that names the file and the place.

use nucleus::Database;
use nucleus::acb::{Command, Response};
use nucleus_blocks::{Disk, PowerLoss, SimDisk};

use crate::calls::{Caller, block};
use crate::model::State;
use crate::row::{COLOUR, COLOURS};
use crate::users::{EXCLUSIVE, USERS};
use crate::world::{Halt, Step, World, observe, problems, wrong};

#[derive(Clone, Copy, Debug)]
enum Harm {
    FlipBit(u64),
    CutAt(u64),
}

impl World {
    pub(crate) fn try_damage(&mut self, stride_bytes: u64) -> Step {
        // The crashed database is to have log to redo.
        self.forget_nucleus();
        self.options = self.options.clone().set("CHECKPOINT", "1G");
        self.running = Some(self.open().or_else(wrong)?);
        (0..self.scenario.steps).try_for_each(|_| self.user_step())?;
        self.database().checkpoint().or_else(wrong)?;
        (0..self.scenario.steps / 4).try_for_each(|_| self.user_step())?;
        if !self.callers.contains_key(&EXCLUSIVE) {
            self.open_session(EXCLUSIVE)?;
        }
        self.write_checkpoint(EXCLUSIVE)?;
        // Without the note that this leaves, damage in the last flush looks like a flush that was cut off.
        self.database().maintain().or_else(wrong)?;
        let crashed = self.disk.fork(PowerLoss::Keep);
        self.database().close().or_else(wrong)?;
        self.forget_nucleus();
        let closed = self.disk.fork(PowerLoss::Keep);

        for (condition, disk) in [("closed", closed), ("crashed", crashed)] {
            for name in disk.list().or_else(wrong)? {
                let length = disk.contents(&name).or_else(wrong)?.len() as u64;
                // The labels and roots are small, and would mostly be missed.
                let mut harms = vec![Harm::FlipBit(self.rng.u64(..44 * 8)), Harm::CutAt(0)];
                for start in (0..length).step_by(stride_bytes as usize) {
                    let offset = self.rng.u64(start..length.min(start + stride_bytes));
                    let is_cut = self.rng.u8(..4) == 0;
                    harms.push(if is_cut {
                        Harm::CutAt(offset)
                    } else {
                        Harm::FlipBit(8 * offset + self.rng.u64(..8))
                    });
                }
                for harm in harms {
                    let trial = format!("{harm:?} in {name} of the {condition} database");
                    self.trace(format_args!("{trial}"));
                    self.disk = harmed(&disk, &name, harm).or_else(wrong)?;
                    let outcome = self.judge_damage(&name).map_err(|halt| match halt {
                        Halt::Wrong(what) => Halt::Wrong(format!("{trial}: {what}")),
                        Halt::Down => Halt::Down,
                    })?;
                    self.note(&format!("damage to a {condition} database: {outcome}"));
                }
            }
        }
        Ok(())
    }

    fn judge_damage(&self, name: &str) -> Step<&'static str> {
        let names_it = |message: &String| blames(message, name);
        let database = match self.open().map_err(|error| error.to_string()) {
            Ok(database) => database,
            Err(message) if names_it(&message) => return Ok("it does not open"),
            Err(message) => return wrong(format!("opening says: {message}")),
        };
        let expected = &self.model.committed;
        let is_refused = check_answers(&database, expected)?;
        let problems = problems(&database);
        if !problems.iter().all(names_it) || (is_refused && problems.is_empty()) {
            return wrong(format!("verify says {problems:?}"));
        }
        if problems.is_empty() {
            return Ok("harmless");
        }
        if !problems.iter().all(|problem| problem.starts_with("descriptor ")) {
            return Ok("verify names it");
        }
        for &file in expected.files.keys() {
            database.rebuild(file, &[], &[]).or_else(wrong)?;
        }
        if observe(&database)? == *expected {
            Ok("rebuild mends it")
        } else {
            wrong("rebuild changed the data")
        }
    }
}

/// Whether a message puts the damage in this file, or in a log record that passes through it.
fn blames(message: &str, name: &str) -> bool {
    let Some((start, rest)) = message.split_once(" is damaged at ") else { return false };
    let first = start.rsplit(' ').next().unwrap_or(start);
    let last = rest.split_once("runs on into ").and_then(|(_, last)| last.split(' ').next());
    (first..=last.unwrap_or(first)).contains(&name)
}

fn harmed(disk: &SimDisk, name: &str, harm: Harm) -> std::io::Result<SimDisk> {
    let copy = disk.fork(PowerLoss::Keep);
    match harm {
        Harm::FlipBit(bit) => copy.flip_bit(name, bit)?,
        Harm::CutAt(length) => copy.open(name)?.set_len(length)?,
    }
    Ok(copy)
}

/// Asks for everything. Each answer must be right or response 99; tells whether any was that.
fn check_answers(database: &Database, expected: &State) -> Step<bool> {
    fn check<T: PartialEq + std::fmt::Debug>(answer: Result<T, Response>, right: T) -> Step<bool> {
        match answer {
            Ok(answer) if answer == right => Ok(false),
            Err(Response::IO_ERROR) => Ok(true),
            answer => wrong(format!("the answer is {answer:?}, not {right:?}")),
        }
    }
    let (mut caller, mut is_refused) = (Caller::new(database), false);
    check(Ok(database.files().len()), expected.files.len())?;
    for (&file, records) in &expected.files {
        is_refused |= check(caller.scan(file), records.clone())?;
        for (&isn, row) in records {
            is_refused |= check(caller.read(&mut block(Command::L1, file, isn, b"  ")), row.clone())?;
            is_refused |= check(caller.count(file, "AA", row.key()), 1)?;
        }
        for colour in COLOURS {
            let right = records.values().filter(|row| row.0[COLOUR] == colour).count();
            is_refused |= check(caller.count(file, "AB", colour), right)?;
        }
    }
    for user in 0..USERS {
        is_refused |= check(caller.et_data(user), expected.et_data.get(&user).cloned())?;
    }
    Ok(is_refused)
}
