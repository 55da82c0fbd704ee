//! The result of a search, with the place up to which it has been delivered.

use nucleus_acb::{FileNumber, Isn};
use nucleus_asso::IsnSet;

pub(crate) enum Isns {
    Ascending(IsnSet),
    /// In the order of descriptor values.
    Sorted(Vec<Isn>),
}

impl Isns {
    pub(crate) fn len(&self) -> u64 {
        match self {
            Self::Ascending(set) => set.len() as u64,
            Self::Sorted(list) => list.len() as u64,
        }
    }

    pub(crate) fn first(&self) -> Option<Isn> {
        match self {
            Self::Ascending(set) => set.first(),
            Self::Sorted(list) => list.first().copied(),
        }
    }
}

pub(crate) struct IsnList {
    pub(crate) file: FileNumber,
    pub(crate) isns: Isns,
    /// Kept whole until RC (option H), rather than only until its last ISN is delivered.
    pub(crate) saved: bool,
    /// The last ISN delivered from an ascending list; the number delivered from a sorted one.
    cursor: u32,
    memory_bytes: usize,
}

impl IsnList {
    pub(crate) fn new(file: FileNumber, isns: Isns, saved: bool) -> Self {
        let memory_bytes = match &isns {
            Isns::Ascending(set) => set.memory_bytes(),
            Isns::Sorted(list) => size_of_val(list.as_slice()),
        };
        Self { file, isns, saved, cursor: 0, memory_bytes }
    }

    pub(crate) fn memory_bytes(&self) -> usize {
        self.memory_bytes
    }

    /// The ISNs not yet delivered.
    pub(crate) fn upcoming(&self) -> impl Iterator<Item = Isn> {
        let (set, list) = match &self.isns {
            Isns::Ascending(set) => (Some(set.iter_after(self.cursor)), &[][..]),
            Isns::Sorted(list) => (None, &list[self.cursor as usize..]),
        };
        set.into_iter().flatten().chain(list.iter().copied())
    }

    /// Takes note that the next `count` ISNs, ending with `last`, have been delivered.
    pub(crate) fn advance(&mut self, count: usize, last: Isn) {
        self.cursor = match self.isns {
            Isns::Ascending(_) => last.get(),
            Isns::Sorted(_) => self.cursor + count as u32,
        };
    }

    pub(crate) fn rewind(&mut self) {
        self.cursor = 0;
    }

    /// Goes on after `isn`. False if the list is sorted by value and lacks it.
    pub(crate) fn seek_after(&mut self, isn: Isn) -> bool {
        let found = match &self.isns {
            Isns::Ascending(_) => Some(isn.get()),
            // Paging forward is the common case, and must not search the list for every page.
            Isns::Sorted(list) if list[..self.cursor as usize].last() == Some(&isn) => Some(self.cursor),
            Isns::Sorted(list) => list.iter().position(|&member| member == isn).map(|at| at as u32 + 1),
        };
        found.map(|cursor| self.cursor = cursor).is_some()
    }

    /// What the list still stands for in another search: all of a saved one, the rest of an overflow.
    pub(crate) fn to_set(&self) -> IsnSet {
        match &self.isns {
            Isns::Ascending(set) => {
                let mut set = set.clone();
                if !self.saved {
                    set.remove_up_to(self.cursor);
                }
                set
            }
            Isns::Sorted(list) if self.saved => list.iter().copied().collect(),
            Isns::Sorted(_) => self.upcoming().collect(),
        }
    }
}
