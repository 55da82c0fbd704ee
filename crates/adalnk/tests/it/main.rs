//! The link library against a mock server on loopback.

#![allow(clippy::unwrap_used)]

mod c_abi;
mod connection;
mod mock;
#[cfg(feature = "tls")]
mod tls;
