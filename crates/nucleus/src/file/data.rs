//! The records, LOB pieces and inverted lists of one file, and the one function that changes them.
//!
//! Invariant: between calls of [`FileData::apply`], the lists hold exactly the keys of the records.
//! Updates, undo and redo all go through it, with a change that needs neither FDT nor cipher code.

use std::collections::VecDeque;
use std::sync::Weak;

use nucleus_acb::{FieldName, Isn};
use nucleus_blocks::{Checkpoint, StorageError, Store};
use nucleus_datastore::Position;
use nucleus_protect::{Area, Change, DescriptorChanges};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::definition::Definition;
use super::list::{FrozenList, List};
use super::trail::Trail;
use crate::engine::catalog::unreadable;
use crate::engine::hex;
use crate::layers::{Layers, ListLayer, RecordLayer};

type Result<T> = std::result::Result<T, StorageError>;

/// How many moves a scan can catch up on.
const REMEMBERED_MOVES: usize = 4096;
/// How many free but unavailable ISNs are passed over before a new one is taken instead.
const REUSE_ATTEMPTS: usize = 16;
/// The highest ISN that a record may have.
pub(crate) const MAX_ISN: u32 = u32::MAX - 1;

/// A record's place before and after a change. `None`: it did not, or does not, exist.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Move {
    pub(crate) from: Option<Position>,
    pub(crate) to: Option<Position>,
}

/// What a change does when it meets damage in an inverted list.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OnDamage {
    /// For an update, which can be refused.
    Fail,
    /// For redo and undo, which cannot.
    BreakList,
}

/// A [`FileData`] in a checkpoint: what each layer needs to open again.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Frozen {
    records: LayerState,
    pieces: LayerState,
    /// In the order of the descriptors.
    lists: Vec<FrozenList>,
}

