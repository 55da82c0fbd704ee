//! What the value tree holds for a key, and how the chunks of a large value are keyed.
//!
//! ```text
//! one ISN: u32 ISN
//! inline:  a container (7 bytes or more, starting with a form other than 0)
//! chunked: u8 0 | u32 first ISN | u32 count | u64 chain                    little-endian
//!
//! key of a chunk: u64 chain | u32 limit                                    big-endian
//! ```
//!
//! The chunks of a chain hold the ISNs above the limit of the chunk before, up to their own limit. A new
//! last chunk gets the highest limit there is, so that it takes ascending inserts without changing its key.

use nucleus_acb::Isn;
use nucleus_blocks::Result;

use crate::container::Container;
use crate::tree::Origin;

const CHUNKED: u8 = 0;
const CHAIN_BYTES: usize = 17;
pub(crate) const CHUNK_KEY_BYTES: usize = 12;

/// What is known of a value without reading its ISNs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Summary {
    /// How many ISNs the value has: at least one.
    pub count: u32,
    /// The lowest of them.
    pub first: Isn,
}

#[derive(Clone, Copy)]
pub(crate) enum Posting<'a> {
    Inline(Container<'a>),
    Chunked(Chain),
}

/// The chunks of one large value.
#[derive(Clone, Copy)]
pub(crate) struct Chain {
    pub(crate) number: u64,
    pub(crate) first: u32,
    pub(crate) count: u32,
}

impl<'a> Posting<'a> {
    #[inline(always)]
    pub(crate) fn parse(payload: &'a [u8], origin: Origin<'_>) -> Result<Self> {
        let posting = match (payload.try_into(), payload) {
            (Ok(isn), _) => Some(Self::Inline(Container::single(isn))),
            (_, [CHUNKED, rest @ ..]) => Chain::parse(rest).map(Self::Chunked),
            _ => Container::parse(payload).map(Self::Inline),
        };
        posting.ok_or_else(|| origin.damaged("the ISNs of a value are malformed"))
    }

    #[inline]
    pub(crate) fn count(self) -> u32 {
        match self {
            Self::Inline(container) => container.len() as u32,
            Self::Chunked(chain) => chain.count,
        }
    }
}

impl Summary {
    #[inline(always)]
    pub(crate) fn parse(payload: &[u8], origin: Origin<'_>) -> Result<Self> {
        let posting = Posting::parse(payload, origin)?;
        let first = match posting {
            Posting::Inline(container) => container.first(),
            Posting::Chunked(chain) => chain.first,
        };
        let first = Isn::new(first).ok_or_else(|| origin.damaged("a value lists ISN 0"))?;
        Ok(Self { count: posting.count(), first })
    }
}

impl Chain {
    #[inline]
    fn parse(bytes: &[u8]) -> Option<Self> {
        let (first, rest) = bytes.split_first_chunk()?;
        let (count, number) = rest.split_first_chunk()?;
        let (first, count) = (u32::from_le_bytes(*first), u32::from_le_bytes(*count));
        (count > 0).then_some(Self { number: u64::from_le_bytes(number.try_into().ok()?), first, count })
    }

    #[inline]
    pub(crate) fn to_bytes(self) -> [u8; CHAIN_BYTES] {
        let mut bytes = [CHUNKED; CHAIN_BYTES];
        bytes[1..5].copy_from_slice(&self.first.to_le_bytes());
        bytes[5..9].copy_from_slice(&self.count.to_le_bytes());
        bytes[9..].copy_from_slice(&self.number.to_le_bytes());
        bytes
    }
}

#[inline]
pub(crate) fn chunk_key(chain: u64, limit: u32) -> [u8; CHUNK_KEY_BYTES] {
    let mut key = [0; CHUNK_KEY_BYTES];
    key[..8].copy_from_slice(&chain.to_be_bytes());
    key[8..].copy_from_slice(&limit.to_be_bytes());
    key
}

/// Replaces `out` by the posting of `isns`, which ascend strictly, or answers false if they do not fit inline.
#[inline]
pub(crate) fn encode_inline(isns: &[u32], max_bytes: usize, falling: bool, out: &mut Vec<u8>) -> bool {
    let [only] = isns else { return crate::container::encode(isns, max_bytes, falling, out) };
    out.clear();
    out.extend_from_slice(&only.to_le_bytes());
    true
}
