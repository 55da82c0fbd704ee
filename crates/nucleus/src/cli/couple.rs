//! `nucleus couple` and `nucleus uncouple`

use super::{Console, Outcome, Target, Utility};
use crate::Database;

/// Couple two files where two descriptors share a value, for S5 and coupled searches
#[derive(clap::Args)]
pub(super) struct Couple {
    #[command(flatten)]
    target: Target,
    /// One file
    #[arg(value_name = "FNR")]
    file: u16,
    /// Its descriptor, by short or long name
    descriptor: String,
    /// The other file
    #[arg(value_name = "OTHER_FNR")]
    other_file: u16,
    /// Its descriptor
    other_descriptor: String,
}

impl Utility for Couple {
    fn target(&self) -> &Target {
        &self.target
    }

    fn run(&self, database: &Database, console: &Console) -> Outcome {
        database.couple((self.file, &self.descriptor), (self.other_file, &self.other_descriptor))?;
        console.say(format_args!("coupled files {} and {}", self.file, self.other_file))
    }
}

/// End the coupling of two files
#[derive(clap::Args)]
pub(super) struct Uncouple {
    #[command(flatten)]
    target: Target,
    /// One file
    #[arg(value_name = "FNR")]
    file: u16,
    /// The other file
    #[arg(value_name = "OTHER_FNR")]
    other_file: u16,
}

impl Utility for Uncouple {
    fn target(&self) -> &Target {
        &self.target
    }

    fn run(&self, database: &Database, console: &Console) -> Outcome {
        database.uncouple(self.file, self.other_file)?;
        console.say(format_args!("uncoupled files {} and {}", self.file, self.other_file))
    }
}
