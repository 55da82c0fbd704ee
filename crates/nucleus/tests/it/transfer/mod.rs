//! Loading and unloading.

#[cfg(feature = "cli")]
mod command_line;
mod paths;
mod raw;
mod round_trip;
mod text;

use nucleus::transfer::{DataFormat, LoadOptions, UnloadOptions};
use nucleus::{Database, Options};

use crate::direct;

fn database(fdt: &str) -> Database {
    direct::database(Options::new().block_bytes(2048), &[fdt])
}

fn csv<'a>() -> LoadOptions<'a> {
    LoadOptions::new(DataFormat::Csv)
}

fn jsonl<'a>() -> LoadOptions<'a> {
    LoadOptions::new(DataFormat::JsonLines)
}

fn unloaded(database: &Database, file: u16, options: UnloadOptions<'_>) -> Vec<u8> {
    let mut output = Vec::new();
    database.unload(file, &mut output, options).unwrap();
    output
}

/// File 1 as JSON Lines.
fn lines(database: &Database) -> String {
    String::from_utf8(unloaded(database, 1, UnloadOptions::default())).unwrap()
}

/// What a new file holds after a load, or why that failed.
fn outcome(fdt: &str, input: impl AsRef<[u8]>, options: LoadOptions<'_>) -> String {
    let database = database(fdt);
    match database.load(1, input.as_ref(), options) {
        Ok(_) => lines(&database),
        Err(error) => {
            assert_eq!(lines(&database), "", "after {error}");
            error.to_string()
        }
    }
}

#[track_caller]
fn assert_starts(text: &str, start: &str) {
    assert!(text.starts_with(start), "{text:?} does not start with {start:?}");
}
