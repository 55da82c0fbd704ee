//! The Associator: for each value of a descriptor, the ISNs of the records that have it.
//!
//! An [`InvertedList`] maps keys, which are opaque byte strings in the descriptor's order, to ISNs. A search
//! turns lists into [`IsnSet`]s and combines them; a load makes a list with a [`ListBuilder`]. The crate knows
//! nothing of fields, records or transactions, and takes no lock: readers share a `&`, the writer has the `&mut`.
//!
//! ```
//! use nucleus_acb::Isn;
//! use nucleus_asso::InvertedList;
//! use nucleus_blocks::{SimDisk, Store, StoreOptions};
//!
//! let store = Store::create(SimDisk::new(1).shared(), &StoreOptions::default())?;
//! let (mut city, mut department) = (InvertedList::create(&store)?, InvertedList::create(&store)?);
//! for (isn, lives, works) in [(1, "OSLO", "SALES"), (2, "LIMA", "SALES"), (3, "OSLO", "LEGAL")] {
//!     let isn = Isn::new(isn).unwrap();
//!     city.insert(lives.as_bytes(), isn)?;
//!     department.insert(works.as_bytes(), isn)?;
//! }
//!
//! assert_eq!(city.summary(b"OSLO")?.map(|oslo| oslo.count), Some(2));
//! let found = department.intersect(b"SALES", &city.isns(b"OSLO")?)?;
//! assert_eq!(found.iter().map(Isn::get).collect::<Vec<_>>(), [1]);
//! # Ok::<(), nucleus_blocks::StorageError>(())
//! ```

#![deny(unsafe_code)]

mod builder;
mod container;
mod limits;
mod list;
mod posting;
mod prefetch;
mod set;
mod tree;

use std::ops::Bound;

pub use builder::{ListBuilder, SPILL_FILE_PREFIX};
pub use list::{InvertedList, ListStatistics, Take};
pub use posting::Summary;
pub use set::{IsnCollector, IsnSet, Isns};

/// The lowest and the highest key of interest. A range whose ends cross is empty.
pub type KeyRange<'a> = (Bound<&'a [u8]>, Bound<&'a [u8]>);

/// The order in which keys, and the ISNs of each key, are visited.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    /// Lowest first.
    Ascending,
    /// Highest first.
    Descending,
}
