//! What the operator and the background threads do while users work.

use std::collections::btree_map::Entry;
use std::time::Duration;

use nucleus::acb::{Command, Response};
use nucleus::transfer::{DataFormat, LoadOptions};
use nucleus::{Database, Fdt, FileDefinition};
use nucleus_blocks::SimDisk;

use crate::calls::block;
use crate::faults::Trouble;
use crate::model::{Records, State};
use crate::row::{FDT, Row};
use crate::users::{EXCLUSIVE, FILES, FULL, HASTY, OK, SHORT_LIMIT_SECONDS};
use crate::world::{Step, World, check_sound, observe, wrong};

impl World {
    pub(crate) fn operator_step(&mut self) -> Step {
        let file = FILES[self.rng.usize(..FILES.len())];
        if !self.model.committed.files.contains_key(&file) {
            return self.define(file);
        }
        let same = self.model.committed.clone();
        match self.rng.u8(..100) {
            0..36 => self.utility("checkpoint", same, Database::checkpoint),
            36..66 => {
                let response = self.response(self.database().maintain())?;
                self.answered("upkeep", response, &[OK, FULL]).map(drop)
            }
            66..74 => self.time_out(),
            74..78 => self.utility("rebuild", same, |database| database.rebuild(file, &[], &[]).map(drop)),
            78..80 if self.trouble != Trouble::Failing => check_sound(self.database()),
            78..84 => self.replace("refresh", file, Some(Records::new()), |database| database.refresh(file)),
            84..86 => self.replace("delete file", file, None, |database| database.delete_file(file)),
            86..91 => self.back_up(),
            91..96 => self.load("load", file),
            96..100 => {
                // Only an empty file that nobody has open is loaded past the log.
                self.callers.clear();
                self.model.open.clear();
                self.replace("refresh", file, Some(Records::new()), |database| database.refresh(file))?;
                self.load("load in bulk", file)
            }
            _ => Ok(()),
        }
    }

    fn utility(
        &mut self,
        what: &str,
        next: State,
        run: impl FnOnce(&Database) -> nucleus::Result<()>,
    ) -> Step {
        let response = self.response(run(self.database()))?;
        self.committed(what, response, &[OK, FULL], next).map(drop)
    }

    pub(crate) fn define(&mut self, file: u16) -> Step {
        let definition = FileDefinition::new(Fdt::parse(FDT).or_else(wrong)?).reuse_isns(self.rng.bool());
        let mut next = self.model.committed.clone();
        next.files.insert(file, Records::new());
        self.utility("define", next, |database| database.define(file, definition))
    }

    /// Runs a utility that gives `file` these records, or deletes it. It must not while a transaction has changes there.
    fn replace(
        &mut self,
        what: &str,
        file: u16,
        records: Option<Records>,
        run: impl FnOnce(&Database) -> nucleus::Result<()>,
    ) -> Step {
        let mut next = self.model.committed.clone();
        next.files.remove(&file);
        next.files.extend(records.map(|records| (file, records)));
        let mut writes = self.model.open.values().flat_map(|transaction| &transaction.writes);
        let expected = [Response::OPEN_CONFLICT, FULL, OK];
        let expected = &expected[..if writes.any(|write| write.file == file) { 2 } else { 3 }];
        let response = self.response(run(self.database()))?;
        self.committed(what, response, expected, next).map(drop)
    }

    fn load(&mut self, what: &str, file: u16) -> Step {
        let touched = self.model.open.values().flat_map(|transaction| &transaction.touched);
        let held: Vec<_> = touched.map(|write| write.isn).collect();
        let (mut next, mut input) = (self.model.committed.clone(), String::new());
        let records = next.files.entry(file).or_default();
        let count = self.rng.usize(1..20);
        for isn in (self.rng.u32(1..100)..).filter(|isn| !held.contains(isn)).take(count) {
            if let Entry::Vacant(place) = records.entry(isn) {
                let key = self.new_key();
                input += &(place.insert(Row::random(&mut self.rng, key).into()).to_json(isn) + "\n");
            }
        }
        let options = LoadOptions::new(DataFormat::JsonLines).threads(1);
        let response = self.response(self.database().load(file, input.as_bytes(), options))?;
        let expected = [OK, FULL, Response::OPEN_CONFLICT];
        let is_claimed = file == FILES[2] && self.callers.contains_key(&EXCLUSIVE);
        let expected = if is_claimed { &expected[2..] } else { &expected[..2] };
        if input.is_empty() {
            self.answered(what, response, expected).map(drop)
        } else {
            self.committed(what, response, expected, next).map(drop)
        }
    }

    /// Takes a backup amid the open transactions, and restores it on a disk that may lose its power.
    fn back_up(&mut self) -> Step {
        let (mut backup, same) = (Vec::new(), self.model.committed.clone());
        let response = self.response(self.database().backup(&mut backup))?;
        if !self.committed("backup", response, &[OK], same)? {
            return Ok(());
        }
        let mut disk = SimDisk::new(self.rng.u64(..));
        disk.cut_power_after(self.rng.u64(..600));
        let restored = loop {
            let is_done = match self.options.restore_on(&backup[..], disk.shared()) {
                Err(error) if disk.has_power() => return wrong(format!("restore fails: {error}")),
                outcome => outcome.is_ok(),
            };
            self.note(if is_done { "restores" } else { "restores: cut off" });
            disk = disk.power_loss();
            match self.options.open_on(disk.shared()) {
                Ok(database) => break observe(&database)?,
                Err(error) if is_done => return wrong(format!("a restored database does not open: {error}")),
                Err(_) => {}
            }
        };
        match restored == self.model.committed {
            true => Ok(()),
            false => wrong(format!("after a restore, {}", self.model.committed.difference(&restored))),
        }
    }

    fn time_out(&mut self) -> Step {
        self.clock.advance(Duration::from_secs(SHORT_LIMIT_SECONDS + 1));
        self.database().enforce_time_limits();
        if self.model.open.remove(&HASTY).is_some_and(|transaction| !transaction.touched.is_empty()) {
            // Were the transaction still open, this would commit it.
            let response = self.send(HASTY, &mut block(Command::ET, 0, 0, b"  "), b"", b"");
            self.answered("ET after the time limit", response, &[Response::BACKED_OUT])?;
        }
        Ok(())
    }
}
