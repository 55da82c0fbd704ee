//! Hazard pointers: how a thread keeps a frame from being evicted without writing to shared memory.
//!
//! A user announces the frame in a cache line of its own and then checks that the frame is still linked.
//! The evictor unlinks the frame and then looks through the announcements. All four steps are
//! sequentially consistent, so at least one side sees the other.
//!
//! Unlike an epoch, an announcement holds back one frame only. A scan that keeps a block while it reads
//! a million others, or a thread that is descheduled, cannot make the pool grow.

use std::cell::Cell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Release, SeqCst};

use crossbeam_utils::CachePadded;
use parking_lot::Mutex;

use super::Address;

struct Slot {
    announced: AtomicUsize,
    /// The next slot on the same thread's idle list.
    next_idle: Cell<Option<&'static Slot>>,
}

// SAFETY: only the thread that owns a slot touches `next_idle`. A `Hazard` is not `Send`, and slots
// change threads only through the registry's lock.
unsafe impl Sync for Slot {}

/// Slots are never freed; those of ended threads are used again.
struct Registry {
    all: Vec<&'static Slot>,
    spare: Vec<&'static Slot>,
}

static REGISTRY: Mutex<Registry> = Mutex::new(Registry { all: Vec::new(), spare: Vec::new() });

thread_local! {
    // Apart from `RETURN_AT_EXIT`, because a local without a destructor needs no check on access.
    static IDLE: Cell<Option<&'static Slot>> = const { Cell::new(None) };
    static RETURN_AT_EXIT: ReturnAtExit = const { ReturnAtExit };
}

struct ReturnAtExit;

impl Drop for ReturnAtExit {
    fn drop(&mut self) {
        REGISTRY.lock().spare.extend(std::iter::successors(IDLE.take(), |slot| slot.next_idle.take()));
    }
}

#[cold]
fn adopt_slot() -> &'static Slot {
    // This fails only in the destructor of another thread-local. The slot is then never used again.
    let _ = RETURN_AT_EXIT.try_with(|_| ());
    let mut registry = REGISTRY.lock();
    registry.spare.pop().unwrap_or_else(|| {
        let slot = Slot { announced: AtomicUsize::new(0), next_idle: Cell::new(None) };
        let slot: &'static Slot = Box::leak(Box::new(CachePadded::new(slot)));
        registry.all.push(slot);
        slot
    })
}

/// The right to announce one frame.
pub(crate) struct Hazard {
    slot: &'static Slot,
    not_send: std::marker::PhantomData<*const ()>,
}

impl Hazard {
    #[inline]
    pub(crate) fn new() -> Self {
        let slot = IDLE.get().unwrap_or_else(adopt_slot);
        IDLE.set(slot.next_idle.get());
        Self { slot, not_send: std::marker::PhantomData }
    }

    #[inline]
    pub(super) fn announce(&self, frame: Address) {
        self.slot.announced.store(frame.0.addr().get(), SeqCst);
    }
}

impl Drop for Hazard {
    #[inline]
    fn drop(&mut self) {
        self.slot.announced.store(0, Release);
        self.slot.next_idle.set(IDLE.replace(Some(self.slot)));
    }
}

/// The frames that were announced at one moment, in all pools.
pub(super) struct Announced(Vec<usize>);

impl Announced {
    pub(super) fn now() -> Self {
        let registry = REGISTRY.lock();
        let mut frames: Vec<_> =
            registry.all.iter().map(|slot| slot.announced.load(SeqCst)).filter(|&at| at != 0).collect();
        frames.sort_unstable();
        Self(frames)
    }

    pub(super) fn contains(&self, frame: Address) -> bool {
        self.0.binary_search(&frame.0.addr().get()).is_ok()
    }
}
