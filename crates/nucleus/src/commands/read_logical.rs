//! L3 and L6: read in the order of a descriptor's values.
//!
//! The position is the last key and ISN delivered, not a place in the tree, so it survives any update.

use std::ops::{Bound, ControlFlow, Range};

use nucleus_acb::{BufferKind, Fault, FieldName, Isn, Response};
use nucleus_asso::Direction;

use super::access::Intent;
use super::batch::Fetch;
use super::call::{clamp, is_unused};
use super::read::{LOOKAHEAD, Reading, Source, Step, offer_each};
use super::{Access, Run};
use crate::error::{Failure, Outcome};
use crate::file::data::FileData;
use crate::layers::{Layers, ListLayer};
use crate::search::bounds::Bounds;
use crate::user::command_ids::Sequence;
use crate::user::formats::is_blank;

/// In the last six bytes of Additions 1: "continue". A caller blanks it to position anew.
pub(super) const MARKER: [u8; 6] = *b"******";

pub(crate) struct LogicalSequence {
    descriptor: FieldName,
    bounds: Bounds,
    direction: Direction,
    /// The last entry delivered, if `last_isn` is set.
    last_key: Vec<u8>,
    last_isn: Option<Isn>,
    /// The start value's records up to this ISN are passed over, until the first record is delivered.
    start: Option<(Vec<u8>, Isn)>,
}

/// The next few entries of an inverted list.
#[derive(Default)]
pub(super) struct Entries {
    isns: Vec<Isn>,
    /// For each ISN, its part of `bytes`.
    keys: Vec<Range<usize>>,
    bytes: Vec<u8>,
}

impl Entries {
    fn push(&mut self, key: &[u8], isn: Isn) {
        let repeated = self.keys.last().filter(|&last| self.bytes[last.clone()] == *key).cloned();
        self.keys.push(repeated.unwrap_or_else(|| {
            self.bytes.extend_from_slice(key);
            self.bytes.len() - key.len()..self.bytes.len()
        }));
        self.isns.push(isn);
    }
}

struct Walk<'w> {
    sequence: &'w mut LogicalSequence,
    list: usize,
    entries: &'w mut Entries,
}

impl<L: Layers> Source<L> for Walk<'_> {
    #[inline]
    fn offer(
        &mut self,
        data: &FileData<L>,
        wanted: usize,
        take: impl FnMut(Isn, Option<&[u8]>) -> Step,
    ) -> Outcome<bool> {
        let Self { sequence, list, entries } = self;
        let direction = sequence.direction;
        entries.isns.clear();
        entries.keys.clear();
        entries.bytes.clear();
        let Some(range) = sequence.bounds.range() else { return Ok(true) };
        let after = sequence.last_isn.map(|isn| (&sequence.last_key[..], isn));
        let is_before_start = |key: &[u8], isn| {
            sequence.start.as_ref().is_some_and(|(value, start)| {
                key.starts_with(value)
                    && if direction == Direction::Ascending { isn <= *start } else { isn >= *start }
            })
        };
        data.lists[*list].entries(range, direction, after, |key, isn| {
            if sequence.bounds.admits(key) && !is_before_start(key, isn) {
                entries.push(key, isn);
            }
            if entries.isns.len() < wanted.min(LOOKAHEAD) {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        })?;
        let (done, outcome) = offer_each(data, &entries.isns, take);
        if let Some(last) = done.checked_sub(1) {
            entries.bytes[entries.keys[last].clone()].clone_into(&mut sequence.last_key);
            sequence.last_isn = Some(entries.isns[last]);
            sequence.start = None;
        }
        outcome.map(|_| entries.isns.is_empty())
    }
}

