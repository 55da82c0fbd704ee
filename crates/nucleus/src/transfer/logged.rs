//! A load as one ordinary transaction, through the code of N1 and N2.
//!
//! It is a user like any other, whom the operator sees and can stop. Its clocks never start, so no
//! time limit ends it. The user's state is unlocked while input is awaited, so a shutdown need not wait.

use std::sync::Arc;

use nucleus_acb::{Acbx, Architecture, ByteOrder, Command, Response};
use nucleus_protect::EtKind;
use parking_lot::MutexGuard;

use super::input::Chunk;
use super::load::{Feed, Job, Refusal, redefined};
use super::row::Row;
use crate::commands::{Access, Call, Run, Target};
use crate::engine::Engine;
use crate::error::{Error, Failure, Result};
use crate::file::usage::Usage;
use crate::layers::Layers;
use crate::user::{Identity, Profile, User, UserEntry};

/// Dropping it backs out what it has not committed.
struct Loader<'a, L: Layers> {
    engine: &'a Engine<L>,
    entry: Arc<UserEntry<L>>,
}

impl<'a, L: Layers> Loader<'a, L> {
    fn open(job: &Job<'a, L>) -> Result<(Self, Access<L>)> {
        let (engine, number) = (job.engine, job.file.number());
        let identity = Identity { user: *b"LOAD    ", process_id: std::process::id(), ..Identity::default() };
        let loader = Self { engine, entry: UserEntry::register(engine, identity, Architecture::NATIVE) };
        let mut user = loader.entry.state.lock();
        user.open(engine, Profile { max_holds: None, ..Profile::implicit(engine, Architecture::NATIVE) })?;
        let (file, usage) =
            user.files.open(engine, number, Usage::Update).map_err(|_| Error::FileInUse(number))?;
        drop(user);
        if file.definition.version != job.file.definition.version {
            return Err(redefined(number));
        }
        Ok((loader, Access::for_utility(file, usage, job.cipher.cloned())))
    }

    /// Fails if the transaction has been ended from outside.
    fn user(&self) -> Result<MutexGuard<'_, User<L>>> {
        let user = self.entry.state.lock();
        self.engine.check_active()?;
        if user.is_open { Ok(user) } else { Err(Error::Cancelled) }
    }
}

impl<L: Layers> Drop for Loader<'_, L> {
    fn drop(&mut self) {
        self.entry.state.lock().abandon(self.engine);
        self.engine.remove_user(&self.entry);
    }
}

pub(super) fn load<L: Layers>(job: &Job<'_, L>, feed: &mut Feed<'_, '_>) -> Result<u64> {
    let (loader, file) = Loader::open(job)?;
    let (engine, entry) = (job.engine, &*loader.entry);
    let (mut parser, mut row, mut chunk) = (job.parser.clone(), Row::default(), Chunk::default());
    let (mut acbx, is_wanted) = (Acbx::new(Command::N1), feed.watch.is_wanted());
    let mut records = 0;
    while feed.refill(&mut chunk)? {
        parser.parse(&chunk, &mut row, |origin, row| {
            let mut user = loader.user()?;
            let call = Call::new(&mut acbx, &mut [], ByteOrder::NATIVE, None);
            let now = engine.clock.nanos();
            let mut run = Run { engine, entry, user: &mut user, call, now, watch: Some(&is_wanted) };
            let stored = row.map_err(Refusal::Flaw).and_then(|row| store(job, &mut run, &file, row));
            user.holds.revert();
            user.settle(engine);
            drop(user);
            match stored.map_err(|refusal| refusal.into_flaw(file.definition.fdt())) {
                Ok(()) => records += 1,
                Err(Ok(flaw)) => feed.reject(&chunk, &origin, flaw)?,
                Err(Err(Failure::Superseded)) => return Err(redefined(file.number())),
                Err(Err(failure)) => return feed.watch.check().and(Err(failure.into())),
            }
            Ok(())
        })?;
    }
    feed.finish()?;
    loader.user()?.transaction.commit(engine, EtKind::Et, 1, None, false)?;
    Ok(records)
}

fn store<L: Layers>(
    job: &Job<'_, L>,
    run: &mut Run<'_, '_, L>,
    file: &Access<L>,
    row: &Row,
) -> Result<(), Refusal> {
    let held = row.isn.map_or(Ok(()), |isn| run.hold_unused(file, isn));
    let written = held.and_then(|()| {
        run.write_atomically(file, Target::Add(row.isn), |filling| {
            filling.system = None;
            Ok(row.edit(&file.definition.layout, &job.stamps, filling.editor)?)
        })
    });
    match (written, row.isn) {
        (Ok(_), _) => Ok(()),
        (Err(failure), Some(isn)) if failure.is(Response::ISN_INVALID) => Err(Refusal::isn_in_use(isn)),
        (Err(failure), _) => Err(failure.into()),
    }
}
