//! Faults of an engine, made from outside it, which the simulation must catch.

use std::any::Any;
use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use nucleus_blocks::{CONTAINER_NAME, Disk, DiskFile, SimDisk};
use nucleus_protect::{Log, LogOptions, Reader, Record};

/// A safeguard to take away.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sabotage {
    /// The sync of the log never reaches the disk.
    RemovedLogSync,
    /// Restart takes each open transaction for one that has been undone.
    SkippedUndo,
    /// The sync between a checkpoint's blocks and its root never reaches the disk.
    EarlyRootSwitch,
}

/// The two copies of the root lie before this offset.
const ROOT_AREA_BYTES: u64 = 8192;

/// Logs the end of a backout for each open transaction, without the steps.
pub(crate) fn skip_undo(disk: &SimDisk) -> nucleus_blocks::Result<()> {
    let (mut reader, mut open) = (Reader::open_oldest(disk.shared())?, BTreeMap::new());
    let first = reader.position();
    while let Some((lsn, record)) = reader.next()? {
        match record {
            Record::Begin { user_id, .. } => open.insert(lsn, user_id),
            Record::Et { transaction: Some(begin), .. } | Record::Bt { transaction: begin, .. } => {
                open.remove(&begin)
            }
            _ => None,
        };
    }
    let log = Log::open(disk.shared(), &LogOptions::default(), first, first)?;
    for (transaction, user_id) in open {
        log.append(&Record::Bt { transaction, user_id, time: 0, automatic: true })?;
    }
    log.flush(log.end())
}

/// The disk as the engine gets it.
pub(crate) fn wrap(disk: &SimDisk, sabotage: Option<Sabotage>) -> Arc<dyn Disk> {
    match sabotage {
        Some(Sabotage::RemovedLogSync) => disk.lie_about_syncs("PLOG.0"),
        Some(Sabotage::EarlyRootSwitch) => return Arc::new(Hasty(disk.clone())),
        _ => {}
    }
    disk.shared()
}

/// Syncs the container only after a root has been written.
#[derive(Debug)]
struct Hasty(SimDisk);

#[derive(Debug)]
struct HastyFile {
    file: Arc<dyn DiskFile>,
    has_new_root: AtomicBool,
}

impl Disk for Hasty {
    fn open(&self, name: &str) -> io::Result<Arc<dyn DiskFile>> {
        let file = self.0.open(name)?;
        Ok(if name == CONTAINER_NAME {
            Arc::new(HastyFile { file, has_new_root: false.into() })
        } else {
            file
        })
    }

    fn create(&self, name: &str) -> io::Result<Arc<dyn DiskFile>> {
        self.0.create(name)
    }

    fn list(&self) -> io::Result<Vec<String>> {
        self.0.list()
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.0.rename(from, to)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.0.remove(name)
    }

    fn sync_directory(&self) -> io::Result<()> {
        self.0.sync_directory()
    }

    fn lock(&self) -> io::Result<Box<dyn Any + Send + Sync>> {
        self.0.lock()
    }
}

impl DiskFile for HastyFile {
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.has_new_root.fetch_or(offset < ROOT_AREA_BYTES, Ordering::Relaxed);
        self.file.write_at(offset, bytes)
    }

    fn sync(&self) -> io::Result<()> {
        if self.has_new_root.swap(false, Ordering::Relaxed) { self.file.sync() } else { Ok(()) }
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.file.read_at(offset, buffer)
    }

    fn len(&self) -> io::Result<u64> {
        self.file.len()
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.file.set_len(len)
    }

    fn allocate(&self, len: u64) -> io::Result<()> {
        self.file.allocate(len)
    }
}
