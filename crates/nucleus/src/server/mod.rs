//! Serves a [`Database`] over ADATCP, the protocol of Adabas's network clients.
//!
//! The user is the connection: each has a thread and a [`Session`](crate::Session) of its own, and
//! losing it backs out the open transaction.
//!
//! ```
//! use nucleus::Database;
//! use nucleus::server::Server;
//!
//! let folder = tempfile::tempdir()?;
//! let database = Database::create(folder.path())?;
//! let server = Server::start(&database, "127.0.0.1:0")?;
//! println!("clients connect to {}", server.url());
//! server.stop();
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub(crate) mod connection;
pub(crate) mod listener;
pub(crate) mod patience;
pub(crate) mod roster;
#[cfg(feature = "tls")]
mod tls;

use std::net::{SocketAddr, TcpListener, TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use rustix::io::Errno;
use rustix::process::{Resource, getrlimit};

use self::listener::Listener;
use self::patience::Patience;
use self::roster::Roster;
#[cfg(feature = "tls")]
pub use self::tls::Tls;
use crate::database::Database;
use crate::error::{Error, Result};
use crate::layers::Layers;

/// Connections allowed beyond `NU`, for clients that have not opened their session yet or have closed it.
const SPARE_CONNECTIONS: u64 = 1024;
/// File descriptors that connections leave to the database, which must always be able to extend its log.
const SPARE_FILES: u64 = 128;
/// Connections that may wait to be accepted. The kernel may allow fewer.
const BACKLOG: i32 = 4096;
/// No command recurses deeply, and a thousand users should not reserve gigabytes.
const STACK_BYTES: usize = 512 << 10;

/// How to start a [`Server`].
#[derive(Clone, Debug)]
#[must_use]
pub struct ServerOptions {
    connect_time: Duration,
    frame_time: Duration,
    max_connections: Option<usize>,
    allows_plaintext: bool,
    #[cfg(feature = "tls")]
    tls: Option<Tls>,
}

impl Default for ServerOptions {
    fn default() -> Self {
        Self {
            connect_time: Duration::from_secs(10),
            frame_time: Duration::from_secs(30),
            max_connections: None,
            allows_plaintext: false,
            #[cfg(feature = "tls")]
            tls: None,
        }
    }
}

impl ServerOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// How long a new connection has for its TLS handshake and connect frame. The default is 10 seconds.
    pub fn connect_time(self, connect_time: Duration) -> Self {
        Self { connect_time, ..self }
    }

    /// How long a client has to finish a frame that it has begun, or to take a reply. The default is
    /// 30 seconds. Every 64 KiB that pass win back a second.
    pub fn frame_time(self, frame_time: Duration) -> Self {
        Self { frame_time, ..self }
    }

    /// The most connections at once. The default is `NU` plus 1,024, if the process may open that many
    /// files. At the limit, a newcomer takes the place of the oldest connection that has no session open.
    pub fn max_connections(self, count: usize) -> Self {
        Self { max_connections: Some(count), ..self }
    }

    /// Allows an address other than loopback without TLS, though records and passwords then cross the
    /// network in the clear.
    pub fn allow_plaintext(self, allows_plaintext: bool) -> Self {
        Self { allows_plaintext, ..self }
    }

    /// Speaks `adatcps`: TLS from the first byte.
    #[cfg(feature = "tls")]
    pub fn tls(self, tls: Tls) -> Self {
        Self { tls: Some(tls), ..self }
    }

    fn is_encrypted(&self) -> bool {
        #[cfg(feature = "tls")]
        return self.tls.is_some();
        #[cfg(not(feature = "tls"))]
        false
    }

    /// The addresses behind `HOST:PORT`, if these options allow listening there.
    pub(crate) fn resolve(&self, address: &str) -> Result<Vec<SocketAddr>> {
        let addresses: Vec<_> = address.to_socket_addrs().map_err(Error::io(address))?.collect();
        let is_local = addresses.iter().all(|address| address.ip().to_canonical().is_loopback());
        if is_local || self.is_encrypted() || self.allows_plaintext {
            return Ok(addresses);
        }
        Err(Error::Invalid(format!(
            "{address} is not a loopback address, and without TLS records and passwords would cross the \
             network in the clear; give --tls-cert and --tls-key, or accept that with --allow-plaintext"
        )))
    }

    fn capacity(&self, users: u64) -> usize {
        let files = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        let possible = files - SPARE_FILES.min(files / 2);
        if possible < users {
            tracing::warn!("NU is {users}, but the limit on open files allows only {possible} connections");
        }
        let wanted = self.max_connections.map_or(users + SPARE_CONNECTIONS, |count| count as u64);
        usize::try_from(wanted.min(possible)).unwrap_or(usize::MAX)
    }

    /// Listens on `HOST:PORT` and serves in the background. Port 0 picks a free one.
    pub fn start<L: Layers>(&self, database: &Database<L>, address: impl ToString) -> Result<Server> {
        let address = address.to_string();
        let failed = || Error::io(format!("cannot listen on {address}"));
        let socket = TcpListener::bind(&*self.resolve(&address)?).map_err(failed())?;
        rustix::net::listen(&socket, BACKLOG).map_err(Into::into).map_err(failed())?;
        let address_in_use = socket.local_addr().map_err(failed())?;

        let roster = Arc::new(Roster::default());
        let door = Door {
            database: database.clone(),
            options: Arc::new(self.clone()),
            capacity: self.capacity(database.engine().parameters.max_users),
            roster: Arc::clone(&roster),
        };
        let listener =
            Listener::start("adatcp", socket, move |socket| door.accept(socket)).map_err(failed())?;
        Ok(Server {
            address: address_in_use,
            is_encrypted: self.is_encrypted(),
            listener: Some(listener),
            roster,
        })
    }
}

