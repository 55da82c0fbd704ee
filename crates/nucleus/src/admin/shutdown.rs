//! Closing a database without cutting a transaction short.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::database::Database;
use crate::error::{Error, Result};
use crate::layers::Layers;

const POLL: Duration = Duration::from_millis(10);

impl<L: Layers> Database<L> {
    /// Lets open transactions end, and then [closes](Self::close). Users who have none get response 148
    /// from now on. Those still open after `patience` are backed out; the answer is their number.
    ///
    /// Setting `cancel` calls the shutdown off.
    pub fn shut_down(&self, patience: Duration, cancel: &AtomicBool) -> Result<usize> {
        let engine = self.engine();
        engine.is_ending.store(true, Ordering::SeqCst);
        let mut left = patience;
        loop {
            let users = engine.user_entries();
            // A user in the middle of a command may be beginning one.
            let open =
                users.iter().filter(|user| user.state.try_lock().is_none_or(|user| user.is_in_transaction()));
            let open = open.count();
            if open == 0 || left.is_zero() || !engine.is_active() {
                return self.close().map(|()| open);
            }
            if cancel.load(Ordering::Relaxed) {
                engine.is_ending.store(false, Ordering::SeqCst);
                return Err(Error::Cancelled);
            }
            std::thread::sleep(POLL);
            left = left.saturating_sub(POLL);
        }
    }
}
