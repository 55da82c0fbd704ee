//! L2 and L5: read in the order of Data Storage.

use std::ops::ControlFlow;

use nucleus_acb::{Isn, Response};
use nucleus_asso::IsnSet;
use nucleus_datastore::Position;

use super::access::Intent;
use super::batch::Fetch;
use super::read::{Reading, Source, Step, offer_each};
use super::{Access, Run};
use crate::engine::events::is_event_log;
use crate::error::{Failure, Outcome};
use crate::file::data::{FileData, Move};
use crate::layers::{Layers, RecordLayer};
use crate::user::command_ids::Sequence;

/// A pass over a file. Its own user may move records across its position by updates and backouts;
/// those are noted, so that each is still read exactly once.
pub(crate) struct PhysicalSequence {
    /// All before it has been passed.
    next: Position,
    /// Delivered, and since moved ahead or deleted.
    skipped: IsnSet,
    /// Not delivered, and since moved behind or deleted.
    owed: IsnSet,
    /// Of the file, when the pass began. After another, `next` means nothing.
    compactions: u32,
}

impl PhysicalSequence {
    pub(crate) fn note_move(&mut self, isn: Isn, Move { from, to }: Move) {
        let was_noted = (self.skipped.remove(isn), self.owed.remove(isn));
        let was_delivered = match (was_noted, from) {
            ((true, _), _) => true,
            ((_, true), _) => false,
            (_, Some(from)) => from < self.next,
            // A new record is read if it lies ahead.
            (_, None) => return,
        };
        let is_behind = to.map(|to| to < self.next);
        if was_delivered && is_behind != Some(true) {
            self.skipped.insert(isn);
        } else if !was_delivered && is_behind != Some(false) {
            self.owed.insert(isn);
        }
    }
}

impl<L: Layers> Source<L> for PhysicalSequence {
    #[inline]
    fn offer(
        &mut self,
        data: &FileData<L>,
        _: usize,
        mut take: impl FnMut(Isn, Option<&[u8]>) -> Step,
    ) -> Outcome<bool> {
        if data.compactions != self.compactions {
            return Err(Failure::new(Response::COMMAND_ID_MISUSED, 1));
        }
        let mut step = Step::Next;
        data.records.scan(self.next..data.records.end(), |position, isn, record| {
            if self.skipped.is_empty() || !self.skipped.remove(isn) {
                step = take(isn, Some(record));
            }
            if step != Step::Stay {
                self.next = position.next();
            }
            if step == Step::Next { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        if step != Step::Next {
            return Ok(false);
        }
        let Some(isn) = self.owed.first() else { return Ok(true) };
        let (done, outcome) = offer_each(data, &[isn], take);
        if done > 0 {
            self.owed.remove(isn);
        }
        outcome.map(|_| false)
    }
}

impl<L: Layers> Run<'_, '_, L> {
    pub(super) fn read_physical(&mut self, holding: bool) -> Outcome {
        if !holding && is_event_log(self.call.acbx.file_number) {
            return self.read_event_log();
        }
        let file = self.access(Intent::read(holding))?;
        let id = self.required_command_id()?;
        self.with_slot(id, |run, slot| {
            let is_new = slot.resume(file.number(), physical)?.is_none();
            let format = run.read_plans(&file, Some(id))?;
            if is_new {
                slot.sequence = Some((file.number(), Sequence::Physical(run.begin_physical(&file)?)));
                run.user.transaction.moves.get_or_insert_default();
            }
            let (hold, fetch) = (run.begin_reading(holding, Some(id)), Fetch::of(&run.call));
            let reading = Reading { file: &file, format: &format, hold, fetch, lob_position: None };
            let has_ended = match slot.resume(file.number(), physical)? {
                Some(sequence) => run.read_records(&reading, sequence),
                None => Ok(true),
            };
            slot.conclude(is_new, has_ended)
        })
    }

    fn begin_physical(&self, file: &Access<L>) -> Outcome<PhysicalSequence> {
        let data = file.read()?;
        let next = match self.call.acbx.isn {
            0 => Position::START,
            _ => {
                let isn = self.call.isn().map_err(|_| Response::START_ISN_INVALID)?;
                data.records.position(isn)?.ok_or(Response::START_ISN_INVALID)?.next()
            }
        };
        Ok(PhysicalSequence {
            next,
            skipped: IsnSet::new(),
            owed: IsnSet::new(),
            compactions: data.compactions,
        })
    }
}

fn physical(sequence: &mut Sequence) -> Option<&mut PhysicalSequence> {
    match sequence {
        Sequence::Physical(sequence) => Some(sequence),
        _ => None,
    }
}
