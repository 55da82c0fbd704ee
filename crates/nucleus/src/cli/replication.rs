//! `nucleus serve --publish`, `--follow`, and `nucleus promote`

use std::sync::Arc;

use super::{Console, Failure, Outcome, Target, Utility};
use crate::Database;
use crate::replication::{NatsOptions, Replication, Stream};

#[derive(clap::Args)]
pub(super) struct Streaming {
    /// Send committed transactions to a JetStream stream: nats://HOST:PORT[,HOST:PORT...][/NAME]
    #[arg(long, value_name = "NATS_URL", conflicts_with = "follow")]
    publish: Option<String>,
    /// Apply a primary's stream to this restored backup of it, and refuse updates
    #[arg(long, value_name = "NATS_URL")]
    follow: Option<String>,
}

impl Streaming {
    pub(super) fn start(&self, database: &Database) -> Outcome<Option<Replication>> {
        Ok(match (&self.publish, &self.follow) {
            (Some(url), _) => Some(database.publish(open(url, true)?)?),
            (_, Some(url)) => Some(database.follow(open(url, false)?)?),
            _ => None,
        })
    }
}

pub(super) fn open(url: &str, creates: bool) -> Outcome<Arc<dyn Stream>> {
    let options = NatsOptions::new(url).map_err(Failure::about("NATS"))?;
    Ok(<dyn Stream>::nats(options.with_environment().create(creates))?)
}

/// Dropped before the server, which waits for its users, and they perhaps for the stream.
pub(super) struct WindDown<'a>(pub(super) Option<&'a Replication>);

impl Drop for WindDown<'_> {
    fn drop(&mut self) {
        self.0.inspect(|replication| replication.wind_down());
    }
}

/// Make a running follower the primary
///
/// It catches up with the stream and takes it over, which stops the old primary for good.
#[derive(clap::Args)]
pub(super) struct Promote {
    #[command(flatten)]
    target: Target,
}

impl Utility for Promote {
    fn target(&self) -> &Target {
        &self.target
    }

    fn run(&self, database: &Database, console: &Console) -> Outcome {
        database.promote()?;
        database.replication().map_or(Ok(()), |status| console.say(status))
    }
}
