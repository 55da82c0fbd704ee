//! The client against a stand-in that keeps real compressed records and compiles real format buffers.

#![allow(clippy::unwrap_used)]

mod records;
mod sequences;
mod sessions;
mod stand_in;
