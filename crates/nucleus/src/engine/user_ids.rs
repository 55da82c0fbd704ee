//! What outlives a session for a user ID: its ET data, its last sequence number, and whether it
//! still has to learn of a backout.
//!
//! A record that changes this table is appended to the log under the table's lock, and replaying
//! records that it already reflects ends in the same state. A checkpoint can so copy it at any time.

use std::collections::BTreeMap;

use nucleus_blocks::StorageError;
use nucleus_protect::{EtKind, Record, UserId};
use serde::{Deserialize, Serialize};

use super::catalog::CatalogChange;
use super::{Engine, hex};
use crate::error::{Error, Outcome};
use crate::layers::Layers;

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
    /// The session that had it at the last automatic backout.
    #[serde(skip)]
    pub(crate) backed_out_in: Option<u64>,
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

    /// Gives the ID to `session`, unless another has it.
    pub(crate) fn claim(&mut self, user_id: UserId, session: u64) -> Option<&UserIdEntry> {
        let entry = self.entry(user_id);
        (*entry.session.get_or_insert(session) == session).then_some(entry)
    }

    /// Takes note of the end of a transaction.
    pub(crate) fn note(&mut self, record: &Record<'_>) {
        match *record {
            Record::Et { user_id, sequence, kind, data, .. } if user_id != NO_USER_ID => {
                let entry = self.entry(user_id);
                // A restore backs out what was open at the backup, and the log may then commit it after all.
                entry.backed_out = false;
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
                let entry = self.entry(user_id);
                (entry.backed_out, entry.backed_out_in) = (true, entry.session);
            }
            _ => {}
        }
    }
}

impl<L: Layers> Engine<L> {
    /// Notes that a user ID is getting the response 9 for its backout, so that it gets no second one.
    /// With a `session`, only that session's own backout counts.
    pub(crate) fn tell_of_backout(&self, user_id: UserId, session: Option<u64>) -> Outcome {
        if self.copies.is_following() {
            // Only the primary's log may say so.
            return Ok(());
        }
        let is_news = self.user_ids.lock().0.get_mut(&user_id).is_some_and(|entry| {
            session.is_none_or(|_| entry.backed_out_in == session) && std::mem::take(&mut entry.backed_out)
        });
        match is_news.then(|| self.log_catalog_change(&CatalogChange::Told { user_id })) {
            Some(Err(Error::Storage(error @ StorageError::Stopped { .. }))) => Err(error.into()),
            // On a full disk, a second 9 is the lesser evil.
            _ => Ok(()),
        }
    }
}
