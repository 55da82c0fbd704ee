//! The link library: an ADATCP client for Rust, C and COBOL programs.

mod c_abi;
mod connection;
mod continuity;
mod error;
mod link;
mod options;
#[cfg(feature = "tls")]
mod tls;
mod url;

pub use connection::Connection;
pub use error::LinkError;
pub use nucleus_acb as acb;
pub use options::ConnectOptions;
