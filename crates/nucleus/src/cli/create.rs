//! `nucleus create`

use super::{Console, Outcome, Standalone, Target};

/// Make an empty database in a folder that is empty or does not exist yet
///
/// Of what --set gives, only LOGSEGMENT is stored. Other parameters that are to last go into DIR/nucleus.toml.
#[derive(clap::Args)]
pub(super) struct Create {
    #[command(flatten)]
    target: Target,
    /// The database ID
    #[arg(long, value_name = "N", default_value_t = 1)]
    dbid: u16,
    /// The block size: a power of two from 512 to 32768
    #[arg(long, value_name = "BYTES", default_value_t = 8192)]
    block_size: usize,
}

impl Standalone for Create {
    fn run(&self, console: &Console) -> Outcome {
        let options = self.target.options().database_id(self.dbid).block_bytes(self.block_size);
        options.create(&self.target.folder)?.close()?;
        console.say(format_args!("created database {} in {}", self.dbid, self.target.folder.display()))
    }
}
