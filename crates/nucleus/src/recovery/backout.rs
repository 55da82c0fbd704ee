//! Removing from chosen files what was committed after a point.
//!
//! The before images are applied, newest first, as one new transaction. So a backout is whole or absent
//! after a crash, reaches followers, and can itself be backed out.

use std::collections::BTreeSet;

use nucleus_acb::FileNumber;
use nucleus_protect::{Area, Change, CheckpointKind, DescriptorChanges};

use super::apply::{Applier, unlogged, utility_file};
use super::dictionary::Outline;
use super::entries::{Changes, Entries, Entry, Event, Visit};
use super::source::Source;
use super::{Point, timestamp};
use crate::admin::file_number;
use crate::database::Database;
use crate::engine::{Engine, catalog};
use crate::error::{Error, Result};
use crate::file::usage::Usage;
use crate::layers::Standard;

/// The log is read forwards, so going back is done in stretches of this length.
const STRETCH_BYTES: u64 = 100 << 10;

/// What [`Database::back_out`] has removed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct BackedOut {
    /// The transactions that had changed the files.
    pub transactions: u64,
    /// Their changes of records there.
    pub changes: u64,
}

impl Database {
    /// Removes from these files the changes of every transaction that ended after a point. Other files,
    /// and ET data, stay as they are. No user may have one of the files open.
    pub fn back_out(&self, files: &[u16], to: &Point) -> Result<BackedOut> {
        let engine = self.engine();
        engine.copies.refuse_on_follower()?;
        let applier = Applier::new(engine)?;
        let files = Exclusive::claim(engine, files)?;
        let end = engine.log.end();
        engine.log.flush(end).map_err(|error| engine.stop(error))?;

        let source = Source::of_engine(engine)?;
        let oldest = source.oldest();
        let mut entries = Entries::new(source, oldest);
        let point = to.locate(&mut entries, end.get())?;
        if matches!(to, Point::Time(_)) && point == oldest {
            return Err(Error::Invalid("the log that is kept does not reach back to that time".into()));
        }
        let mut entries = Entries::new(entries.into_source(), oldest);
        let (mut removed, mut steps) = (BackedOut::default(), Vec::new());
        while let Some(entry) = entries.next(end.get())? {
            if entry.position <= point {
                continue;
            }
            files.check(&entry)?;
            let known = steps.len();
            for at in entries.steps()? {
                let change = entries.change(at)?;
                if files.numbers.contains(&change.file) {
                    removed.changes += u64::from(change.area == Area::Data);
                    steps.push(at);
                }
            }
            removed.transactions += u64::from(steps.len() > known);
        }
        steps.sort_unstable();
        applier.commit(&mut Reversed { entries, steps })?;
        Ok(removed)
    }
}

/// Files that no user can open while this lives.
struct Exclusive<'a> {
    engine: &'a Engine<Standard>,
    numbers: BTreeSet<FileNumber>,
}

impl<'a> Exclusive<'a> {
    fn claim(engine: &'a Engine<Standard>, files: &[u16]) -> Result<Self> {
        let wanted = files.iter().map(|&file| file_number(file)).collect::<Result<BTreeSet<_>>>()?;
        let mut claimed = Self { engine, numbers: BTreeSet::new() };
        for &number in &wanted {
            for reference in &engine.defined_file(number)?.references {
                let (name, ends) = (reference.name, [reference.foreign_file, reference.primary_file]);
                if let Some(other) = ends.iter().find(|file| !wanted.contains(file)) {
                    let cause =
                        format!("constraint {name} ties file {number} to file {other}: back out both");
                    return Err(Error::Invalid(cause));
                }
            }
            if !engine.usage.lock().claim(number, None, Usage::Exclusive) {
                return Err(Error::FileInUse(number));
            }
            claimed.numbers.insert(number);
        }
        Ok(claimed)
    }

    /// Refuses what before images cannot take back.
    fn check(&self, entry: &Entry) -> Result<()> {
        let is_chosen = |file: u16| self.numbers.iter().any(|number| number.get() == file);
        match &entry.event {
            Event::Checkpoint { kind: CheckpointKind::Utility, .. }
                if utility_file(entry).is_none_or(is_chosen) =>
            {
                Err(unlogged(entry))
            }
            Event::Catalog(data) => match Outline::of(data)? {
                Outline { file: Some(file), action, .. } if action != "define" && is_chosen(file) => {
                    Err(Error::Invalid(format!(
                        "the {action} of file {file} at {} cannot be backed out; regenerate can stop before it",
                        timestamp(entry.time)
                    )))
                }
                _ => Ok(()),
            },
            _ => Ok(()),
        }
    }
}

impl Drop for Exclusive<'_> {
    fn drop(&mut self) {
        self.numbers.iter().for_each(|&number| self.engine.usage.lock().release(number, Usage::Exclusive));
    }
}

/// The opposites of the changes at `steps`, last first.
struct Reversed {
    entries: Entries,
    steps: Vec<u64>,
}

impl Changes for Reversed {
    fn visit(&mut self, visit: Visit<'_>) -> Result<()> {
        let (mut descriptors, mut loaded_from) = (DescriptorChanges::new(), u64::MAX);
        for &at in self.steps.iter().rev() {
            if at < loaded_from {
                loaded_from = self.steps[self.steps.partition_point(|&early| early + STRETCH_BYTES < at)];
                self.entries.change(loaded_from)?;
            }
            let done = self.entries.change(at)?;
            let keys = DescriptorChanges::parse(done.descriptors);
            descriptors.clear();
            descriptors
                .push_inverse(keys.ok_or_else(|| catalog::unreadable("bad descriptor values in the log"))?);
            visit(&Change {
                before: done.after,
                after: done.before,
                descriptors: descriptors.as_bytes(),
                ..done
            })?;
        }
        Ok(())
    }
}
