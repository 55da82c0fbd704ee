//! The client's side: making requests and decoding replies.

use zerocopy::IntoBytes;

use super::data::{Data, abd_offset, encode_head, reordered};
use super::frame::{EMPTY_PAYLOAD, FrameType, Header};
use super::{Connect, FrameError, RETAINED_BYTES, SessionId};
use crate::{Abd, Acbx, Architecture, Buffer, Charset, CodePage};

/// Makes the requests of one connection, each a frame to be sent with one write, and reads the replies.
///
/// Control blocks are given and returned in native byte order, whatever the architecture.
#[derive(Debug)]
pub struct Requester {
    architecture: Architecture,
    session: SessionId,
    request: Vec<u8>,
}

impl Requester {
    /// For a client that presents itself as `architecture`.
    pub fn new(architecture: Architecture) -> Self {
        Self { architecture, session: [0; 16], request: Vec::new() }
    }

    /// Asks to connect as `identity`, with this requester's architecture.
    pub fn connect(&mut self, identity: &Connect) -> &[u8] {
        let payload = Connect { architecture: self.architecture, ..*identity }.encode();
        Header::new(FrameType::Connect, self.session).frame(&payload, &mut self.request)
    }

    /// Takes the reply to [`connect`](Self::connect).
    pub fn connected(&mut self, frame: &[u8]) -> Result<Connect, FrameError> {
        let (header, payload) = Header::decode_reply(frame, FrameType::ConnectReply)?;
        self.session = header.session;
        Connect::decode(payload)
    }

    /// Asks to disconnect.
    pub fn disconnect(&mut self) -> &[u8] {
        Header::new(FrameType::Disconnect, self.session).frame(EMPTY_PAYLOAD, &mut self.request)
    }

    /// Takes the reply to [`disconnect`](Self::disconnect).
    pub fn disconnected(&self, frame: &[u8]) -> Result<(), FrameError> {
        Header::decode_reply(frame, FrameType::DisconnectReply).map(drop)
    }

    /// Asks to run a command. It fails only if there are more buffers or bytes than a frame can hold.
    pub fn call(&mut self, acbx: &Acbx, buffers: &[Buffer<'_>]) -> Result<&[u8], FrameError> {
        let total: u64 = buffers.iter().map(|buffer| buffer.size() as u64).sum();
        if buffers.len() > Abd::MAX_COUNT || total > Abd::MAX_SIZE {
            return Err(FrameError::TooLong(total + (buffers.len() * Abd::LENGTH) as u64));
        }
        let order = self.architecture.byte_order;
        self.request.clear();
        self.request.shrink_to(RETAINED_BYTES);
        self.request.resize(abd_offset(0), 0);
        for buffer in buffers {
            let mut abd = Abd::new(buffer.kind(), buffer.size() as u64, buffer.sent().len() as u64);
            abd.received = if buffer.is_writable() { abd.size } else { 0 };
            if self.architecture.charset == Charset::Ebcdic {
                CodePage::IBM037.encode(&mut abd.as_mut_bytes()[2..7]);
            }
            self.request.extend_from_slice(reordered(abd, order).as_bytes());
        }
        for buffer in buffers {
            self.request.extend_from_slice(buffer.sent());
        }
        encode_head(
            &mut self.request,
            Header::new(FrameType::Data, self.session),
            *acbx,
            buffers.len(),
            order,
        );
        Ok(&self.request)
    }

    /// Takes the reply to [`call`](Self::call). If that fails, `acbx` and `buffers` are untouched.
    pub fn called(
        &self,
        frame: &[u8],
        acbx: &mut Acbx,
        buffers: &mut [Buffer<'_>],
    ) -> Result<(), FrameError> {
        let (_, payload) = Header::decode_reply(frame, FrameType::DataReply)?;
        let data = Data::decode(payload, FrameType::DataReply, self.architecture.byte_order)?;
        let fits = data.abds.len() == buffers.len()
            && data.descriptions().zip(&*buffers).all(|(abd, buffer)| abd.received <= buffer.size() as u64);
        if !fits {
            return Err(FrameError::ReplyMismatch);
        }
        if data.descriptions().map(|abd| abd.received).sum::<u64>() != data.bytes.len() as u64 {
            return Err(FrameError::WrongLength);
        }
        let mut rest = data.bytes;
        for (abd, buffer) in data.descriptions().zip(buffers) {
            let (bytes, after) = rest.split_at(abd.received as usize);
            rest = after;
            if let Some(space) = buffer.space().get_mut(..bytes.len()) {
                space.copy_from_slice(bytes);
            }
            buffer.set_received(bytes.len());
        }
        *acbx = data.acbx;
        Ok(())
    }
}
