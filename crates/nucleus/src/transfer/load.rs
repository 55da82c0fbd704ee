//! A load: choosing its path, and what both paths share.

use std::io::{Read, Write};
use std::sync::Arc;

use nucleus_acb::{Fault, FileNumber, Isn, Response};
use nucleus_buffers::Fdt;
use nucleus_datastore::MAX_RECORD_LEN;
use nucleus_protect::Area;

use super::input::{Chunk, Cutter, Input, Origin, Parser};
use super::options::{LoadOptions, Watch};
use super::row::Stamps;
use super::{Event, Flaw, Loaded, Location, bulk, flaw, logged, names};
use crate::admin::file_number;
use crate::database::Database;
use crate::engine::Engine;
use crate::error::{Error, Failure, Outcome, Result};
use crate::file::File;
use crate::file::usage::Usage;
use crate::layers::{Layers, RecordLayer};
use crate::security::Secret;
use crate::security::cipher::Cipher;

impl<L: Layers> Database<L> {
    /// Adds the records of `input` to a file: all of them, durably, or none.
    ///
    /// An empty file that nobody has open is loaded in bulk, on all cores and past the log; users cannot
    /// open it meanwhile. Any other load is one transaction, to which no time limit applies.
    ///
    /// ```
    /// use nucleus::transfer::{DataFormat, LoadOptions, UnloadOptions};
    /// use nucleus::{Database, Fdt};
    ///
    /// let folder = tempfile::tempdir()?;
    /// let database = Database::create(folder.path())?;
    /// database.define(1, Fdt::parse("1,AA,20,A,DE ; CITY \n 1,AB,4,P ; AREA decimals=1")?)?;
    /// database.load(1, "City;Area\nPorto;41,4\n".as_bytes(), LoadOptions::new(DataFormat::Csv))?;
    ///
    /// let mut lines = Vec::new();
    /// database.unload(1, &mut lines, UnloadOptions::new(DataFormat::JsonLines))?;
    /// assert_eq!(lines, b"{\"ISN\":1,\"AA\":\"Porto\",\"AB\":41.4}\n");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn load(&self, file: u16, input: impl Read, options: LoadOptions<'_>) -> Result<Loaded> {
        let LoadOptions { reading, cipher_code, threads, rejects, mut watch } = options;
        let engine = self.engine();
        let file = engine.defined_file(file_number(file)?)?;
        engine.copies.refuse_on_follower()?;
        let cipher = unlock(engine, &file, cipher_code)?;
        let fdt = file.definition.fdt();
        let stamps = Stamps::new(fdt, engine.clock.utc_micros())?;

        let mut input = Input::open(input, &reading, &mut watch)?;
        let parser = Parser::new(fdt, &reading, &mut input, &mut watch)?;
        let threads = threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from));
        let job = Job { threads, engine, file: &file, cipher: cipher.as_ref(), stamps, parser: &parser };
        let mut feed = Feed { input, parser: &parser, rejects, watch, rejected: 0 };

        let may_skip_log = file.references.is_empty() && !engine.must_log_loads();
        let claim =
            (may_skip_log && is_empty(&file)).then(|| Claim::new(engine, file.number(), Usage::Exclusive));
        let (records, logged) = match claim.flatten().filter(|_| is_empty(&file)) {
            Some(_alone) => (bulk::load(&job, &mut feed)?, false),
            None => (logged::load(&job, &mut feed)?, true),
        };
        Ok(Loaded { records, rejected: feed.rejected, logged })
    }
}

fn is_empty<L: Layers>(file: &File<L>) -> bool {
    file.content.read().records.count() == 0
}

/// A utility's use of a file, which ends when this is dropped.
pub(super) struct Claim<'a, L: Layers>(&'a Engine<L>, FileNumber, Usage);

impl<'a, L: Layers> Claim<'a, L> {
    /// `None` if users stand in the way.
    pub(super) fn new(engine: &'a Engine<L>, file: FileNumber, usage: Usage) -> Option<Self> {
        let is_granted = engine.usage.lock().claim(file, None, usage);
        is_granted.then(|| Self(engine, file, usage))
    }
}

impl<L: Layers> Drop for Claim<'_, L> {
    fn drop(&mut self) {
        self.0.usage.lock().release(self.1, self.2);
    }
}

/// The file's cipher, if it has one.
pub(super) fn unlock<L: Layers>(
    engine: &Engine<L>,
    file: &File<L>,
    code: Option<Secret>,
) -> Result<Option<Cipher>> {
    let refuse = |cause: &str| Error::Invalid(format!("file {} {cause}", file.number()));
    match (&file.definition.settings.cipher, code) {
        (None, None) => Ok(None),
        (None, Some(_)) => Err(refuse("is not ciphered, so it takes no cipher code")),
        (Some(_), None) => Err(refuse("is ciphered; give its cipher code")),
        (Some(lock), Some(code)) => {
            let cipher = engine.throttle.attempt(&*engine.clock, || lock.unlock(&code))?;
            cipher.map(Some).ok_or_else(|| refuse("has another cipher code"))
        }
    }
}

