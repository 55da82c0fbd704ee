//! The caller's end: hands over its arguments, then does what the utility asks of its console.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, ErrorKind};
use std::net::Shutdown;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::retry_on_intr;

use super::message::{MAX_BYTES, Message, Tag, malformed, receive, send};
use crate::cli::console::{Access, Stream};
use crate::cli::local::await_input;
use crate::cli::{Console, Failure, Outcome};

/// Has the serving process run this process's arguments.
pub(in crate::cli) fn hand_over(socket: UnixStream, console: &Console) -> Outcome {
    match relay(&socket, console) {
        Ok(0) => Ok(()),
        Ok(code) => Err(Failure::exit(code)),
        Err(error) => {
            console.note(format_args!("nucleus: the server went away before the command had ended: {error}"));
            Err(Failure::exit(1))
        }
    }
}

fn relay(socket: &UnixStream, console: &Console) -> io::Result<u8> {
    let terminals = console.terminals();
    let terminals = u8::from(terminals.input) | u8::from(terminals.out) << 1 | u8::from(terminals.err) << 2;
    let head = [OsString::from(env!("CARGO_PKG_VERSION")), console.path("").into()];
    let words: Vec<_> = head.into_iter().chain(std::env::args_os()).map(OsStringExt::into_vec).collect();
    send(socket, Tag::Invoke, terminals, &words.join(&0), None)?;

    let ending = (socket.try_clone()?, Arc::clone(console.cancel_flag()));
    std::thread::Builder::new().spawn(move || cancel_at_end(&ending.0, &ending.1))?;

    let mut is_cancelled = false;
    loop {
        if !is_cancelled && await_input(socket, console.cancel_flag()).is_err() {
            // The utility still gets to say how far it came.
            is_cancelled = true;
            let _ = socket.shutdown(Shutdown::Write);
        }
        let request = receive(socket)?;
        if request.tag == Tag::Exit {
            return Ok(request.detail);
        }
        let answer = perform(&request, console);
        if console.check_cancelled().is_err() {
            continue;
        }
        // A server that is stopping takes no answers, but still has its last words to say.
        let _ = match answer {
            Ok((bytes, file)) => send(socket, Tag::Done, 0, &bytes, file.as_ref()),
            Err(error) => {
                let is_broken_pipe = error.kind() == ErrorKind::BrokenPipe;
                send(socket, Tag::Failed, is_broken_pipe.into(), error.to_string().as_bytes(), None)
            }
        };
    }
}

/// Ends a wait for the caller's input once the server has hung up.
fn cancel_at_end(socket: &UnixStream, cancel: &AtomicBool) {
    if retry_on_intr(|| poll(&mut [PollFd::new(socket, PollFlags::HUP)], None)).is_ok() {
        cancel.store(true, Ordering::Relaxed);
    }
}

fn perform(request: &Message, console: &Console) -> io::Result<(Vec<u8>, Option<File>)> {
    let (caller, bytes) = (&console.caller, request.bytes.as_slice());
    match request.tag {
        Tag::Write => {
            caller
                .write(if request.detail == Stream::Out as u8 { Stream::Out } else { Stream::Err }, bytes)?;
            Ok((Vec::new(), None))
        }
        Tag::Read => {
            let wanted = u32::from_le_bytes(bytes.try_into().map_err(|_| malformed())?);
            let mut input = vec![0; MAX_BYTES.min(wanted as usize)];
            let count = caller.read(&mut input)?;
            input.truncate(count);
            Ok((input, None))
        }
        Tag::Open => {
            let accesses = [Access::Read, Access::Replace];
            let access =
                accesses.into_iter().find(|&access| access as u8 == request.detail).ok_or_else(malformed)?;
            Ok((Vec::new(), Some(caller.open(OsStr::from_bytes(bytes).as_ref(), access)?)))
        }
        Tag::Secret => {
            let (source, prompt) =
                str::from_utf8(bytes).ok().and_then(|text| text.split_once('\0')).ok_or_else(malformed)?;
            Ok((caller.secret(&source.parse().map_err(io::Error::other)?, prompt)?, None))
        }
        Tag::Invoke | Tag::Done | Tag::Failed | Tag::Exit => Err(malformed()),
    }
}
