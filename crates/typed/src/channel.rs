//! The one place where the client makes direct calls.

use std::collections::HashMap;

use nucleus_acb::{Acbx, Buffer, BufferKind, Command, DirectCall, Fault, Response};

use crate::{Error, Result};

/// The record buffer starts with this size, and returns to it after a big record.
const RECORD_BYTES: usize = 32 << 10;
/// It grows up to this size. A large object beyond it must be read in segments.
const MAX_RECORD_BYTES: usize = 64 << 20;

/// One direct call that a [`Client`](crate::Client) has made, without its password and cipher code.
#[derive(Debug)]
#[non_exhaustive]
pub struct Exchange<'a> {
    /// The control block as it was sent.
    pub request: &'a Acbx,
    /// The control block as it returned.
    pub reply: &'a Acbx,
    /// The buffers: [`Buffer::sent`] went to the database, and [`Buffer::reply`] came back.
    pub buffers: &'a [Buffer<'a>],
}

pub(crate) type Observer = Box<dyn FnMut(&Exchange<'_>) + Send>;

pub(crate) struct Channel<C> {
    pub(crate) link: C,
    pub(crate) observer: Option<Observer>,
    pub(crate) password: [u8; 8],
    pub(crate) cipher_codes: HashMap<u32, [u8; 8]>,
    /// A backout that was announced to a call with no way to fail.
    pub(crate) unreported: Option<Fault>,
}

pub(crate) const BLANKS: [u8; 8] = [b' '; 8];

/// `text` as one of the Additions.
pub(crate) fn padded(what: &str, text: &str) -> Result<[u8; 8]> {
    let mut field = BLANKS;
    let room =
        field.get_mut(..text.len()).ok_or_else(|| Error::unsuitable(what, "it is longer than 8 bytes"))?;
    room.copy_from_slice(text.as_bytes());
    Ok(field)
}

/// A control block for a command on a file, with options 1 and 2.
pub(crate) fn block(command: Command, file: u16, options: [u8; 2]) -> Acbx {
    let mut acbx = Acbx { file_number: file.into(), ..Acbx::new(command) };
    acbx.options[..2].copy_from_slice(&options);
    acbx
}

impl<C: DirectCall> Channel<C> {
    pub(crate) fn new(link: C) -> Self {
        Self { link, observer: None, password: BLANKS, cipher_codes: HashMap::new(), unreported: None }
    }

    /// Gives the control block as it returned. Any response but 0 is an error.
    pub(crate) fn call(&mut self, request: &Acbx, buffers: &mut [Buffer<'_>]) -> Result<Acbx> {
        if let Some(fault) = self.unreported.take() {
            return Err(refused(request, fault));
        }
        let cipher_code = self.cipher_codes.get(&request.file_number).copied();
        let mut reply =
            Acbx { additions3: self.password, additions4: cipher_code.unwrap_or(BLANKS), ..*request };
        reply.response = self.link.call(&mut reply, buffers).0;
        (reply.additions3, reply.additions4) = (request.additions3, request.additions4);
        if let Some(observer) = &mut self.observer {
            observer(&Exchange { request, reply: &reply, buffers });
        }
        reply.fault().map_or(Ok(reply), |fault| Err(refused(request, fault)))
    }

    /// Like [`call`](Self::call), with `record` added as the record buffer and grown until it suffices.
    /// Also gives the length of what it received.
    pub(crate) fn read(
        &mut self,
        request: &Acbx,
        record: &mut Vec<u8>,
        others: &mut [Other<'_>],
    ) -> Result<(Acbx, usize)> {
        if record.len() < RECORD_BYTES {
            *record = vec![0; RECORD_BYTES];
        }
        loop {
            let size = record.len();
            let mut buffers: Vec<_> = others.iter_mut().map(Other::buffer).collect();
            let place = buffers.len().min(1);
            buffers.insert(place, Buffer::output(BufferKind::Record, record));
            match self.call(request, &mut buffers) {
                Err(error)
                    if error.response() == Some(Response::RECORD_BUFFER_TOO_SHORT)
                        && size < MAX_RECORD_BYTES =>
                {
                    *record = vec![0; MAX_RECORD_BYTES.min(size * 8)];
                }
                result => return Ok((result?, buffers[place].received())),
            }
        }
    }
}

/// Frees a record buffer that has grown.
pub(crate) fn trim(record: &mut Vec<u8>) {
    if record.len() > RECORD_BYTES * 8 {
        *record = Vec::new();
    }
}

/// A buffer that goes with the record buffer of a read.
pub(crate) enum Other<'a> {
    Input(BufferKind, &'a [u8]),
    Multifetch(&'a mut [u8]),
}

impl Other<'_> {
    fn buffer(&mut self) -> Buffer<'_> {
        match self {
            Self::Input(kind, bytes) => Buffer::input(*kind, bytes),
            Self::Multifetch(space) => Buffer::output(BufferKind::Multifetch, space),
        }
    }
}

pub(crate) fn refused(request: &Acbx, fault: Fault) -> Error {
    Error::Refused { command: Command::from_code(request.command).expect("the client made the block"), fault }
}
