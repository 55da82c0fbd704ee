//! One user's file list: which files they have open, and how.

use std::ops::Deref;
use std::sync::Arc;

use nucleus_acb::{FileNumber, Response};

use crate::engine::Engine;
use crate::error::{Failure, Outcome};
use crate::file::File;
use crate::file::usage::Usage;
use crate::layers::Layers;

/// A user's own handle on a file. Cloning it touches no memory that other users write.
#[allow(clippy::redundant_allocation, reason = "the outer count is the user's own")]
pub(crate) struct OpenFile<L: Layers>(Arc<Arc<File<L>>>);

impl<L: Layers> Clone for OpenFile<L> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<L: Layers> Deref for OpenFile<L> {
    type Target = File<L>;

    fn deref(&self) -> &File<L> {
        &self.0
    }
}

struct Entry<L: Layers> {
    number: FileNumber,
    usage: Usage,
    /// Looked up on first use: OP may name files that do not exist.
    file: Option<OpenFile<L>>,
}

pub(crate) struct FileList<L: Layers> {
    /// By number.
    entries: Vec<Entry<L>>,
    /// The most that first use may claim. A restricted OP lowers it, to `None` at worst.
    on_first_use: Option<Usage>,
    /// What a restricted OP listed, by number. The restriction outlasts a timeout, which ends the claims.
    listed: Vec<(FileNumber, Usage)>,
}

impl<L: Layers> FileList<L> {
    pub(crate) fn new() -> Self {
        Self { entries: Vec::new(), on_first_use: Some(Usage::Update), listed: Vec::new() }
    }

    /// Allows the files claimed so far as they are, and others only up to `on_first_use`.
    pub(crate) fn restrict(&mut self, on_first_use: Option<Usage>) {
        self.listed = self.entries.iter().map(|entry| (entry.number, entry.usage)).collect();
        self.on_first_use = on_first_use;
    }

    fn find(&self, number: FileNumber) -> Result<usize, usize> {
        self.entries.binary_search_by_key(&number, |entry| entry.number)
    }

    pub(crate) fn usage(&self, number: FileNumber) -> Option<Usage> {
        Some(self.entries[self.find(number).ok()?].usage)
    }

    /// Raises the usage of a file to at least `wanted`, unless other users stand in the way.
    pub(crate) fn claim(&mut self, engine: &Engine<L>, number: FileNumber, wanted: Usage) -> bool {
        let old = self.usage(number);
        if old >= Some(wanted) {
            return true;
        }
        let granted = engine.usage.lock().claim(number, old, wanted);
        match self.find(number) {
            Ok(at) if granted => self.entries[at].usage = wanted,
            Err(at) if granted => self.entries.insert(at, Entry { number, usage: wanted, file: None }),
            _ => {}
        }
        granted
    }

    /// The file for a command that needs `wanted`, and the usage that the user then has.
    #[inline]
    pub(crate) fn open(
        &mut self,
        engine: &Engine<L>,
        number: FileNumber,
        wanted: Usage,
    ) -> Outcome<(OpenFile<L>, Usage)> {
        if let Ok(at) = self.find(number)
            && let Entry { usage, file: Some(file), .. } = &self.entries[at]
            && *usage >= wanted
            && !file.is_superseded()
        {
            return Ok((file.clone(), *usage));
        }
        self.open_anew(engine, number, wanted)
    }

    #[cold]
    fn open_anew(
        &mut self,
        engine: &Engine<L>,
        number: FileNumber,
        wanted: Usage,
    ) -> Outcome<(OpenFile<L>, Usage)> {
        let unavailable = |subcode| Failure::new(Response::FILE_UNAVAILABLE, subcode);
        let file = OpenFile(Arc::new(engine.file(number).ok_or(unavailable(5))?));
        let listed = self.listed.binary_search_by_key(&number, |listed| listed.0).ok();
        if listed.map(|at| self.listed[at].1).max(self.on_first_use) < Some(wanted) {
            return Err(unavailable(8));
        }
        match (self.claim(engine, number, wanted), self.find(number)) {
            (true, Ok(at)) => {
                self.entries[at].file = Some(file.clone());
                Ok((file, self.entries[at].usage))
            }
            _ => Err(unavailable(10)),
        }
    }

    /// Gives up every claim. A later use claims the file anew, though never exclusively.
    pub(crate) fn release(&mut self, engine: &Engine<L>) {
        let entries = std::mem::take(&mut self.entries);
        let mut usage = engine.usage.lock();
        for entry in &entries {
            usage.release(entry.number, entry.usage);
        }
    }

    pub(crate) fn clear(&mut self, engine: &Engine<L>) {
        self.release(engine);
        *self = Self::new();
    }
}
