//! Searching: a search buffer compiles to a [`plan`], the value buffer turns that into a [`test`],
//! and [`evaluate`] answers it from the inverted lists and, where it must, by a [`scan`] of records.
//!
//! A long search takes its file's latch a slice at a time, so updates go on beside it.

pub(crate) mod bounds;
pub(crate) mod coupling;
pub(crate) mod evaluate;
pub(crate) mod plan;
mod scan;
pub(crate) mod sort;
pub(crate) mod test;

use nucleus_acb::{BufferKind, Fault, FieldName, Response};

use crate::commands::{Access, shutting_down};
use crate::engine::Engine;
use crate::error::{Failure, Outcome};
use crate::layers::Layers;

/// A search in one file.
pub(crate) struct Search<'s, L: Layers> {
    pub(crate) engine: &'s Engine<L>,
    pub(crate) file: &'s Access<L>,
    /// When TLSCMD runs out.
    pub(crate) deadline: u64,
}

impl<L: Layers> Search<'_, L> {
    /// Asked between the slices of long work.
    fn check_time(&self) -> Outcome {
        if !self.engine.is_active() {
            Err(shutting_down())
        } else if self.engine.clock.nanos() > self.deadline {
            Err(Response::SEARCH_TIMEOUT.into())
        } else {
            Ok(())
        }
    }
}

/// Response 61.
pub(crate) fn invalid(name: Option<FieldName>, offset: usize) -> Failure {
    let fault = Fault::from(Response::SEARCH_INVALID).at(BufferKind::Search, offset);
    name.map_or(fault, |name| fault.field(name)).into()
}

/// The key of a periodic descriptor ends with its occurrence.
#[inline]
fn is_in_occurrence(key: &[u8], occurrence: Option<u16>) -> bool {
    occurrence.is_none_or(|occurrence| key.ends_with(&occurrence.to_be_bytes()))
}
