//! L2 on file −4: the caller's responses 145, newest first, each with the user who held the record.

use nucleus_datastore::{MemoryLobs, ReadPlan};

use super::Run;
use super::batch::{Batch, Fetch, Item};
use crate::engine::events::EVENT_LOG;
use crate::error::Outcome;
use crate::layers::Layers;
use crate::user::command_ids::Sequence;

pub(crate) struct EventSequence {
    /// The user's latest event when the sequence began. A later one starts it again.
    newest: u32,
    /// The last one delivered.
    below: Option<u32>,
}

impl<L: Layers> Run<'_, '_, L> {
    pub(super) fn read_event_log(&mut self) -> Outcome {
        let id = self.required_command_id()?;
        self.with_slot(id, |run, slot| {
            let (events, session) = (&run.engine.events, run.user.session);
            let newest = events.latest(session, None).map_or(0, |(number, _)| number);
            let live = slot.resume(EVENT_LOG, |sequence| match sequence {
                Sequence::Events(sequence) => Some(sequence),
                _ => None,
            })?;
            let mut below = live.filter(|live| live.newest == newest).and_then(|live| live.below);
            let format = run.plans::<ReadPlan>(&events.definition, EVENT_LOG, Some(id))?;

            let fetch = Fetch::of(&run.call);
            let mut batch = Batch::new(&mut run.call, fetch)?;
            let mut stopped = Ok(false);
            while batch.room() > 0 && stopped.is_ok() {
                let Some((number, record)) = events.latest(session, below) else {
                    stopped = Ok(true);
                    break;
                };
                let mut item = Item { isn: number, quantity: 0, compressed_length: record.len() };
                let read = |pair: usize, _: &mut Item, space: &mut [u8]| {
                    Ok(format.plans[pair].read(&record, &MemoryLobs::default(), None, space)?)
                };
                stopped = batch.push(&mut run.call, &mut item, read).map(|()| false);
                below = if stopped.is_ok() { Some(number) } else { below };
            }
            slot.sequence = Some((EVENT_LOG, Sequence::Events(EventSequence { newest, below })));
            slot.conclude(below.is_none(), batch.finish(&mut run.call, stopped, 0))
        })
    }
}
