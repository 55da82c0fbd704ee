//! ADATCP, the protocol of Adabas's network clients: one request, then one reply.
//!
//! A [`FrameReader`] cuts a byte stream into frames. A client makes its frames with a [`Requester`];
//! a server decodes each as a [`Request`] and answers it with a [`Responder`].
//!
//! Invariant: no length or count from the peer is trusted. Memory grows only with the bytes that
//! have arrived, or with buffer sizes that were checked against the transfer limit.
//!
//! ```
//! use nucleus_acb::adatcp::{Connect, Request, Requester, Responder, TRANSFER_LIMIT};
//! use nucleus_acb::{Acbx, Architecture, Buffer, BufferKind, Command, Response};
//!
//! let mut client = Requester::new(Architecture::NATIVE);
//! let mut server = Responder::new([7; 16], TRANSFER_LIMIT);
//!
//! let Request::Connect(hello) = Request::decode(client.connect(&Connect::default()))? else { panic!() };
//! client.connected(server.accept(&hello))?;
//!
//! let (mut acbx, mut record) = (Acbx::new(Command::RE), [0; 8]);
//! let mut buffers = [Buffer::output(BufferKind::Record, &mut record)];
//! let Request::Call(call) = Request::decode(client.call(&acbx, &buffers)?)? else { panic!() };
//! let reply = server.answer(call, |_acbx, buffers| {
//!     buffers[0].space()[..2].copy_from_slice(b"hi");
//!     buffers[0].set_received(2);
//!     Response::OK
//! })?;
//! client.called(reply, &mut acbx, &mut buffers)?;
//! assert_eq!(buffers[0].reply(), b"hi");
//! # Ok::<(), nucleus_acb::adatcp::FrameError>(())
//! ```

mod client;
mod connect;
mod data;
mod frame;
mod reader;
mod server;

pub use client::Requester;
pub use connect::Connect;
pub use frame::{FrameError, SessionId};
pub use reader::FrameReader;
pub use server::{Call, Request, Responder};

/// The usual limit on the sizes of all buffers of one call together, in bytes.
pub const TRANSFER_LIMIT: usize = 128 << 20;

/// A connection keeps this much memory between calls; a bigger call gives its memory back.
const RETAINED_BYTES: usize = 4 << 20;
