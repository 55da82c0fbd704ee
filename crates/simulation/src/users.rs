//! What the users do, and which responses the model allows for it.

use std::rc::Rc;

use nucleus::acb::{Acbx, Command, Response};

use crate::calls::{Caller, block, user_id};
use crate::model::{Records, Transaction, Write};
use crate::row::{COLOUR, COLOURS, ELEMENTS, KEY, LOB, LOB_PREFIX_BYTES, Row, WHOLE, letters, random_part};
use crate::world::{Step, World, wrong};

pub(crate) const USERS: usize = 5;
/// This user's transactions time out after [`SHORT_LIMIT_SECONDS`].
pub(crate) const HASTY: usize = 0;
pub(crate) const SHORT_LIMIT_SECONDS: u64 = 3000;
/// Has no user ID, and so stores no ET data.
const ANONYMOUS: usize = 2;
/// Has subtransactions, and so learns of a duplicate only later. It uses none but new unique values.
const NESTING: usize = 3;
/// Has no ET logic, and the last file to itself.
pub(crate) const EXCLUSIVE: usize = 4;
pub(crate) const FILES: [u16; 3] = [1, 2, 3];
/// Beyond this, deletes outweigh stores, which keeps the judging of a restart quick.
const FULL_FILE_RECORDS: usize = 60;

pub(crate) const OK: Response = Response(0);
pub(crate) const FULL: Response = Response::SPACE_EXHAUSTED;

impl World {
    pub(crate) fn send(&mut self, user: usize, acbx: &mut Acbx, format: &[u8], record: &[u8]) -> Response {
        self.caller(user).send(acbx, format, record)
    }

    fn caller(&mut self, user: usize) -> &mut Caller {
        self.callers.get_mut(&user).expect("a user opens a session before anything else")
    }

    pub(crate) fn user_step(&mut self) -> Step {
        let user = self.rng.usize(..USERS);
        let file = if user == EXCLUSIVE { FILES[2] } else { FILES[self.rng.usize(..2)] };
        self.trace(format_args!("user {user}, file {file}"));
        if !self.callers.contains_key(&user) && !self.open_session(user)? {
            return Ok(());
        }
        let Some(records) = self.model.visible(file) else { return self.define(file) };
        match self.rng.u8(..100) {
            0..32 if records.len() < FULL_FILE_RECORDS => self.store(user, file, &records),
            32..54 => self.update(user, file, &records),
            0..62 => self.delete(user, file, &records),
            62..67 => self.read(user, file, &records),
            67..69 => self.end(user, Command::CL),
            69..80 if user == EXCLUSIVE => self.write_checkpoint(user),
            _ if user == EXCLUSIVE => self.read(user, file, &records),
            69..80 if user == NESTING => self.subtransaction(user),
            69..92 => self.end(user, Command::ET),
            92..97 => self.back_out(user, None),
            97..99 => self.back_out(user, Some(file)),
            _ => {
                self.note("a program is killed");
                self.callers.remove(&user);
                self.model.open.remove(&user);
                Ok(())
            }
        }
    }

    pub(crate) fn open_session(&mut self, user: usize) -> Step<bool> {
        let mut caller = Caller::new(self.database());
        let mut acbx = block(Command::OP, 0, 0, if user == NESTING { b"S " } else { b"  " });
        acbx.additions1 = if user == ANONYMOUS { [b' '; 8] } else { user_id(user) };
        acbx.isn_quantity = if user == HASTY { SHORT_LIMIT_SECONDS } else { 0 };
        let files: &[u8] = if user == EXCLUSIVE { b"EXU=3." } else { b"." };
        let mut response = caller.send(&mut acbx, b"", files);
        if response == Response::BACKED_OUT {
            self.note("OP: told of a backout");
            response = caller.send(&mut acbx, b"", files);
        }
        // Exclusive updating begins with a checkpoint in the log.
        let is_open = self.answered("OP", response, if user == EXCLUSIVE { &[OK, FULL] } else { &[OK] })?;
        self.callers.extend(is_open.then_some((user, caller)));
        Ok(is_open)
    }

    pub(crate) fn new_key(&mut self) -> Vec<u8> {
        self.last_key += 1;
        // Scattered, so that nodes split anywhere.
        format!("K{:07}", u64::from(self.last_key) * 3_141_593 % 10_000_000).into_bytes()
    }

    /// Now and then one that a record has, or had a moment ago.
    fn some_key(&mut self, user: usize, file: u16) -> Vec<u8> {
        let touched = self.model.open.values().flat_map(|transaction| &transaction.touched);
        let rows =
            touched.filter_map(|write| write.row.as_ref()).chain(self.model.committed.files[&file].values());
        match rows.take(12).nth(self.rng.usize(..40)) {
            Some(row) if user != NESTING => row.key().to_vec(),
            _ => self.new_key(),
        }
    }

