//! From records of one file to the records of another that share a value with them.
//!
//! A coupling keeps no lists of its own: it is followed through the descriptor's, so it costs updates nothing.

use std::collections::BTreeSet;

use nucleus_acb::{FieldName, Response};
use nucleus_asso::{IsnCollector, IsnSet};
use nucleus_buffers::Comparator;
use nucleus_datastore::{KeyRanges, KeyReader};

use super::{Search, invalid};
use crate::error::Outcome;
use crate::layers::{Layers, RecordLayer};

impl<L: Layers> Search<'_, L> {
    fn reader(&self, name: FieldName, offset: usize) -> Outcome<KeyReader> {
        let reader =
            KeyReader::new(&self.file.definition.descriptors, name).ok_or(invalid(Some(name), offset))?;
        self.file.allow_reading(self.file.definition.levels(reader.fields()))?;
        Ok(reader)
    }

    /// The records of this file whose `own` field has a value that `theirs` has in one of `other`'s `hits`.
    /// `offset` is where the search buffer asks for it.
    pub(crate) fn coupled(
        &self,
        own: FieldName,
        other: &Search<'_, L>,
        theirs: FieldName,
        hits: &IsnSet,
        offset: usize,
    ) -> Outcome<IsnSet> {
        let (mut target, mut source) = (self.reader(own, offset)?, other.reader(theirs, offset)?);
        if !target.is_comparable(&source) {
            return Err(invalid(Some(own), offset));
        }
        let (mut values, mut bytes) = (BTreeSet::new(), 0);
        other.for_each_record(hits.iter(), |isn, record| {
            for key in source.keys(record, isn)? {
                if !values.contains(key) {
                    bytes += (key.len() + 2 * size_of::<Vec<u8>>()) as u64;
                    values.insert(key.to_vec());
                }
            }
            if bytes > self.engine.parameters.work_bytes {
                Err(Response::NO_SPACE_TO_BUILD_LIST.into())
            } else {
                Ok(())
            }
        })?;
        let adopted = values.into_iter().map(|key| Ok(target.adopt(&source, &key)?.to_vec()));
        let values: BTreeSet<Vec<u8>> = adopted.collect::<Outcome<_>>()?;

        let mut found = IsnCollector::new(self.file.read()?.records.top_isn());
        if let Some(list) = target.descriptor() {
            for key in &values {
                self.collect(list, &KeyRanges::from_comparator(Comparator::Eq, key), None, &mut found)?;
                self.check_time()?;
            }
        } else if self.engine.parameters.nondescriptor_searches {
            self.for_every_record(|isn, record| {
                if target.keys(record, isn)?.any(|key| values.contains(key)) {
                    found.insert(isn);
                }
                Ok(())
            })?;
        } else {
            return Err(Response::NONDESCRIPTOR_SEARCH.into());
        }
        Ok(found.finish())
    }
}
