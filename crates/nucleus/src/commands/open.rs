//! OP, CL and RE: the session, its user ID and its ET data.

use nucleus_acb::{ByteOrder, Charset, Response};
use nucleus_buffers::{Dialect, OpenBuffer, OpenMode};
use nucleus_protect::{CheckpointKind, EtKind, UserId};

use super::Run;
use super::call::{ascii, clamp};
use super::read_logical::MARKER;
use crate::engine::user_ids::{NO_USER_ID, UserIdEntry};
use crate::error::{Failure, Outcome};
use crate::file::usage::Usage;
use crate::layers::{Layers, LogLayer};
use crate::session::{ADABAS_VERSION, time_units};
use crate::user::interruptions::IDLE_OR_STOPPED;
use crate::user::subtransactions::Subtransactions;
use crate::user::transaction::Ending;
use crate::user::{Profile, UserType};

/// The name of the checkpoint that the start of exclusive updating implies.
const EXCLUSIVE_START: [u8; 4] = *b"SYNX";

/// The ID in Additions 1. What does not begin with a capital or a digit is none, nor is what an L3 left there.
pub(crate) fn user_id(additions1: [u8; 8]) -> UserId {
    match additions1 {
        [b'A'..=b'Z' | b'0'..=b'9', _, rest @ ..] if rest != MARKER => {
            additions1.map(|byte| if byte == 0 { b' ' } else { byte })
        }
        _ => NO_USER_ID,
    }
}

fn usage(mode: OpenMode) -> Usage {
    match mode {
        OpenMode::Access => Usage::Access,
        OpenMode::Update => Usage::Update,
        OpenMode::ExclusiveUpdate => Usage::ExclusiveUpdate,
        OpenMode::ExclusiveFile => Usage::Exclusive,
    }
}

impl<L: Layers> Run<'_, '_, L> {
    pub(super) fn open(&mut self) -> Outcome {
        let engine = self.engine;
        let text = self.call.sent(self.call.record());
        // A caller may declare EBCDIC in this very buffer, and write it in either character set.
        let is_ascii = text
            .first()
            .is_some_and(|&first| first == b'.' || matches!(first, b'A' | b'E' | b'T' | b'U' | b'W'));
        let request = OpenBuffer::parse(&ascii(text, self.call.ebcdic.filter(|_| !is_ascii)))?;
        if self.user.is_in_transaction() && self.user.profile.user_type.has_et_logic() {
            self.user.back_out(engine, Ending::Requested);
            return Err(Failure::new(Response::BACKED_OUT, 63));
        }
        if self.user.is_open && self.user.profile.has_unsynced_updates {
            engine.log.flush(engine.log.end())?;
        }
        let has_no_id = self.user.is_open && self.user.transaction.user_id == NO_USER_ID;
        let last_et = if has_no_id { self.user.profile.last_et } else { 0 };
        self.user.close(engine);

        self.user.open(engine, self.profile(&request))?;
        let known = self.claim_user_id().and_then(|known| self.claim_files(&request).map(|()| known));
        let known = known.inspect_err(|_| self.user.close(engine))?;
        if matches!(self.user.profile.user_type, UserType::Exclusive { .. }) {
            self.log_checkpoint(CheckpointKind::C1, EXCLUSIVE_START)
                .inspect_err(|_| self.user.close(engine))?;
        }

        self.describe_nucleus();
        self.call.set_number(known.as_ref().map_or(last_et, |known| known.sequence));
        if self.call.option(2) == b'E' {
            let known = known.unwrap_or_default();
            return self.reply_et_data(&known.data, known.data_sequence);
        }
        Ok(())
    }

    fn profile(&self, request: &OpenBuffer) -> Profile {
        let (parameters, acbx) = (&self.engine.parameters, &*self.call.acbx);
        let mut profile = Profile::implicit(self.engine, self.architecture());
        profile.encoding = request.apply(profile.encoding);
        profile.sequence = 1;
        profile.subtransactions = (self.call.option(1) == b'S').then(Subtransactions::default);
        profile.user_type = if request.has(OpenMode::ExclusiveUpdate) || request.has(OpenMode::ExclusiveFile)
        {
            // A check that is put off needs a transaction to undo.
            UserType::Exclusive {
                et_logic: request.has(OpenMode::Update) || profile.subtransactions.is_some(),
            }
        } else if request.has(OpenMode::Access) && !request.has(OpenMode::Update) {
            UserType::AccessOnly
        } else {
            UserType::EtLogic
        };
        let own = |limit: u64, most: u64| (limit > 0).then(|| limit.min(most));
        profile.idle_seconds = own(acbx.isn_lower_limit, parameters.max_idle_seconds);
        profile.transaction_seconds = own(acbx.isn_quantity, parameters.max_transaction_seconds);
        if ![[b' '; 2], [0x40; 2]].iter().any(|blanks| acbx.additions4.starts_with(blanks)) {
            let number = |at: usize| u64::from(self.call.order.read_u16(&acbx.additions4[2 * at..]));
            profile.max_holds = own(number(1), u64::MAX).or(profile.max_holds);
            profile.max_command_ids = own(number(2), u64::MAX).or(profile.max_command_ids);
            profile.search_seconds =
                own(number(3), parameters.max_search_seconds).unwrap_or(profile.search_seconds);
        }
        profile
    }

