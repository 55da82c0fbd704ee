//! A socket that waits for ever between frames, but only so long within one.
//!
//! Waiting uses up a frame's time, and bytes that pass win it back, though never beyond the full
//! allowance. A frame that arrives or leaves in one piece costs one system call and never reads the clock.

use std::cell::Cell;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::net::{RecvFlags, SendFlags, recv, send};

/// A transfer that keeps up this rate never runs out of time.
const BYTES_PER_SECOND: u64 = 64 << 10;

#[cfg(target_os = "linux")]
const SEND: SendFlags = SendFlags::DONTWAIT.union(SendFlags::NOSIGNAL);
#[cfg(not(target_os = "linux"))]
const SEND: SendFlags = SendFlags::DONTWAIT;

pub(crate) struct Patience<'s> {
    socket: BorrowedFd<'s>,
    frame_time: Duration,
    /// The time left for the frame under way, or `None` between frames.
    left: Cell<Option<Duration>>,
}

impl<'s> Patience<'s> {
    /// The first frame is due within `connect_time`, whether it has begun or not.
    pub(crate) fn new(socket: &'s impl AsFd, connect_time: Duration, frame_time: Duration) -> Self {
        Self { socket: socket.as_fd(), frame_time, left: Cell::new(Some(connect_time)) }
    }

    /// Starts afresh, for a frame that `has_begun` or for one that may take its time to.
    pub(crate) fn renew(&self, has_begun: bool) {
        self.left.set(has_begun.then_some(self.frame_time));
    }

    fn transfer(
        &self,
        ready: PollFlags,
        mut attempt: impl FnMut() -> rustix::io::Result<usize>,
    ) -> io::Result<usize> {
        let mut left = self.left.get().unwrap_or(self.frame_time);
        loop {
            match attempt() {
                Ok(count) => {
                    let earned = Duration::from_micros(count as u64 * 1_000_000 / BYTES_PER_SECOND);
                    self.left.set(Some(left.saturating_add(earned).min(self.frame_time).max(left)));
                    return Ok(count);
                }
                Err(Errno::AGAIN) => left = self.wait(ready, left)?,
                Err(Errno::INTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
    }

    /// Gives what remains of the time that was `left`.
    fn wait(&self, ready: PollFlags, left: Duration) -> io::Result<Duration> {
        let started = Instant::now();
        match poll(
            &mut [PollFd::from_borrowed_fd(self.socket, ready)],
            Timespec::try_from(left).ok().as_ref(),
        ) {
            Ok(0) => Err(io::Error::new(ErrorKind::TimedOut, "the client took too long over a frame")),
            Ok(_) | Err(Errno::INTR) => Ok(left.saturating_sub(started.elapsed())),
            Err(error) => Err(error.into()),
        }
    }
}

impl Read for &Patience<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let flags = if self.left.get().is_some() { RecvFlags::DONTWAIT } else { RecvFlags::empty() };
        self.transfer(PollFlags::IN, || recv(self.socket, &mut *bytes, flags).map(|(count, _)| count))
    }
}

impl Write for &Patience<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.transfer(PollFlags::OUT, || send(self.socket, bytes, SEND))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
