//! `nucleus changes`

use std::io::BufWriter;
use std::time::Duration;

use super::log::Selection;
use super::{Console, Outcome, Target, Utility};
use crate::Database;
use crate::recovery::Listing;

const GLANCE: Duration = Duration::from_millis(100);

/// Print committed changes as JSON Lines, with before and after images
///
/// Each transaction ends with a "commit" line, whose position --after resumes from. Without the parameter
/// ARCHIVE, a folder keeps only its recent changes.
#[derive(clap::Args)]
#[cfg_attr(feature = "nats", command(mut_arg("folder", |argument| {
    argument.value_name("DIR_OR_URL").help("The database's folder, or its stream: nats://HOST:PORT[/NAME]")
})))]
pub(super) struct Changes {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    selection: Selection,
    /// Go on printing as more is committed, until Ctrl-C
    #[arg(long)]
    wait: bool,
}

impl Utility for Changes {
    fn target(&self) -> &Target {
        &self.target
    }

    fn run(&self, database: &Database, console: &Console) -> Outcome {
        let mut listing = self.selection.of(Listing::changes(), console)?;
        loop {
            let reached = database.list_log(&listing, BufWriter::new(console.out()))?;
            if !self.wait || console.check_cancelled().is_err() {
                return Ok(());
            }
            listing = listing.after(Some(reached));
            std::thread::sleep(GLANCE);
        }
    }

    #[cfg(feature = "nats")]
    fn run_elsewhere(&self, console: &Console) -> Option<Outcome> {
        let list = |url| {
            let (stream, listing) =
                (super::replication::open(url, false)?, self.selection.of(Listing::changes(), console)?);
            let goes_on = || self.wait && console.check_cancelled().is_ok();
            Ok(listing.of_stream(&*stream, BufWriter::new(console.out()), goes_on)?)
        };
        self.target.folder.to_str().filter(|text| text.contains("://")).map(list)
    }
}
