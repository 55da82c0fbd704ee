//! What a record store keeps outside its blocks, in the catalog of each checkpoint: a list of
//! little-endian `u32`.
//!
//! ```text
//! Data Storage space, continuation space, top ISN,
//! address converter space, count of leaves, for each: leaf number, RABN, entries in use,
//! 1 + the block that new records go to (or 0), count of blocks with room, for each: bytes of room, RABN
//! ```

use nucleus_blocks::{CONTAINER_NAME, Place, Result, Space, SpaceId, StorageError, Store};

pub(super) fn malformed() -> StorageError {
    StorageError::damaged(CONTAINER_NAME, Place::Offset(0), "the state of a record store is malformed")
}

#[derive(Default)]
pub(super) struct StateWriter(pub(super) Vec<u8>);

impl StateWriter {
    pub(super) fn put<const N: usize>(&mut self, numbers: [u32; N]) {
        self.0.extend_from_slice(numbers.map(u32::to_le_bytes).as_flattened());
    }
}

pub(super) struct StateReader<'a>(pub(super) &'a [u8]);

impl StateReader<'_> {
    pub(super) fn number(&mut self) -> Result<u32> {
        let (number, rest) = self.0.split_first_chunk().ok_or_else(malformed)?;
        self.0 = rest;
        Ok(u32::from_le_bytes(*number))
    }

    pub(super) fn space(&mut self, store: &Store) -> Result<Space> {
        store.open_space(SpaceId::new(self.number()?))
    }
}