pub(super) fn redefined(file: FileNumber) -> Error {
    Error::Invalid(format!("file {file} was redefined, refreshed or deleted meanwhile"))
}

/// What every thread of a load knows.
pub(super) struct Job<'a, L: Layers> {
    pub(super) engine: &'a Engine<L>,
    pub(super) file: &'a Arc<File<L>>,
    pub(super) cipher: Option<&'a Cipher>,
    pub(super) threads: usize,
    pub(super) stamps: Stamps,
    pub(super) parser: &'a Parser,
}

impl<L: Layers> Job<'_, L> {
    /// What is stored for a record or piece: itself, or `scratch` after ciphering.
    #[inline]
    pub(super) fn seal<'r>(
        &self,
        area: Area,
        isn: Isn,
        plain: &'r [u8],
        scratch: &'r mut Vec<u8>,
    ) -> Outcome<&'r [u8]> {
        crate::security::cipher::stored(self.cipher, area, isn, plain, scratch)
    }
}

/// The caller's side of a load, which stays on the caller's thread.
pub(super) struct Feed<'a, 'o> {
    input: Input<'a>,
    parser: &'a Parser,
    rejects: Option<Box<dyn Write + 'o>>,
    pub(super) watch: Watch<'o>,
    rejected: u64,
}

impl Feed<'_, '_> {
    /// False at the end of the input.
    pub(super) fn refill(&mut self, chunk: &mut Chunk) -> Result<bool> {
        self.input.refill(self.parser, chunk, &mut self.watch)
    }

    pub(super) fn has_rejects(&self) -> bool {
        self.rejects.is_some()
    }

    pub(super) fn location(&self, number: u64) -> Location {
        self.parser.location()(number)
    }

    /// Sets a record aside, or ends the load if there is no place for it.
    #[cold]
    pub(super) fn reject(&mut self, chunk: &Chunk, origin: &Origin, flaw: Flaw) -> Result<()> {
        let flaw = flaw.at(self.location(origin.number));
        let record = &chunk.bytes[origin.bytes.clone()];
        let Some(rejects) = self.rejects.as_mut().filter(|_| self.parser.can_pass(record)) else {
            return Err(flaw.into());
        };
        let header = if self.rejected == 0 { self.parser.header() } else { &[] };
        let written = rejects.write_all(header).and_then(|()| rejects.write_all(record));
        written.map_err(Error::io("the file of rejected records"))?;
        self.rejected += 1;
        self.watch.tell(Event::Rejected(&flaw));
        Ok(())
    }

    /// The last chance to fail: the rejected records must be out before the others are committed.
    pub(super) fn finish(&mut self) -> Result<()> {
        self.rejects
            .as_mut()
            .map_or(Ok(()), Write::flush)
            .map_err(Error::io("the file of rejected records"))?;
        self.watch.check()
    }
}

/// Why a record was not stored.
pub(super) enum Refusal {
    /// Its own fault: the load can go on without it.
    Flaw(Flaw),
    Fatal(Failure),
}

impl<F: Into<Failure>> From<F> for Refusal {
    fn from(failure: F) -> Self {
        Self::Fatal(failure.into())
    }
}

impl Refusal {
    /// Tells a record's own faults, which it puts in words, from those that end the load.
    #[cold]
    pub(super) fn into_flaw(self, fdt: &Fdt) -> Result<Flaw, Failure> {
        let fault = match self {
            Self::Flaw(flaw) => return Ok(flaw),
            Self::Fatal(Failure::Refused(fault)) => fault,
            Self::Fatal(failure) => return Err(failure),
        };
        let flaw = match fault.response() {
            Response::VALUE_INVALID => flaw("it is NN, and has no value"),
            Response::RECORD_TOO_LONG => {
                flaw(format_args!("the record exceeds {} MiB", MAX_RECORD_LEN >> 20))
            }
            Response::DUPLICATE_UNIQUE | Response::DUPLICATE_UNIQUE_MAINFRAME => {
                flaw("it is unique, and another record has the same value")
            }
            Response::REFERENTIAL_VIOLATION => flaw("no record of the primary file has this foreign key"),
            Response::CONVERSION_FAILED | Response::EXIT_FAILED | Response(56) => {
                flaw(Fault::new(fault.response(), fault.subcode()))
            }
            _ => return Err(fault.into()),
        };
        Ok(match fault.field_name() {
            Some(name) => flaw.about(names::label_of(fdt, name)),
            None => flaw,
        })
    }

    pub(super) fn isn_in_use(isn: Isn) -> Self {
        Self::Flaw(flaw(format_args!("another record has ISN {}", isn.get())))
    }
}
