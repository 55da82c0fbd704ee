//! One history's log, wherever its parts lie: in archives, in a folder, in a running nucleus.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nucleus_blocks::{OsDisk, StorageError};
use nucleus_protect::{Lsn, Reader, Record};

use super::archive::folder_of;
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::layers::Standard;

/// Never empty. Each reader with its oldest position, in ascending order.
pub(crate) struct Source(Vec<(u64, Reader)>);

/// `None` if the folder has no log.
fn reader_of(folder: &Path) -> Result<Option<Reader>> {
    match Reader::open_oldest(Arc::new(OsDisk::new(folder))) {
        Err(StorageError::Io { kind: ErrorKind::NotFound, .. }) => Ok(None),
        Err(error) => Err(Error::Invalid(format!("{}: {error}", folder.display()))),
        Ok(reader) => Ok(Some(reader)),
    }
}

impl Source {
    fn new(readers: impl IntoIterator<Item = Reader>) -> Self {
        let mut parts: Vec<_> = readers.into_iter().map(|reader| (reader.position().get(), reader)).collect();
        parts.sort_by_key(|part| part.0);
        Self(parts)
    }

    /// The durable log of a running nucleus, and its archive.
    pub(crate) fn of_engine(engine: &Engine<Standard>) -> Result<Self> {
        let live = engine.log.reader(engine.log.first()).durable_only();
        let archive = engine.parameters.archive.as_ref();
        let archived = archive.map(|archive| reader_of(&folder_of(archive, live.identity()))).transpose()?;
        Ok(Self::new(archived.flatten().into_iter().chain([live])))
    }

    /// Each folder is an archive or a database's own, and must have a part of this history.
    pub(super) fn of_folders(folders: &[PathBuf], history: u64) -> Result<Self> {
        let reader = |folder: &PathBuf| {
            let found = match reader_of(folder)? {
                None => reader_of(&folder_of(folder, history))?,
                own => own,
            };
            found.filter(|reader| reader.identity() == history).ok_or_else(|| {
                let folder = folder.display();
                Error::Invalid(format!("{folder} has no log of the backup's history, {history:016x}"))
            })
        };
        if folders.is_empty() {
            return Err(Error::Invalid("regenerate needs the folder of an archive or a database".into()));
        }
        Ok(Self::new(folders.iter().map(reader).collect::<Result<Vec<_>>>()?))
    }

    pub(crate) fn oldest(&self) -> u64 {
        self.0[0].0
    }

    /// The record at a position and the position after it, or `None` at the end.
    pub(crate) fn read(&mut self, at: u64) -> Result<Option<(Record<'_>, u64)>> {
        let index = self.0.partition_point(|part| part.0 <= at);
        let later = self.0.get(index).map(|part| part.0);
        let found = match index.checked_sub(1) {
            Some(index) => self.0[index].1.read_at(Lsn::new(at))?,
            None => None,
        };
        match (found, later) {
            (Some((record, next)), _) => Ok(Some((record, next.get()))),
            (None, None) => Ok(None),
            (None, Some(later)) => Err(Error::Invalid(format!(
                "the log from position {at} to {later} is missing; the parameter ARCHIVE keeps old log"
            ))),
        }
    }
}
