//! The engine, through its public API. One binary, because linking is slow.
#![allow(clippy::unwrap_used)]

mod administration;
mod client_habits;
#[cfg(feature = "cli")]
mod command_line;
#[cfg(feature = "cli")]
mod console;
mod constraints;
mod direct;
#[cfg(feature = "cli")]
mod documents;
mod exits;
mod large_objects;
mod layers;
mod model;
mod planner;
mod reads;
mod recovery;
mod restart;
mod script;
mod server;
mod transfer;
mod users;
