//! The quick part of the simulation, and the cases of damage that deserve a name.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod damage;
mod exits;
mod growth;
mod sabotage;
mod seeds;

use nucleus::{Database, Options};

fn small() -> Options {
    Options::new().background(false).block_bytes(512).set("LBP", "16K").set("LOGSEGMENT", "4K")
}

fn problems(database: &Database) -> Vec<String> {
    database.verify(&[]).unwrap().into_iter().flat_map(|file| file.problems).collect()
}
