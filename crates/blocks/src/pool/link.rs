//! The word that leads from a RABN to its frame: an address with two flags in its low bits.
//!
//! It changes only under the pool's lock, except that any user may clear `COLD`.

use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::{Address, Hazard};

/// Not used since the clock hand passed. The flag is inverted so that a hit has nothing to write.
const COLD: usize = 1;
/// The frame is dirty already and nobody else needs its present contents.
const WRITABLE: usize = 2;

#[derive(Default)]
pub(crate) struct Link(AtomicPtr<u8>);

/// What a link held before it was taken away.
pub(super) struct Unlinked(*mut u8);

#[inline]
fn address(word: *mut u8) -> Option<Address> {
    NonNull::new(word.map_addr(|bits| bits & !(COLD | WRITABLE))).map(Address)
}

impl Link {
    /// The frame, which then stays as long as `hazard` announces it. `None` sends the caller to the pool.
    #[inline]
    pub(crate) fn protect(&self, hazard: &Hazard, for_writing: bool) -> Option<Address> {
        let word = self.0.load(Relaxed);
        let frame = address(word).filter(|_| !for_writing || word.addr() & WRITABLE != 0)?;
        hazard.announce(frame);
        let unchanged = if word.addr() & COLD == 0 {
            self.0.load(SeqCst) == word
        } else {
            self.0.compare_exchange(word, word.map_addr(|bits| bits & !COLD), SeqCst, Relaxed).is_ok()
        };
        unchanged.then_some(frame)
    }

    /// The frame of a moment ago: good for a prefetch and nothing else.
    #[inline]
    pub(crate) fn peek(&self) -> Option<Address> {
        address(self.0.load(Relaxed))
    }

    /// A block that was only read in starts cold, so that a scan does not displace what is in real use.
    pub(super) fn set(&self, frame: Address, writable: bool) {
        self.0.store(frame.0.as_ptr().map_addr(|bits| bits | if writable { WRITABLE } else { COLD }), SeqCst);
    }

    pub(super) fn take(&self) -> Unlinked {
        Unlinked(self.0.swap(ptr::null_mut(), SeqCst))
    }

    pub(super) fn restore(&self, unlinked: Unlinked, keep_writable: bool) {
        self.0.store(unlinked.0.map_addr(|bits| if keep_writable { bits } else { bits & !WRITABLE }), SeqCst);
    }

    pub(super) fn make_read_only(&self) {
        self.0.fetch_and(!WRITABLE, SeqCst);
    }

    /// Marks the frame cold, and tells whether it was so already.
    pub(super) fn cool(&self) -> bool {
        self.0.fetch_or(COLD, Relaxed).addr() & COLD != 0
    }

    pub(super) fn copy(&self) -> Self {
        Self(AtomicPtr::new(self.0.load(Relaxed)))
    }
}
