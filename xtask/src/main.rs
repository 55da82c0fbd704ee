//! Developer chores: `cargo xtask --help` lists them.

mod clients;

use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use clap::Parser;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Developer chores for Nucleus
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Chore {
    Clients(clients::Clients),
}

fn main() -> ExitCode {
    let result = match Chore::parse() {
        Chore::Clients(chore) => chore.run(),
    };
    result.map_or_else(
        |error| {
            eprintln!("xtask: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

/// The top of the repository.
fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask lies in the workspace")
}

fn target_folder() -> PathBuf {
    root().join(std::env::var_os("CARGO_TARGET_DIR").unwrap_or("target".into()))
}

/// Runs a command, which must succeed.
fn run(command: &mut Command) -> Result {
    match command.status() {
        Ok(status) if status.success() => Ok(()),
        Ok(status) => Err(format!("{command:?}: {status}").into()),
        Err(error) => Err(format!("cannot run {}: {error}", command.get_program().display()).into()),
    }
}
