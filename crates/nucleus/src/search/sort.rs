//! Ordering ISNs by the values of their records, for S2 and S9.

use nucleus_acb::{Fault, FieldName, Isn, Response};
use nucleus_asso::IsnSet;
use nucleus_datastore::KeyReader;

use super::Search;
use crate::commands::Access;
use crate::error::{Failure, Outcome};
use crate::layers::Layers;

/// What Additions 1 asks for.
pub(crate) struct SortOrder {
    /// Major key first.
    readers: Vec<KeyReader>,
    descending: bool,
}

impl SortOrder {
    /// `None` for ISN order.
    pub(crate) fn parse<L: Layers>(
        file: &Access<L>,
        additions1: [u8; 8],
        descending: bool,
    ) -> Outcome<Option<Self>> {
        let used = additions1.iter().rposition(|&byte| byte != b' ' && byte != 0).map_or(0, |last| last + 1);
        if additions1[..used] == *b"ISN" {
            return Ok(None);
        }
        let mut readers = Vec::new();
        for name in additions1[..used.max(1)].chunks(2) {
            let name = name.try_into().ok().and_then(FieldName::new).ok_or(Response::DESCRIPTOR_INVALID)?;
            let reader = KeyReader::new(&file.definition.descriptors, name);
            let reader = reader.ok_or(Fault::from(Response::DESCRIPTOR_INVALID).field(name))?;
            file.allow_reading(file.definition.levels(reader.fields()))?;
            readers.push(reader);
        }
        Ok(Some(Self { readers, descending }))
    }
}

/// A record in the sort.
struct Entry {
    /// The first bytes of the key, which decide most comparisons without a cache miss.
    head: u64,
    /// Where the rest of the key lies.
    start: usize,
    length: u32,
    isn: Isn,
}

impl<L: Layers> Search<'_, L> {
    /// Ties go by ascending ISN. Records that are gone are left out.
    pub(crate) fn sort(&self, isns: &IsnSet, order: &mut SortOrder) -> Outcome<Vec<Isn>> {
        // The keys may take several times the space of the list that results.
        let space =
            self.engine.parameters.sort_bytes.max(self.engine.parameters.work_bytes).saturating_mul(4);
        let (mut entries, mut tails, mut key) = (Vec::new(), Vec::new(), Vec::new());
        self.for_each_record(isns.iter(), |isn, record| {
            key.clear();
            order.readers.iter_mut().try_for_each(|reader| reader.lowest(record, isn, &mut key))?;
            key.resize(key.len().max(8), 0);
            let (head, tail) = key.split_at(8);
            let head = head.iter().fold(0, |head, &byte| head << 8 | u64::from(byte));
            entries.push(Entry { head, start: tails.len(), length: tail.len() as u32, isn });
            tails.extend_from_slice(tail);
            let is_too_big = (size_of_val(&entries[..]) + tails.len()) as u64 > space;
            if is_too_big { Err(Failure::from(Response::NO_SPACE_TO_BUILD_LIST)) } else { Ok(()) }
        })?;
        let tail = |entry: &Entry| &tails[entry.start..][..entry.length as usize];
        entries.sort_unstable_by(|a, b| {
            let by_value = a.head.cmp(&b.head).then_with(|| tail(a).cmp(tail(b)));
            if order.descending { by_value.reverse() } else { by_value }.then(a.isn.cmp(&b.isn))
        });
        Ok(entries.iter().map(|entry| entry.isn).collect())
    }
}
