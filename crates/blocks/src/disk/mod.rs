//! The traits through which all file I/O goes, so that tests can put a failing disk under the real code.
//!
//! Three things are assumed of a disk:
//!
//! 1. What was written before a successful [`DiskFile::sync`] survives a power loss. Names survive
//!    after [`Disk::sync_directory`], and a rename is atomic.
//! 2. Unsynced writes may survive in any selection of their 512-byte sectors.
//! 3. A write never harms bytes outside its range.

mod os;
mod sim;

use std::any::Any;
use std::fmt::Debug;
use std::io;
use std::sync::Arc;

pub use os::OsDisk;
pub use sim::{Operation, PowerLoss, SimDisk};

/// One directory of files.
pub trait Disk: Send + Sync + Debug {
    /// Creates an empty file. Fails with `AlreadyExists` rather than overwrite one.
    fn create(&self, name: &str) -> io::Result<Arc<dyn DiskFile>>;

    /// Opens an existing file.
    fn open(&self, name: &str) -> io::Result<Arc<dyn DiskFile>>;

    /// The names of the files, sorted.
    fn list(&self) -> io::Result<Vec<String>>;

    /// Renames a file atomically, replacing any file called `to`.
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;

    /// Removes a name. Open handles go on working, and the room is freed with the last of them.
    fn remove(&self, name: &str) -> io::Result<()>;

    /// Makes all earlier creations, renames and removals durable.
    fn sync_directory(&self) -> io::Result<()>;

    /// Takes sole ownership of the directory until the result is dropped or the process ends.
    /// Fails with `WouldBlock` if it has an owner.
    fn lock(&self) -> io::Result<Box<dyn Any + Send + Sync>>;
}

/// An open file, read and written at explicit offsets by any number of threads.
#[allow(clippy::len_without_is_empty)]
pub trait DiskFile: Send + Sync + Debug {
    /// Fills `buffer`, or fails with `UnexpectedEof` if the file ends first.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;

    /// Writes all of `bytes`, extending the file if need be. A failed write may have written a part.
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// The length in bytes.
    fn len(&self) -> io::Result<u64>;

    /// Cuts the file or extends it with zeros.
    fn set_len(&self, len: u64) -> io::Result<()>;

    /// Extends the file with zeros to at least `len` bytes and claims the room for them, so that
    /// writing there cannot fail for a full disk.
    fn allocate(&self, len: u64) -> io::Result<()>;

    /// Makes the contents and the length durable.
    fn sync(&self) -> io::Result<()>;

    /// Hints that earlier writes should start their way to the medium, so that a later sync is short.
    fn start_writeback(&self) {}
}