/// A running server. Dropping it stops it; the database stays open.
#[derive(Debug)]
#[must_use = "dropping a server stops it"]
pub struct Server {
    address: SocketAddr,
    is_encrypted: bool,
    listener: Option<Listener>,
    roster: Arc<Roster<TcpStream>>,
}

impl Server {
    /// Starts with the default [`ServerOptions`].
    pub fn start<L: Layers>(database: &Database<L>, address: impl ToString) -> Result<Self> {
        ServerOptions::new().start(database, address)
    }

    /// The address it listens on.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// What clients connect to, such as `adatcp://127.0.0.1:60001`.
    pub fn url(&self) -> String {
        format!("{}://{}", if self.is_encrypted { "adatcps" } else { "adatcp" }, self.address)
    }

    /// The number of connections now.
    pub fn connections(&self) -> usize {
        self.roster.len()
    }

    /// Lets running commands answer, then closes every connection. When this returns, their open
    /// transactions have been backed out.
    pub fn stop(self) {}
}

impl Drop for Server {
    fn drop(&mut self) {
        self.listener = None;
        self.roster.dismiss_all();
    }
}

/// Lets connections in.
struct Door<L: Layers> {
    database: Database<L>,
    options: Arc<ServerOptions>,
    capacity: usize,
    roster: Arc<Roster<TcpStream>>,
}

impl<L: Layers> Door<L> {
    fn accept(&self, listener: &TcpListener) -> std::io::Result<()> {
        let (socket, peer) = match listener.accept() {
            Err(error) if Errno::from_io_error(&error) == Some(Errno::MFILE) && self.make_room() => {
                return Ok(());
            }
            accepted => accepted?,
        };
        if self.roster.len() >= self.capacity && !self.make_room() {
            tracing::warn!(%peer, "connection refused: all {} places are taken", self.capacity);
            return Ok(());
        }
        if let Err(error) = tune(&socket) {
            tracing::debug!(%peer, %error, "connection lost");
            return Ok(());
        }
        let seat = self.roster.admit(socket);
        let (database, options) = (self.database.clone(), Arc::clone(&self.options));
        let thread = std::thread::Builder::new().name("user".into()).stack_size(STACK_BYTES);
        let spawned = thread.spawn(move || {
            // Declared in this order so that the seat is given up last.
            let (seat, database) = (seat, database);
            let patience = Patience::new(seat.socket(), options.connect_time, options.frame_time);
            #[cfg(feature = "tls")]
            if let Some(tls) = &options.tls {
                return connection::report(&peer, tls.converse(&database, &seat, &patience));
            }
            connection::report(&peer, connection::converse(&database, &seat, &patience, &mut &patience));
        });
        spawned.map(drop).inspect_err(|_| _ = self.make_room())
    }

    fn make_room(&self) -> bool {
        let is_open = |session| {
            let entry = self.database.engine().users.get(&session).map(|entry| Arc::clone(&entry));
            // A locked user is in the middle of a command.
            entry.is_some_and(|entry| entry.state.try_lock().is_none_or(|user| user.is_open))
        };
        self.roster.evict(is_open)
    }
}

/// Replies leave at once, and a client whose machine has vanished is noticed within two minutes.
fn tune(socket: &TcpStream) -> std::io::Result<()> {
    use rustix::net::sockopt;

    socket.set_nonblocking(false)?;
    socket.set_nodelay(true)?;
    sockopt::set_socket_keepalive(socket, true)?;
    sockopt::set_tcp_keepidle(socket, Duration::from_secs(60))?;
    sockopt::set_tcp_keepintvl(socket, Duration::from_secs(10))?;
    Ok(sockopt::set_tcp_keepcnt(socket, 6)?)
}
