//! What one user keeps under command IDs: read sequences and ISN lists.
//!
//! Their memory is bounded by LWP. Clients that ask for generated IDs rarely release them, so the
//! generated ones that were used longest ago make room; the next call with one gets response 21.

use foldhash::HashMap;
use nucleus_acb::{ByteOrder, CommandId, FileNumber, Isn, Response};
use nucleus_asso::IsnSet;

use super::isn_list::IsnList;
use crate::commands::{EventSequence, LogicalSequence, PhysicalSequence, ValueSequence};
use crate::error::{Failure, Outcome};

/// Generated IDs that may be in use at once.
const GENERATED_IDS: usize = 16_384;
/// An ID that had to make room is known as such until this many more have been generated.
const REMEMBERED_IDS: u32 = 1 << 17;
/// What a command ID costs besides its list.
const SLOT_BYTES: usize = 256;

pub(crate) enum Sequence {
    Physical(PhysicalSequence),
    Logical(LogicalSequence),
    Values(ValueSequence),
    Events(EventSequence),
}

#[derive(Default)]
pub(crate) struct Slot {
    pub(crate) sequence: Option<(FileNumber, Sequence)>,
    pub(crate) list: Option<IsnList>,
    /// Which generated ID this is, if it is one.
    serial: Option<Isn>,
    used: u64,
    bytes: usize,
}

impl Slot {
    fn is_empty(&self) -> bool {
        self.sequence.is_none() && self.list.is_none()
    }
}

#[derive(Default)]
pub(crate) struct CommandIds {
    /// Boxed, as a command takes its slot out while it works.
    slots: HashMap<CommandId, Box<Slot>>,
    bytes: usize,
    tick: u64,
    /// The last generated number, and the ID it became.
    generated: (u32, Option<CommandId>),
    generated_slots: usize,
    /// The numbers of generated IDs that had to make room.
    evicted: IsnSet,
    order: Option<ByteOrder>,
}

/// A leading 0xFF and `SYN`, in either character set, are Adabas's own.
pub(crate) fn is_reserved(id: CommandId) -> bool {
    matches!(id.bytes(), [0xFF, ..] | [b'S', b'Y', b'N', _] | [0xE2, 0xE8, 0xD5, _])
}

impl CommandIds {
    /// The next of 1, 2, 3… that is valid and not in use.
    pub(crate) fn generate(&mut self, order: ByteOrder) -> CommandId {
        self.order = Some(order);
        loop {
            self.generated.0 = self.generated.0.wrapping_add(1);
            if self.generated.0 == 0 {
                self.evicted = IsnSet::default();
            }
            let id = CommandId::new(order.u32_bytes(self.generated.0));
            let is_usable =
                |id: &CommandId| !is_reserved(*id) && id.bytes() != [0x40; 4] && !self.slots.contains_key(id);
            if let Some(id) = id.filter(is_usable) {
                self.generated.1 = Some(id);
                return id;
            }
        }
    }

    pub(crate) fn get(&self, id: CommandId) -> Option<&Slot> {
        self.slots.get(&id).map(Box::as_ref)
    }

    fn number(&self, id: CommandId) -> Option<Isn> {
        Isn::new(self.order?.read_u32(&id.bytes()))
    }

    /// Response 21, once, if what `id` named has had to make room.
    #[inline]
    pub(crate) fn report_loss(&mut self, id: CommandId) -> Outcome {
        match self.number(id) {
            Some(number) if self.evicted.remove(number) => Err(Failure::new(Response::COMMAND_ID_MISUSED, 1)),
            _ => Ok(()),
        }
    }

    /// Takes out what `id` names, which may be nothing, until [`put_back`](Self::put_back).
    pub(crate) fn take(&mut self, id: CommandId, limit: Option<u64>) -> Outcome<Box<Slot>> {
        if let Some(slot) = self.remove(id) {
            return Ok(slot);
        }
        self.report_loss(id)?;
        if limit.is_some_and(|limit| self.slots.len() as u64 >= limit) {
            return Err(Response::TOO_MANY_COMMAND_IDS.into());
        }
        Ok(Box::new(Slot {
            serial: self.number(id).filter(|_| self.generated.1 == Some(id)),
            ..Slot::default()
        }))
    }

    /// Keeps what is in `slot`. If it has grown past what `work_bytes` has room for, it is lost: response 73 or 70.
    pub(crate) fn put_back(&mut self, id: CommandId, mut slot: Box<Slot>, work_bytes: u64) -> Outcome {
        if slot.is_empty() {
            return Ok(());
        }
        let work_bytes = usize::try_from(work_bytes).unwrap_or(usize::MAX);
        self.tick += 1;
        slot.used = self.tick;
        slot.bytes = SLOT_BYTES + slot.list.as_ref().map_or(0, IsnList::memory_bytes);
        if slot.bytes <= work_bytes
            && (self.bytes + slot.bytes > work_bytes || self.generated_slots >= GENERATED_IDS)
        {
            self.evict((work_bytes - slot.bytes) / 4 * 3);
        }
        if self.bytes + slot.bytes > work_bytes {
            let is_list = slot.list.is_some();
            return Err(if is_list {
                Response::NO_SPACE_TO_KEEP_LIST
            } else {
                Response::SEQUENCE_TABLE_FULL
            }
            .into());
        }
        self.bytes += slot.bytes;
        self.generated_slots += usize::from(slot.serial.is_some());
        self.slots.insert(id, slot);
        Ok(())
    }

    /// Drops generated IDs, oldest first, until there is room for a good many more.
    #[cold]
    fn evict(&mut self, down_to_bytes: usize) {
        let generated = self.slots.iter().filter_map(|(&id, slot)| Some((slot.used, slot.serial?, id)));
        let mut generated: Vec<_> = generated.collect();
        generated.sort_unstable_by_key(|&(used, ..)| used);
        for (_, serial, id) in generated {
            if self.bytes <= down_to_bytes && self.generated_slots <= GENERATED_IDS / 4 * 3 {
                break;
            }
            self.remove(id);
            self.evicted.insert(serial);
        }
        self.evicted.remove_up_to(self.generated.0.saturating_sub(REMEMBERED_IDS));
    }

    pub(crate) fn remove(&mut self, id: CommandId) -> Option<Box<Slot>> {
        let slot = self.slots.remove(&id)?;
        self.bytes -= slot.bytes;
        self.generated_slots -= usize::from(slot.serial.is_some());
        Some(slot)
    }

    /// Frees the list, the sequence or both under `id`.
    pub(crate) fn release(&mut self, id: CommandId, list: bool, sequence: bool) {
        let _ = self.report_loss(id);
        if let Some(mut slot) = self.remove(id) {
            slot.list.take_if(|_| list);
            slot.sequence.take_if(|_| sequence);
            // It has not grown, so it fits.
            let _ = self.put_back(id, slot, u64::MAX);
        }
    }

    pub(crate) fn ids(&self) -> Vec<CommandId> {
        self.slots.keys().copied().collect()
    }

    /// Frees everything. Generated IDs go on counting, so that none names two things in a session.
    pub(crate) fn clear(&mut self) {
        *self = Self { generated: self.generated, order: self.order, ..Self::default() };
    }

    pub(crate) fn physical_sequences(&mut self) -> impl Iterator<Item = (FileNumber, &mut PhysicalSequence)> {
        self.slots.values_mut().filter_map(|slot| match &mut slot.sequence {
            Some((file, Sequence::Physical(sequence))) => Some((*file, sequence)),
            _ => None,
        })
    }
}
