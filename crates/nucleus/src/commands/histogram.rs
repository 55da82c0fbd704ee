//! L9: the values of a descriptor with their counts, or with their ISNs, from the inverted list alone.

use std::ops::{Bound, ControlFlow};

use nucleus_acb::{BufferKind, Fault, FieldName, Isn, Response};
use nucleus_asso::Direction;
use nucleus_datastore::{Descriptor, ValuePlan};

use super::access::Intent;
use super::batch::{Batch, Fetch, Item};
use super::call::is_unused;
use super::{Access, Call, Run};
use crate::error::{Failure, Outcome};
use crate::layers::{Layers, ListLayer};
use crate::search::bounds::Bounds;
use crate::user::command_ids::Sequence;
use crate::user::formats::is_blank;

/// Values read before the latch is yielded to a waiting update.
const VALUES_PER_LATCH: usize = 4096;
/// The most that the count of option I, X'8ccc', can say.
const ISNS_PER_VALUE: usize = 0xFFF;
const SHORT_COUNT: usize = 0x7F;

pub(crate) struct ValueSequence {
    descriptor: FieldName,
    bounds: Bounds,
    direction: Direction,
    /// Of the last value delivered; empty before the first.
    last_key: Vec<u8>,
    /// With option I: the last ISN delivered, while that value may have more.
    last_isn: Option<Isn>,
}

/// One call's work on a sequence.
struct Pass<'p, 'a, 'b> {
    call: &'p mut Call<'a, 'b>,
    batch: Batch,
    sequence: &'p mut ValueSequence,
    descriptor: &'p Descriptor,
    plan: &'p ValuePlan,
    /// Holds the previous key while the next is noted.
    previous: &'p mut Vec<u8>,
    /// The first ISN of the last value delivered.
    first_isn: u32,
}

