//! Creating a log, and opening one after a crash.
//!
//! Invariant: when `open` returns, all before the end is durable, and nothing after it can ever be read as
//! a record. It can be interrupted and repeated.

use std::hash::{BuildHasher, RandomState};
use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use nucleus_blocks::{Disk, Result};
use parking_lot::Mutex;

use super::upkeep::Keeper;
use super::write::Tail;
use super::{Log, Shared};
use crate::archive::Archive;
use crate::control::{self, Control};
use crate::folder::{self, Folder, refusal};
use crate::label::{Label, MAX_POSITION, Shape};
use crate::reader::check_present;
use crate::stock::Stock;
use crate::{LogOptions, Lsn, Reader};

impl Log {
    /// Creates an empty log, durably. Fails if the directory has any file of one.
    pub fn create(disk: Arc<dyn Disk>, options: &LogOptions) -> Result<Self> {
        let identity = options.identity.unwrap_or_else(|| RandomState::new().hash_one(0));
        let log = Self::begin(
            disk,
            options,
            Shape { identity, segment_bytes: options.segment_bytes },
            options.first.0,
        )?;
        log.complete()
    }

    /// Opens a log: checks it from the record at `from`, finds its end, and cuts a torn tail.
    /// The caller knows that it was durable before `durable_up_to`; to end sooner is damage.
    pub fn open(disk: Arc<dyn Disk>, options: &LogOptions, from: Lsn, durable_up_to: Lsn) -> Result<Self> {
        let mut control = Control::open(&*disk)?;
        let folder = Arc::new(Folder::new(disk, control.label.shape));
        let first = check_present(&folder, control.label.start, from.0)?;
        let known = control.label.end.max(durable_up_to.0).max(from.0).min(MAX_POSITION);
        let mut reader = Reader::of_folder(Arc::clone(&folder), from.0, known);
        while reader.next_frame()?.is_some() {}
        let end = reader.position().0;

        seal(&folder, reader.durable, end)?;
        let stock = Stock::open(Arc::clone(&folder), end.div_ceil(folder.shape.segment_bytes))?;
        let log = Self::assemble(stock, folder, options, first, end);
        control.write_durably(first, end)?;
        log.0.keeper.lock().control = Some(control);
        log.0.recycle_released()?;
        tracing::debug!(%from, end, "opened the protection log");
        Ok(log)
    }

    /// A new log that starts at `first`. It cannot be opened until it is [`complete`](Self::complete).
    pub(super) fn begin(disk: Arc<dyn Disk>, options: &LogOptions, shape: Shape, first: u64) -> Result<Self> {
        if let Some(name) = folder::list(&*disk)?.iter().find(|name| name.starts_with(control::NAME)) {
            return Err(refusal(
                ErrorKind::AlreadyExists,
                format!("there is a protection log already ({name})"),
            ));
        }
        let folder = Arc::new(Folder::new(disk, shape));
        let number = folder.number(first);
        let stock = Stock::open(Arc::clone(&folder), number)?;
        stock.prepare(number)?;
        Ok(Self::assemble(stock, folder, options, first, first))
    }

    pub(super) fn complete(self) -> Result<Self> {
        self.flush(self.end())?;
        let label = Label { shape: self.0.folder.shape, start: self.first().0, end: self.end().0 };
        self.0.keeper.lock().control = Some(Control::create(&*self.0.folder.disk, label)?);
        Ok(self)
    }

    fn assemble(stock: Stock, folder: Arc<Folder>, options: &LogOptions, first: u64, end: u64) -> Self {
        static SERIAL: AtomicU64 = AtomicU64::new(1);
        Self(Arc::new(Shared {
            folder,
            options: options.clone(),
            serial: SERIAL.fetch_add(1, SeqCst),
            stock,
            first: first.into(),
            durable: end.into(),
            written: end.into(),
            end: end.into(),
            promised: 0.into(),
            flushes: 0.into(),
            stopped: Default::default(),
            tail: Mutex::new(Tail::new(end)),
            writer: Default::default(),
            syncing: Default::default(),
            synced: Default::default(),
            keeper: Mutex::new(Keeper { control: None, archive: options.archive.clone().map(Archive::new) }),
        }))
    }
}

/// Makes the stream from `durable` to `end` durable, and erases the rest of the last segment.
///
/// Both are written whatever reading shows: after a failed sync the system's cache can hold bytes that the
/// disk has not, and will not write them unless they are written again.
fn seal(folder: &Folder, durable: u64, end: u64) -> Result<()> {
    let segment_bytes = folder.shape.segment_bytes;
    for (number, offsets) in folder.pieces(durable.min(end)..end.next_multiple_of(segment_bytes)) {
        let segment = folder.segment(number)?;
        let cut = offsets.end.min(end - folder.start(number));
        let mut accepted = vec![0; (cut - offsets.start) as usize];
        let length = segment.read(offsets.start, &mut accepted)?;
        segment.write(offsets.start, &accepted[..length])?;
        segment.write_zeros(cut..segment_bytes)?;
        segment.sync()?;
    }
    Ok(())
}
