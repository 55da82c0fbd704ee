//! The reply to a read: one record, or several by multifetch or prefetch.
//!
//! A record is in the batch whole or not at all, so a sequence advances exactly as far as it delivers.

use nucleus_acb::{BufferKind, Fault, MultifetchElement, PrefetchHeader, Response};
use smallvec::SmallVec;

use super::Call;
use super::call::{Place, in_pair};
use crate::error::{Failure, Outcome};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fetch {
    One,
    /// Records end to end in the record buffer, described in the multifetch or ISN buffer.
    Multifetch,
    /// The first in the record buffer, the others behind headers in the ISN buffer.
    Prefetch,
}

impl Fetch {
    #[inline]
    pub(super) fn of(call: &Call<'_, '_>) -> Self {
        match call.option(1) {
            b'M' | b'O' => Self::Multifetch,
            b'P' if call.acbx.is_from_acb() => Self::Prefetch,
            _ => Self::One,
        }
    }
}

/// What describes one record or value.
#[derive(Clone, Copy, Default)]
pub(super) struct Item {
    /// For L9, the occurrence.
    pub(super) isn: u32,
    /// For L9, the number of records.
    pub(super) quantity: u32,
    pub(super) compressed_length: usize,
}

struct Lane {
    record: Place,
    elements: Place,
    used: usize,
    /// Of the record being added.
    length: usize,
}

pub(super) struct Batch {
    pub(super) fetch: Fetch,
    lanes: SmallVec<[Lane; 2]>,
    count: usize,
    limit: usize,
    /// Bytes of the ISN buffer that prefetched records take.
    prefetched: usize,
    /// What the control block describes: the last record in the record buffer.
    pub(super) current: Item,
}

impl Batch {
    #[inline]
    pub(super) fn new(call: &mut Call<'_, '_>, fetch: Fetch) -> Outcome<Self> {
        let lane = |pair: &super::call::Pair| Lane {
            record: pair.record,
            elements: pair.multifetch,
            used: 0,
            length: 0,
        };
        let mut lanes: SmallVec<[Lane; 2]> = call.pairs.iter().map(lane).collect();
        let limit = match fetch {
            Fetch::One => 1,
            Fetch::Prefetch => usize::MAX,
            Fetch::Multifetch => {
                let kind =
                    if lanes[0].elements == Place::NONE { BufferKind::Isn } else { BufferKind::Multifetch };
                if kind == BufferKind::Isn {
                    lanes[0].elements = call.isn;
                }
                let room = lanes
                    .iter()
                    .map(|lane| MultifetchElement::capacity(call.space(lane.elements).len()))
                    .min();
                let too_short = Fault::new(Response::RECORD_BUFFER_TOO_SHORT, 2).at(kind, 0);
                let room = room.filter(|&room| room > 0).ok_or(too_short)?;
                match call.isn_lower_limit() as usize {
                    0 => room,
                    wanted => wanted.min(room),
                }
            }
        };
        Ok(Self { fetch, lanes, count: 0, limit, prefetched: 0, current: Item::default() })
    }

    /// How many more may be added, at most.
    #[inline]
    pub(super) fn room(&self) -> usize {
        self.limit - self.count
    }

    /// Adds a record. `write` fills the record buffer of one pair, and returns how much of it that took.
    #[inline]
    pub(super) fn push(
        &mut self,
        call: &mut Call<'_, '_>,
        item: &mut Item,
        mut write: impl FnMut(usize, &mut Item, &mut [u8]) -> Outcome<usize>,
    ) -> Outcome {
        if self.fetch == Fetch::Prefetch && self.count > 0 {
            return self.push_prefetched(call, item, write);
        }
        let pairs = self.lanes.len();
        for (pair, lane) in self.lanes.iter_mut().enumerate() {
            let space = &mut call.space(lane.record)[lane.used..];
            lane.length = write(pair, item, space).map_err(|failure| in_pair(failure, pair, pairs))?;
        }
        self.add_elements(call, Response::OK, item);
        self.current = *item;
        Ok(())
    }

