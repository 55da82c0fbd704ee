//! Where a waiting user parks.

use std::fmt;
use std::sync::{Arc, PoisonError};
use std::time::Duration;

use crate::sync::{Condvar, Mutex, lock};

/// How often a parked user is asked whether it still wants to wait.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Default)]
struct Pending {
    granted: bool,
    woken: bool,
}

#[derive(Default)]
pub(crate) struct Signal {
    pending: Mutex<Pending>,
    changed: Condvar,
}

impl Signal {
    fn raise(&self, set: impl FnOnce(&mut Pending)) {
        set(&mut lock(&self.pending));
        self.changed.notify_one();
    }

    pub(crate) fn grant(&self) {
        self.raise(|pending| pending.granted = true);
    }

    /// Forgets what an earlier wait left behind.
    pub(crate) fn reset(&self) {
        *lock(&self.pending) = Pending::default();
    }

    /// Parks until a grant, a wake-up or the poll interval. True for a grant.
    pub(crate) fn park(&self) -> bool {
        let mut pending = lock(&self.pending);
        if !pending.granted && !pending.woken {
            pending =
                self.changed.wait_timeout(pending, POLL_INTERVAL).unwrap_or_else(PoisonError::into_inner).0;
        }
        std::mem::take(&mut *pending).granted
    }
}

/// Makes a waiting [`Holder`](crate::Holder) reconsider, from any thread.
#[derive(Clone)]
pub struct Waker(pub(crate) Arc<Signal>);

impl Waker {
    /// Has the holder ask its `keep_waiting` again, if it waits. What the caller did before is visible to it.
    pub fn wake(&self) {
        self.0.raise(|pending| pending.woken = true);
    }
}

impl fmt::Debug for Waker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Waker").finish_non_exhaustive()
    }
}
