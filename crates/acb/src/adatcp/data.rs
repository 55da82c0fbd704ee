//! The payload of a call and of its reply, in the client's byte order.
//!
//! ```text
//!   0 "DATA0001"   8 u32 payload length   12 u32 1 request, 2 reply   16 u32 n   20 u32 error code
//!  24 ACBX (192)
//! 216 n ABDs (48 each), then the bytes of the buffers in the same order, unpadded
//! ```

use zerocopy::{FromBytes, IntoBytes};

use super::FrameError;
use super::frame::{FrameType, HEADER_LENGTH, Header};
use crate::{Abd, Acbx, ByteOrder};

const MAGIC: &[u8; 8] = b"DATA0001";
const DATA_HEADER_LENGTH: usize = 24;

/// The offset in a frame of ABD `index`; for the count of ABDs, that of the buffers' bytes.
pub(super) const fn abd_offset(index: usize) -> usize {
    HEADER_LENGTH + DATA_HEADER_LENGTH + Acbx::LENGTH + index * Abd::LENGTH
}

fn data_type(frame_type: FrameType) -> u32 {
    if frame_type == FrameType::Data { 1 } else { 2 }
}

/// A payload cut into its parts.
pub(super) struct Data<'a> {
    pub(super) acbx: Acbx,
    /// The ABDs as they came.
    pub(super) abds: &'a [[u8; Abd::LENGTH]],
    pub(super) bytes: &'a [u8],
    order: ByteOrder,
}

impl<'a> Data<'a> {
    pub(super) fn decode(
        payload: &'a [u8],
        frame_type: FrameType,
        order: ByteOrder,
    ) -> Result<Self, FrameError> {
        let (header, rest) = payload.split_at_checked(DATA_HEADER_LENGTH).ok_or(FrameError::WrongLength)?;
        let count = order.read_u32(&header[16..]) as usize;
        if !header.starts_with(MAGIC)
            || order.read_u32(&header[12..]) != data_type(frame_type)
            || count > Abd::MAX_COUNT
        {
            return Err(FrameError::BadDataHeader);
        }
        let (mut acbx, rest) = Acbx::read_from_prefix(rest).map_err(|_| FrameError::WrongLength)?;
        if order != ByteOrder::NATIVE {
            acbx.swap_byte_order();
        }
        let (abds, bytes) = rest.split_at_checked(count * Abd::LENGTH).ok_or(FrameError::WrongLength)?;
        Ok(Self { acbx, abds: abds.as_chunks().0, bytes, order })
    }

    /// The ABDs in native byte order.
    pub(super) fn descriptions(&self) -> impl Iterator<Item = Abd> + '_ {
        self.abds.iter().map(|&bytes| reordered(zerocopy::transmute!(bytes), self.order))
    }
}

/// Converts an ABD between native order and `order`, either way.
pub(super) fn reordered(mut abd: Abd, order: ByteOrder) -> Abd {
    if order != ByteOrder::NATIVE {
        abd.swap_byte_order();
    }
    abd
}

/// Writes all that precedes the `count` ABDs into `frame`, which has its final length.
pub(super) fn encode_head(frame: &mut [u8], header: Header, mut acbx: Acbx, count: usize, order: ByteOrder) {
    header.encode(frame);
    let payload = &mut frame[HEADER_LENGTH..];
    let words =
        [payload.len() as u32, data_type(header.kind), count as u32, 0].map(|word| order.u32_bytes(word));
    payload[..8].copy_from_slice(MAGIC);
    payload[8..DATA_HEADER_LENGTH].copy_from_slice(words.as_flattened());
    if order != ByteOrder::NATIVE {
        acbx.swap_byte_order();
    }
    payload[DATA_HEADER_LENGTH..][..Acbx::LENGTH].copy_from_slice(acbx.as_bytes());
}