    #[inline]
    fn add_elements(&mut self, call: &mut Call<'_, '_>, response: Response, item: &Item) {
        let order = call.order;
        for lane in &mut self.lanes {
            let length = if response.is_ok() { lane.length } else { 0 };
            lane.used += length;
            if self.fetch == Fetch::Multifetch {
                let (length, isn, isn_quantity) = (length as u32, item.isn, item.quantity);
                MultifetchElement { length, response, isn, isn_quantity }.write(
                    call.space(lane.elements),
                    self.count,
                    order,
                );
            }
        }
        self.count += 1;
    }

    #[cold]
    fn push_prefetched(
        &mut self,
        call: &mut Call<'_, '_>,
        item: &mut Item,
        mut write: impl FnMut(usize, &mut Item, &mut [u8]) -> Outcome<usize>,
    ) -> Outcome {
        let order = call.order;
        let space = &mut call.space(call.isn)[self.prefetched..];
        let (header, body) = space.split_first_chunk_mut().ok_or(Response::RECORD_BUFFER_TOO_SHORT)?;
        let length = PrefetchHeader::LENGTH + write(0, item, body)?;
        *header = PrefetchHeader {
            length: u16::try_from(length).map_err(|_| Response::RECORD_BUFFER_TOO_SHORT)?,
            response: Response::OK,
            internal_id: self.count as u32,
            isn: item.isn,
            isn_quantity: item.quantity,
        }
        .to_bytes(order);
        self.prefetched += length;
        self.count += 1;
        Ok(())
    }

    /// Completes the reply. `stopped` says whether the data ran out, or why the record `at` was not added.
    /// Returns whether the caller has now been told of the end.
    #[inline]
    pub(super) fn finish(
        &mut self,
        call: &mut Call<'_, '_>,
        stopped: Outcome<bool>,
        at: u32,
    ) -> Outcome<bool> {
        let closing = match stopped {
            Ok(false) => None,
            Ok(true) if self.count == 0 => return Err(Response::END_OF_FILE.into()),
            Ok(true) => Some((Response::END_OF_FILE, 0)),
            Err(failure) if self.count == 0 || ends_transaction(&failure) => return Err(failure),
            // The next call meets these again, and then as its own response.
            Err(Failure::Superseded | Failure::Storage(_)) => None,
            Err(failure) if failure.is(Response::RECORD_BUFFER_TOO_SHORT) => None,
            Err(Failure::Refused(fault)) => Some((fault.response(), at)),
        };
        let closing = closing.filter(|_| self.fetch == Fetch::Multifetch && self.room() > 0);
        if let Some((response, isn)) = closing {
            self.add_elements(call, response, &Item { isn, ..Item::default() });
        }

        let (order, mut decompressed) = (call.order, 0);
        for lane in &self.lanes {
            call.set_received(lane.record, lane.used);
            decompressed += lane.used;
            if self.fetch == Fetch::Multifetch {
                let length = MultifetchElement::write_count(call.space(lane.elements), self.count, order);
                call.set_received(lane.elements, length);
            }
        }
        if self.fetch == Fetch::Prefetch {
            let end =
                call.space(call.isn).get_mut(self.prefetched..self.prefetched + 2).map(|zero| zero.fill(0));
            call.set_received(call.isn, self.prefetched + end.map_or(0, |()| 2));
        }
        call.acbx.isn = self.current.isn.into();
        call.set_lengths(if decompressed > 0 { self.current.compressed_length } else { 0 }, decompressed);
        Ok(closing.is_some_and(|(response, _)| response == Response::END_OF_FILE))
    }
}

/// The records already in the batch have lost their holds, so it must not be delivered.
fn ends_transaction(failure: &Failure) -> bool {
    failure.is(Response::BACKED_OUT) || failure.is(Response::NOT_ACTIVE)
}
