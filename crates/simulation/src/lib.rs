//! Runs the real engine on a simulated disk and clock, makes the disk fail, and judges what is left.
//!
//! One seed decides everything: the parameters, what the users do, each fault, and what a power loss
//! keeps. The judge is a model that shares no code with the engine, and knows it by its responses alone.
//!
//! ```
//! use nucleus_simulation::Scenario;
//!
//! let tally = Scenario::new(7).crashes(2).run()?;
//! assert!(tally.get("crashes") >= 2);
//! # Ok::<(), nucleus_simulation::Violation>(())
//! ```

mod calls;
mod damage;
mod faults;
mod model;
mod operator;
mod row;
mod sabotage;
mod tally;
mod users;
mod world;

use std::panic::{AssertUnwindSafe, catch_unwind};

pub use crate::sabotage::Sabotage;
pub use crate::tally::Tally;
use crate::world::{Halt, World};

/// What to simulate.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Scenario {
    seed: u64,
    crashes: u64,
    steps: u32,
    sabotage: Option<Sabotage>,
    trace: bool,
}

/// Something that the engine did and must not do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Violation {
    /// The seed that shows it.
    pub seed: u64,
    /// What happened.
    pub what: String,
}

impl std::fmt::Display for Violation {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "seed {}: {}", self.seed, self.what)
    }
}

impl std::error::Error for Violation {}

impl Scenario {
    /// Twenty crashes, with up to 80 steps between two of them.
    pub fn new(seed: u64) -> Self {
        Self { seed, crashes: 20, steps: 80, sabotage: None, trace: false }
    }

    /// Ends with the first restart that follows this many crashes.
    pub fn crashes(self, crashes: u64) -> Self {
        Self { crashes, ..self }
    }

    /// The most steps between two starts. A step is one command or one act of the operator.
    pub fn steps(self, steps: u32) -> Self {
        Self { steps: steps.max(1), ..self }
    }

    /// Takes one safeguard away, to show that the judge notices.
    pub fn sabotage(self, sabotage: Sabotage) -> Self {
        Self { sabotage: Some(sabotage), ..self }
    }

    /// Prints each step to standard error.
    pub fn trace(self, trace: bool) -> Self {
        Self { trace, ..self }
    }

    /// Works, fails and restarts, over and over.
    pub fn run(self) -> Result<Tally, Violation> {
        self.judge(World::live_and_crash)
    }

    /// Makes one closed and one crashed database, and opens copies of them in which one file has a
    /// flipped bit or is cut short. Each file is damaged about every `stride_bytes`.
    pub fn damage(self, stride_bytes: u64) -> Result<Tally, Violation> {
        self.judge(|world| world.try_damage(stride_bytes.max(1)))
    }

    fn judge(self, work: impl FnOnce(&mut World) -> Result<(), Halt>) -> Result<Tally, Violation> {
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            let mut world = World::new(self)?;
            work(&mut world).map(|()| world.finish())
        }));
        let what = match outcome {
            Ok(Ok(tally)) => return Ok(tally),
            Ok(Err(Halt::Wrong(what))) => what,
            Ok(Err(Halt::Down)) => "the nucleus stopped".into(),
            Err(_) => "a panic".into(),
        };
        Err(Violation { seed: self.seed, what })
    }
}
