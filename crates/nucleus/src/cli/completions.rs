//! `nucleus completions`

use std::io::Write;

use clap::CommandFactory;

use super::{Arguments, Console, Outcome, Standalone};

/// Print the script with which a shell completes these commands
#[derive(clap::Args)]
pub(super) struct Completions {
    /// The shell
    shell: clap_complete::Shell,
}

impl Standalone for Completions {
    fn run(&self, console: &Console) -> Outcome {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Arguments::command(), "nucleus", &mut script);
        Ok(console.out().write_all(&script)?)
    }
}
