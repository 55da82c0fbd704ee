//! What a call that reads many records says about each of them.

use crate::{ByteOrder, Response};

/// Describes one record of a multifetch call.
///
/// The multifetch buffer (the ISN buffer of a classic call) holds a 4-byte count, then the
/// elements, all in the caller's byte order:
///
/// ```text
/// 0 u32 length   4 u32 response   8 u32 ISN   12 u32 ISN quantity
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MultifetchElement {
    /// The bytes that the record takes in the record buffer.
    pub length: u32,
    /// Unless this is 0, the record has no data and is the last.
    pub response: Response,
    /// The ISN; for L9 the occurrence in a periodic group.
    pub isn: u32,
    /// For L9 the number of records with the value; otherwise 0.
    pub isn_quantity: u32,
}

impl MultifetchElement {
    /// The size of one element in bytes.
    pub const LENGTH: usize = 16;
    const COUNT_LENGTH: usize = 4;

    /// How many elements fit a buffer of `size` bytes.
    #[inline]
    pub const fn capacity(size: usize) -> usize {
        size.saturating_sub(Self::COUNT_LENGTH) / Self::LENGTH
    }

    /// The bytes that `count` elements and their count take.
    #[inline]
    pub const fn buffer_length(count: usize) -> usize {
        Self::COUNT_LENGTH + count * Self::LENGTH
    }

    /// Writes this as element `index`, from 0.
    ///
    /// # Panics
    /// Unless `index` is below the buffer's [`capacity`](Self::capacity).
    #[inline]
    pub fn write(self, buffer: &mut [u8], index: usize, order: ByteOrder) {
        let words = [self.length, self.response.0.into(), self.isn, self.isn_quantity];
        let bytes = words.map(|word| order.u32_bytes(word));
        buffer[Self::buffer_length(index)..][..Self::LENGTH].copy_from_slice(bytes.as_flattened());
    }

    /// Writes the count of elements, and returns the bytes of the buffer that are now in use.
    ///
    /// # Panics
    /// If the buffer has no room for the count.
    #[inline]
    pub fn write_count(buffer: &mut [u8], count: usize, order: ByteOrder) -> usize {
        buffer[..Self::COUNT_LENGTH].copy_from_slice(&order.u32_bytes(count as u32));
        Self::buffer_length(count)
    }

    /// The elements in a buffer; `None` if it is shorter than its count says.
    #[inline]
    pub fn list(buffer: &[u8], order: ByteOrder) -> Option<impl ExactSizeIterator<Item = Self> + '_> {
        let (count, rest) = buffer.split_at_checked(Self::COUNT_LENGTH)?;
        let elements = rest.as_chunks::<{ Self::LENGTH }>().0.get(..order.read_u32(count) as usize)?;
        Some(elements.iter().map(move |bytes| Self {
            length: order.read_u32(bytes),
            response: Response(u16::try_from(order.read_u32(&bytes[4..])).unwrap_or(u16::MAX)),
            isn: order.read_u32(&bytes[8..]),
            isn_quantity: order.read_u32(&bytes[12..]),
        }))
    }
}

/// Precedes each record that prefetch, the older scheme, puts in the ISN buffer.
///
/// ```text
/// 0 u16 length   2 u16 response   4 u32 internal ID   8 u32 ISN   12 u32 ISN quantity
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PrefetchHeader {
    /// The length of the record and this header together. Zero ends the buffer.
    pub length: u16,
    /// The response for this record.
    pub response: Response,
    /// For the nucleus's own use.
    pub internal_id: u32,
    /// The ISN; for L9 the occurrence in a periodic group.
    pub isn: u32,
    /// For L9 the number of records with the value.
    pub isn_quantity: u32,
}

impl PrefetchHeader {
    /// The size in bytes.
    pub const LENGTH: usize = 16;

    /// The header in the caller's byte order.
    #[inline]
    pub fn to_bytes(self, order: ByteOrder) -> [u8; Self::LENGTH] {
        let mut bytes = [0; Self::LENGTH];
        bytes[..2].copy_from_slice(&order.u16_bytes(self.length));
        bytes[2..4].copy_from_slice(&order.u16_bytes(self.response.0));
        let words = [self.internal_id, self.isn, self.isn_quantity].map(|word| order.u32_bytes(word));
        bytes[4..].copy_from_slice(words.as_flattened());
        bytes
    }

    /// Reads a header in the caller's byte order.
    #[inline]
    pub fn from_bytes(bytes: &[u8; Self::LENGTH], order: ByteOrder) -> Self {
        Self {
            length: order.read_u16(bytes),
            response: Response(order.read_u16(&bytes[2..])),
            internal_id: order.read_u32(&bytes[4..]),
            isn: order.read_u32(&bytes[8..]),
            isn_quantity: order.read_u32(&bytes[12..]),
        }
    }
}
