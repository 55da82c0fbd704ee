//! Counts of what happened, so that a run can show what it has covered.

use std::collections::BTreeMap;

/// How often each kind of event happened.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    counts: BTreeMap<String, u64>,
    pub(crate) checksum: u64,
}

impl Tally {
    /// The count of one kind; 0 if there was none.
    pub fn get(&self, event: &str) -> u64 {
        self.counts.get(event).copied().unwrap_or(0)
    }

    /// A sum of every byte that a run left on its disk.
    pub fn checksum(&self) -> u64 {
        self.checksum
    }

    /// Adds the counts of another run.
    pub fn merge(&mut self, other: &Self) {
        other.counts.iter().for_each(|(event, &count)| self.add(event, count));
    }

    pub(crate) fn add(&mut self, event: &str, count: u64) {
        *self.counts.entry(event.into()).or_default() += count;
    }
}

impl std::fmt::Display for Tally {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.counts.iter().try_for_each(|(event, count)| writeln!(formatter, "{count:>12}  {event}"))
    }
}
