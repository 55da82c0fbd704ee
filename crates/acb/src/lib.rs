//! Adabas control blocks, buffer descriptions, response codes and ADATCP frames.

mod acbx;
mod architecture;
mod buffer;
mod call;
mod code_page;
mod command;
mod fault;
mod names;
mod response;

pub use acbx::Acbx;
pub use architecture::{Architecture, ByteOrder, Charset};
pub use buffer::{Buffer, BufferKind};
pub use call::DirectCall;
pub use code_page::CodePage;
pub use command::Command;
pub use fault::Fault;
pub use names::{CommandId, FieldName, FileNumber, InvalidFieldName, Isn};
pub use response::Response;
