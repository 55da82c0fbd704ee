//! The layouts of the Adabas direct call: control blocks, buffer descriptions, multifetch elements
//! and ADATCP frames, with the command and response codes. Nothing here opens a file or a socket.
//!
//! A call is an [`Acbx`] and some [`Buffer`]s, given to anything that implements [`DirectCall`]. The
//! classic [`Acb`] is converted on the way, so an implementation sees one form only.
//!
//! ```
//! use nucleus_acb::{Acbx, Buffer, BufferKind, Command, DirectCall, Fault, Response};
//!
//! /// A database without files.
//! struct Empty;
//!
//! impl DirectCall for Empty {
//!     fn call(&mut self, acbx: &mut Acbx, _: &mut [Buffer<'_>]) -> Response {
//!         acbx.set_fault(Fault::new(Response::FILE_UNAVAILABLE, 5));
//!         Response::FILE_UNAVAILABLE
//!     }
//! }
//!
//! let mut acbx = Acbx { file_number: 11, isn: 1, ..Acbx::new(Command::L1) };
//! let mut record = [0; 20];
//! let mut buffers = [Buffer::input(BufferKind::Format, b"AE."), Buffer::output(BufferKind::Record, &mut record)];
//! assert_eq!(Empty.call(&mut acbx, &mut buffers), Response(17));
//! assert_eq!(
//!     acbx.fault().unwrap().to_string(),
//!     "response 17/5: the file cannot be used: it is not loaded, or a utility has locked it"
//! );
//! ```

#![forbid(unsafe_code)]

mod abd;
mod acb;
mod acbx;
pub mod adatcp;
mod architecture;
mod buffer;
mod call;
mod code_page;
mod command;
mod ebcdic;
mod fault;
mod multifetch;
mod names;
mod response;
mod usage;

pub use abd::Abd;
pub use acb::Acb;
pub use acbx::Acbx;
pub use architecture::{Architecture, ByteOrder, Charset};
pub use buffer::{Buffer, BufferKind};
pub use call::{AcbBuffers, DirectCall};
pub use code_page::CodePage;
pub use command::Command;
pub use fault::Fault;
pub use multifetch::{MultifetchElement, PrefetchHeader};
pub use names::{CommandId, FieldName, FileNumber, InvalidFieldName, Isn};
pub use response::Response;
pub use usage::BufferUsage;
