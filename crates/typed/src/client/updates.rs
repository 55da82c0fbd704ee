//! Adding, changing and deleting records. Each stays held until the transaction ends.

use nucleus_acb::{Acbx, Buffer, BufferKind, Command, DirectCall, Isn};

use super::Client;
use crate::changes::Changes;
use crate::channel::block;
use crate::{Error, Record, Result};

impl<C: DirectCall> Client<C> {
    /// Adds a record and gives its ISN (N1). Fields that it does not have are empty, or NULL.
    pub fn store(&mut self, file: u16, record: &Record) -> Result<Isn> {
        let reply = self.add(file, &block(Command::N1, file, *b"  "), record)?;
        isn_of(reply.isn)
    }

    /// Adds a record under an ISN that is not in use (N2).
    pub fn store_at(&mut self, file: u16, isn: Isn, record: &Record) -> Result<()> {
        self.add(file, &self.block_for(Command::N2, file, isn), record).map(drop)
    }

    /// Holds a record and sets the fields that `changes` has (A1).
    ///
    /// A list replaces the old one. An occurrence sets the fields that it has in the old occurrence of
    /// the same number, and old occurrences beyond the last are emptied. Adabas keeps what was
    /// emptied in its count, unless the fields have NU.
    pub fn update(&mut self, file: u16, isn: Isn, changes: &Record) -> Result<()> {
        self.with_definitions(file, |client, definitions| {
            let counted = Changes::counted(definitions, changes)?;
            let old = if counted.is_empty() {
                Record::new()
            } else {
                let selection = client.selection(&crate::file(file).fields(counted))?;
                client.first_read(&client.block_for(Command::L4, file, isn), &selection)?
            };
            let (format, bytes) = Changes::encode(definitions, changes, &old)?;
            client.write(&client.block_for(Command::A1, file, isn), &format, &bytes).map(drop)
        })
    }

    /// Holds a record and deletes it (E1).
    pub fn delete(&mut self, file: u16, isn: Isn) -> Result<()> {
        self.channel.call(&self.block_for(Command::E1, file, isn), &mut []).map(drop)
    }

    fn add(&mut self, file: u16, request: &Acbx, record: &Record) -> Result<Acbx> {
        self.with_definitions(file, |client, definitions| {
            let (format, bytes) = Changes::encode(definitions, record, &Record::new())?;
            client.write(request, &format, &bytes)
        })
    }

    pub(super) fn write(&mut self, request: &Acbx, format: &str, bytes: &[u8]) -> Result<Acbx> {
        let mut buffers =
            [Buffer::input(BufferKind::Format, format.as_bytes()), Buffer::input(BufferKind::Record, bytes)];
        self.channel.call(request, &mut buffers)
    }
}

pub(super) fn isn_of(number: u64) -> Result<Isn> {
    u32::try_from(number).ok().and_then(Isn::new).ok_or_else(|| Error::bad_reply("an ISN is out of range"))
}
