//! An inverted list that may be broken.
//!
//! A list can be remade from the records, so damage in it must not hold up a restart or a backout.
//! When one of those cannot change a list, the list is given up whole: from then on, and across
//! restarts, whoever reads it gets the damage as an error, and changes pass it by until it is rebuilt.

use std::ops::ControlFlow;

use nucleus_acb::Isn;
use nucleus_blocks::{Checkpoint, StorageError, Store};
use serde::{Deserialize, Serialize};

use crate::engine::hex;
use crate::layers::{Direction, InvertedList, IsnCollector, IsnSet, KeyRange, ListLayer, Summary, Take};

type Result<T> = std::result::Result<T, StorageError>;

pub(crate) enum List<I> {
    Whole(I),
    /// With the damage that broke it.
    Broken(String),
}

/// A [`List`] in a checkpoint.
#[derive(Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum FrozenList {
    Whole(#[serde(with = "hex")] Vec<u8>),
    Broken { broken_by: String },
}

impl<I: ListLayer> List<I> {
    pub(crate) fn thaw(store: &Store, frozen: &FrozenList) -> Result<Self> {
        match frozen {
            FrozenList::Broken { broken_by } => Ok(Self::Broken(broken_by.clone())),
            FrozenList::Whole(state) => match Self::open(store, state) {
                Err(damage @ StorageError::Damaged { .. }) => Ok(Self::Broken(damage.to_string())),
                opened => opened,
            },
        }
    }

    pub(crate) fn freeze(&self, checkpoint: &mut Checkpoint) -> FrozenList {
        match self {
            Self::Whole(_) => FrozenList::Whole(self.checkpoint(checkpoint)),
            Self::Broken(damage) => FrozenList::Broken { broken_by: damage.clone() },
        }
    }

    #[inline]
    pub(crate) fn whole(&self) -> Result<&I> {
        match self {
            Self::Whole(list) => Ok(list),
            Self::Broken(damage) => Err(broken(damage)),
        }
    }
}

#[cold]
fn broken(damage: &str) -> StorageError {
    let cause = format!("it is unusable until `nucleus rebuild` remakes it, because {damage}");
    StorageError::io("inverted list", std::io::Error::new(std::io::ErrorKind::InvalidData, cause))
}

macro_rules! read_if_whole {
    ($(fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {$(
        #[inline]
        fn $name(&self, $($argument: $type),*) -> Result<$result> {
            self.whole()?.$name($($argument),*)
        }
    )*};
}

impl<I: ListLayer> ListLayer for List<I> {
    fn create(store: &Store) -> Result<Self> {
        I::create(store).map(Self::Whole)
    }

    fn open(store: &Store, state: &[u8]) -> Result<Self> {
        I::open(store, state).map(Self::Whole)
    }

    fn adopt(store: &Store, built: InvertedList) -> Result<Self> {
        I::adopt(store, built).map(Self::Whole)
    }

    fn checkpoint(&self, checkpoint: &mut Checkpoint) -> Vec<u8> {
        self.whole().map(|list| list.checkpoint(checkpoint)).unwrap_or_default()
    }

    #[inline]
    fn insert(&mut self, key: &[u8], isn: Isn) -> Result<bool> {
        if let Self::Whole(list) = self { list.insert(key, isn) } else { Ok(false) }
    }

    #[inline]
    fn remove(&mut self, key: &[u8], isn: Isn) -> Result<bool> {
        if let Self::Whole(list) = self { list.remove(key, isn) } else { Ok(false) }
    }

    read_if_whole! {
        fn summary(key: &[u8]) -> Option<Summary>;
        fn values(
            range: KeyRange<'_>,
            direction: Direction,
            visit: impl FnMut(&[u8], Summary) -> ControlFlow<()>
        ) -> ();
        fn entries(
            range: KeyRange<'_>,
            direction: Direction,
            after: Option<(&[u8], Isn)>,
            visit: impl FnMut(&[u8], Isn) -> ControlFlow<()>
        ) -> ();
        fn isns(key: &[u8]) -> IsnSet;
        fn intersect(key: &[u8], isns: &IsnSet) -> IsnSet;
        fn collect(range: KeyRange<'_>, take: impl FnMut(&[u8]) -> Take, collector: &mut IsnCollector) -> ();
        fn estimate(range: KeyRange<'_>) -> u64;
        fn verify() -> ();
    }
}
