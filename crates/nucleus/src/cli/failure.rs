//! How a command ends: its message and exit code.

use std::fmt::Display;

use super::Console;

/// As a shell reports a process that Ctrl-C ended.
pub(super) const CANCELLED: u8 = 130;

pub(super) type Outcome<T = ()> = Result<T, Failure>;

/// Any error converts into one with `?`.
#[derive(Debug)]
pub(super) struct Failure {
    message: Option<String>,
    code: u8,
}

impl Failure {
    pub(super) fn new(message: impl Display) -> Self {
        Self { message: Some(message.to_string()), code: 1 }
    }

    /// For `map_err`: puts a file's name or the like before the cause.
    pub(super) fn about<E: Display>(what: impl Display) -> impl FnOnce(E) -> Self {
        move |cause| Self::new(format_args!("{what}: {cause}"))
    }

    /// An end that has been explained already.
    pub(super) fn exit(code: u8) -> Self {
        Self { message: None, code }
    }
}

impl<E: std::error::Error> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::new(error)
    }
}

/// Tells the caller of a failure, and gives the exit code.
pub(super) fn conclude(outcome: Outcome, console: &Console) -> u8 {
    match outcome {
        Ok(()) => 0,
        Err(Failure { message: None, code }) => code,
        // Whoever reads the output has seen enough, as with `nucleus unload | head`.
        Err(_) if console.is_out_closed() => 0,
        Err(Failure { message: Some(message), code }) => {
            console.note(format_args!("nucleus: {message}"));
            if console.check_cancelled().is_err() { CANCELLED } else { code }
        }
    }
}
