//! The engine, through its public API. One binary, because linking is slow.
#![allow(clippy::unwrap_used)]

mod reads;
mod restart;
mod script;
mod users;
