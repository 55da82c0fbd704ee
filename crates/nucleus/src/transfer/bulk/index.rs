//! The threads that sort the keys of a bulk load and build its inverted lists, within `LS` in all.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, channel, sync_channel};
use std::thread::Scope;
use std::time::Duration;

use nucleus_acb::Isn;
use nucleus_asso::ListBuilder;
use nucleus_blocks::{StorageError, Store};
use nucleus_datastore::DescriptorSet;

use super::compress::KeyColumn;
use super::{lost, spawn};
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::layers::{Layers, ListLayer};
use crate::transfer::Event;
use crate::transfer::load::Job;
use crate::transfer::options::Watch;

/// Descriptors differ in cost, so each has a thread, up to here, and the scheduler evens them out.
const MAX_THREADS: usize = 16;
const QUEUED: usize = 8;
const REPORT_INTERVAL: Duration = Duration::from_millis(50);

pub(super) struct Built<L: Layers> {
    pub(super) descriptor: usize,
    pub(super) list: L::Lists,
    /// Of the pairs of records that share a unique value, the one whose higher ISN is lowest.
    pub(super) duplicate: Option<[Isn; 2]>,
}

enum Order {
    /// For the thread's builder with this index, with the ISN of each entry of the batch.
    Push(usize, KeyColumn, Arc<Vec<Option<Isn>>>),
    Build,
}

#[derive(Default)]
struct Shared {
    written: AtomicU64,
    is_abandoned: AtomicBool,
}

impl Shared {
    /// False once the load has been abandoned.
    fn advance(&self, entries: u64) -> bool {
        self.written.fetch_add(entries, Relaxed);
        !self.is_abandoned.load(Relaxed)
    }
}

/// Dropping it ends the threads.
pub(super) struct Indexers<L: Layers> {
    /// Dealt out to the threads in turn.
    descriptors: Vec<usize>,
    /// All the builders, in a load without threads.
    own: Vec<Builder>,
    orders: Vec<SyncSender<Order>>,
    results: Receiver<Result<Built<L>, StorageError>>,
    shared: Arc<Shared>,
    pushed: u64,
}

struct Builder {
    descriptor: usize,
    is_unique: bool,
    keys: ListBuilder,
}

impl<L: Layers> Indexers<L> {
    pub(super) fn start<'scope>(
        scope: &'scope Scope<'scope, '_>,
        job: &'scope Job<'_, L>,
        sorted: &DescriptorSet,
    ) -> Result<Self> {
        let (engine, all) = (job.engine, &job.file.definition.descriptors);
        let descriptors: Vec<_> = sorted.iter().collect();
        let memory =
            usize::try_from(engine.parameters.sort_bytes).unwrap_or(usize::MAX) / descriptors.len().max(1);
        let builder = |&descriptor: &usize| Builder {
            descriptor,
            is_unique: all.list()[descriptor].unique,
            keys: ListBuilder::new(&engine.store, Arc::clone(&engine.disk), memory),
        };
        let threads = if job.threads == 1 { 0 } else { descriptors.len().min(MAX_THREADS) };
        let own = descriptors.iter().filter(|_| threads == 0).map(builder).collect();
        let ((done, results), shared) = (channel(), Arc::<Shared>::default());
        let mut orders = Vec::new();
        for thread in 0..threads {
            let mut builders: Vec<_> = descriptors[thread..].iter().step_by(threads).map(builder).collect();
            let ((to, queue), done, shared) = (sync_channel(QUEUED), done.clone(), Arc::clone(&shared));
            spawn(scope, move || {
                // Nobody listens once the load has failed.
                match gather(&mut builders, &queue) {
                    Ok(true) => {
                        let built = builders
                            .into_iter()
                            .map_while(|it| it.build(&engine.store, |more| shared.advance(more)).transpose());
                        built.for_each(|built| drop(done.send(built)));
                    }
                    Ok(false) => {}
                    Err(error) => drop(done.send(Err(error))),
                }
            })?;
            orders.push(to);
        }
        Ok(Self { descriptors, own, orders, results, shared, pushed: 0 })
    }

    pub(super) fn push(&mut self, columns: &mut [KeyColumn], isns: Vec<Option<Isn>>) -> Result<()> {
        let (isns, threads) = (Arc::new(isns), self.orders.len());
        for (turn, &descriptor) in self.descriptors.iter().enumerate() {
            let keys = columns[descriptor].take();
            self.pushed += keys.len() as u64;
            match self.own.get_mut(turn) {
                Some(builder) => builder.push(&keys, &isns)?,
                None => self.send(turn % threads, Order::Push(turn / threads, keys, Arc::clone(&isns)))?,
            }
        }
        Ok(())
    }

    /// A thread that has gone has said why.
    fn send(&self, thread: usize, order: Order) -> Result<()> {
        let cause =
            |gone| self.results.try_iter().find_map(Result::err).map_or_else(|| lost(gone), Into::into);
        self.orders[thread].send(order).map_err(cause)
    }

    pub(super) fn finish(mut self, engine: &Engine<L>, watch: &mut Watch<'_>) -> Result<Vec<Built<L>>> {
        (0..self.orders.len()).try_for_each(|thread| self.send(thread, Order::Build))?;
        let mut lists = Vec::new();
        let (mut done, total) = (0, self.pushed);
        for builder in std::mem::take(&mut self.own) {
            let advance = |more| {
                done += more;
                watch.advance(Event::Indexed { done, total }).is_ok()
            };
            lists.push(builder.build(&engine.store, advance)?.ok_or(Error::Cancelled)?);
        }
        while lists.len() < self.descriptors.len() {
            engine.check_active()?;
            watch.advance(Event::Indexed { done: self.shared.written.load(Relaxed), total })?;
            match self.results.recv_timeout(REPORT_INTERVAL) {
                Err(RecvTimeoutError::Timeout) => {}
                built => lists.push(built.map_err(lost)??),
            }
        }
        Ok(lists)
    }
}

impl<L: Layers> Drop for Indexers<L> {
    fn drop(&mut self) {
        self.shared.is_abandoned.store(true, Relaxed);
    }
}

/// Takes keys until it is told to build, or the load ends without that.
fn gather(builders: &mut [Builder], queue: &Receiver<Order>) -> Result<bool, StorageError> {
    for order in queue {
        let Order::Push(builder, keys, isns) = order else { return Ok(true) };
        builders[builder].push(&keys, &isns)?;
    }
    Ok(false)
}

impl Builder {
    fn push(&mut self, keys: &KeyColumn, isns: &[Option<Isn>]) -> Result<(), StorageError> {
        keys.iter().try_for_each(|(entry, key)| isns[entry].map_or(Ok(()), |isn| self.keys.push(key, isn)))
    }

    /// `None` if `advance`, which hears how many more entries are written, says not to go on.
    fn build<L: Layers>(
        self,
        store: &Store,
        mut advance: impl FnMut(u64) -> bool,
    ) -> Result<Option<Built<L>>, StorageError> {
        let (mut duplicate, mut reported) = (None::<[Isn; 2]>, 0);
        let on_shared = |_: &[u8], isns: &[Isn]| {
            if let (true, &[first, second, ..]) = (self.is_unique, isns)
                && duplicate.is_none_or(|[_, known]| second < known)
            {
                duplicate = Some([first, second]);
            }
        };
        let list = self.keys.finish_with(on_shared, |written, _| {
            let more = written - std::mem::replace(&mut reported, written);
            if advance(more) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        let list = list.map(|list| L::Lists::adopt(store, list)).transpose()?;
        Ok(list.map(|list| Built { descriptor: self.descriptor, list, duplicate }))
    }
}
