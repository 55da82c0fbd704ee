//! The sizes that follow from the block size.
//!
//! Invariant: the longest key with the largest inline container takes less than a third of a block, so any
//! split leaves every node with something in it.

use std::io;

use nucleus_blocks::{Result, StorageError};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub(crate) key_bytes: usize,
    /// The largest container beside its key. Larger ones would slow the walk over values.
    pub(crate) inline_bytes: usize,
    /// The largest chunk: what one update copies, and what a leaf may fail to use.
    pub(crate) chunk_bytes: usize,
}

impl Limits {
    pub(crate) const fn new(block_size: usize) -> Self {
        let chunk_bytes = if block_size < 8192 { block_size / 8 } else { 1024 };
        Self { key_bytes: (block_size / 4).saturating_sub(32), inline_bytes: chunk_bytes / 2, chunk_bytes }
    }

    /// A value that shrinks to this many ISNs moves back beside its key, however far apart they lie.
    pub(crate) fn inline_again(self) -> u32 {
        self.inline_bytes as u32 / 8
    }

    #[inline]
    pub(crate) fn check_key(self, key: &[u8]) -> Result<()> {
        if key.len() <= self.key_bytes { Ok(()) } else { Err(self.too_long(key)) }
    }

    #[cold]
    fn too_long(self, key: &[u8]) -> StorageError {
        let cause = format!("a key of {} bytes is longer than the {} that fit", key.len(), self.key_bytes);
        StorageError::io("inverted list", io::Error::new(io::ErrorKind::InvalidInput, cause))
    }
}
