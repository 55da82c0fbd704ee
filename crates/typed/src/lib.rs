//! Records, searches and transactions as Rust values, over any Adabas direct call.
//!
//! A [`Client`] wraps a [`DirectCall`], which may be a session of an embedded database or a connection
//! to a server, and builds the format, record, search and value buffers from the file's definitions.
//!
//! ```
//! use nucleus_acb::DirectCall;
//! use nucleus_typed::{Client, Error, Record, field, file};
//!
//! fn hire(client: &mut Client<impl DirectCall>) -> Result<(), Error> {
//!     let salary = Record::new().with("AR", "EUR").with("AS", 41_000);
//!     let person = Record::new().with("AE", "LINDQVIST").with("AZ", ["SWE", "ENG"]).with("AQ", [salary]);
//!     let isn = client.store(11, &person)?;
//!     client.commit()?;
//!     assert_eq!(client.read(11, isn)?["AZ"][1], "ENG");
//!
//!     let well_paid = field("AE").eq("LINDQVIST").and(field("AS").gt(30_000));
//!     for person in client.find(file(11).fields(["AA", "AQ"]), &well_paid)? {
//!         println!("{}", person?);
//!     }
//!     for language in client.histogram(11, field("AZ"))? {
//!         let language = language?;
//!         println!("{} people speak {}", language.count, language.value);
//!     }
//!     Ok(())
//! }
//! # struct Down;
//! # impl DirectCall for Down {
//! #     fn call(&mut self, acbx: &mut nucleus_acb::Acbx, _: &mut [nucleus_acb::Buffer<'_>]) -> nucleus_acb::Response {
//! #         acbx.refuse(nucleus_acb::Response::NOT_ACTIVE.into())
//! #     }
//! # }
//! # assert_eq!(hire(&mut Client::new(Down)).unwrap_err().response(), Some(nucleus_acb::Response(148)));
//! ```
//!
//! [`DirectCall`]: nucleus_acb::DirectCall

#![forbid(unsafe_code)]

mod changes;
mod channel;
mod client;
mod column;
mod criteria;
mod definitions;
mod error;
mod open;
mod record;
mod search_text;
mod selection;
mod value;
mod view;

pub use channel::Exchange;
pub use client::{Client, Frequency, Histogram, Records};
pub use criteria::{Criteria, FieldRef, Order, Scan, field};
pub use error::{Error, Result};
pub use nucleus_acb::{Fault, FileNumber, Isn, Response};
pub use nucleus_buffers::Fdt;
pub use open::Open;
pub use record::Record;
pub use value::Value;
pub use view::{View, file};
