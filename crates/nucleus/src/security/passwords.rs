//! Passwords and protection levels.
//!
//! Files and fields have a read and an update level from 0 (open) to 15 (closed to all). A password
//! has such a pair, up to 14, for each file it covers, and reaches what is at or below its own.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::Salt;
use crate::engine::hex;
use crate::error::{Error, Result};

/// A read and an update level: the protection of a file or field, or the permission of a password.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Levels {
    read: u8,
    update: u8,
}

impl Levels {
    /// The level that no password reaches.
    pub const CLOSED: u8 = 15;

    /// Levels from 0 to [`CLOSED`](Self::CLOSED).
    pub fn new(read: u8, update: u8) -> Result<Self> {
        if read.max(update) > Self::CLOSED {
            return Err(Error::Invalid(format!("levels run from 0 to {}", Self::CLOSED)));
        }
        Ok(Self { read, update })
    }

    /// The level for reading and searching.
    pub fn read(self) -> u8 {
        self.read
    }

    /// The level for adding, changing and deleting.
    pub fn update(self) -> u8 {
        self.update
    }

    /// The higher of each level.
    pub(crate) fn max(self, other: Self) -> Self {
        Self { read: self.read.max(other.read), update: self.update.max(other.update) }
    }

    /// What a read of something with these levels demands.
    pub(crate) fn for_reading(self) -> Self {
        Self { update: 0, ..self }
    }

    /// What an update of something with these levels demands.
    pub(crate) fn for_updating(self) -> Self {
        Self { read: 0, ..self }
    }

    pub(crate) fn reaches(self, demand: Self) -> bool {
        self.max(demand) == self
    }
}

impl fmt::Display for Levels {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "read {}, update {}", self.read, self.update)
    }
}

/// The protection of one file and its fields.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Protection {
    pub(crate) file: Levels,
    /// Elementary fields by short name. What is derived from a field shares its levels.
    pub(crate) fields: BTreeMap<String, Levels>,
}

/// Every password of a database.
///
/// A call brings a password and no name, so all share the database's salt: one slow hash finds the entry.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Passwords {
    #[serde(with = "hex")]
    pub(crate) salt: Salt,
    /// By the name under which the DBA manages them.
    pub(crate) entries: BTreeMap<String, Password>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Password {
    #[serde(with = "hex")]
    pub(crate) hash: PasswordHash,
    pub(crate) permissions: BTreeMap<u16, Levels>,
}

pub(crate) type PasswordHash = [u8; 32];

impl Passwords {
    pub(crate) fn find(&self, hash: &PasswordHash) -> Option<&Password> {
        self.entries.values().find(|password| password.hash == *hash)
    }
}
