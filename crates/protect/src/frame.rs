//! Frames: how a record lies in the stream. Integers are little-endian.
//!
//! ```text
//! frame   checksum u32, length u32 (of the whole frame; bit 31: has a mark), mark?, record
//! mark    MAGIC (4), durable u64, checksum u32
//! ```
//!
//! A checksum is a CRC-32 of the rest, seeded with the log's identity and its own position. Bytes left over
//! from a segment's earlier life therefore fail it.
//!
//! A mark says how far the log was durable when its frame was appended. It goes into the first frame after
//! each sync, and the first that starts in each segment. It can be found and checked without its frame, so
//! it still speaks when the chain of frames before it is broken: a bad frame before a mark's `durable` is
//! damage, not a torn tail.

use crate::{Record, codec};

pub(crate) const HEADER_BYTES: usize = 8;
pub(crate) const MARK_BYTES: usize = 16;
const MAX_BYTES: usize = Record::MAX_DATA_BYTES + Record::MAX_OVERHEAD_BYTES as usize;
const MARKED: u32 = 1 << 31;
const MAGIC: [u8; 4] = [0xD5, 0x9A, 0xC3, 0xB7];

fn checksum(identity: u64, position: u64, bytes: &[u8]) -> [u8; 4] {
    // Positions a whole number of segments apart get different seeds, and so certainly different sums.
    const PRIME: u64 = (1 << 32) - 5;
    let seed = (position % PRIME) ^ identity ^ (identity >> 32);
    let mut hasher = crc32fast::Hasher::new_with_initial(seed as u32);
    hasher.update(bytes);
    hasher.finalize().to_le_bytes()
}

/// Appends the frame for `record` at `position`, with a mark if `durable` is given.
#[inline]
pub(crate) fn encode(
    identity: u64,
    position: u64,
    durable: Option<u64>,
    record: &Record<'_>,
    out: &mut Vec<u8>,
) {
    let start = out.len();
    out.extend_from_slice(&[0; HEADER_BYTES]);
    if let Some(durable) = durable.map(u64::to_le_bytes) {
        out.extend_from_slice(&MAGIC);
        out.extend_from_slice(&durable);
        out.extend_from_slice(&checksum(identity, position + HEADER_BYTES as u64, &durable));
    }
    codec::encode(record, out);
    let frame = &mut out[start..];
    let length = frame.len() as u32 | if durable.is_some() { MARKED } else { 0 };
    frame[4..HEADER_BYTES].copy_from_slice(&length.to_le_bytes());
    let sum = checksum(identity, position, &frame[4..]);
    frame[..4].copy_from_slice(&sum);
}

/// The length of the frame that `bytes` begin, and of what precedes its record, if a frame can begin so.
#[inline]
pub(crate) fn lengths(bytes: &[u8]) -> Option<(usize, usize)> {
    let word = u32::from_le_bytes(*bytes.get(4..)?.first_chunk()?);
    let prefix = HEADER_BYTES + if word & MARKED == 0 { 0 } else { MARK_BYTES };
    let length = (word & !MARKED) as usize;
    (prefix < length && length <= MAX_BYTES).then_some((length, prefix))
}

/// Whether `frame`, which has the length it claims, was written at `position` of this log.
#[inline]
pub(crate) fn is_intact(identity: u64, position: u64, frame: &[u8]) -> bool {
    frame[..4] == checksum(identity, position, &frame[4..])
}

/// The record of an intact frame.
#[inline]
pub(crate) fn record(frame: &[u8]) -> Option<Record<'_>> {
    codec::decode(&frame[lengths(frame)?.1..])
}

/// What the mark says that `bytes`, which lie at `position`, begin with.
#[inline]
pub(crate) fn mark(identity: u64, position: u64, bytes: &[u8]) -> Option<u64> {
    let (durable, rest) = bytes.strip_prefix(&MAGIC)?.split_first_chunk()?;
    rest.starts_with(&checksum(identity, position, durable)).then(|| u64::from_le_bytes(*durable))
}
