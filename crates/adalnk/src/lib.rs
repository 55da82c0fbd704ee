//! The link library: an ADATCP client for Rust, C and COBOL programs.
//!
//! A [`Connection`] makes direct calls, and a [`Client`] on top of it has the same typed API as one on
//! an embedded database. Built as `libadalnkx.so`, this crate exports the C functions of
//! `include/adabasx.h`; the copybooks beside it have the control blocks for COBOL.
//!
//! ```no_run
//! use adalnkx::{Client, Connection, field, file};
//!
//! let mut client = Client::new(Connection::connect("adatcp://127.0.0.1:60001")?);
//! for person in client.find(file(11).fields(["AC", "AE"]), &field("AE").eq("SMITH"))? {
//!     println!("{}", person?);
//! }
//! client.close()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Settings go through [`ConnectOptions`], and a failure to connect names its cause:
//!
//! ```
//! use std::time::Duration;
//!
//! let options = adalnkx::ConnectOptions::new().reply_timeout(Duration::from_secs(30));
//! let error = options.connect("adatcp://localhost").unwrap_err();
//! assert_eq!(error.to_string(), r#""adatcp://localhost" is not a database URL: the port is missing"#);
//! ```
//!
//! The default feature `tls` adds `adatcps://`.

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
pub use nucleus_typed::*;
pub use options::ConnectOptions;
