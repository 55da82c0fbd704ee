//! One user's holds and their lifetimes.
//!
//! A command takes holds provisionally. Those it does not [`keep`](Holds::keep) go back to what they
//! were when it ends, so a command that fails leaves no hold behind.

use foldhash::HashMap;
use nucleus_acb::{CommandId, FileNumber, Isn};
use nucleus_hold::{Holder, Mode};
use smallvec::SmallVec;

/// The hold queue's key for a record.
pub(crate) fn hold_key(file: FileNumber, isn: Isn) -> u64 {
    u64::from(file.get()) << 32 | u64::from(isn.get())
}

/// How long a hold lasts: command option 3.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lifetime {
    /// C
    Command,
    /// Q: until this read sequence moves on or ends.
    Sequence(CommandId),
    /// S, and every exclusive hold.
    Transaction,
}

/// A record that read sequences hold.
struct Brief {
    sequences: SmallVec<[CommandId; 2]>,
    /// It is held to the end of the transaction as well.
    lasting: bool,
}

pub(crate) struct Holds {
    pub(crate) holder: Holder,
    /// Each key with the mode it had before.
    provisional: Vec<(u64, Option<Mode>)>,
    brief: HashMap<u64, Brief>,
    /// This user's part of the engine's `hold_count`.
    pub(crate) counted: u64,
}

impl Holds {
    pub(crate) fn new(holder: Holder) -> Self {
        Self { holder, provisional: Vec::new(), brief: HashMap::default(), counted: 0 }
    }

    /// Takes note that `key` has just been acquired.
    pub(crate) fn taken(&mut self, key: u64, before: Option<Mode>) {
        self.provisional.push((key, before));
    }

    /// The key that was taken last and is not yet kept.
    pub(crate) fn last_taken(&self) -> Option<u64> {
        self.provisional.last().map(|&(key, _)| key)
    }

    pub(crate) fn revert_last(&mut self) {
        match self.provisional.pop() {
            Some((key, None)) => drop(self.holder.release(key)),
            Some((key, Some(Mode::Shared))) => drop(self.holder.downgrade(key)),
            Some((_, Some(Mode::Exclusive))) | None => {}
        }
    }

    #[inline]
    pub(crate) fn revert(&mut self) {
        while !self.provisional.is_empty() {
            self.revert_last();
        }
    }

    /// Releases the provisional holds, also those that were held before.
    pub(crate) fn release_taken(&mut self) {
        while let Some((key, _)) = self.provisional.pop() {
            self.release(key);
        }
    }

    /// Makes the provisional holds last for `lifetime`.
    pub(crate) fn keep(&mut self, lifetime: Lifetime) {
        match lifetime {
            Lifetime::Command => self.revert(),
            Lifetime::Sequence(id) => {
                for (key, before) in self.provisional.drain(..) {
                    let fresh = || Brief { sequences: SmallVec::new(), lasting: before.is_some() };
                    let brief = self.brief.entry(key).or_insert_with(fresh);
                    if !brief.sequences.contains(&id) {
                        brief.sequences.push(id);
                    }
                }
            }
            Lifetime::Transaction => {
                for (key, _) in self.provisional.drain(..) {
                    if let Some(brief) = self.brief.get_mut(&key) {
                        brief.lasting = true;
                    }
                }
            }
        }
    }

    /// Ends the Q holds of the sequences that `is_over` accepts.
    #[inline]
    pub(crate) fn end_sequences(&mut self, is_over: impl Fn(CommandId) -> bool) {
        if self.brief.is_empty() {
            return;
        }
        self.brief.retain(|&key, brief| {
            brief.sequences.retain(|id| !is_over(*id));
            if brief.sequences.is_empty() && !brief.lasting {
                self.holder.release(key);
            }
            !brief.sequences.is_empty()
        });
    }

    pub(crate) fn release(&mut self, key: u64) {
        self.brief.remove(&key);
        self.holder.release(key);
    }

    /// Lowers each hold to the mode that `keep` returns for it; `None` releases it.
    pub(crate) fn retain(&mut self, keep: impl FnMut(u64, Mode) -> Option<Mode>) {
        self.holder.retain(keep);
        self.brief.retain(|&key, _| self.holder.mode(key).is_some());
    }

    pub(crate) fn release_all(&mut self) {
        self.provisional.clear();
        self.brief.clear();
        self.holder.release_all();
    }
}