    /// Mostly one that is in use.
    fn some_isn(&mut self, records: &Records) -> u32 {
        let used = records.keys().nth(self.rng.usize(..=records.len()));
        used.copied().unwrap_or_else(|| self.rng.u32(1..40))
    }

    fn store(&mut self, user: usize, file: u16, records: &Records) -> Step {
        let key = self.some_key(user, file);
        let row = Row::random(&mut self.rng, key);
        let (command, isn) = match self.rng.u8(..40) {
            0 => (Command::N2, self.rng.u32(1..2_000_000_000)),
            1..8 => (Command::N2, self.rng.u32(1..40)),
            _ => (Command::N1, 0),
        };
        let mut acbx = block(command, file, isn, b"R ");
        let response = self.send(user, &mut acbx, WHOLE, &row.0.concat());
        let isn = if response.is_ok() { acbx.isn as u32 } else { isn };
        let name = if command == Command::N1 { "N1" } else { "N2" };
        self.written(
            name,
            user,
            response,
            records,
            !records.contains_key(&isn),
            Write { file, isn, row: Some(row.into()) },
        )
    }

    fn update(&mut self, user: usize, file: u16, records: &Records) -> Step {
        let isn = self.some_isn(records);
        let mut row =
            records.get(&isn).map_or_else(|| Row::random(&mut self.rng, Vec::new()), |row| Row::clone(row));
        let (mut elements, mut record) = (Vec::new(), Vec::new());
        let surely = self.rng.usize(..ELEMENTS.len());
        for (part, element) in ELEMENTS.into_iter().enumerate() {
            if part == LOB && self.rng.u8(..8) == 0 {
                let start = self.rng.usize(LOB_PREFIX_BYTES..row.0[LOB].len());
                let length = self.rng.usize(1..=row.0[LOB].len() - start);
                let patch = letters(&mut self.rng, length);
                row.0[LOB][start..start + length].copy_from_slice(&patch);
                elements.push(format!("{element}({},{length},{length})", start - LOB_PREFIX_BYTES + 1));
                record.extend(patch);
            } else if part == surely || self.rng.u8(..4) == 0 {
                row.0[part] =
                    if part == KEY { self.some_key(user, file) } else { random_part(&mut self.rng, part) };
                elements.push(element.into());
                record.extend(&row.0[part]);
            }
        }
        let format = elements.join(",") + ".";
        let response = self.send(user, &mut block(Command::A1, file, isn, b"RH"), format.as_bytes(), &record);
        self.written(
            "A1",
            user,
            response,
            records,
            records.contains_key(&isn),
            Write { file, isn, row: Some(row.into()) },
        )
    }

    fn delete(&mut self, user: usize, file: u16, records: &Records) -> Step {
        let isn = self.some_isn(records);
        let response = self.send(user, &mut block(Command::E1, file, isn, b"R "), b"", b"");
        self.written(
            "E1",
            user,
            response,
            records,
            records.contains_key(&isn),
            Write { file, isn, row: None },
        )
    }

    /// Judges an update of `records`, and makes it in the model if it succeeded.
    fn written(
        &mut self,
        what: &str,
        user: usize,
        response: Response,
        records: &Records,
        isn_suits: bool,
        write: Write,
    ) -> Step {
        let Write { file, isn, .. } = write;
        self.trace(format_args!("  ISN {isn}: {:?}", write.row));
        let before = records.get(&isn);
        let new_key =
            write.row.as_deref().map(Row::key).filter(|&key| before.is_none_or(|row| row.key() != key));
        let has_key = |row: &Rc<Row>| Some(row.key()) == new_key;
        let others = || self.model.touched_by_others(user, file);
        let is_taken = records.values().any(has_key);
        let reasons = [
            (!isn_suits, Response::ISN_INVALID),
            (others().any(|other| other.isn == isn), Response::HELD_BY_ANOTHER_USER),
            (is_taken, Response::DUPLICATE_UNIQUE),
        ];
        let mut expected: Vec<_> =
            reasons.into_iter().filter(|reason| reason.0).map(|reason| reason.1).collect();
        // A value that another's backout would bring back is taken too. One that they gave up again may be.
        let mut undoable = self.model.committed.files[&file].iter().filter(|(_, row)| has_key(row));
        let comes_back = undoable.any(|(&owner, _)| others().any(|other| other.isn == owner));
        if expected.is_empty() && !comes_back {
            expected.push(OK);
        }
        if others().any(|other| other.row.as_ref().is_some_and(has_key)) {
            expected.push(Response::DUPLICATE_UNIQUE);
        }
        expected.push(FULL);

        if !self.answered(what, response, &expected)? {
            return Ok(());
        }
        if user == EXCLUSIVE {
            let next = self.model.committed.with([&write]);
            self.model.alternatives.push(std::mem::replace(&mut self.model.committed, next));
        } else {
            let transaction = self.model.transaction(user);
            transaction.touched.extend([Write { file, isn, row: before.cloned() }, write.clone()]);
            transaction.writes.push(write);
        }
        Ok(())
    }

