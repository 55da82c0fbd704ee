//! The crate against plain models from the standard library, through its public interface.

#![allow(clippy::unwrap_used)]

mod allocation;
mod builder;
mod faults;
mod list;
mod model;
mod set;
mod size;
