//! What all record reads share: take ISNs from a source, hold them if asked to, and fill the batch.
//!
//! A record is chosen, held and read under one latch. If the hold must wait, the latch is let go and
//! the source is asked again afterwards, so a waiter reads the file as it is once the hold is granted.

use nucleus_acb::Isn;
use nucleus_datastore::ReadPlan;

use super::batch::{Batch, Fetch, Item};
use super::hold::HoldRequest;
use super::{Access, Run};
use crate::error::Outcome;
use crate::file::data::FileData;
use crate::layers::{Layers, RecordLayer};
use crate::user::formats::Compiled;
use crate::user::holds::hold_key;

/// Records read before the latch is yielded to a waiting update.
const RECORDS_PER_LATCH: usize = 256;
/// Records whose cache misses are overlapped.
pub(crate) const LOOKAHEAD: usize = 32;

/// The reader's answer to an offered record.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Step {
    /// Done with it; offer the next.
    Next,
    /// Done with it, and no more for now.
    Last,
    /// Not taken: it is to be offered again.
    Stay,
}

/// A sequence of records, which knows its own position.
pub(super) trait Source<L: Layers> {
    /// Offers records until `take` has had enough, which is after about `wanted`. An ISN whose record
    /// is gone comes with `None`. Returns whether there is nothing more to offer, ever.
    fn offer(
        &mut self,
        data: &FileData<L>,
        wanted: usize,
        take: impl FnMut(Isn, Option<&[u8]>) -> Step,
    ) -> Outcome<bool>;
}

/// Offers the records of `isns`. Returns how many `take` is done with, and whether it wants more.
#[inline]
pub(super) fn offer_each<L: Layers>(
    data: &FileData<L>,
    isns: &[Isn],
    mut take: impl FnMut(Isn, Option<&[u8]>) -> Step,
) -> (usize, Outcome<bool>) {
    if isns.len() > 1 {
        data.records.prefetch(isns);
    }
    for (done, &isn) in isns.iter().enumerate() {
        match data.records.get(isn).map(|record| take(isn, record.as_deref())) {
            Ok(Step::Next) => {}
            Ok(Step::Last) => return (done + 1, Ok(false)),
            Ok(Step::Stay) => return (done, Ok(false)),
            Err(error) => return (done, Err(error.into())),
        }
    }
    (isns.len(), Ok(true))
}

/// How to read.
pub(super) struct Reading<'r, L: Layers> {
    pub(super) file: &'r Access<L>,
    pub(super) format: &'r Compiled<ReadPlan>,
    pub(super) hold: Option<HoldRequest>,
    pub(super) fetch: Fetch,
    /// For option L.
    pub(super) lob_position: Option<u64>,
}

impl<L: Layers> Run<'_, '_, L> {
    /// Fills the reply from `source`: response 3 if it has nothing. Returns whether the reply tells of its end.
    #[inline]
    pub(super) fn read_records(
        &mut self,
        reading: &Reading<'_, L>,
        source: &mut impl Source<L>,
    ) -> Outcome<bool> {
        let mut batch = Batch::new(&mut self.call, reading.fetch)?;
        let mut at = 0;
        let stopped = self.fill(reading, source, &mut batch, &mut at);
        let outcome = batch.finish(&mut self.call, stopped, at);
        if outcome.is_err() {
            // For response 145, which names the record.
            self.call.acbx.isn = at.into();
        }
        outcome
    }

    /// Returns whether the source ran out. `at` follows the ISN in hand.
    #[inline]
    fn fill(
        &mut self,
        reading: &Reading<'_, L>,
        source: &mut impl Source<L>,
        batch: &mut Batch,
        at: &mut u32,
    ) -> Outcome<bool> {
        loop {
            let data = reading.file.read()?;
            let (mut budget, mut busy, mut failure) = (RECORDS_PER_LATCH, None, None);
            let has_ended = source.offer(&data, batch.room().min(budget), |isn, stored| {
                *at = isn.get();
                match self.take_record(reading, &data, batch, isn, stored) {
                    Ok(true) => budget -= 1,
                    Ok(false) => busy = Some(isn),
                    Err(cause) => failure = Some(cause),
                }
                if busy.is_some() || failure.is_some() {
                    Step::Stay
                } else if budget == 0 || batch.room() == 0 {
                    Step::Last
                } else {
                    Step::Next
                }
            });
            drop(data);
            match (failure, busy, reading.hold) {
                (Some(failure), ..) => return Err(failure),
                (_, Some(isn), Some(request)) => self.wait_for_hold(reading.file.number(), isn, request)?,
                _ if batch.room() == 0 => return has_ended.map(|_| false),
                _ if has_ended? => return Ok(true),
                _ => {}
            }
        }
    }

    /// Holds and delivers one record, or passes over one that is gone. False if the hold is not to be had yet.
    #[inline]
    fn take_record(
        &mut self,
        reading: &Reading<'_, L>,
        data: &FileData<L>,
        batch: &mut Batch,
        isn: Isn,
        stored: Option<&[u8]>,
    ) -> Outcome<bool> {
        let Reading { file, format, hold, lob_position, .. } = *reading;
        // Even a missing record is held first: its deletion may yet be backed out.
        if let Some(request) = hold
            && self.user.holds.last_taken() != Some(hold_key(file.number(), isn))
        {
            self.user.holds.revert();
            if !self.try_hold(file, isn, request.mode)? {
                return Ok(false);
            }
        }
        let Some(stored) = stored else {
            self.user.holds.revert();
            return Ok(true);
        };
        let record = file.plain(isn, stored, &mut self.user.scratch.plain)?;
        let mut item = Item { isn: isn.get(), quantity: 0, compressed_length: record.len() };
        let pieces = file.pieces(data);
        batch.push(&mut self.call, &mut item, |pair, _, space| {
            let plan = &format.plans[pair];
            let lob_position = lob_position.filter(|_| plan.star_segment().is_some());
            Ok(plan.read(record, &pieces, lob_position, space)?)
        })?;
        if let Some(request) = hold {
            self.user.holds.keep(request.lifetime);
        }
        Ok(true)
    }
}
