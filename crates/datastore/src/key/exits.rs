//! User exits: code of the embedding program that computes descriptor values.
//!
//! An exit must give the same answer for the same input for as long as the file exists, since the values to
//! remove from an inverted list are found by computing them again.

use std::collections::BTreeMap;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use nucleus_acb::{Fault, Response};

use super::hyper::{HyperCall, HyperValues};

/// An exit's refusal. The command ends with response 86 and this subcode.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, thiserror::Error)]
#[error("the exit failed with subcode {0}")]
pub struct ExitError(pub u16);

/// Computes the values of a hyperdescriptor. A closure of the same shape is one.
pub trait HyperExit: Send + Sync {
    /// Adds the values for one record, any number of them, to `values`.
    fn compute(&self, call: &HyperCall<'_>, values: &mut HyperValues<'_>) -> Result<(), ExitError>;
}

impl<F> HyperExit for F
where
    F: Fn(&HyperCall<'_>, &mut HyperValues<'_>) -> Result<(), ExitError> + Send + Sync,
{
    fn compute(&self, call: &HyperCall<'_>, values: &mut HyperValues<'_>) -> Result<(), ExitError> {
        self(call, values)
    }
}

/// Makes the sort keys of a collation descriptor that names an exit.
pub trait CollationExit: Send + Sync {
    /// The bytes by which `text` sorts. It is a stored value or a search value, without trailing blanks.
    fn encode(&self, text: &[u8]) -> Result<Vec<u8>, ExitError>;

    /// Whether [`decode`](Self::decode) works. Only then can L9 read the descriptor.
    fn can_decode(&self) -> bool {
        false
    }

    /// The text that `sort_key` was made from.
    fn decode(&self, sort_key: &[u8]) -> Result<Vec<u8>, ExitError> {
        let _ = sort_key;
        Err(ExitError::default())
    }
}

/// The exits of a database, by the numbers that its FDTs give them.
#[derive(Clone, Default)]
pub struct Exits {
    pub(super) hyper: BTreeMap<u8, Arc<dyn HyperExit>>,
    pub(super) collation: BTreeMap<u8, Arc<dyn CollationExit>>,
}

impl Exits {
    /// No exits.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the exit for `HYPER(number, ...)`.
    #[must_use]
    pub fn with_hyper(mut self, number: u8, exit: impl HyperExit + 'static) -> Self {
        self.hyper.insert(number, Arc::new(exit));
        self
    }

    /// Sets the exit for `COLDE='number,...'`.
    #[must_use]
    pub fn with_collation(mut self, number: u8, exit: impl CollationExit + 'static) -> Self {
        self.collation.insert(number, Arc::new(exit));
        self
    }
}

impl fmt::Debug for Exits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Exits")
            .field("hyper", &self.hyper.keys())
            .field("collation", &self.collation.keys())
            .finish()
    }
}

/// Runs an exit. It is called with the file's latch held, so a panic must end as a response too.
pub(super) fn call_exit<T>(exit: impl FnOnce() -> Result<T, ExitError>) -> Result<T, Fault> {
    catch_unwind(AssertUnwindSafe(exit))
        .unwrap_or(Err(ExitError::default()))
        .map_err(|ExitError(subcode)| Fault::new(Response::EXIT_FAILED, subcode))
}
