//! The hold queue: who holds which record, and who waits for it.
//!
//! Taking and releasing a hold that nobody waits for is one compare-and-swap in a lock-free hash trie,
//! whose memory is reclaimed by epochs. Only a user that must wait, and the user who hands a hold over to
//! it, take a mutex.
//!
//! - Shared holds are compatible only with each other.
//! - Waiters are served in order: a holder that upgrades, then higher priority, then arrival. A released
//!   hold passes straight to them, so a newcomer cannot slip in between.
//! - A wait that would close a cycle fails for the user who asks, and for no other.
//!
//! Keys are opaque, but neighbours are cheapest: 32 consecutive keys of one holder share an entry.
//!
//! ```
//! use nucleus_hold::{Busy, HoldQueue, Mode};
//!
//! let queue = HoldQueue::new();
//! let (mut ann, mut bob) = (queue.holder(1), queue.holder(2));
//! ann.try_acquire(42, Mode::Exclusive)?;
//! assert_eq!(bob.try_acquire(42, Mode::Shared), Err(Busy { holder: 1 }));
//!
//! let waiting = std::thread::spawn(move || bob.acquire(42, Mode::Shared, &mut || true));
//! ann.release_all();
//! assert_eq!(waiting.join().unwrap(), Ok(None));
//! # Ok::<(), Busy>(())
//! ```

mod claim;
mod holder;
mod node;
mod queue;
mod signal;
mod sync;
mod trie;
mod waiting;

pub use holder::{Busy, Holder, WaitError};
pub use queue::{Hold, HoldQueue, Waiter};
pub use signal::Waker;

/// How a key is held. The stronger mode is the greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Mode {
    /// Others may hold the key shared as well.
    Shared,
    /// Nobody else holds the key.
    Exclusive,
}
