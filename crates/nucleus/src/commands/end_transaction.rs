//! ET and BT, whole or to a savepoint, and which holds they release.

use foldhash::HashSet;
use nucleus_acb::{FileNumber, Isn, Response};
use nucleus_buffers::Dialect;
use nucleus_hold::Mode;
use nucleus_protect::EtKind;

use super::Run;
use crate::clock::NANOS_PER_SECOND;
use crate::engine::user_ids::NO_USER_ID;
use crate::error::{Failure, Outcome};
use crate::layers::Layers;
use crate::user::UserType;
use crate::user::holds::hold_key;
use crate::user::subtransactions::Subtransactions;
use crate::user::transaction::Ending;

/// Also the most that C3 and C5 take.
pub(super) const MAX_ET_DATA_BYTES: usize = 2000;

fn key(file: u32, isn: u32) -> Option<u64> {
    Some(hold_key(FileNumber::new(file.try_into().ok()?)?, Isn::new(isn)?))
}

impl<L: Layers> Run<'_, '_, L> {
    /// ET.
    pub(super) fn end_transaction(&mut self) -> Outcome {
        if self.user.profile.user_type == UserType::AccessOnly {
            return Err(Failure::new(Response::COMMAND_INVALID, 9));
        }
        if self.call.option(1) == b'S' {
            self.subtransactions()?;
            self.check_deferred()?;
            self.adopt_et_logic();
            let mark = self.user.transaction.changes();
            let savepoint = self.subtransactions()?.set(mark);
            self.call.set_number(savepoint);
            return Ok(());
        }
        let started = self.user.transaction_started;
        self.commit(EtKind::Et, false)?;
        self.adopt_et_logic();
        if self.engine.parameters.dialect == Dialect::Mainframe {
            self.call.acbx.isn_quantity =
                started.map_or(0, |started| self.now.saturating_sub(started) / NANOS_PER_SECOND);
        }
        self.release_holds()
    }

    fn adopt_et_logic(&mut self) {
        if let UserType::Exclusive { et_logic } = &mut self.user.profile.user_type {
            *et_logic = true;
        }
    }

    /// What ET, CL and C3 share: commits with the ET data of option E. Only C3 takes no sequence number.
    /// With `always`, a record is written and synced even if nothing changed.
    pub(super) fn commit(&mut self, kind: EtKind, always: bool) -> Outcome {
        let data_length =
            (self.call.option(2) == b'E').then(|| self.user_data().map(<[u8]>::len)).transpose()?;
        self.check_deferred()?;
        // An E without data is left over from an OP, and must not erase what is stored.
        let data = data_length.filter(|&length| length > 0).map(|_| self.call.sent(self.call.record()));
        let (transaction, profile) = (&mut self.user.transaction, &mut self.user.profile);
        let sequence =
            if kind == EtKind::Implicit { profile.sequence } else { profile.sequence.wrapping_add(1) };
        transaction.commit(self.engine, kind, sequence, data, always || profile.has_unsynced_updates)?;

        profile.has_unsynced_updates = false;
        if let Some(data) = data.filter(|_| transaction.user_id == NO_USER_ID) {
            profile.et_data = (data.to_vec(), sequence);
        }
        if kind != EtKind::Implicit {
            (profile.sequence, profile.last_et) = (sequence, sequence);
            self.call.set_number(sequence);
            self.user.end_transaction();
        }
        Ok(())
    }

    /// The record buffer of an ET, CL, C3 or C5.
    pub(super) fn user_data(&self) -> Outcome<&[u8]> {
        self.engine.copies.admit_update()?;
        let data = self.call.sent(self.call.record());
        if data.len() <= MAX_ET_DATA_BYTES { Ok(data) } else { Err(Response::RECORD_BUFFER_TOO_LONG.into()) }
    }

    fn subtransactions(&mut self) -> Outcome<&mut Subtransactions> {
        self.user.profile.subtransactions.as_mut().ok_or(Failure::new(Response::COMMAND_INVALID, 19))
    }

    /// BT.
    pub(super) fn back_out_transaction(&mut self) -> Outcome {
        match self.user.profile.user_type {
            UserType::AccessOnly => return Err(Failure::new(Response::COMMAND_INVALID, 9)),
            user_type if !user_type.has_et_logic() => {
                return Err(Failure::new(Response::COMMAND_INVALID, 21));
            }
            _ => {}
        }
        if self.call.option(1) == b'S' {
            let id = self.call.order.read_u32(&self.call.acbx.command_id);
            let found = self.subtransactions()?.back_to(id);
            let (mark, was_erased) = found.ok_or(Failure::new(Response::COMMAND_ID_MISUSED, 10))?;
            self.user.transaction.undo_to(self.engine, mark, None)?;
            return if was_erased { Err(Response::PARTIAL.into()) } else { Ok(()) };
        }
        let spared = if self.call.option(2) == b'F' { Some(self.spared_file()?) } else { None };
        self.user.transaction.back_out(self.engine, Ending::Requested, spared)?;
        self.user.end_transaction();
        self.call.set_number(self.user.profile.sequence);
        self.release_holds()
    }

    /// The file whose changes BT with option F keeps. Keeping half of a constraint would break it.
    fn spared_file(&mut self) -> Outcome<FileNumber> {
        let number = self.call.file_number()?;
        let file = self.engine.file(number).ok_or(Failure::new(Response::FILE_UNAVAILABLE, 5))?;
        if file.references.iter().any(|reference| reference.foreign_file != reference.primary_file) {
            return Err(Response::REFERENTIAL_VIOLATION.into());
        }
        self.check_deferred()?;
        Ok(number)
    }

    /// All of them, unless option M, P or H says otherwise.
    fn release_holds(&mut self) -> Outcome {
        let (order, listed) = (self.call.order, self.call.sent(self.call.isn));
        let (holds, lowers) = (&mut self.user.holds, self.call.option(3) == b'H');
        let mut outcome = Ok(());
        match (self.call.option(1), listed.split_first_chunk::<4>()) {
            (b'M', Some((count, entries))) => {
                let (count, entries) = (order.read_u32(count) as usize, entries.chunks_exact(8));
                outcome = if count > entries.len() {
                    Err(Failure::new(Response::PARTIAL, 2))
                } else {
                    entries.take(count).try_for_each(|entry| {
                        let key = key(order.read_u32(entry), order.read_u32(&entry[4..]));
                        let held = key.filter(|&key| holds.holder.mode(key).is_some());
                        held.map(|key| holds.release(key)).ok_or(Failure::new(Response::PARTIAL, 4))
                    })
                };
            }
            (b'P', Some(_)) => {
                let entries = listed.chunks_exact(6).take(self.call.isn_lower_limit() as usize);
                let kept = entries
                    .filter_map(|entry| key(order.read_u16(entry).into(), order.read_u32(&entry[2..])));
                let kept: HashSet<u64> = kept.collect();
                holds.retain(|key, mode| kept.contains(&key).then_some(mode));
            }
            _ if lowers => {}
            _ => holds.release_all(),
        }
        if lowers {
            holds.retain(|_, _| Some(Mode::Shared));
        }
        outcome
    }
}
