//! A thread that accepts connections until it is dropped, whatever errors it meets.

use std::io::{self, ErrorKind};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::thread::JoinHandle;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, poll};

/// The pause after a failure, so that a lack of descriptors or threads does not become a busy loop.
const PAUSE: Duration = Duration::from_millis(50);

#[derive(Debug)]
pub(crate) struct Listener {
    /// Shutting this down wakes the thread.
    alarm: UnixStream,
    thread: Option<JoinHandle<()>>,
}

impl Listener {
    /// Calls `accept` whenever a connection is waiting on `socket`, which it makes non-blocking.
    pub(crate) fn start<S: AsFd + Send + 'static>(
        name: &str,
        socket: S,
        mut accept: impl FnMut(&S) -> io::Result<()> + Send + 'static,
    ) -> io::Result<Self> {
        rustix::io::ioctl_fionbio(&socket, true)?;
        let (alarm, bell) = UnixStream::pair()?;
        let thread = std::thread::Builder::new().name(name.into()).spawn(move || {
            let mut is_failing = false;
            loop {
                let mut waits = [PollFd::new(&bell, PollFlags::IN), PollFd::new(&socket, PollFlags::IN)];
                let waited = poll(&mut waits, None);
                if !waits[0].revents().is_empty() {
                    return;
                }
                match waited.map_err(io::Error::from).and_then(|_| accept(&socket)) {
                    Ok(()) => is_failing = false,
                    Err(error) if is_passing(&error) => {}
                    Err(error) => {
                        if !std::mem::replace(&mut is_failing, true) {
                            tracing::warn!(%error, "cannot accept connections for now");
                        }
                        std::thread::sleep(PAUSE);
                    }
                }
            }
        })?;
        Ok(Self { alarm, thread: Some(thread) })
    }
}

fn is_passing(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted | ErrorKind::ConnectionAborted)
}

impl Drop for Listener {
    fn drop(&mut self) {
        let _ = self.alarm.shutdown(std::net::Shutdown::Both);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
