//! The connections of the process: one for each identity, architecture and database, from its first
//! call to its CL.
//!
//! The table is locked only to find a session, never during a call.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, TryLockError};

use nucleus_acb::{Acbx, Architecture, Buffer, ByteOrder, Command, DirectCall, Fault, Response};

use super::identity::{self, Identity};
use super::settings;
use crate::{ConnectOptions, Connection};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    /// A forked child must not talk on the sockets that it inherited.
    process_id: u32,
    identity: Identity,
    /// A server learns it when the connection begins.
    architecture: Architecture,
    database_id: u32,
}

static SESSIONS: Mutex<BTreeMap<Key, Arc<Mutex<Connection>>>> = Mutex::new(BTreeMap::new());

fn table() -> MutexGuard<'static, BTreeMap<Key, Arc<Mutex<Connection>>>> {
    SESSIONS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs a call on the session of this thread's current identity. The program's numbers are in
/// `byte_order`, but those of `acbx` have been made native.
pub(super) fn call(acbx: &mut Acbx, buffers: &mut [Buffer<'_>], byte_order: ByteOrder) -> Result<(), Fault> {
    let architecture = Architecture { byte_order, charset: acbx.charset() };
    let identity = identity::current().ok_or(Response::NOT_ACTIVE)?;
    let (key, session, timeout) = settings::database(acbx.database_id, |database_id, urls, timeout| {
        let key = Key { process_id: std::process::id(), identity, architecture, database_id };
        let new = || Arc::new(Mutex::new(Connection::unconnected(urls.to_vec(), options(key))));
        (key, Arc::clone(table().entry(key).or_insert_with(new)), timeout)
    })
    .ok_or(Response::NOT_ACTIVE)?;

    let mut connection = match session.try_lock() {
        Ok(connection) => connection,
        Err(TryLockError::WouldBlock) => return Err(Response::CALL_IN_PROGRESS.into()),
        Err(TryLockError::Poisoned(poisoned)) => {
            session.clear_poison();
            let mut connection = poisoned.into_inner();
            connection.abandon();
            connection
        }
    };
    connection.set_reply_timeout(timeout);
    let response = connection.call(acbx, buffers);
    if let Some(error) = connection.last_error().filter(|_| std::env::var_os("NUCLEUS_LINK_TRACE").is_some())
    {
        settings::warn(format_args!("database {}: response {response}: {error}", key.database_id));
    }
    if response.is_ok() && acbx.buffer_usage().command() == Some(Command::CL) {
        let mut table = table();
        // A third reference is another thread about to call, which then begins the next session.
        if Arc::strong_count(&session) == 2 {
            table.remove(&key);
        }
    }
    Ok(())
}

/// Closes the connections of an identity that nobody can use again. The servers back out what is open.
pub(super) fn end_all(identity: Identity) {
    table().retain(|key, _| key.identity != identity);
}

fn options(Key { identity, architecture, .. }: Key) -> ConnectOptions {
    let mut options =
        ConnectOptions::from_env().identity(identity.user, identity.node).architecture(architecture);
    options.identity.process_id = identity.process_id;
    options.identity.timestamp = identity.timestamp;
    options
}
