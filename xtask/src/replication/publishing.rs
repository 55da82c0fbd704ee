//! `cargo xtask publishing`: what replication costs a primary, and whether a replica keeps up.
//!
//! The servers take turns, round by round, so that all meet the same moods of the machine.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use adalnkx::field;

use super::bank::{self, JOURNAL};
use super::nats::Nats;
use super::{Binaries, PATIENCE, Workshop, until};
use crate::Result;
use crate::server::Server;

#[derive(clap::Args)]
pub(crate) struct Publishing {
    /// Clients at once
    #[arg(long, default_value_t = 8)]
    clients: usize,
    /// Turns for each server; the median counts
    #[arg(long, default_value_t = 7, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// The length of a turn
    #[arg(long, default_value_t = 2)]
    seconds: u64,
    #[command(flatten)]
    binaries: Binaries,
}

struct Contender {
    name: &'static str,
    server: Server,
    replica: Option<Server>,
    transfers: AtomicU64,
    rates: Vec<f64>,
}

impl Contender {
    fn turn(&mut self, clients: usize, length: Duration) -> Result {
        let (before, started) = (self.transfers.load(Relaxed), Instant::now());
        let work = || -> Result {
            let mut teller = bank::connect(&[&self.server.address], PATIENCE)?;
            while started.elapsed() < length {
                bank::transfer(&mut teller, self.transfers.fetch_add(1, Relaxed) + 1)?;
            }
            Ok(())
        };
        std::thread::scope(|scope| {
            let threads: Vec<_> = (0..clients).map(|_| scope.spawn(work)).collect();
            threads.into_iter().try_for_each(|thread| thread.join().expect("no client panics"))
        })?;
        self.rates.push((self.transfers.load(Relaxed) - before) as f64 / started.elapsed().as_secs_f64());
        Ok(())
    }

    /// How long until the replica has every transfer.
    fn await_replica(&self, replica: &Server) -> Result<Duration> {
        let (started, mut reader) = (Instant::now(), bank::connect(&[&replica.address], PATIENCE)?);
        let all = self.transfers.load(Relaxed);
        // Each client's last transfer is among the newest, so counting those is enough, and cheap.
        let newest = all.min(1000);
        until("the replica has caught up", || {
            Ok(reader.count(JOURNAL, &field("NR").gt(all - newest))? == newest)
        })?;
        Ok(started.elapsed())
    }

    fn median(&self) -> f64 {
        let mut rates = self.rates.clone();
        rates.sort_by(f64::total_cmp);
        rates[rates.len() / 2]
    }
}

impl Publishing {
    pub(crate) fn run(self) -> Result {
        let workshop = &Workshop::new(self.binaries, true)?;
        let nats = Nats::start(workshop, 1, "")?;
        let url = |stream: &str| format!("nats://{}/{stream}", nats.hosts());
        let follow = |stream: &str| {
            workshop.serve(
                &workshop.path(&format!("{stream}-copy")),
                "127.0.0.1:0",
                &["--follow", &url(stream)],
            )
        };
        let contender = |name, stream: &str, arguments: &[&str]| -> Result<_> {
            let folder = bank::create(workshop, stream)?;
            workshop.copy(&folder, &workshop.path(&format!("{stream}-copy")))?;
            let server = workshop.serve(&folder, "127.0.0.1:0", arguments)?;
            Ok(Contender { name, server, replica: None, transfers: 0.into(), rates: Vec::new() })
        };
        let mut all = [
            contender("single node", "S", &[])?,
            contender("publishing", "A", &["--publish", &url("A")])?,
            contender("publishing, with a replica", "R", &["--publish", &url("R")])?,
            contender("publishing in sync mode", "Y", &["--publish", &url("Y"), "--set=REPLICATION=sync"])?,
        ];
        all[2].replica = Some(follow("R")?);

        let mut longest_lag = Duration::ZERO;
        for _ in 0..self.rounds {
            for contender in &mut all {
                contender.turn(self.clients, Duration::from_secs(self.seconds))?;
                if let Some(replica) = &contender.replica {
                    longest_lag = longest_lag.max(contender.await_replica(replica)?);
                }
            }
        }
        for contender in &all {
            let (rate, share) = (contender.median(), 100.0 * contender.median() / all[0].median());
            println!("{:28} {rate:8.0} ET/s {share:5.0}%", contender.name);
        }
        println!("the replica was at most {longest_lag:.0?} behind at the end of a turn");
        let started = Instant::now();
        all[1].await_replica(&follow("A")?)?;
        let rate = all[1].transfers.load(Relaxed) as f64 / started.elapsed().as_secs_f64();
        println!("a new replica caught up at {rate:.0} ET/s");
        Ok(())
    }
}
