//! `cargo xtask simulate`

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use nucleus_simulation::{Scenario, Tally, Violation};

use crate::Result;

#[derive(clap::Args)]
pub(crate) struct Simulate {
    /// The seeds, as FIRST..END
    #[arg(long, default_value = "0..5000", value_parser = range)]
    seeds: Range<u64>,
    /// Run one seed, and print each step
    #[arg(long, value_name = "SEED", conflicts_with = "seeds")]
    replay: Option<u64>,
    /// The least number of crashes for each seed
    #[arg(long, default_value_t = 20)]
    crashes: u64,
    /// The most steps between a start and its fault
    #[arg(long, default_value_t = 80)]
    steps: u32,
    /// Instead of crashing, flip a bit or make a cut about every BYTES of each file
    #[arg(long, value_name = "BYTES")]
    damage: Option<u64>,
    /// [default: one for each core]
    #[arg(long)]
    threads: Option<usize>,
}

fn range(text: &str) -> Result<Range<u64>, String> {
    let ends = text.split_once("..").and_then(|(first, end)| Some(first.parse().ok()?..end.parse().ok()?));
    ends.filter(|seeds| !seeds.is_empty()).ok_or_else(|| "expected FIRST..END, such as 0..100".into())
}

impl Simulate {
    pub(crate) fn run(self) -> Result {
        if let Some(seed) = self.replay {
            print!("{}", self.run_seed(seed)?);
            return Ok(());
        }
        let (next, failures) = (AtomicU64::new(self.seeds.start), AtomicU64::new(0));
        let work = || {
            let mut tally = Tally::default();
            let seeds = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            for seed in seeds.take_while(|seed| self.seeds.contains(seed)) {
                match self.run_seed(seed) {
                    Ok(counts) => tally.merge(&counts),
                    Err(violation) => {
                        eprintln!("{violation}");
                        failures.fetch_add(1, Ordering::Relaxed);
                    }
                }
            }
            tally
        };
        let threads = self.threads.unwrap_or(std::thread::available_parallelism()?.get()).max(1);
        let mut total = Tally::default();
        std::thread::scope(|scope| {
            for thread in Vec::from_iter((0..threads).map(|_| scope.spawn(work))) {
                total.merge(&thread.join().expect("a seed's panic is caught"));
            }
        });
        print!("{total}");
        match failures.into_inner() {
            0 => Ok(()),
            count => {
                Err(format!("{count} seeds failed; `--replay SEED` in place of `--seeds` shows one").into())
            }
        }
    }

    fn run_seed(&self, seed: u64) -> Result<Tally, Violation> {
        let scenario =
            Scenario::new(seed).crashes(self.crashes).steps(self.steps).trace(self.replay.is_some());
        self.damage.map_or_else(|| scenario.run(), |stride_bytes| scenario.damage(stride_bytes))
    }
}
