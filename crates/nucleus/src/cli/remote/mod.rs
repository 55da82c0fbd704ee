//! Utilities on a running database, through a Unix socket in its folder that only its owner can open.
//!
//! The caller sends its arguments. The serving process runs the utility, with a console that asks the
//! caller for each write, read, file and secret, and ends by sending the exit code. The caller cancels
//! by shutting down its sending side, so dying cancels too.
//!
//! A connection that starts with an ADATCP frame is an ordinary user's instead.

mod caller;
mod host;
mod message;

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::path::Path;

pub(super) use self::caller::hand_over;
pub(super) use self::host::Host;

const SOCKET_FILE: &str = "nucleus.sock";
/// What a socket address holds on every Unix.
const ADDRESS_BYTES: usize = 100;

pub(super) fn connect(folder: &Path) -> io::Result<UnixStream> {
    with_address(folder, |address| UnixStream::connect(address))
}

/// Gives `act` a path to the folder's socket that is short enough to be an address.
fn with_address<T>(folder: &Path, act: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    let path = folder.join(SOCKET_FILE);
    if path.as_os_str().len() <= ADDRESS_BYTES {
        return act(&path);
    }
    let folder = File::open(folder)?;
    act(Path::new(&format!("/proc/self/fd/{}/{SOCKET_FILE}", folder.as_raw_fd())))
}
