//! What outlives a session for a user ID: its ET data, its last sequence number, and whether it
//! still has to learn of a backout.
//!
//! A record that changes this table is appended to the log under the table's lock, and replaying
//! records that it already reflects ends in the same state. A checkpoint can so copy it at any time.

use std::collections::BTreeMap;

use nucleus_protect::{EtKind, Record, UserId};
use serde::{Deserialize, Serialize};

use super::hex;

pub(crate) const NO_USER_ID: UserId = [b' '; 8];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct UserIdEntry {
    #[serde(with = "hex")]
    pub(crate) user_id: UserId,
    /// Of the last ET; 0 after CL.
    pub(crate) sequence: u32,
    #[serde(with = "hex")]
    pub(crate) data: Vec<u8>,
    /// Of the transaction that stored `data`.
    pub(crate) data_sequence: u32,
    /// The nucleus backed out a transaction, and no response 9 has said so yet.
    pub(crate) backed_out: bool,
    pub(crate) priority: u8,
    /// The session that has the ID now.
    #[serde(skip)]
    pub(crate) session: Option<u64>,
}

#[derive(Default)]
pub(crate) struct UserIds(BTreeMap<UserId, UserIdEntry>);

impl UserIds {
    pub(crate) fn new(entries: Vec<UserIdEntry>) -> Self {
        Self(entries.into_iter().map(|entry| (entry.user_id, entry)).collect())
    }

    pub(crate) fn get(&self, user_id: &UserId) -> Option<&UserIdEntry> {
        self.0.get(user_id)
    }

    pub(crate) fn entry(&mut self, user_id: UserId) -> &mut UserIdEntry {
        self.0.entry(user_id).or_insert_with(|| UserIdEntry { user_id, ..UserIdEntry::default() })
    }

    /// In ascending order of ID.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &UserIdEntry> {
        self.0.values()
    }

    /// Ends a session's claim, and forgets an ID of which nothing is left to tell.
    pub(crate) fn release(&mut self, user_id: UserId, session: u64) {
        let entry = self.entry(user_id);
        entry.session.take_if(|owner| *owner == session);
        let is_blank = entry.sequence == 0 && entry.data.is_empty() && !entry.backed_out;
        if is_blank && entry.priority == 0 && entry.session.is_none() {
            self.0.remove(&user_id);
        }
    }

    /// Takes note of the end of a transaction.
    pub(crate) fn note(&mut self, record: &Record<'_>) {
        match *record {
            Record::Et { user_id, sequence, kind, data, .. } if user_id != NO_USER_ID => {
                let entry = self.entry(user_id);
                match kind {
                    EtKind::Et => entry.sequence = sequence,
                    EtKind::Close => entry.sequence = 0,
                    EtKind::Implicit => {}
                }
                if let Some(data) = data {
                    data.clone_into(&mut entry.data);
                    entry.data_sequence = sequence;
                }
            }
            Record::Bt { user_id, automatic: true, .. } if user_id != NO_USER_ID => {
                self.entry(user_id).backed_out = true;
            }
            _ => {}
        }
    }
}
