//! All that a command knows of its caller, who may be in another process.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::{Failure, Outcome, SecretSource};
use crate::Secret;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stream {
    Out,
    Err,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Access {
    Read,
    Replace,
}

/// Which of the caller's streams are terminals.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Terminals {
    pub(super) input: bool,
    pub(super) out: bool,
    pub(super) err: bool,
}

/// What only the caller's own process can do.
pub(super) trait Caller: Send + Sync {
    fn write(&self, stream: Stream, bytes: &[u8]) -> io::Result<()>;

    fn read(&self, bytes: &mut [u8]) -> io::Result<usize>;

    fn open(&self, path: &Path, access: Access) -> io::Result<File>;

    fn secret(&self, source: &SecretSource, prompt: &str) -> io::Result<Vec<u8>>;
}

#[derive(Clone)]
pub(super) struct Console {
    pub(super) caller: Arc<dyn Caller>,
    working_folder: Arc<Path>,
    terminals: Terminals,
    cancel: Arc<AtomicBool>,
    is_out_closed: Arc<AtomicBool>,
}

/// One of the caller's output streams. It is not buffered.
pub(super) struct Output(Console, Stream);

/// The caller's standard input. It is not buffered.
pub(super) struct Input(Console);

impl Console {
    pub(super) fn new(
        caller: Arc<dyn Caller>,
        working_folder: &Path,
        terminals: Terminals,
        cancel: Arc<AtomicBool>,
    ) -> Self {
        Self {
            caller,
            working_folder: working_folder.into(),
            terminals,
            cancel,
            is_out_closed: Arc::default(),
        }
    }

    /// For results.
    pub(super) fn out(&self) -> Output {
        Output(self.clone(), Stream::Out)
    }

    /// For progress and warnings.
    pub(super) fn err(&self) -> Output {
        Output(self.clone(), Stream::Err)
    }

    pub(super) fn input(&self) -> Input {
        Input(self.clone())
    }

    /// Writes a line of the result.
    pub(super) fn say(&self, line: impl Display) -> Outcome {
        self.out().write_all(format!("{line}\n").as_bytes()).map_err(Failure::about("standard output"))
    }

    /// Writes a line of progress or warning. Nothing fails for want of a place to put it.
    pub(super) fn note(&self, line: impl Display) {
        let _ = self.err().write_all(format!("{line}\n").as_bytes());
    }

    pub(super) fn terminals(&self) -> Terminals {
        self.terminals
    }

    /// Where a path that the caller gave leads. Files are better opened with [`open`](Self::open) and its like.
    pub(super) fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.working_folder.join(path)
    }

    /// Opens a file for reading, as the caller: with their rights, and their idea of `/dev/stdin`.
    pub(super) fn open(&self, path: &Path) -> Outcome<File> {
        self.caller.open(path, Access::Read).map_err(Failure::about(path.display()))
    }

    /// Creates or empties a file, as the caller.
    pub(super) fn create(&self, path: &Path) -> Outcome<File> {
        self.caller.open(path, Access::Replace).map_err(Failure::about(path.display()))
    }

    /// Fetches a password or cipher code. `prompt` says which, such as "Cipher code".
    pub(super) fn secret(&self, source: &SecretSource, prompt: &str) -> Outcome<Secret> {
        let bytes = self.caller.secret(source, prompt).map_err(Failure::about(source))?;
        Secret::new(bytes).map_err(Failure::about(source))
    }

    /// Set by Ctrl-C or SIGTERM, by the caller's death, and when the serving process stops.
    pub(super) fn cancel_flag(&self) -> &Arc<AtomicBool> {
        &self.cancel
    }

    pub(super) fn check_cancelled(&self) -> io::Result<()> {
        check_cancelled(&self.cancel)
    }

    pub(super) fn is_out_closed(&self) -> bool {
        self.is_out_closed.load(Ordering::Relaxed)
    }
}

/// The kind is not `Interrupted`, after which readers and writers would try again.
pub(super) fn check_cancelled(flag: &AtomicBool) -> io::Result<()> {
    if flag.load(Ordering::Relaxed) { Err(io::Error::other("cancelled")) } else { Ok(()) }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Self(console, stream) = self;
        console.caller.write(*stream, bytes).map(|()| bytes.len()).inspect_err(|error| {
            if *stream == Stream::Out && error.kind() == ErrorKind::BrokenPipe {
                console.is_out_closed.store(true, Ordering::Relaxed);
            }
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for Input {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.0.caller.read(bytes)
    }
}
