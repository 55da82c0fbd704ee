//! The console of this process.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use signal_hook::consts::{SIGINT, SIGTERM};

use super::SecretSource;
use super::console::{Access, Caller, Console, Stream, Terminals, check_cancelled};
use super::failure::CANCELLED;

/// A signal may go to another thread, so a waiting one looks at the flag this often.
const GLANCE: Timespec = Timespec { tv_sec: 0, tv_nsec: 100_000_000 };

struct Local {
    cancel: Arc<AtomicBool>,
}

/// The first Ctrl-C or SIGTERM sets the cancel flag. A second ends the process at once, which is as
/// safe as any crash.
pub(super) fn console() -> Console {
    let cancel = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        let registered =
            signal_hook::flag::register_conditional_shutdown(signal, CANCELLED.into(), Arc::clone(&cancel))
                .and_then(|_| signal_hook::flag::register(signal, Arc::clone(&cancel)));
        if let Err(error) = registered {
            tracing::warn!(%error, "cannot catch signal {signal}");
        }
    }
    let terminals = Terminals {
        input: io::stdin().is_terminal(),
        out: io::stdout().is_terminal(),
        err: io::stderr().is_terminal(),
    };
    let working_folder = std::env::current_dir().unwrap_or_default();
    Console::new(Arc::new(Local { cancel: Arc::clone(&cancel) }), &working_folder, terminals, cancel)
}

/// Waits until there is something to read, or fails once `cancel` is set.
pub(super) fn await_input(source: impl AsFd, cancel: &AtomicBool) -> io::Result<()> {
    loop {
        check_cancelled(cancel)?;
        match poll(&mut [PollFd::new(&source, PollFlags::IN)], Some(&GLANCE)) {
            Ok(0) | Err(Errno::INTR) => {}
            // Ctrl-C also ends whoever feeds a pipe. That is not the end of the input.
            other => return check_cancelled(cancel).and(other.map(drop).map_err(Into::into)),
        }
    }
}

impl Caller for Local {
    fn write(&self, stream: Stream, bytes: &[u8]) -> io::Result<()> {
        match stream {
            Stream::Out => io::stdout().write_all(bytes).and_then(|()| io::stdout().flush()),
            Stream::Err => io::stderr().write_all(bytes),
        }
    }

    fn read(&self, bytes: &mut [u8]) -> io::Result<usize> {
        await_input(io::stdin(), &self.cancel)?;
        Ok(rustix::io::read(io::stdin(), bytes)?)
    }

    fn open(&self, path: &Path, access: Access) -> io::Result<File> {
        match access {
            Access::Read => File::open(path),
            Access::Replace => File::create(path),
        }
    }

    fn secret(&self, source: &SecretSource, prompt: &str) -> io::Result<Vec<u8>> {
        source.fetch(prompt, &self.cancel)
    }
}