#[derive(Debug, Serialize, Deserialize)]
struct LayerState(#[serde(with = "hex")] Vec<u8>);

pub(crate) struct FileData<L: Layers> {
    pub(crate) records: L::Records,
    /// The pieces of large objects.
    pub(crate) pieces: L::Records,
    /// In the order of the definition's descriptors.
    pub(crate) lists: Vec<List<L::Lists>>,
    /// The name of each list.
    pub(crate) names: Vec<FieldName>,
    /// For records and for pieces: no ISN below this one is free.
    lowest_free: [Isn; 2],
    /// Counts changes, so that a search can tell whether its result may be out of date.
    pub(crate) changes: u64,
    /// Counts records that moved or came back; `moved` has the latest of them.
    pub(crate) moves: u64,
    moved: VecDeque<Isn>,
    /// Counts the times that all records moved at once.
    pub(crate) compactions: u32,
    /// Hears of every change, for as long as a utility copies from the file.
    pub(crate) trail: Weak<Mutex<Trail>>,
}

impl<L: Layers> FileData<L> {
    pub(crate) fn new(
        records: L::Records,
        pieces: L::Records,
        lists: Vec<L::Lists>,
        names: Vec<FieldName>,
    ) -> Self {
        let (lists, lowest_free) = (lists.into_iter().map(List::Whole).collect(), [Isn::MIN; 2]);
        Self {
            records,
            pieces,
            lists,
            names,
            lowest_free,
            changes: 0,
            moves: 0,
            moved: VecDeque::new(),
            compactions: 0,
            trail: Weak::new(),
        }
    }

    pub(crate) fn area(&self, area: Area) -> &L::Records {
        if area == Area::Lob { &self.pieces } else { &self.records }
    }

    pub(crate) fn area_mut(&mut self, area: Area) -> &mut L::Records {
        if area == Area::Lob { &mut self.pieces } else { &mut self.records }
    }

    /// Keeps, of the present lists and the `added` ones, those that `definition` has, in its order.
    pub(crate) fn arrange_lists(&mut self, definition: &Definition, added: Vec<(FieldName, List<L::Lists>)>) {
        let mut lists: Vec<_> = self.names.drain(..).zip(self.lists.drain(..)).chain(added).collect();
        lists.retain(|(name, _)| definition.descriptors.index_of(*name).is_some());
        lists.sort_by_key(|(name, _)| definition.descriptors.index_of(*name));
        (self.names, self.lists) = lists.into_iter().unzip();
    }

    pub(crate) fn create(store: &Store, names: Vec<FieldName>) -> Result<Self> {
        let lists = names.iter().map(|_| L::Lists::create(store)).collect::<Result<_>>()?;
        Ok(Self::new(L::Records::create(store)?, L::Records::create(store)?, lists, names))
    }

    pub(crate) fn thaw(store: &Store, frozen: &Frozen, names: Vec<FieldName>) -> Result<Self> {
        let records = L::Records::open(store, &frozen.records.0)?;
        let pieces = L::Records::open(store, &frozen.pieces.0)?;
        let lists = frozen.lists.iter().map(|list| List::thaw(store, list)).collect::<Result<_>>()?;
        Ok(Self { lists, ..Self::new(records, pieces, Vec::new(), names) })
    }

    pub(crate) fn freeze(&self, checkpoint: &mut Checkpoint) -> Frozen {
        Frozen {
            records: LayerState(self.records.checkpoint(checkpoint)),
            pieces: LayerState(self.pieces.checkpoint(checkpoint)),
            lists: self.lists.iter().map(|list| list.freeze(checkpoint)).collect(),
        }
    }

    /// Makes `change`, or on failure leaves everything as it was. If even that fails, the error is
    /// [`StorageError::Stopped`] and only a restart can mend the file.
    pub(crate) fn apply(&mut self, change: &Change<'_>, damage: OnDamage) -> Result<Move> {
        let mut indexed = 0;
        let entries = DescriptorChanges::parse(change.descriptors)
            .ok_or_else(|| unreadable("bad descriptor values in the log"))?;
        let outcome = entries
            .clone()
            .try_for_each(|(name, added, key)| {
                self.index(change, name, added, key, damage)?;
                indexed += 1;
                Ok(())
            })
            .and_then(|()| self.store(change));
        if outcome.is_err() {
            for (name, added, key) in entries.take(indexed) {
                self.index(change, name, !added, key, OnDamage::BreakList)
                    .map_err(|error| StorageError::stopped(&format!("file {}", change.file), error))?;
            }
        }
        outcome
    }

    fn index(
        &mut self,
        change: &Change<'_>,
        name: FieldName,
        added: bool,
        key: &[u8],
        damage: OnDamage,
    ) -> Result<()> {
        // A descriptor may have been released since an open transaction logged a key for it.
        let Some(at) = self.list_of(name) else { return Ok(()) };
        let list = &mut self.lists[at];
        match if added { list.insert(key, change.isn) } else { list.remove(key, change.isn) } {
            Err(error @ StorageError::Damaged { .. }) if damage == OnDamage::BreakList => {
                tracing::error!(%error, "descriptor {name} of file {} must be rebuilt", change.file);
                *list = List::Broken(error.to_string());
                Ok(())
            }
            outcome => outcome.map(drop),
        }
    }

    fn store(&mut self, change: &Change<'_>) -> Result<Move> {
        let is_piece = change.area == Area::Lob;
        let records = if is_piece { &mut self.pieces } else { &mut self.records };
        let placed = match change.after {
            Some(record) => {
                let placement = records.put(change.isn, record)?;
                Move { from: placement.from, to: Some(placement.to) }
            }
            None => {
                let from = records.remove(change.isn)?;
                let lowest = &mut self.lowest_free[usize::from(is_piece)];
                *lowest = change.isn.min(*lowest);
                Move { from, to: None }
            }
        };
        self.changes += 1;
        if let Some(trail) = self.trail.upgrade() {
            trail.lock().note(change);
        }
        let is_new = change.before.is_none() && change.undoes.is_none();
        if !is_piece && !is_new && placed.to.is_some() && placed.to != placed.from {
            if self.moved.len() == REMEMBERED_MOVES {
                self.moved.pop_front();
            }
            self.moved.push_back(change.isn);
            self.moves += 1;
        }
        Ok(placed)
    }

    /// The place in `lists` of a descriptor's inverted list.
    pub(crate) fn list_of(&self, name: FieldName) -> Option<usize> {
        self.names.iter().position(|&known| known == name)
    }

    /// The records that moved since `moves` had this value, unless they are too many to remember.
    pub(crate) fn moved_since(&self, moves: u64) -> Option<impl Iterator<Item = Isn>> {
        let count = usize::try_from(self.moves.checked_sub(moves)?).ok()?;
        Some(self.moved.range(self.moved.len().checked_sub(count)?..).copied())
    }

    /// Chooses the ISN of a new record or piece. `available` refuses those that an open transaction
    /// has freed and may want back.
    pub(crate) fn choose_isn(
        &mut self,
        area: Area,
        reuse: bool,
        mut available: impl FnMut(Isn) -> bool,
    ) -> Result<Option<Isn>> {
        let is_piece = area == Area::Lob;
        let records = if is_piece { &self.pieces } else { &self.records };
        if reuse && records.count() < records.top_isn() {
            let lowest = &mut self.lowest_free[usize::from(is_piece)];
            let mut from = Some(*lowest);
            for attempt in 0..REUSE_ATTEMPTS {
                let Some(isn) = from.map(|from| records.free_isn(from)).transpose()?.flatten() else { break };
                if attempt == 0 {
                    *lowest = isn;
                }
                if isn.get() <= MAX_ISN && available(isn) {
                    return Ok(Some(isn));
                }
                from = isn.next();
            }
        }
        Ok((records.top_isn().saturating_add(1)..=MAX_ISN).filter_map(Isn::new).find(|&isn| available(isn)))
    }
}