    fn read(&mut self, user: usize, file: u16, records: &Records) -> Step {
        let isn = self.some_isn(records);
        let read = self.caller(user).read(&mut block(Command::L1, file, isn, b"  "));
        let expected = if records.contains_key(&isn) { OK } else { Response::ISN_INVALID };
        if self.answered("L1", read.as_ref().err().copied().unwrap_or(OK), &[expected])?
            && read.as_ref().ok() != records.get(&isn)
        {
            return wrong(format!(
                "L1 of ISN {isn} in file {file} read {read:?}, not {:?}",
                records.get(&isn)
            ));
        }
        let colour = COLOURS[self.rng.usize(..COLOURS.len())];
        let found = self.caller(user).count(file, "AB", colour);
        let expected = records.values().filter(|row| row.0[COLOUR] == colour).count();
        if self.answered("S1", found.err().unwrap_or(OK), &[OK])? && found != Ok(expected) {
            return wrong(format!("S1 in file {file} found {found:?}, not {expected}"));
        }
        Ok(())
    }

    /// ET or CL.
    fn end(&mut self, user: usize, command: Command) -> Step {
        let stores_data = user != ANONYMOUS && self.rng.bool();
        let length = if self.rng.u8(..16) == 0 { 2000 } else { self.rng.usize(1..30) };
        let data = letters(&mut self.rng, if stores_data { length } else { 0 });
        let response =
            self.send(user, &mut block(command, 0, 0, if stores_data { b" E" } else { b"  " }), b"", &data);

        let writes = self.model.transaction(user).writes.clone();
        let mut next = self.model.committed.with(&writes);
        next.et_data.extend(stores_data.then_some((user, data)));
        let name = if command == Command::ET { "ET" } else { "CL" };
        let has_ended = if !writes.is_empty() {
            self.committed(&format!("{name} of changes"), response, &[OK], next)?
        } else if stores_data {
            self.committed(name, response, &[OK, FULL], next)?
        } else {
            self.answered(name, response, if command == Command::ET { &[OK] } else { &[OK, FULL] })?
        };
        if has_ended {
            self.model.open.remove(&user);
        }
        if has_ended && command == Command::CL {
            self.callers.remove(&user);
            // Updates without ET logic last from CL on.
            if user == EXCLUSIVE {
                self.model.alternatives.clear();
            }
        }
        Ok(())
    }

    fn back_out(&mut self, user: usize, spared: Option<u16>) -> Step {
        let mut acbx =
            block(Command::BT, spared.unwrap_or(0), 0, if spared.is_some() { b" F" } else { b"  " });
        let response = self.send(user, &mut acbx, b"", b"");
        let Transaction { mut writes, .. } = self.model.open.remove(&user).unwrap_or_default();
        writes.retain(|write| Some(write.file) == spared);
        let has_ended = match writes[..] {
            [] => self.answered("BT", response, &[OK])?,
            _ => self.committed("BT sparing a file", response, &[OK], self.model.committed.with(&writes))?,
        };
        if has_ended { Ok(()) } else { wrong("a BT failed, and the nucleus goes on") }
    }

    fn subtransaction(&mut self, user: usize) -> Step {
        let at = self.rng.usize(..=self.model.open.get(&user).map_or(0, |open| open.savepoints.len()));
        if let Some(&(command_id, writes)) = self.model.transaction(user).savepoints.get(at) {
            let response =
                self.send(user, &mut Acbx { command_id, ..block(Command::BT, 0, 0, b"S ") }, b"", b"");
            if self.answered("BT to a savepoint", response, &[OK])? {
                self.model.transaction(user).savepoints.truncate(at + 1);
                self.model.transaction(user).writes.truncate(writes);
            }
        } else {
            let mut acbx = block(Command::ET, 0, 0, b"S ");
            let response = self.send(user, &mut acbx, b"", b"");
            if self.answered("ET of a subtransaction", response, &[OK])? {
                let transaction = self.model.transaction(user);
                transaction.savepoints.push((acbx.command_id, transaction.writes.len()));
            }
        }
        Ok(())
    }

    /// C1, which makes all before it durable.
    pub(crate) fn write_checkpoint(&mut self, user: usize) -> Step {
        let response =
            self.send(user, &mut Acbx { command_id: *b"CKPT", ..Acbx::new(Command::C1) }, b"", b"");
        self.committed("C1", response, &[OK, FULL], self.model.committed.clone()).map(drop)
    }
}
