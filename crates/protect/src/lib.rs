//! The protection log: before and after images, group commit and reading it back.
//!
//! The log is one stream of bytes, in which an [`Lsn`] is a position. Each [`Record`] lies in a checksummed
//! frame, and the stream is cut into preallocated segment files without regard to frames.
//!
//! - What [`Log::flush`] has acknowledged survives a power loss. Concurrent flushes share one sync.
//! - [`Log::open`] cuts a torn tail, for good. A bad frame that is known to have been durable is damage
//!   instead, and is reported with its file and offset.
//! - After a failed write or sync, nothing more is written.
//! - The log has no thread: [`Log::maintain`] does what is best done in the background.
//!
//! While a byte is kept it is never rewritten with another value, so a power loss that leaves each sector
//! either old or new cannot harm acknowledged bytes, even in the sector that the next flush continues.
//!
//! ```
//! use nucleus_blocks::SimDisk;
//! use nucleus_protect::{Log, LogOptions, Lsn, Record};
//!
//! let (disk, options) = (SimDisk::new(1), LogOptions::default());
//! let log = Log::create(disk.shared(), &options)?;
//! let record = Record::UserData { user_id: *b"PAYROLL ", time: 0, data: b"month closed" };
//! let lsn = log.append(&record)?;
//! log.flush(log.end())?;
//!
//! let log = Log::open(disk.power_loss().shared(), &options, Lsn::FIRST, Lsn::FIRST)?;
//! assert_eq!(log.reader(Lsn::FIRST).next()?, Some((lsn, record)));
//! # Ok::<(), nucleus_blocks::StorageError>(())
//! ```

#![forbid(unsafe_code)]

mod archive;
mod codec;
mod control;
mod descriptors;
mod folder;
mod frame;
mod label;
mod log;
mod options;
mod reader;
mod record;
mod stock;
mod window;

pub use descriptors::{DescriptorChanges, DescriptorEntries};
pub use log::{Log, LogStatistics};
pub use options::LogOptions;
pub use reader::Reader;
pub use record::{Area, Change, CheckpointKind, EtKind, Lsn, Record, UserId};
pub use window::ReadBuffer;
