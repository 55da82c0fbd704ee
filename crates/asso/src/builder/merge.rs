//! Merges sorted runs, passing on whole stretches of ISNs wherever one run is ahead of all others.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use super::Halt;
use super::spill::RunReader;

/// A run, and how many ISNs of its current record have been passed on.
struct Source {
    reader: RunReader,
    taken: usize,
}

impl Source {
    fn next_pair(&self) -> (&[u8], u32) {
        (self.reader.key(), self.reader.isns()[self.taken])
    }
}

impl Ord for Source {
    /// Reversed, so that the heap yields the lowest pair.
    fn cmp(&self, other: &Self) -> Ordering {
        other.next_pair().cmp(&self.next_pair())
    }
}

impl PartialOrd for Source {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Source {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Source {}

/// Passes on the pairs of all runs in order. Repeated pairs stay.
pub(super) fn merge(
    runs: Vec<RunReader>,
    mut emit: impl FnMut(&[u8], &[u32]) -> Result<(), Halt>,
) -> Result<(), Halt> {
    let mut others = BinaryHeap::with_capacity(runs.len());
    for mut reader in runs {
        if reader.advance()? {
            others.push(Box::new(Source { reader, taken: 0 }));
        }
    }
    let Some(mut lowest) = others.pop() else { return Ok(()) };
    loop {
        let (key, mut isns) = (lowest.reader.key(), &lowest.reader.isns()[lowest.taken..]);
        if let Some((_, rival)) = others.peek().map(|next| next.next_pair()).filter(|next| next.0 == key) {
            isns = &isns[..isns.partition_point(|&isn| isn <= rival).max(1)];
        }
        emit(key, isns)?;
        lowest.taken += isns.len();
        if lowest.taken == lowest.reader.isns().len() {
            lowest.taken = 0;
            if !lowest.reader.advance()? {
                let Some(next) = others.pop() else { return Ok(()) };
                lowest = next;
                continue;
            }
        }
        if let Some(mut next) = others.peek_mut().filter(|next| **next > lowest) {
            std::mem::swap(&mut *next, &mut lowest);
        }
    }
}
