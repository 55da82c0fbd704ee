//! The pieces of a bulk load's large objects, which all its threads store in one place.

use nucleus_acb::{Fault, Isn, Response};
use nucleus_blocks::StorageError;
use nucleus_datastore::{LobSink, LobSource, RecordError};
use nucleus_protect::Area;
use parking_lot::Mutex;

use crate::commands::Pieces;
use crate::layers::{Layers, RecordLayer};
use crate::transfer::load::Job;
use crate::transfer::value::valid_isn;

pub(super) struct NewPieces<'a, L: Layers> {
    job: &'a Job<'a, L>,
    records: &'a Mutex<L::Records>,
    /// Those of the record being compressed.
    stored: Vec<Isn>,
    sealed: Vec<u8>,
}

impl<'a, L: Layers> NewPieces<'a, L> {
    pub(super) fn new(job: &'a Job<'a, L>, records: &'a Mutex<L::Records>) -> Self {
        Self { job, records, stored: Vec::new(), sealed: Vec::new() }
    }

    pub(super) fn begin_record(&mut self) {
        self.stored.clear();
    }

    /// Removes the pieces of a record that was refused.
    pub(super) fn forget_record(&mut self) -> Result<(), StorageError> {
        self.stored.drain(..).try_for_each(|isn| self.records.lock().remove(isn).map(drop))
    }

    fn put(&mut self, records: &mut L::Records, isn: Isn, piece: &[u8]) -> Result<(), RecordError> {
        let store = &self.job.engine.store;
        store.reserve(16 + 2 * piece.len() / store.block_size())?;
        records.put(isn, self.job.seal(Area::Lob, isn, piece, &mut self.sealed)?)?;
        Ok(())
    }
}

impl<L: Layers> LobSource for NewPieces<'_, L> {
    fn read(&self, isn: Isn, piece: &mut Vec<u8>) -> Result<(), RecordError> {
        Pieces::<L> { records: &self.records.lock(), cipher: self.job.cipher }.read(isn, piece)
    }
}

impl<L: Layers> LobSink for NewPieces<'_, L> {
    fn store(&mut self, piece: &[u8]) -> Result<Isn, RecordError> {
        let mut records = self.records.lock();
        let isn = valid_isn(records.top_isn() + 1).ok_or(Fault::from(Response::ISNS_EXHAUSTED))?;
        self.put(&mut records, isn, piece)?;
        self.stored.push(isn);
        Ok(isn)
    }

    fn replace(&mut self, isn: Isn, piece: &[u8]) -> Result<(), RecordError> {
        self.put(&mut self.records.lock(), isn, piece)
    }

    fn remove(&mut self, isn: Isn) -> Result<(), RecordError> {
        Ok(self.records.lock().remove(isn).map(drop)?)
    }
}