    /// Takes the user ID of Additions 1, if there is one, and returns what is known of it.
    fn claim_user_id(&mut self) -> Outcome<Option<UserIdEntry>> {
        let user_id = user_id(self.call.acbx.additions1);
        if user_id == NO_USER_ID {
            return Ok(None);
        }
        let known = self.engine.user_ids.lock().claim(user_id, self.user.session).cloned();
        let known = known.ok_or(Failure::new(Response::OPEN_CONFLICT, 8))?;
        self.user.adopt_user_id(user_id, known.priority);
        // The response 9 is the primary's to give.
        if known.backed_out && !self.engine.copies.is_following() {
            self.engine.tell_of_backout(user_id, None)?;
            return Err(Failure::new(Response::BACKED_OUT, IDLE_OR_STOPPED));
        }
        Ok(Some(known))
    }

    fn claim_files(&mut self, request: &OpenBuffer) -> Outcome {
        for listed in request.usages() {
            for &file in &listed.files {
                if !self.user.files.claim(self.engine, file, usage(listed.mode)) {
                    return Err(Failure::new(Response::OPEN_CONFLICT, 2));
                }
            }
        }
        if self.call.option(1) == b'R' && !request.usages().is_empty() {
            // A keyword without a list stands for any file.
            let unlisted = request.usages().iter().filter(|listed| listed.files.is_empty());
            self.user.files.restrict(unlisted.map(|listed| usage(listed.mode).min(Usage::Update)).max());
        }
        Ok(())
    }

    fn describe_nucleus(&mut self) {
        const IEEE_FLOATS: u64 = 0x20;
        const OPEN_SYSTEMS: u64 = 2;
        let architecture = IEEE_FLOATS | u64::from(ByteOrder::NATIVE == ByteOrder::Little);
        // Clients adapt to mainframe behaviour when they see neither of the high architecture bits.
        let is_mainframe = self.engine.parameters.dialect == Dialect::Mainframe;
        self.call.acbx.isn_lower_limit = match is_mainframe {
            true => u64::from(self.architecture().charset == Charset::Ebcdic) << 26,
            false => architecture << 24 | OPEN_SYSTEMS << 16,
        };
        self.call.acbx.isn_quantity = u32::from_be_bytes(ADABAS_VERSION).into();
        let limits = [self.user.idle_seconds(self.engine), self.user.transaction_seconds(self.engine)];
        for (place, seconds) in self.call.acbx.additions5[4..].chunks_mut(2).zip(limits) {
            place.copy_from_slice(&self.call.order.u16_bytes(u16::try_from(seconds).unwrap_or(u16::MAX)));
        }
    }

    pub(super) fn close(&mut self) -> Outcome {
        if !self.user.is_open {
            return Ok(());
        }
        // The ID's next OP must find that this session ended properly.
        let user_id = self.user.transaction.user_id;
        let has_sequence = self.engine.user_ids.lock().get(&user_id).is_some_and(|known| known.sequence != 0);
        self.commit(EtKind::Close, has_sequence)?;
        if self.engine.parameters.dialect == Dialect::Mainframe {
            let profile = &self.user.profile;
            self.call.acbx.isn = 0;
            self.call.acbx.isn_lower_limit = profile.commands + 1;
            // In units of 4.096 milliseconds.
            self.call.acbx.isn_quantity = time_units(profile.busy_nanos) >> 24;
        }
        self.user.close(self.engine);
        Ok(())
    }

    /// RE.
    pub(super) fn read_et_data(&mut self) -> Outcome {
        let (own, option) = (self.user.transaction.user_id, self.call.option(1));
        let user_ids = self.engine.user_ids.lock();
        let known = match option {
            b'A' => {
                let mut with_data = user_ids.iter().filter(|known| !known.data.is_empty());
                let next = with_data.nth(clamp(self.call.acbx.isn) as usize).ok_or(Response::END_OF_FILE)?;
                self.call.acbx.isn += 1;
                self.call.acbx.additions1 = next.user_id;
                next.clone()
            }
            b'I' => user_ids.get(&user_id(self.call.acbx.additions1)).cloned().unwrap_or_default(),
            _ if own != NO_USER_ID => user_ids.get(&own).cloned().unwrap_or_default(),
            _ => {
                let (data, data_sequence) = self.user.profile.et_data.clone();
                UserIdEntry {
                    sequence: self.user.profile.last_et,
                    data,
                    data_sequence,
                    ..UserIdEntry::default()
                }
            }
        };
        drop(user_ids);
        // Another user's ET may still be waiting for the disk.
        if matches!(option, b'A' | b'I') {
            self.engine.log.flush(self.engine.log.end())?;
        }
        self.call.set_number(known.sequence);
        self.reply_et_data(&known.data, known.data_sequence)
    }

    fn reply_et_data(&mut self, data: &[u8], sequence: u32) -> Outcome {
        let is_whole = if data.is_empty() {
            let (place, blank) = (self.call.record(), self.user.profile.encoding.blank());
            let space = self.call.space(place);
            let length = space.len().min(super::end_transaction::MAX_ET_DATA_BYTES);
            space[..length].fill(blank);
            self.call.set_received(place, length);
            true
        } else {
            self.call.reply(data)
        };
        self.call.set_additions2(sequence);
        if is_whole { Ok(()) } else { Err(Response::PARTIAL.into()) }
    }
}
