//! The definitions under which the images at some place in the log are to be read.
//!
//! A redefinition keeps older records readable, so today's definition serves back to the file's `define`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::entries::{Entries, Event};
use super::source::Source;
use crate::engine::{Engine, catalog};
use crate::error::Result;
use crate::file::definition::Settings;
use crate::layers::Standard;

/// What all changes of the catalog have in common.
pub(crate) struct Outline {
    pub(crate) action: String,
    pub(crate) file: Option<u16>,
    settings: Option<Settings>,
}

impl Outline {
    pub(crate) fn of(change: &[u8]) -> Result<Self> {
        let tagged: serde_json::Map<_, _> = catalog::decode(change)?;
        let (action, body) = tagged.into_iter().next().unwrap_or_default();
        let file = body["file"].as_u64().and_then(|file| file.try_into().ok());
        Ok(Self { action, file, settings: Settings::deserialize(&body["settings"]).ok() })
    }

    pub(crate) fn deleted_file(&self) -> Option<u16> {
        self.file.filter(|_| self.action == "delete")
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Dictionary(BTreeMap<u16, Settings>);

impl Dictionary {
    /// Today's definitions, and how far the log that led to them goes. It is on disk up to there.
    pub(crate) fn current(engine: &Engine<Standard>) -> Result<(Self, u64)> {
        let files = engine.files.read();
        let settings = files.iter().map(|(number, file)| (number.get(), file.definition.settings.clone()));
        let (dictionary, end) = (Self(settings.collect()), engine.log.end());
        drop(files);
        engine.stopped_by().map_or(Ok(()), |error| Err(error.clone()))?;
        engine.log.flush(end).map_err(|error| engine.stop(error))?;
        Ok((dictionary, end.get()))
    }

    /// Goes back from `end` to `from`: a file that was deleted in between was another than today's.
    pub(crate) fn rewind(&mut self, source: Source, from: u64, end: u64) -> Result<Source> {
        let mut entries = Entries::new(source, from);
        while let Some(entry) = entries.next(end)? {
            if let Event::Catalog(change) = &entry.event
                && let Some(file) = Outline::of(change)?.deleted_file()
            {
                self.0.remove(&file);
            }
        }
        Ok(entries.into_source())
    }

    pub(crate) fn note(&mut self, change: &Outline) {
        if let Some(file) = change.deleted_file() {
            self.0.remove(&file);
        } else if let Some((file, settings)) = change.file.zip(change.settings.clone()) {
            self.0.insert(file, settings);
        }
    }

    pub(super) fn get(&self, file: u16) -> Option<&Settings> {
        self.0.get(&file)
    }
}