impl<L: Layers> Run<'_, '_, L> {
    pub(super) fn read_logical(&mut self, holding: bool) -> Outcome {
        let file = self.access(Intent::read(holding))?;
        let is_generated = self.call.acbx.command_id == nucleus_acb::CommandId::GENERATE.bytes();
        let id = self.required_command_id()?;
        self.with_slot(id, |run, slot| {
            // Positioning anew needs nothing of the old sequence, so that may have been on another file.
            if is_unused(&run.call.acbx.additions1[2..]) {
                slot.sequence
                    .take_if(|(other, sequence)| *other != file.number() && logical(sequence).is_some());
            }
            let live = slot.resume(file.number(), logical)?.map(|sequence| sequence.descriptor);
            let name = run.call.descriptor_name();
            let descriptors = &file.definition.descriptors;
            let list = name
                .and_then(|name| descriptors.index_of(name))
                .filter(|&at| !descriptors.list()[at].phonetic);
            let rest = &run.call.acbx.additions1[2..];
            let (Some(list), true) = (list, rest == MARKER || is_unused(rest)) else {
                let fault = Fault::from(Response::DESCRIPTOR_INVALID);
                return Err(name.map_or(fault, |name| fault.field(name)).into());
            };
            let descriptor = &descriptors.list()[list];
            file.allow_reading(file.definition.levels(&descriptor.parents))?;
            let continues = rest == MARKER && !is_generated;
            let format = run.read_plans(&file, Some(id))?;

            let direction =
                if run.call.option(2) == b'D' { Direction::Descending } else { Direction::Ascending };
            let is_new = !continues || live.is_some_and(|live| live != descriptor.name);
            if is_new {
                let sequence = run.begin_logical(&file, list, direction)?;
                slot.sequence = Some((file.number(), Sequence::Logical(sequence)));
            }
            let (hold, fetch) = (run.begin_reading(holding, Some(id)), Fetch::of(&run.call));
            let sequence = slot.resume(file.number(), logical)?.ok_or(Response::END_OF_FILE)?;
            if sequence.direction != direction && fetch == Fetch::Prefetch {
                return Err(Failure::new(Response::COMMAND_ID_MISUSED, 9));
            }
            sequence.direction = direction;
            run.call.acbx.additions1[2..].copy_from_slice(&MARKER);

            let reading = Reading { file: &file, format: &format, hold, fetch, lob_position: None };
            let mut entries = std::mem::take(&mut run.user.scratch.entries);
            let has_ended = run.read_records(&reading, &mut Walk { sequence, list, entries: &mut entries });
            run.user.scratch.entries = entries;
            slot.conclude(is_new, has_ended)
        })
    }

    fn begin_logical(
        &mut self,
        file: &Access<L>,
        list: usize,
        direction: Direction,
    ) -> Outcome<LogicalSequence> {
        let descriptor = file.definition.descriptors.list()[list].name;
        let is_bounded =
            matches!(self.call.option(2), b'A' | b'D' | b'V') && !is_blank(self.call.sent(self.call.search));
        let bounds = if is_bounded { self.bounds(file)? } else { Bounds::all(list) };
        if bounds.descriptor != Some(list) {
            return Err(Fault::from(Response::SEARCH_INVALID)
                .field(bounds.name.unwrap_or(descriptor))
                .at(BufferKind::Search, 0)
                .into());
        }
        let start_value = match if direction == Direction::Ascending { &bounds.low } else { &bounds.high } {
            Bound::Included(value) => Some(value.clone()),
            _ => None,
        };
        let start = start_value.zip(Isn::new(clamp(self.call.acbx.isn)));
        Ok(LogicalSequence { descriptor, bounds, direction, last_key: Vec::new(), last_isn: None, start })
    }

    /// What the search and value buffers of an L3, L6 or L9 say.
    pub(super) fn bounds(&mut self, file: &Access<L>) -> Outcome<Bounds> {
        let compiled = self.search_plan(file)?;
        Bounds::of(&compiled.plans[0], self.call.sent(self.call.value))
    }
}

fn logical(sequence: &mut Sequence) -> Option<&mut LogicalSequence> {
    match sequence {
        Sequence::Logical(sequence) => Some(sequence),
        _ => None,
    }
}
