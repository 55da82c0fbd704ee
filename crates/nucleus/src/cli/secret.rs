//! Where a password or cipher code comes from. It is never an argument, which every user could read.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::atomic::AtomicBool;

use rustix::termios::{LocalModes, OptionalActions, tcgetattr, tcsetattr};

use super::local::await_input;

/// Far more than a secret has, so that one which is too long is refused rather than cut.
const LINE_BYTES: usize = 4096;

/// Spelled `prompt`, `file:PATH` (its first line) or `env:NAME`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum SecretSource {
    Prompt,
    File(PathBuf),
    Variable(String),
}

impl FromStr for SecretSource {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.split_once(':') {
            None if text == "prompt" => Ok(Self::Prompt),
            Some(("file", path)) => Ok(Self::File(path.into())),
            Some(("env", name)) => Ok(Self::Variable(name.into())),
            _ => Err("say where the secret is: prompt, file:PATH or env:NAME"),
        }
    }
}

impl std::fmt::Display for SecretSource {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Prompt => formatter.write_str("prompt"),
            Self::File(path) => write!(formatter, "file:{}", path.display()),
            Self::Variable(name) => write!(formatter, "env:{name}"),
        }
    }
}

impl SecretSource {
    /// In the caller's process only.
    pub(super) fn fetch(&self, prompt: &str, cancel: &AtomicBool) -> io::Result<Vec<u8>> {
        match self {
            Self::Prompt => ask(prompt, cancel),
            Self::File(path) => first_line(&File::open(path)?, cancel),
            Self::Variable(name) => std::env::var_os(name)
                .map(OsStringExt::into_vec)
                .ok_or_else(|| io::Error::other("the variable is not set")),
        }
    }
}

fn ask(prompt: &str, cancel: &AtomicBool) -> io::Result<Vec<u8>> {
    let terminal = File::options().read(true).write(true).open("/dev/tty");
    let mut terminal =
        terminal.map_err(|_| io::Error::other("there is no terminal; use file:PATH or env:NAME"))?;
    let usual = tcgetattr(&terminal)?;
    let mut silent = usual.clone();
    silent.local_modes = usual.local_modes.difference(LocalModes::ECHO) | LocalModes::ECHONL;
    tcsetattr(&terminal, OptionalActions::Now, &silent)?;
    let line = write!(terminal, "{prompt}: ").and_then(|()| first_line(&terminal, cancel));
    tcsetattr(&terminal, OptionalActions::Now, &usual)?;
    line
}

/// Reads no further than the line's end, in case more follows on a pipe.
fn first_line(mut source: &File, cancel: &AtomicBool) -> io::Result<Vec<u8>> {
    let (mut line, mut byte) = (Vec::new(), [0]);
    while line.len() < LINE_BYTES {
        await_input(source, cancel)?;
        if source.read(&mut byte)? == 0 || byte == *b"\n" {
            break;
        }
        line.extend(byte);
    }
    line.pop_if(|last| *last == b'\r');
    Ok(line)
}
