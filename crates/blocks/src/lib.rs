//! Checksummed blocks behind a bounded buffer pool, with shadow-paged checkpoints.

mod disk;
mod error;

pub use disk::{Disk, DiskFile, Operation, OsDisk, PowerLoss, SimDisk};
pub use error::{Place, Result, StorageError};
