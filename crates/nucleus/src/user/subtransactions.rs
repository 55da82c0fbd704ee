//! Savepoints within a transaction, and the checks that wait for the end of a subtransaction.

use nucleus_acb::{FieldName, FileNumber};

use crate::file::Reference;

/// A constraint that a change broke, and that a later one may yet mend.
pub(crate) enum Deferred {
    Unique { file: FileNumber, descriptor: FieldName, key: Vec<u8> },
    Reference { reference: Reference, key: Vec<u8> },
}

#[derive(Clone, Copy)]
struct Savepoint {
    id: u32,
    /// The number of changes before it.
    mark: usize,
    /// Where a backout to it goes, now that an earlier backout has erased it.
    erased_by: Option<u32>,
}

#[derive(Default)]
pub(crate) struct Subtransactions {
    /// By ID. Savepoint 0, the start of the transaction, is not listed.
    savepoints: Vec<Savepoint>,
    /// IDs go on counting over transactions, so that an old one is recognised.
    last_id: u32,
    pub(crate) deferred: Vec<Deferred>,
}

impl Subtransactions {
    pub(crate) fn end_transaction(&mut self) {
        *self = Self { last_id: self.last_id, ..Self::default() };
    }

    /// Sets a savepoint after `mark` changes and returns its ID.
    pub(crate) fn set(&mut self, mark: usize) -> u32 {
        self.last_id = self.last_id.wrapping_add(1).max(1);
        self.savepoints.push(Savepoint { id: self.last_id, mark, erased_by: None });
        self.last_id
    }

    /// The number of changes before the running subtransaction.
    pub(crate) fn start(&self) -> usize {
        self.savepoints.iter().rfind(|savepoint| savepoint.erased_by.is_none()).map_or(0, |last| last.mark)
    }

    /// Erases the savepoints after `id`. Returns the mark to undo to, and whether `id` itself had been
    /// erased; `None` if it is not of this transaction.
    pub(crate) fn back_to(&mut self, id: u32) -> Option<(usize, bool)> {
        let find = |id| self.savepoints.iter().rposition(|savepoint| savepoint.id == id);
        let mut at = if id == 0 { None } else { Some(find(id)?) };
        let was_erased = at.is_some_and(|at| self.savepoints[at].erased_by.is_some());
        while let Some(target) = at.and_then(|at| self.savepoints[at].erased_by) {
            at = find(target);
        }
        let (id, mark) = at.map_or((0, 0), |at| (self.savepoints[at].id, self.savepoints[at].mark));
        for later in &mut self.savepoints[at.map_or(0, |at| at + 1)..] {
            later.erased_by.get_or_insert(id);
        }
        self.deferred.clear();
        Some((mark, was_erased))
    }
}
