//! The payload of a connect frame and of its reply, always big-endian.
//!
//! ```text
//!  0 database version (16)   16 database name (16)   32 user (8)   40 node (8)
//! 48 u32 process ID   52 u32 database ID   56 u64 timestamp
//! 64 byte order: 1 big, 2 little   65 character set: 1 ASCII, 2 EBCDIC   66 floats: 1 IEEE
//! 67 1 from a standby (our own use of a spare byte)   68 zeros (4)
//! ```

use super::FrameError;
use super::frame::array;
use crate::{Architecture, ByteOrder, Charset};

/// Who connects, and in the reply, to what. Text is padded with zeros or blanks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Connect {
    /// In a reply, the version of the server.
    pub database_version: [u8; 16],
    /// In a reply, the name of the database.
    pub database_name: [u8; 16],
    /// The client's user. Some clients send zeros, so this identifies nobody.
    pub user: [u8; 8],
    /// The client's host.
    pub node: [u8; 8],
    /// The client's process.
    pub process_id: u32,
    /// In a reply, the ID of the database.
    pub database_id: u32,
    /// When the client's session began, in microseconds since 1970.
    pub timestamp: u64,
    /// The client's byte order and character set.
    pub architecture: Architecture,
    /// In a reply: the server follows a primary and refuses updates.
    pub standby: bool,
}

impl Connect {
    pub(super) const LENGTH: usize = 72;

    /// The reply to this request from a database. Version and name are cut to 16 bytes.
    #[must_use]
    pub fn reply(mut self, version: &str, name: &str, database_id: u32) -> Self {
        let pad = |text: &str| std::array::from_fn(|at| text.as_bytes().get(at).copied().unwrap_or(0));
        self.database_version = pad(version);
        self.database_name = pad(name);
        self.database_id = database_id;
        self.standby = false;
        self
    }

    pub(super) fn decode(payload: &[u8]) -> Result<Self, FrameError> {
        if payload.len() != Self::LENGTH {
            return Err(FrameError::WrongLength);
        }
        let byte_order = match payload[64] {
            1 => ByteOrder::Big,
            2 => ByteOrder::Little,
            _ => return Err(FrameError::UnknownArchitecture),
        };
        let charset = match payload[65] {
            1 => Charset::Ascii,
            2 => Charset::Ebcdic,
            _ => return Err(FrameError::UnknownArchitecture),
        };
        Ok(Self {
            database_version: array(payload, 0),
            database_name: array(payload, 16),
            user: array(payload, 32),
            node: array(payload, 40),
            process_id: u32::from_be_bytes(array(payload, 48)),
            database_id: u32::from_be_bytes(array(payload, 52)),
            timestamp: u64::from_be_bytes(array(payload, 56)),
            architecture: Architecture { byte_order, charset },
            standby: payload[67] == 1,
        })
    }

    pub(super) fn encode(&self) -> [u8; Self::LENGTH] {
        let mut payload = [0; Self::LENGTH];
        payload[..16].copy_from_slice(&self.database_version);
        payload[16..32].copy_from_slice(&self.database_name);
        payload[32..40].copy_from_slice(&self.user);
        payload[40..48].copy_from_slice(&self.node);
        payload[48..52].copy_from_slice(&self.process_id.to_be_bytes());
        payload[52..56].copy_from_slice(&self.database_id.to_be_bytes());
        payload[56..64].copy_from_slice(&self.timestamp.to_be_bytes());
        payload[64] = if self.architecture.byte_order == ByteOrder::Big { 1 } else { 2 };
        payload[65] = if self.architecture.charset == Charset::Ascii { 1 } else { 2 };
        payload[66] = 1;
        payload[67] = self.standby.into();
        payload
    }
}
