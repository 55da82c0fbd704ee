//! The serving process's end: runs each caller's utility on a thread of its own.

use std::ffi::OsStr;
use std::fs::{File, Permissions};
use std::io::{self, ErrorKind};
use std::net::Shutdown;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use clap::Parser;
use parking_lot::Mutex;
use rustix::net::{AddressFamily, RecvFlags, SocketAddrUnix, SocketType};

use super::message::{MAX_BYTES, Message, Tag, malformed, receive, send};
use super::{SOCKET_FILE, with_address};
use crate::Database;
use crate::cli::console::{Access, Caller, Stream, Terminals};
use crate::cli::failure::conclude;
use crate::cli::{Arguments, Console, Failure, Kind, Outcome, SecretSource};
use crate::server::connection;
use crate::server::listener::Listener;
use crate::server::patience::Patience;
use crate::server::roster::{Guest, Roster, Seat};

/// Takes utilities until it is dropped, which cancels those that are running and waits for them.
pub(in crate::cli) struct Host {
    path: PathBuf,
    listener: Option<Listener>,
    roster: Arc<Roster<UnixStream>>,
}

impl Host {
    /// `database` is open in `folder`, so a socket that lies there is left from a crash.
    pub(in crate::cli) fn start(database: &Database, folder: &Path) -> Outcome<Self> {
        let path = folder.join(SOCKET_FILE);
        let roster = Arc::new(Roster::default());
        let (database, guests) = (database.clone(), Arc::clone(&roster));
        let accept = move |listener: &UnixListener| {
            let (socket, _) = listener.accept()?;
            socket.set_nonblocking(false)?;
            let (seat, database) = (guests.admit(socket), database.clone());
            let attend = move || connection::report(&SOCKET_FILE, attend(&database, &seat));
            std::thread::Builder::new().name("utility".into()).spawn(attend).map(drop)
        };
        let _ = std::fs::remove_file(&path);
        let listener =
            with_address(folder, bind).and_then(|socket| Listener::start("utilities", socket, accept));
        let listener = listener.map_err(Failure::about(path.display()))?;
        Ok(Self { path, listener: Some(listener), roster })
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.path);
        self.listener = None;
        self.roster.dismiss_all();
    }
}

/// Nobody can connect before `listen`, and by then the socket is its owner's alone.
fn bind(address: &Path) -> io::Result<UnixListener> {
    let socket = rustix::net::socket(AddressFamily::UNIX, SocketType::STREAM, None)?;
    rustix::net::bind(&socket, &SocketAddrUnix::new(address)?)?;
    std::fs::set_permissions(address, Permissions::from_mode(0o600))?;
    rustix::net::listen(&socket, 128)?;
    Ok(socket.into())
}

fn attend(database: &Database, seat: &Seat<UnixStream>) -> io::Result<()> {
    let socket = seat.socket();
    let mut first = [0];
    rustix::io::retry_on_intr(|| rustix::net::recv(socket, &mut first, RecvFlags::PEEK))?;
    if first != [Tag::Invoke as u8] {
        let patience = Patience::new(socket, Duration::MAX, Duration::MAX);
        return connection::converse(database, seat, &patience, &mut &patience);
    }

    let invocation = receive(socket)?;
    let mut words = invocation.bytes.split(|&byte| byte == 0).map(OsStr::from_bytes);
    let (release, working_folder) = words.next().zip(words.next()).ok_or_else(malformed)?;
    let is_terminal = |bit: u8| invocation.detail >> bit & 1 == 1;
    let terminals = Terminals { input: is_terminal(0), out: is_terminal(1), err: is_terminal(2) };
    let (cancel, (post, answers)) = (Arc::new(AtomicBool::new(false)), channel());
    let caller = Remote { guest: Arc::clone(&seat.guest), answers: Mutex::new(answers) };
    let console = Console::new(Arc::new(caller), working_folder.as_ref(), terminals, Arc::clone(&cancel));

    std::thread::scope(|scope| {
        std::thread::Builder::new().name("caller".into()).spawn_scoped(scope, move || {
            while receive(socket).is_ok_and(|answer| post.send(answer).is_ok()) {}
            cancel.store(true, Ordering::Relaxed);
        })?;
        let outcome = catch_unwind(AssertUnwindSafe(|| run(database, release, words, &console)))
            .unwrap_or_else(|_| {
                Err(Failure::new("the utility failed from a fault in Nucleus; see the server's log"))
            });
        let sent = send(socket, Tag::Exit, conclude(outcome, &console), &[], None);
        let _ = socket.shutdown(Shutdown::Both);
        sent
    })
}

fn run<'w>(
    database: &Database,
    release: &OsStr,
    words: impl Iterator<Item = &'w OsStr>,
    console: &Console,
) -> Outcome {
    let own = env!("CARGO_PKG_VERSION");
    if release != own {
        return Err(Failure::new(format_args!(
            "the server is release {own}, and this command is {}",
            release.display()
        )));
    }
    let words: Vec<_> = words.collect();
    match Arguments::try_parse_from(&words)?.command.kind() {
        Kind::Utility(utility) => {
            tracing::info!("utility: {}", words[1..].join(OsStr::new(" ")).display());
            utility.run(database, console)
        }
        Kind::Standalone(_) => Err(Failure::new("that command does not run in a server")),
    }
}

struct Remote {
    guest: Arc<Guest<UnixStream>>,
    /// Locked from a request to its answer.
    answers: Mutex<Receiver<Message>>,
}

impl Remote {
    fn ask(&self, tag: Tag, detail: u8, bytes: &[u8]) -> io::Result<Message> {
        let answers = self.answers.lock();
        let answer =
            send(&self.guest.socket, tag, detail, bytes, None).ok().and_then(|()| answers.recv().ok());
        match answer {
            None => Err(io::Error::other("cancelled")),
            Some(answer) if answer.tag == Tag::Done => Ok(answer),
            Some(Message { detail, bytes, .. }) => {
                let kind = if detail == 1 { ErrorKind::BrokenPipe } else { ErrorKind::Other };
                Err(io::Error::new(kind, String::from_utf8_lossy(&bytes)))
            }
        }
    }
}

impl Caller for Remote {
    fn write(&self, stream: Stream, bytes: &[u8]) -> io::Result<()> {
        bytes.chunks(MAX_BYTES).try_for_each(|chunk| self.ask(Tag::Write, stream as u8, chunk).map(drop))
    }

    fn read(&self, bytes: &mut [u8]) -> io::Result<usize> {
        let input = self.ask(Tag::Read, 0, &(bytes.len().min(MAX_BYTES) as u32).to_le_bytes())?.bytes;
        bytes.get_mut(..input.len()).ok_or_else(malformed)?.copy_from_slice(&input);
        Ok(input.len())
    }

    fn open(&self, path: &Path, access: Access) -> io::Result<File> {
        self.ask(Tag::Open, access as u8, path.as_os_str().as_bytes())?.file.ok_or_else(malformed)
    }

    fn secret(&self, source: &SecretSource, prompt: &str) -> io::Result<Vec<u8>> {
        Ok(self.ask(Tag::Secret, 0, format!("{source}\0{prompt}").as_bytes())?.bytes)
    }
}
