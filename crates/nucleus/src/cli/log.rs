//! `nucleus log`

use std::io::BufWriter;

use super::backup::micros;
use super::{Console, Outcome, SecretSource, Target, Utility};
use crate::Database;
use crate::recovery::Listing;

/// What `log` and `changes` share.
#[derive(clap::Args)]
pub(super) struct Selection {
    /// Only this file. May be repeated
    #[arg(long = "file", value_name = "FNR", value_delimiter = ',')]
    files: Vec<u16>,
    /// Only what follows this position
    #[arg(long, value_name = "POSITION")]
    after: Option<u64>,
    /// Where to get the code of a ciphered file: prompt, file:PATH or env:NAME. May be repeated
    #[arg(long = "cipher-code", value_name = "SOURCE")]
    cipher_codes: Vec<SecretSource>,
}

impl Selection {
    pub(super) fn of(&self, listing: Listing, console: &Console) -> Outcome<Listing> {
        let codes = self.cipher_codes.iter().map(|source| console.secret(source, "Cipher code"));
        Ok(listing.files(&self.files).after(self.after).cipher_codes(&codes.collect::<Outcome<Vec<_>>>()?))
    }
}

/// List transactions with their before and after images, checkpoints, ET data and C5 data
///
/// Without the parameter ARCHIVE, only the recent log is kept.
#[derive(clap::Args)]
pub(super) struct Log {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    selection: Selection,
    /// Only this user ID
    #[arg(long, value_name = "ID")]
    user: Option<String>,
    /// Only from this time on, such as 2024-03-01T17:30:00Z
    #[arg(long, value_name = "TIME", value_parser = micros)]
    since: Option<i64>,
    /// Only up to this time
    #[arg(long, value_name = "TIME", value_parser = micros)]
    until: Option<i64>,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
}

impl Utility for Log {
    fn target(&self) -> &Target {
        &self.target
    }

    fn run(&self, database: &Database, console: &Console) -> Outcome {
        let listing = Listing::new().json(self.json).user_id(self.user.as_deref());
        let listing = self.selection.of(listing.between(self.since, self.until), console)?;
        database.list_log(&listing, BufWriter::new(console.out()))?;
        Ok(())
    }
}
