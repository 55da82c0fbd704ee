//! Changing part of an LB value.

use nucleus_buffers::MAX_LOB_LEN;

use super::editor::{Address, Content, RecordEditor};
use super::layout::Slot;
use crate::lob::{MAX_INLINE_LEN, Pieces};
use crate::{Lob, LobSink, RecordError};

impl RecordEditor {
    /// Writes `data` into the old value at `offset`, or at its end. What followed is dropped unless `in_place`.
    pub(crate) fn write_segment(
        &mut self,
        slot: &Slot,
        address: Address,
        offset: Option<u64>,
        data: &[u8],
        in_place: bool,
        lobs: &mut dyn LobSink,
    ) -> Result<(), RecordError> {
        let mut lob = match self.take_old_value(address) {
            Content::Lob(lob) => lob,
            inline => Pieces::new(lobs).write(Lob::default(), 0, self.bytes(inline))?,
        };
        let offset = offset.unwrap_or(lob.len().into());
        let end = offset
            .checked_add(data.len() as u64)
            .filter(|&end| end <= MAX_LOB_LEN.into())
            .ok_or(slot.too_long())?;
        lob = Pieces::new(lobs).write(lob, offset as u32, data)?;
        let mut len = if in_place { lob.len() } else { end as u32 };
        if slot.null_byte.is_some() {
            len = lob.trimmed_len(lobs, len)?;
        }
        if len as usize > MAX_INLINE_LEN {
            return Ok(self.change(address, Content::Lob(Pieces::new(lobs).truncate(lob, len)?))?);
        }
        let start = self.arena.len();
        self.arena.resize(start + len as usize, 0);
        lob.read_at(lobs, 0, &mut self.arena[start..])?;
        Pieces::new(lobs).release(lob)?;
        Ok(self.change_to_tail(slot, address, start)?)
    }
}
