//! Who is calling. Each thread is a user of its own until it adopts another identity.
//!
//! ```text
//! 0 u16 level   2 u16 size   4 node (8)   12 user (8)   20 u32 process ID   24 u64 timestamp (level 3)
//! ```

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::SystemTime;

use nucleus_acb::ByteOrder;

use super::sessions;
use crate::options::padded;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Identity {
    pub(super) node: [u8; 8],
    pub(super) user: [u8; 8],
    pub(super) process_id: u32,
    pub(super) timestamp: u64,
}

impl Identity {
    pub(super) fn length(level: u16) -> usize {
        if level >= 3 { 32 } else { 24 }
    }

    /// `bytes` has the [`length`](Self::length) of its level.
    pub(super) fn decode(bytes: &[u8]) -> Self {
        Self {
            node: padded(&bytes[4..]),
            user: padded(&bytes[12..]),
            process_id: ByteOrder::NATIVE.read_u32(&bytes[20..]),
            timestamp: bytes.get(24..32).map_or(0, |timestamp| ByteOrder::NATIVE.read_u64(timestamp)),
        }
    }

    /// The identity at level 3, if that fits `room` bytes. Level 2 could not tell two threads apart.
    pub(super) fn encode(&self, room: usize) -> Option<Vec<u8>> {
        let (level, size) = (3u16.to_ne_bytes(), 32u16.to_ne_bytes());
        let (process_id, timestamp) = (self.process_id.to_ne_bytes(), self.timestamp.to_ne_bytes());
        let bytes = [&level[..], &size, &self.node, &self.user, &process_id, &timestamp].concat();
        (bytes.len() <= room).then_some(bytes)
    }

    /// An identity that no other thread has: its timestamp is unique in the process.
    fn unique() -> Self {
        static LATEST: AtomicU64 = AtomicU64::new(0);
        let now = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_micros() as u64);
        LATEST.fetch_max(now, Ordering::Relaxed);
        let host = std::fs::read_to_string("/etc/hostname").unwrap_or_default();
        Self {
            node: padded(host.trim().as_bytes()),
            user: padded(std::env::var("USER").unwrap_or_default().as_bytes()),
            process_id: std::process::id(),
            timestamp: LATEST.fetch_add(1, Ordering::Relaxed),
        }
    }
}

/// The identity that a thread is born with.
struct Own {
    identity: Identity,
    /// Once the program knows the identity, another thread may carry its sessions on.
    shared: Cell<bool>,
}

impl Drop for Own {
    fn drop(&mut self) {
        if !self.shared.get() {
            sessions::end_all(self.identity);
        }
    }
}

thread_local! {
    static OWN: Own = Own { identity: Identity::unique(), shared: Cell::new(false) };
    static ADOPTED: Cell<Option<Identity>> = const { Cell::new(None) };
}

/// `None` only while the thread is ending.
pub(super) fn current() -> Option<Identity> {
    ADOPTED.get().or_else(|| OWN.try_with(|own| own.identity).ok())
}

/// The current identity, for the program to keep.
pub(super) fn share() -> Option<Identity> {
    if ADOPTED.get().is_none() {
        OWN.try_with(|own| own.shared.set(true)).ok()?;
    }
    current()
}

pub(super) fn adopt(identity: Option<Identity>) -> Option<()> {
    ADOPTED.try_with(|adopted| adopted.set(identity)).ok()
}
