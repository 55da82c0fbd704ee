//! A read sequence, fetched many records to a call.
//!
//! Invariant: a command ID that the database gave out is released when the sequence is dropped.

use std::collections::VecDeque;

use nucleus_acb::{Acbx, BufferKind, ByteOrder, Command, CommandId, DirectCall, MultifetchElement, Response};

use super::Client;
use crate::channel::{Other, refused};
use crate::search_text::SearchText;
use crate::{Error, Result};

/// The first batch is small, for a caller who wants a few records; later ones grow to the maximum.
const FIRST_BATCH: usize = 16;
const MAX_BATCH: usize = 1024;

/// A sequence apart from its client.
pub(super) struct Sequence {
    request: Acbx,
    format: String,
    search: SearchText,
    records: Vec<u8>,
    /// The records in `records` that have not been taken, from `offset` on.
    pending: VecDeque<MultifetchElement>,
    offset: usize,
    batch: usize,
    pub(super) has_ended: bool,
}

impl Sequence {
    pub(super) fn new(request: Acbx, format: String, search: SearchText) -> Self {
        let (records, pending) = Default::default();
        Self { request, format, search, records, pending, offset: 0, batch: FIRST_BATCH, has_ended: false }
    }

    /// Fetches the first batch at once, so that a bad request fails where it is made.
    pub(super) fn started(mut self, client: &mut Client<impl DirectCall>) -> Result<Self> {
        match self.fetch(client) {
            Ok(()) => Ok(self),
            Err(error) => {
                self.release(client);
                Err(error)
            }
        }
    }

    /// The next record with its element. After an error the sequence has ended.
    pub(super) fn next(
        &mut self,
        client: &mut Client<impl DirectCall>,
    ) -> Result<Option<(MultifetchElement, &[u8])>> {
        if self.pending.is_empty() {
            self.fetch(client)?;
        }
        match self.pending.pop_front() {
            Some(element) if element.response.is_ok() => {
                let start = self.offset;
                self.offset += element.length as usize;
                Ok(Some((element, &self.records[start..self.offset])))
            }
            Some(element) if element.response != Response::END_OF_FILE => {
                Err(refused(&self.request, element.response.into()))
            }
            _ => Ok(None),
        }
    }

    fn fetch(&mut self, client: &mut Client<impl DirectCall>) -> Result<()> {
        if std::mem::replace(&mut self.has_ended, true) {
            return Ok(());
        }
        let is_multifetch = self.request.options[0] == b'M';
        let mut list = vec![0; MultifetchElement::buffer_length(self.batch)];
        let mut others = vec![Other::Input(BufferKind::Format, self.format.as_bytes())];
        others.extend(self.search.inputs().map(|(kind, bytes)| Other::Input(kind, bytes)));
        others.extend(is_multifetch.then_some(Other::Multifetch(&mut list)));
        let (reply, length) = match client.channel.read(&self.request, &mut self.records, &mut others) {
            Err(error) if error.response() == Some(Response::END_OF_FILE) => return Ok(()),
            result => result?,
        };
        (self.request.command_id, self.request.additions1) = (reply.command_id, reply.additions1);

        let mut elements: VecDeque<_> = if is_multifetch {
            MultifetchElement::list(&list, ByteOrder::NATIVE).into_iter().flatten().collect()
        } else {
            let (isn, isn_quantity) = (reply.isn as u32, reply.isn_quantity as u32);
            [MultifetchElement { length: length as u32, response: Response::OK, isn, isn_quantity }].into()
        };
        let failure = elements.iter().position(|element| !element.response.is_ok());
        elements.truncate(failure.map_or(usize::MAX, |place| place + 1));
        let total: u64 = elements.iter().map(|element| u64::from(element.length)).sum();
        let Some(last) = elements.back().filter(|_| total <= length as u64) else {
            return Err(Error::bad_reply("the multifetch buffer does not describe the record buffer"));
        };
        let is_in_isn_order = self.request.command == Command::L1.code() && self.request.options[1] == b'I';
        if is_in_isn_order {
            self.request.isn = u64::from(last.isn) + 1;
        }
        self.has_ended = failure.is_some() || self.request.isn > u32::MAX.into();
        (self.pending, self.offset, self.batch) = (elements, 0, MAX_BATCH.min(self.batch * 4));
        Ok(())
    }

    pub(super) fn release(&self, client: &mut Client<impl DirectCall>) {
        client.release_command_id(self.request.command_id);
    }
}

impl<C: DirectCall> Client<C> {
    /// If this fails, the ID goes with the session. But response 9 is reported only once, and a
    /// program that missed it would commit half a transaction, so it is kept for the next call.
    pub(super) fn release_command_id(&mut self, command_id: [u8; 4]) {
        if CommandId::new(command_id).is_some_and(|id| id != CommandId::GENERATE)
            && let Err(error) = self.channel.call(&Acbx { command_id, ..Acbx::new(Command::RC) }, &mut [])
        {
            self.channel.unreported = error.fault().filter(|fault| fault.response() == Response::BACKED_OUT);
        }
    }
}

/// `request` with a command ID that is yet to be chosen.
pub(super) fn generating(request: Acbx) -> Acbx {
    Acbx { command_id: CommandId::GENERATE.bytes(), ..request }
}
