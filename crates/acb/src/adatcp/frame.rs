//! The header that starts every frame, always big-endian.
//!
//! ```text
//!  0 "ADATCP01"   8 u32 frame length, header included   12 u32 type
//! 16 session ID (16)   32 u32 error code   36 database type   37 zeros (3)
//! ```

use crate::ByteOrder;

pub(super) const HEADER_LENGTH: usize = 40;
const MAGIC: &[u8; 8] = b"ADATCP01";
/// `C` is a single node; a cluster would make clients ask for its members.
const SINGLE_NODE: u8 = b'C';

/// Given by the server at connect, and repeated in every later frame.
pub type SessionId = [u8; 16];

/// Why bytes are not the ADATCP frame that was due. The connection cannot go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FrameError {
    /// The stream does not start with the protocol's name and version.
    #[error("the peer does not speak ADATCP")]
    NotAdatcp,
    /// The frame ends before its content does, or goes on after it.
    #[error("the length of the frame does not match its content")]
    WrongLength,
    /// The frame is longer than its receiver accepts.
    #[error("a frame of {0} bytes exceeds the transfer limit")]
    TooLong(u64),
    /// The frame's type is unknown or out of turn.
    #[error("a frame of type {0} was not expected")]
    UnexpectedType(u32),
    /// The connect frame names an unknown byte order or character set.
    #[error("the byte order or character set of the client is unknown")]
    UnknownArchitecture,
    /// The data header is not that of a call or its reply.
    #[error("the data header is not valid")]
    BadDataHeader,
    /// A call came before connect.
    #[error("a call came before connect")]
    NotConnected,
    /// The buffers of a reply are not those of the request.
    #[error("the reply does not fit the buffers of the call")]
    ReplyMismatch,
    /// The server sent an error frame with this code.
    #[error("the server refused the request with code {0}")]
    Refused(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum FrameType {
    Connect = 1,
    ConnectReply = 2,
    ConnectError = 3,
    Disconnect = 4,
    DisconnectReply = 5,
    DisconnectError = 6,
    Data = 7,
    DataReply = 8,
    DataError = 9,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Header {
    pub(super) kind: FrameType,
    pub(super) session: SessionId,
    pub(super) error_code: u32,
}

/// The length of the frame that starts with `bytes`, once enough of them are there.
pub(super) fn frame_length(bytes: &[u8]) -> Result<Option<usize>, FrameError> {
    if !MAGIC.starts_with(&bytes[..bytes.len().min(MAGIC.len())]) {
        return Err(FrameError::NotAdatcp);
    }
    match bytes.get(8..12).map(|length| ByteOrder::Big.read_u32(length) as usize) {
        Some(length) if length < HEADER_LENGTH => Err(FrameError::WrongLength),
        length => Ok(length),
    }
}

impl Header {
    pub(super) fn new(kind: FrameType, session: SessionId) -> Self {
        Self { kind, session, error_code: 0 }
    }

    /// Splits a whole frame into its header and payload.
    pub(super) fn decode(frame: &[u8]) -> Result<(Self, &[u8]), FrameError> {
        use FrameType::*;
        if frame_length(frame)? != Some(frame.len()) {
            return Err(FrameError::WrongLength);
        }
        let number = ByteOrder::Big.read_u32(&frame[12..]);
        let types = [
            Connect,
            ConnectReply,
            ConnectError,
            Disconnect,
            DisconnectReply,
            DisconnectError,
            Data,
            DataReply,
            DataError,
        ];
        let kind = types
            .into_iter()
            .find(|&kind| kind as u32 == number)
            .ok_or(FrameError::UnexpectedType(number))?;
        let header =
            Self { kind, session: array(frame, 16), error_code: ByteOrder::Big.read_u32(&frame[32..]) };
        Ok((header, &frame[HEADER_LENGTH..]))
    }

    /// Like [`decode`](Self::decode), for the reply that a client waits for.
    pub(super) fn decode_reply(frame: &[u8], due: FrameType) -> Result<(Self, &[u8]), FrameError> {
        let (header, payload) = Self::decode(frame)?;
        match header.kind {
            kind if kind == due => Ok((header, payload)),
            FrameType::ConnectError | FrameType::DisconnectError | FrameType::DataError => {
                Err(FrameError::Refused(header.error_code))
            }
            kind => Err(FrameError::UnexpectedType(kind as u32)),
        }
    }

    /// Writes the header at the start of `frame`, which has its final length.
    pub(super) fn encode(self, frame: &mut [u8]) {
        let length = u32::try_from(frame.len()).expect("the transfer limit keeps frames below 4 GB");
        let is_request = matches!(self.kind, FrameType::Connect | FrameType::Disconnect | FrameType::Data);
        frame[..8].copy_from_slice(MAGIC);
        frame[8..12].copy_from_slice(&length.to_be_bytes());
        frame[12..16].copy_from_slice(&(self.kind as u32).to_be_bytes());
        frame[16..32].copy_from_slice(&self.session);
        frame[32..36].copy_from_slice(&self.error_code.to_be_bytes());
        frame[36..HEADER_LENGTH].copy_from_slice(&[if is_request { 0 } else { SINGLE_NODE }, 0, 0, 0]);
    }

    /// Makes `out` the frame of this header and `payload`.
    pub(super) fn frame<'a>(self, payload: &[u8], out: &'a mut Vec<u8>) -> &'a [u8] {
        out.clear();
        out.resize(HEADER_LENGTH, 0);
        out.extend_from_slice(payload);
        self.encode(out);
        out
    }
}

/// The payload of a disconnect and of its reply.
pub(super) const EMPTY_PAYLOAD: &[u8] = &[0; 8];

/// The `N` bytes at `offset`, which the caller knows to be there.
pub(super) fn array<const N: usize>(bytes: &[u8], offset: usize) -> [u8; N] {
    *bytes[offset..].first_chunk().expect("the caller checked the length")
}
