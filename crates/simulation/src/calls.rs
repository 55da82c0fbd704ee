//! Direct calls, as a program makes them.

use std::rc::Rc;

use nucleus::acb::{Acbx, Buffer, BufferKind, Command, Response};
use nucleus::{Database, DirectCall, Session};

use crate::model::Records;
use crate::row::{MAX_ROW_BYTES, Row, WHOLE};

pub(crate) struct Caller {
    session: Session,
    space: Vec<u8>,
}

pub(crate) fn block(command: Command, file: u16, isn: u32, options: &[u8; 2]) -> Acbx {
    let mut acbx = Acbx { file_number: file.into(), isn: isn.into(), ..Acbx::new(command) };
    acbx.options[..2].copy_from_slice(options);
    acbx
}

pub(crate) fn user_id(user: usize) -> [u8; 8] {
    let mut id = *b"USER0   ";
    id[4] += user as u8;
    id
}

impl Caller {
    pub(crate) fn new(database: &Database) -> Self {
        let mut session = database.session();
        // No command is meant to wait, and on one thread a wait would be for ever.
        session.watch_caller(|| false);
        Self { session, space: vec![0; MAX_ROW_BYTES] }
    }

    pub(crate) fn send(&mut self, acbx: &mut Acbx, format: &[u8], record: &[u8]) -> Response {
        let mut buffers =
            [Buffer::input(BufferKind::Format, format), Buffer::input(BufferKind::Record, record)];
        self.session.call(acbx, &mut buffers)
    }

    fn receive(&mut self, acbx: &mut Acbx, format: &[u8]) -> Result<&[u8], Response> {
        let mut buffers =
            [Buffer::input(BufferKind::Format, format), Buffer::output(BufferKind::Record, &mut self.space)];
        let (response, length) = (self.session.call(acbx, &mut buffers), buffers[1].received());
        if response.is_ok() { Ok(&self.space[..length]) } else { Err(response) }
    }

    /// A reply that is no row comes back as a row that no file has.
    pub(crate) fn read(&mut self, acbx: &mut Acbx) -> Result<Rc<Row>, Response> {
        let bytes = self.receive(acbx, WHOLE)?;
        Ok(Rc::new(Row::parse(bytes).unwrap_or_else(|| Row(std::array::from_fn(|_| bytes.to_vec())))))
    }

    /// All records, in physical order.
    pub(crate) fn scan(&mut self, file: u16) -> Result<Records, Response> {
        let mut acbx =
            Acbx { command_id: [b'S', b'C', b'N', b'0' + file as u8], ..block(Command::L2, file, 0, b"  ") };
        let mut records = Records::new();
        loop {
            match self.read(&mut acbx) {
                Ok(row) => records.insert(acbx.isn as u32, row),
                Err(Response::END_OF_FILE) => return Ok(records),
                Err(response) => return Err(response),
            };
        }
    }

    /// The number of records with a value of a descriptor.
    pub(crate) fn count(&mut self, file: u16, descriptor: &str, value: &[u8]) -> Result<usize, Response> {
        let (mut acbx, search) = (block(Command::S1, file, 0, b"  "), format!("{descriptor}."));
        let mut buffers =
            [Buffer::input(BufferKind::Search, search.as_bytes()), Buffer::input(BufferKind::Value, value)];
        let response = self.session.call(&mut acbx, &mut buffers);
        if response.is_ok() { Ok(acbx.isn_quantity as usize) } else { Err(response) }
    }

    /// A user's ET data, or `None` if they have stored none.
    pub(crate) fn et_data(&mut self, user: usize) -> Result<Option<Vec<u8>>, Response> {
        let mut acbx = Acbx { additions1: user_id(user), ..block(Command::RE, 0, 0, b"I ") };
        let data = self.receive(&mut acbx, b"")?.trim_ascii_end();
        Ok((!data.is_empty()).then(|| data.to_vec()))
    }
}
