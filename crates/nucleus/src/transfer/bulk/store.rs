//! Gives records their ISNs and stores them, in the order of the input.
//!
//! A few descriptors cannot wait for the sort, and are indexed here, record by record: a hyperdescriptor,
//! whose exit is told the ISN; a unique one with XI, whose rivals have other keys; and any unique one
//! when duplicates are to be set aside.

use nucleus_acb::{Fault, Isn, Response};
use nucleus_buffers::{Definition, DerivedKind};
use nucleus_datastore::{Descriptor, DescriptorSet, Keys, release_lobs};
use nucleus_protect::Area;
use parking_lot::Mutex;

use super::compress::{Batch, Entry};
use super::index::Built;
use super::lines::LineMap;
use super::pieces::NewPieces;
use crate::commands::is_shared;
use crate::error::Result;
use crate::layers::{Layers, ListLayer, RecordLayer};
use crate::transfer::load::{Feed, Job, Refusal};
use crate::transfer::value::valid_isn;
use crate::transfer::{Flaw, Location, flaw, names};

pub(super) struct Storer<'a, L: Layers> {
    job: &'a Job<'a, L>,
    records: L::Records,
    pieces: NewPieces<'a, L>,
    /// The highest ISN that the file or this load has had.
    top_isn: u32,
    lines: LineMap,
    direct: DescriptorSet,
    /// By descriptor; `None` for one that is sorted.
    lists: Vec<Option<L::Lists>>,
    keys: Keys,
    sealed: Vec<u8>,
}

impl<'a, L: Layers> Storer<'a, L> {
    pub(super) fn new(job: &'a Job<'a, L>, pieces: &'a Mutex<L::Records>, has_rejects: bool) -> Result<Self> {
        let (store, definition) = (&job.engine.store, &job.file.definition);
        let is_direct = |descriptor: &Descriptor| match definition.fdt().get(descriptor.name) {
            Some(Definition::Derived(derived)) if matches!(derived.kind, DerivedKind::Hyper { .. }) => true,
            _ => descriptor.unique && (has_rejects || descriptor.excludes_occurrence),
        };
        let (mut direct, mut lists) = (DescriptorSet::default(), Vec::new());
        for (at, descriptor) in definition.descriptors.list().iter().enumerate() {
            lists.push(is_direct(descriptor).then(|| L::Lists::create(store)).transpose()?);
            if is_direct(descriptor) {
                direct.insert(at);
            }
        }
        let top_isn =
            if definition.settings.reuse_isns { 0 } else { job.file.content.read().records.top_isn() };
        let (records, pieces) = (L::Records::create(store)?, NewPieces::new(job, pieces));
        let (lines, keys, sealed) = Default::default();
        Ok(Self { job, records, pieces, top_isn, lines, direct, lists, keys, sealed })
    }

    /// Whether this descriptor is indexed here.
    pub(super) fn indexes(&self, descriptor: usize) -> bool {
        self.direct.contains(descriptor)
    }

    /// Returns the ISN of each entry, or `None` where it was set aside.
    pub(super) fn store(&mut self, batch: &mut Batch, feed: &mut Feed<'_, '_>) -> Result<Vec<Option<Isn>>> {
        let (store, layout) = (&self.job.engine.store, &self.job.file.definition.layout);
        let mut isns = Vec::with_capacity(batch.entries.len());
        for Entry { origin, record } in batch.entries.drain(..) {
            let stored = match record {
                Err(flaw) => Err(flaw),
                Ok((isn, bytes)) => {
                    let record = &batch.records[bytes];
                    store.reserve(16 + 2 * record.len() / store.block_size())?;
                    match self.add(isn, record) {
                        Ok(isn) => Ok(isn),
                        Err(refusal) => {
                            release_lobs(layout, record, &mut self.pieces)?;
                            Err(refusal.into_flaw(layout.fdt())?)
                        }
                    }
                }
            };
            isns.push(stored.as_ref().ok().copied());
            match stored {
                Ok(isn) => self.lines.insert(isn, origin.number),
                Err(flaw) => feed.reject(&batch.chunk, &origin, flaw)?,
            }
        }
        Ok(isns)
    }

    #[inline]
    fn add(&mut self, given: Option<Isn>, record: &[u8]) -> Result<Isn, Refusal> {
        let isn = given.or(valid_isn(self.top_isn + 1)).ok_or(Response::ISNS_EXHAUSTED)?;
        if isn.get() <= self.top_isn && self.records.position(isn)?.is_some() {
            return Err(Refusal::isn_in_use(isn));
        }
        if !self.direct.is_empty() {
            self.index(isn, record)?;
        }
        self.records.put(isn, self.job.seal(Area::Data, isn, record, &mut self.sealed)?)?;
        self.top_isn = self.top_isn.max(isn.get());
        Ok(isn)
    }

    fn index(&mut self, isn: Isn, record: &[u8]) -> Result<(), Refusal> {
        let descriptors = &self.job.file.definition.descriptors;
        descriptors.keys(record, isn, Some(&self.direct), &mut self.keys)?;
        for (at, key) in self.keys.iter() {
            let descriptor = &descriptors.list()[at];
            if let Some(list) = self.lists[at].as_ref().filter(|_| descriptor.unique)
                && is_shared(list, descriptor, key, Some(isn))?
            {
                return Err(Fault::from(Response::DUPLICATE_UNIQUE).field(descriptor.name).into());
            }
        }
        for (at, key) in self.keys.iter() {
            self.job.engine.store.reserve(16)?;
            self.lists[at].as_mut().map(|list| list.insert(key, isn)).transpose()?;
        }
        Ok(())
    }

    /// Blames the later of two records that share a unique value.
    pub(super) fn duplicate(&self, descriptor: usize, isns: [Isn; 2], feed: &Feed<'_, '_>) -> Flaw {
        let definition = &self.job.file.definition;
        let mut places = isns.map(|isn| (self.lines.line(isn), isn));
        places.sort_unstable_by_key(|&(line, _)| line.unwrap_or(u64::MAX));
        let [earlier, later] =
            places.map(|(line, isn)| line.map_or(Location::Isn(isn.get()), |line| feed.location(line)));
        let field = names::label_of(definition.fdt(), definition.descriptors.list()[descriptor].name);
        flaw(format_args!("it is unique, and {earlier} has the same value")).about(field).at(later)
    }

    pub(super) fn finish(self) -> (L::Records, Vec<Built<L>>) {
        let built =
            |(descriptor, list): (_, Option<_>)| Some(Built { descriptor, list: list?, duplicate: None });
        (self.records, self.lists.into_iter().enumerate().filter_map(built).collect())
    }
}
