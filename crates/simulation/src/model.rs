//! What the database must hold.
//!
//! The engine changes records in place and undoes them. The model does the opposite: a transaction's
//! writes stay apart until its ET, and a backout just forgets them.

use std::collections::BTreeMap;
use std::rc::Rc;

use crate::row::Row;

pub(crate) type Records = BTreeMap<u32, Rc<Row>>;

/// All that outlives a restart.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct State {
    pub(crate) files: BTreeMap<u16, Records>,
    /// By user.
    pub(crate) et_data: BTreeMap<usize, Vec<u8>>,
}

#[derive(Clone)]
pub(crate) struct Write {
    pub(crate) file: u16,
    pub(crate) isn: u32,
    /// `None` deletes.
    pub(crate) row: Option<Rc<Row>>,
}

#[derive(Default)]
pub(crate) struct Transaction {
    pub(crate) writes: Vec<Write>,
    /// The ID of each, and the number of writes before it.
    pub(crate) savepoints: Vec<([u8; 4], usize)>,
    /// Each form that a held record has had. A backout to a savepoint releases neither holds nor unique values.
    pub(crate) touched: Vec<Write>,
}

#[derive(Default)]
pub(crate) struct Model {
    pub(crate) committed: State,
    /// What else a crash may leave: the states before updates that nobody has called durable, and the
    /// state after a command that was cut off.
    pub(crate) alternatives: Vec<State>,
    /// By user.
    pub(crate) open: BTreeMap<usize, Transaction>,
}

impl Write {
    fn apply(&self, records: &mut Records) {
        match &self.row {
            Some(row) => records.insert(self.isn, Rc::clone(row)),
            None => records.remove(&self.isn),
        };
    }
}

impl State {
    pub(crate) fn with<'w>(&self, writes: impl IntoIterator<Item = &'w Write>) -> Self {
        let mut next = self.clone();
        writes.into_iter().for_each(|write| write.apply(next.files.entry(write.file).or_default()));
        next
    }

    /// The first thing in which `found` differs.
    pub(crate) fn difference(&self, found: &Self) -> String {
        if !self.files.keys().eq(found.files.keys()) {
            return format!("the files are {:?}, not {:?}", found.files.keys(), self.files.keys());
        }
        for ((file, expected), found) in self.files.iter().zip(found.files.values()) {
            if let Some(isn) =
                expected.keys().chain(found.keys()).find(|isn| expected.get(isn) != found.get(isn))
            {
                return match (expected.get(isn), found.get(isn)) {
                    (Some(row), None) => format!("file {file} has lost ISN {isn}, {row:?}"),
                    (row, found) => format!("file {file} has {found:?} at ISN {isn}, not {row:?}"),
                };
            }
        }
        let lengths =
            |state: &Self| Vec::from_iter(state.et_data.iter().map(|(user, data)| (*user, data.len())));
        format!(
            "the ET data differ; by user and length they are {:?}, not {:?}",
            lengths(found),
            lengths(self)
        )
    }
}

impl Model {
    /// What a read sees: uncommitted changes too.
    pub(crate) fn visible(&self, file: u16) -> Option<Records> {
        let mut records = self.committed.files.get(&file)?.clone();
        let writes = self.open.values().flat_map(|transaction| &transaction.writes);
        writes.filter(|write| write.file == file).for_each(|write| write.apply(&mut records));
        Some(records)
    }

    pub(crate) fn transaction(&mut self, user: usize) -> &mut Transaction {
        self.open.entry(user).or_default()
    }

    /// What the open transactions of all but `user` have touched in `file`.
    pub(crate) fn touched_by_others(&self, user: usize, file: u16) -> impl Iterator<Item = &Write> {
        let others = self.open.iter().filter(move |(other, _)| **other != user);
        others.flat_map(|(_, transaction)| &transaction.touched).filter(move |write| write.file == file)
    }

    /// Takes what a restart left as the new state, if it is one that a crash may leave.
    pub(crate) fn restarted(&mut self, found: State) -> Result<(), String> {
        if found != self.committed && !self.alternatives.contains(&found) {
            return Err(format!("after the restart, {}", self.committed.difference(&found)));
        }
        *self = Self { committed: found, ..Self::default() };
        Ok(())
    }
}
