//! The connections of a listener, so that they can be counted, evicted and closed.
//!
//! Invariant: a connection is on the roster exactly as long as its thread holds the [`Seat`].

use std::collections::BTreeMap;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::net::{RecvFlags, Shutdown, recv, shutdown};

/// How long a dismissed connection has to deliver its last reply.
const GRACE: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub(crate) struct Roster<S> {
    /// By order of arrival.
    guests: Mutex<BTreeMap<u64, Arc<Guest<S>>>>,
    arrivals: AtomicU64,
    departure: Condvar,
}

#[derive(Debug)]
pub(crate) struct Guest<S> {
    pub(crate) socket: S,
    /// The number of its session, or 0 before it has connected.
    pub(crate) session: AtomicU64,
    dismissed: AtomicBool,
}

pub(crate) struct Seat<S> {
    roster: Arc<Roster<S>>,
    number: u64,
    pub(crate) guest: Arc<Guest<S>>,
}

impl<S> Default for Roster<S> {
    fn default() -> Self {
        Self { guests: Mutex::default(), arrivals: AtomicU64::new(0), departure: Condvar::new() }
    }
}

impl<S: AsFd> Roster<S> {
    pub(crate) fn len(&self) -> usize {
        self.guests.lock().len()
    }

    pub(crate) fn admit(self: &Arc<Self>, socket: S) -> Seat<S> {
        let guest = Arc::new(Guest { socket, session: AtomicU64::new(0), dismissed: AtomicBool::new(false) });
        let number = self.arrivals.fetch_add(1, Ordering::Relaxed);
        self.guests.lock().insert(number, Arc::clone(&guest));
        Seat { roster: Arc::clone(self), number, guest }
    }

    /// Closes the oldest connection that has no open session, if there is one, and waits for it to leave.
    /// Those that never connected go first.
    pub(crate) fn evict(&self, is_open: impl Fn(u64) -> bool) -> bool {
        let mut guests = self.guests.lock();
        let sessions = || {
            let staying = guests.iter().filter(|(_, guest)| !guest.is_dismissed());
            staying.map(|(&number, guest)| (number, guest.session.load(Ordering::Relaxed)))
        };
        let silent = sessions().find(|&(_, session)| session == 0);
        let Some((number, _)) = silent.or_else(|| sessions().find(|&(_, session)| !is_open(session))) else {
            return false;
        };
        guests[&number].dismiss(Shutdown::Both);
        self.departure.wait_while_for(&mut guests, |guests| guests.contains_key(&number), GRACE);
        true
    }

    /// Returns when all have left.
    pub(crate) fn dismiss_all(&self) {
        let mut guests = self.guests.lock();
        guests.values().for_each(|guest| guest.dismiss(Shutdown::Read));
        self.departure.wait_while_for(&mut guests, |guests| !guests.is_empty(), GRACE);
        guests.values().for_each(|guest| guest.dismiss(Shutdown::Both));
        self.departure.wait_while(&mut guests, |guests| !guests.is_empty());
    }
}

impl<S: AsFd> Guest<S> {
    fn dismiss(&self, how: Shutdown) {
        self.dismissed.store(true, Ordering::Relaxed);
        let _ = shutdown(&self.socket, how);
    }

    pub(crate) fn is_dismissed(&self) -> bool {
        self.dismissed.load(Ordering::Relaxed)
    }

    /// Whether the other end is still there, without taking any of its bytes.
    pub(crate) fn is_present(&self) -> bool {
        // Peeking cannot see an end that lies behind unread bytes, such as TLS's farewell.
        #[cfg(target_os = "linux")]
        let mut ends = [PollFd::new(&self.socket, PollFlags::RDHUP)];
        #[cfg(not(target_os = "linux"))]
        let mut ends = [PollFd::new(&self.socket, PollFlags::HUP)];
        !self.is_dismissed()
            && poll(&mut ends, Some(&Timespec::default())) != Ok(1)
            && recv(&self.socket, &mut [0], RecvFlags::PEEK | RecvFlags::DONTWAIT) != Ok((0, 0))
    }
}

impl<S> Seat<S> {
    pub(crate) fn socket(&self) -> &S {
        &self.guest.socket
    }
}

impl<S> Drop for Seat<S> {
    fn drop(&mut self) {
        self.roster.guests.lock().remove(&self.number);
        self.roster.departure.notify_all();
    }
}
