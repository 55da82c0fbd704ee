//! Reading and holding single records.

use nucleus_acb::{Acbx, BufferKind, Command, DirectCall, Isn};

use super::Client;
use crate::channel::{Other, block, trim};
use crate::column::{FormatText, Reply};
use crate::selection::Selection;
use crate::{Record, Result, View};

impl<C: DirectCall> Client<C> {
    /// The record with this ISN (L1). If there is none, the error has response 113.
    pub fn read(&mut self, view: impl Into<View>, isn: Isn) -> Result<Record> {
        self.read_by(Command::L1, &view.into(), isn)
    }

    /// Reads a record and holds it until the transaction ends (L4), so that nobody else changes it.
    pub fn read_held(&mut self, view: impl Into<View>, isn: Isn) -> Result<Record> {
        self.read_by(Command::L4, &view.into(), isn)
    }

    /// Gives up the hold on a record that has not been changed (RI).
    pub fn release(&mut self, file: u16, isn: Isn) -> Result<()> {
        self.channel.call(&self.block_for(Command::RI, file, isn), &mut []).map(drop)
    }

    fn read_by(&mut self, command: Command, view: &View, isn: Isn) -> Result<Record> {
        self.with_definitions(view.file, |client, _| {
            let selection = client.selection(view)?;
            let record = client.first_read(&client.block_for(command, view.file, isn), &selection)?;
            client.completed(view.file, isn, &selection, record)
        })
    }

    /// A control block for a command on one record.
    pub(super) fn block_for(&self, command: Command, file: u16, isn: Isn) -> Acbx {
        let option1 = if command.holds() { self.hold_option } else { b' ' };
        let option2 = if command == Command::A1 { b'H' } else { b' ' };
        Acbx { isn: isn.get().into(), ..block(command, file, [option1, option2]) }
    }

    pub(super) fn first_read(&mut self, request: &Acbx, selection: &Selection) -> Result<Record> {
        let dialect = self.dialect;
        self.read_with(request, &selection.format, |bytes| selection.decode(bytes, dialect))
    }

    /// Fills the placeholders of a first read, if it left any.
    pub(super) fn completed(
        &mut self,
        file: u16,
        isn: Isn,
        selection: &Selection,
        mut record: Record,
    ) -> Result<Record> {
        record.isn = Some(isn);
        let placeholders = selection.placeholders(&mut record);
        if !placeholders.is_empty() {
            let mut format = FormatText::default();
            placeholders.iter().for_each(|(column, address, _)| column.push_element(*address, &mut format));
            self.read_with(&self.block_for(Command::L1, file, isn), &format.finish(), |bytes| {
                let mut reply = Reply(bytes);
                for (column, _, value) in placeholders {
                    *value = column.read_element(&mut reply)?;
                }
                reply.finish()
            })?;
        }
        Ok(record)
    }

    pub(super) fn read_with<T>(
        &mut self,
        request: &Acbx,
        format: &str,
        decode: impl FnOnce(&[u8]) -> Result<T>,
    ) -> Result<T> {
        let format = Other::Input(BufferKind::Format, format.as_bytes());
        let reply = self.channel.read(request, &mut self.record_buffer, &mut [format]);
        let result = reply.and_then(|(_, length)| decode(&self.record_buffer[..length]));
        trim(&mut self.record_buffer);
        result
    }
}
