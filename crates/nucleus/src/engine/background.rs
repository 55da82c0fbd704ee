//! The threads that work while users are silent: time limits, log segments and checkpoints.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use super::Engine;
use crate::clock::NANOS_PER_SECOND;
use crate::error::{Error, Result};
use crate::layers::{Layers, LogLayer};
use crate::user::time_limits::TIME_LIMIT_INTERVAL;

/// A quiet database still gets a checkpoint this often, if anything has changed.
const CHECKPOINT_INTERVAL_NANOS: u64 = 300 * NANOS_PER_SECOND;
/// After a failed checkpoint, as on a full disk.
const CHECKPOINT_RETRY_NANOS: u64 = 5 * NANOS_PER_SECOND;

/// Dropping it ends the threads.
#[derive(Default)]
pub(crate) struct Background {
    ending: Arc<(Mutex<bool>, Condvar)>,
    threads: Vec<JoinHandle<()>>,
}

impl Background {
    /// Each chore has its own thread, so that a long backout or checkpoint delays no other.
    pub(crate) fn start<L: Layers>(engine: &Arc<Engine<L>>) -> Result<Self> {
        let mut background = Self::default();
        background.every(TIME_LIMIT_INTERVAL, "time limits", engine, Engine::watch_time_limits)?;
        background.every(Duration::from_millis(10), "log", engine, |engine| {
            // A full disk is reported to the command that meets it.
            if let Err(error @ nucleus_blocks::StorageError::Stopped { .. }) = engine.log.maintain() {
                engine.stop(error);
            }
        })?;
        let (mut last, mut not_before) = (engine.clock.nanos(), 0);
        background.every(Duration::from_millis(50), "checkpoints", engine, move |engine| {
            let now = engine.clock.nanos();
            let is_stale = now - last >= CHECKPOINT_INTERVAL_NANOS && engine.unchecked_log_bytes() > 0;
            if now >= not_before && (is_stale || engine.checkpoint_is_due()) {
                match engine.checkpoint() {
                    Ok(()) => last = now,
                    Err(_) => not_before = now + CHECKPOINT_RETRY_NANOS,
                }
            }
        })?;
        Ok(background)
    }

    fn every<L: Layers>(
        &mut self,
        interval: Duration,
        name: &str,
        engine: &Arc<Engine<L>>,
        mut chore: impl FnMut(&Engine<L>) + Send + 'static,
    ) -> Result<()> {
        let (engine, ending) = (Arc::clone(engine), Arc::clone(&self.ending));
        let should_run = move || {
            let mut is_ending = ending.0.lock();
            ending.1.wait_while_for(&mut is_ending, |is_ending| !*is_ending, interval);
            !*is_ending
        };
        let thread = std::thread::Builder::new().name(name.into()).spawn(move || {
            while should_run() && engine.is_active() {
                chore(&engine);
            }
        });
        self.threads.push(thread.map_err(Error::io("starting a thread"))?);
        Ok(())
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        *self.ending.0.lock() = true;
        self.ending.1.notify_all();
        for thread in self.threads.drain(..) {
            let _ = thread.join();
        }
    }
}
