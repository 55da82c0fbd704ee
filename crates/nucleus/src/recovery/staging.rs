//! A database under construction: its files carry a prefix until it is whole.
//!
//! Invariant: the container gets its real name last, and without that nothing opens. While the staged
//! container exists, every other file of a database in the folder is a leftover of ours.

use std::any::Any;
use std::io;
use std::sync::Arc;

use nucleus_blocks::{Disk, DiskFile};

use crate::error::{Error, Result};
use crate::parameters::PARAMETER_FILE;

const PREFIX: &str = "RESTORE.";
const CONTAINER: &str = "DATA1";
pub(super) const LOG_PREFIX: &str = "PLOG";

fn staged(name: &str) -> String {
    format!("{PREFIX}{name}")
}

#[derive(Debug)]
pub(super) struct Staging(Arc<dyn Disk>);

impl Staging {
    /// The folder must be empty, but for parameters and what an interrupted restore has left.
    pub(super) fn begin(disk: Arc<dyn Disk>, name: &str) -> Result<Self> {
        let present = disk.list().map_err(Error::io(name))?;
        let was_renaming = present.contains(&staged(CONTAINER));
        let is_ours = |file: &str| file.starts_with(PREFIX) || was_renaming && file.starts_with(LOG_PREFIX);
        if !present.iter().all(|file| file == PARAMETER_FILE || is_ours(file)) {
            return Err(Error::NotEmpty(name.into()));
        }
        let staging = Self(disk);
        staging.clear().map_err(Error::io(name))?;
        Ok(staging)
    }

    pub(super) fn clear(&self) -> io::Result<()> {
        if self.0.list()?.contains(&staged(CONTAINER)) {
            remove_all(&*self.0, LOG_PREFIX)?;
        }
        remove_all(&*self.0, PREFIX)
    }

    pub(super) fn finish(&self) -> io::Result<()> {
        let others: Vec<_> = self.list()?.into_iter().filter(|name| name != CONTAINER).collect();
        for names in [others, vec![CONTAINER.into()]] {
            self.0.sync_directory()?;
            names.iter().try_for_each(|name| self.0.rename(&staged(name), name))?;
        }
        self.0.sync_directory()
    }
}

pub(super) fn remove_all(disk: &dyn Disk, prefix: &str) -> io::Result<()> {
    disk.list()?.iter().filter(|name| name.starts_with(prefix)).try_for_each(|name| disk.remove(name))?;
    disk.sync_directory()
}

impl Disk for Staging {
    fn create(&self, name: &str) -> io::Result<Arc<dyn DiskFile>> {
        self.0.create(&staged(name))
    }

    fn open(&self, name: &str) -> io::Result<Arc<dyn DiskFile>> {
        self.0.open(&staged(name))
    }

    fn list(&self) -> io::Result<Vec<String>> {
        Ok(self.0.list()?.iter().filter_map(|name| Some(name.strip_prefix(PREFIX)?.into())).collect())
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.0.rename(&staged(from), &staged(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.0.remove(&staged(name))
    }

    fn sync_directory(&self) -> io::Result<()> {
        self.0.sync_directory()
    }

    /// Whoever stages has locked the folder itself.
    fn lock(&self) -> io::Result<Box<dyn Any + Send + Sync>> {
        Ok(Box::new(()))
    }
}