impl Pass<'_, '_, '_> {
    /// Delivers values until the batch is full or the latch is due. Returns whether the list has ended.
    #[inline]
    fn values(&mut self, list: &impl ListLayer) -> Outcome<bool> {
        let Self { call, batch, sequence, descriptor, plan, previous, first_isn } = self;
        let Some(mut range) = sequence.bounds.range() else { return Ok(true) };
        previous.clone_from(&sequence.last_key);
        match sequence.direction {
            _ if previous.is_empty() => {}
            Direction::Ascending => range.0 = Bound::Excluded(previous),
            Direction::Descending => range.1 = Bound::Excluded(previous),
        }
        let (mut budget, mut outcome) = (VALUES_PER_LATCH, Ok(true));
        list.values(range, sequence.direction, |key, summary| {
            if !sequence.bounds.admits(key) {
                return ControlFlow::Continue(());
            }
            let mut item =
                Item { isn: descriptor.split(key).1.into(), quantity: summary.count, compressed_length: 0 };
            let write = |pair, _: &mut Item, space: &mut [u8]| {
                Ok(if pair == 0 { plan.write(key, space)? } else { 0 })
            };
            if let Err(failure) = batch.push(call, &mut item, write) {
                outcome = Err(failure);
                return ControlFlow::Break(());
            }
            key.clone_into(&mut sequence.last_key);
            *first_isn = summary.first.get();
            budget -= 1;
            if budget > 0 && batch.room() > 0 {
                return ControlFlow::Continue(());
            }
            outcome = Ok(false);
            ControlFlow::Break(())
        })?;
        sequence.last_isn = None;
        outcome
    }

    /// Option I: delivers one value with as many of its ISNs as fit. Returns whether the list has ended.
    fn value_with_isns(&mut self, list: &impl ListLayer) -> Outcome<bool> {
        let Self { call, batch, sequence, descriptor, plan, previous, .. } = self;
        let Some(mut range) = sequence.bounds.range() else { return Ok(true) };
        previous.clone_from(&sequence.last_key);
        if !previous.is_empty() && sequence.last_isn.is_none() {
            range.0 = Bound::Excluded(previous);
        }
        let after = sequence.last_isn.map(|isn| (&previous[..], isn));
        let room = call.space(call.record()).len().max(call.space(call.isn).len());
        let (wanted, mut value, mut isns) = ((room / 4).clamp(1, ISNS_PER_VALUE), Vec::new(), Vec::new());
        list.entries(range, Direction::Ascending, after, |key, isn| {
            if isns.is_empty() && sequence.bounds.admits(key) {
                value.extend_from_slice(key);
            }
            if value == key {
                isns.push(isn);
            }
            let is_complete = isns.len() == wanted || !isns.is_empty() && value != key;
            if is_complete { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        if isns.is_empty() {
            return Ok(true);
        }

        let order = call.order;
        let mut item = Item { isn: descriptor.split(&value).1.into(), ..Item::default() };
        batch.push(call, &mut item, |pair, item, space| {
            if pair > 0 {
                return Ok(0);
            }
            let start = plan.write_with_length(&value, space)?;
            let fitting = |count_bytes| (space.len().saturating_sub(start + count_bytes) / 4).min(isns.len());
            let count = if fitting(2) > SHORT_COUNT { fitting(2) } else { fitting(1).min(SHORT_COUNT) };
            if count == 0 {
                return Err(Fault::from(Response::RECORD_BUFFER_TOO_SHORT)
                    .at(BufferKind::Record, start)
                    .into());
            }
            let long_count = (0x8000 | count as u16).to_be_bytes();
            let count_bytes = &long_count[usize::from(count <= SHORT_COUNT)..];
            let isn_bytes = isns[..count].iter().flat_map(|isn| order.u32_bytes(isn.get()));
            let bytes = count_bytes.iter().copied().chain(isn_bytes);
            item.quantity = count as u32;
            Ok(start + space[start..].iter_mut().zip(bytes).map(|(place, byte)| *place = byte).count())
        })?;
        sequence.last_isn = Some(isns[item.quantity as usize - 1]);
        sequence.last_key = value;
        Ok(false)
    }
}

impl<L: Layers> Run<'_, '_, L> {
    pub(super) fn histogram(&mut self) -> Outcome {
        let file = self.access(Intent::Look)?;
        let id = self.required_command_id()?;
        self.with_slot(id, |run, slot| {
            let live = slot.resume(file.number(), values)?.map(|sequence| sequence.descriptor);
            let format = run.read_plans::<ValuePlan>(&file, Some(id))?;
            let plan = &format.plans[0];
            // A client that left a sequence unfinished may come back with another descriptor.
            let is_new = live != Some(file.definition.descriptors.list()[plan.descriptor()].name);
            if is_new {
                slot.sequence =
                    Some((file.number(), Sequence::Values(run.begin_histogram(&file, plan.descriptor())?)));
            }
            let has_ended = match slot.resume(file.number(), values)? {
                Some(sequence) => run.read_values(&file, plan, sequence),
                None => Ok(true),
            };
            slot.conclude(is_new, has_ended)
        })
    }

    fn begin_histogram(&mut self, file: &Access<L>, list: usize) -> Outcome<ValueSequence> {
        let descriptors = &file.definition.descriptors;
        let descriptor = descriptors.list()[list].name;
        let (bounds, name, named) = if is_blank(self.call.sent(self.call.search)) {
            let name = self.call.descriptor_name();
            let is_unnamed = is_unused(&self.call.acbx.additions1);
            (
                Bounds::all(list),
                name,
                if is_unnamed { Some(list) } else { name.and_then(|name| descriptors.index_of(name)) },
            )
        } else {
            let bounds = self.bounds(file)?;
            let (name, named) = (bounds.name, bounds.descriptor);
            (bounds, name, named)
        };
        if named != Some(list) {
            let response =
                if named.is_some() { Response::DESCRIPTORS_DISAGREE } else { Response::DESCRIPTOR_NOT_FOUND };
            return Err(name.map_or(response.into(), |name| Fault::from(response).field(name)).into());
        }
        Ok(ValueSequence {
            descriptor,
            bounds,
            direction: Direction::Ascending,
            last_key: Vec::new(),
            last_isn: None,
        })
    }

    fn read_values(
        &mut self,
        file: &Access<L>,
        plan: &ValuePlan,
        sequence: &mut ValueSequence,
    ) -> Outcome<bool> {
        let fetch = Fetch::of(&self.call);
        let with_isns = self.call.option(2) == b'I';
        let direction = match self.call.option(2) {
            b'D' => Direction::Descending,
            b'A' | b'I' => Direction::Ascending,
            _ => sequence.direction,
        };
        if direction != sequence.direction && fetch != Fetch::One && !sequence.last_key.is_empty() {
            return Err(Failure::new(Response::COMMAND_ID_MISUSED, 9));
        }
        sequence.direction = direction;

        let mut pass = Pass {
            batch: Batch::new(&mut self.call, fetch)?,
            call: &mut self.call,
            sequence,
            descriptor: &file.definition.descriptors.list()[plan.descriptor()],
            plan,
            previous: &mut self.user.scratch.key,
            first_isn: 0,
        };
        let stopped = loop {
            let has_ended = file.read().and_then(|data| {
                let list = &data.lists[plan.descriptor()];
                if with_isns { pass.value_with_isns(list) } else { pass.values(list) }
            });
            if !matches!(has_ended, Ok(false)) || pass.batch.room() == 0 {
                break has_ended;
            }
        };
        let has_ended = pass.batch.finish(pass.call, stopped, 0)?;
        if !with_isns {
            pass.call.acbx.isn_lower_limit = pass.first_isn.into();
            pass.call.acbx.isn_quantity = pass.batch.current.quantity.into();
        }
        Ok(has_ended)
    }
}

fn values(sequence: &mut Sequence) -> Option<&mut ValueSequence> {
    match sequence {
        Sequence::Values(sequence) => Some(sequence),
        _ => None,
    }
}
