//! The control block and buffers of a call, sorted by kind.

use std::borrow::Cow;

use nucleus_acb::{
    Acbx, Buffer, BufferKind, ByteOrder, CodePage, Fault, FieldName, FileNumber, Isn, Response,
};
use smallvec::SmallVec;

use crate::error::{Failure, Outcome};

/// The place of a buffer in the call. Out of range if the caller sent none.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Place(u32);

impl Place {
    pub(super) const NONE: Self = Self(u32::MAX);
}

/// The n-th format, record and multifetch buffers, which belong together.
#[derive(Clone, Copy)]
pub(super) struct Pair {
    pub(super) format: Place,
    pub(super) record: Place,
    pub(super) multifetch: Place,
}

impl Pair {
    const NONE: Self = Self { format: Place::NONE, record: Place::NONE, multifetch: Place::NONE };
}

pub(crate) struct Call<'a, 'b> {
    /// In ASCII and this machine's byte order.
    pub(crate) acbx: &'a mut Acbx,
    buffers: &'a mut [Buffer<'b>],
    /// At least one.
    pub(super) pairs: SmallVec<[Pair; 2]>,
    pub(super) search: Place,
    pub(super) value: Place,
    pub(super) isn: Place,
    /// Of numbers in the command ID and in ISN and multifetch buffers.
    pub(super) order: ByteOrder,
    /// Of format and search buffers, if the control block came in EBCDIC.
    pub(super) ebcdic: Option<CodePage>,
}

impl<'a, 'b> Call<'a, 'b> {
    #[inline]
    pub(crate) fn new(
        acbx: &'a mut Acbx,
        buffers: &'a mut [Buffer<'b>],
        order: ByteOrder,
        ebcdic: Option<CodePage>,
    ) -> Self {
        acbx.clear_fault();
        (acbx.additions2, acbx.compressed_length, acbx.decompressed_length) = Default::default();
        let mut pairs = SmallVec::from_buf_and_len([Pair::NONE; 2], 1);
        let (mut search, mut value, mut isn) = (Place::NONE, Place::NONE, Place::NONE);
        let (mut formats, mut records, mut multifetches) = (0, 0, 0);
        for (at, buffer) in (0..).map(Place).zip(buffers.iter_mut()) {
            buffer.set_received(0);
            match buffer.kind() {
                BufferKind::Format => next_pair(&mut pairs, &mut formats).format = at,
                BufferKind::Record => next_pair(&mut pairs, &mut records).record = at,
                BufferKind::Multifetch => next_pair(&mut pairs, &mut multifetches).multifetch = at,
                BufferKind::Search if search == Place::NONE => search = at,
                BufferKind::Value if value == Place::NONE => value = at,
                BufferKind::Isn if isn == Place::NONE => isn = at,
                _ => {}
            }
        }
        Self { acbx, buffers, pairs, search, value, isn, order, ebcdic }
    }

    /// What the caller sent in a buffer.
    #[inline]
    pub(super) fn sent(&self, place: Place) -> &[u8] {
        self.buffers.get(place.0 as usize).map_or(&[], Buffer::sent)
    }

    #[inline]
    pub(super) fn space(&mut self, place: Place) -> &mut [u8] {
        self.buffers.get_mut(place.0 as usize).map_or(&mut [], Buffer::space)
    }

    #[inline]
    pub(super) fn set_received(&mut self, place: Place, length: usize) {
        if let Some(buffer) = self.buffers.get_mut(place.0 as usize) {
            buffer.set_received(length);
        }
    }

    /// The first record buffer, for the commands that have no format.
    pub(super) fn record(&self) -> Place {
        self.pairs[0].record
    }

    /// Returns as much of `bytes` as the record buffer takes, and says whether that was all.
    pub(super) fn reply(&mut self, bytes: &[u8]) -> bool {
        let space = self.space(self.record());
        let length = bytes.len().min(space.len());
        space[..length].copy_from_slice(&bytes[..length]);
        self.set_received(self.record(), length);
        self.set_lengths(0, length);
        length == bytes.len()
    }

    /// Command option 1, 2 or 3.
    #[inline]
    pub(super) fn option(&self, number: usize) -> u8 {
        self.acbx.options[number - 1]
    }

    /// Whether option 1 or 2 is `letter`.
    pub(super) fn has_option(&self, letter: u8) -> bool {
        self.acbx.options[..2].contains(&letter)
    }

    #[inline]
    pub(super) fn file_number(&self) -> Outcome<FileNumber> {
        let number = u16::try_from(self.acbx.file_number).ok().and_then(FileNumber::new);
        number
            .filter(|number| number.get() <= crate::file::MAX_FILE_NUMBER)
            .ok_or(Failure::new(Response::FILE_UNAVAILABLE, 4))
    }

    /// The ISN field: response 113 if no record can have it.
    #[inline]
    pub(super) fn isn(&self) -> Outcome<Isn> {
        Ok(u32::try_from(self.acbx.isn).ok().and_then(Isn::new).ok_or(Response::ISN_INVALID)?)
    }

    pub(super) fn isn_lower_limit(&self) -> u32 {
        clamp(self.acbx.isn_lower_limit)
    }

    /// The name at the start of Additions 1.
    pub(super) fn descriptor_name(&self) -> Option<FieldName> {
        FieldName::new([self.acbx.additions1[0], self.acbx.additions1[1]])
    }

    /// Returns a transaction, savepoint or other number in the command ID.
    pub(super) fn set_number(&mut self, number: u32) {
        self.acbx.command_id = self.order.u32_bytes(number);
    }

    /// Returns a 32-bit number in Additions 2, whose halves the link turns around separately.
    pub(super) fn set_additions2(&mut self, number: u32) {
        let [a, b, c, d] = self.order.u32_bytes(number);
        self.acbx.additions2 = if self.order == ByteOrder::NATIVE { [a, b, c, d] } else { [b, a, d, c] };
    }

    #[inline]
    pub(super) fn set_lengths(&mut self, compressed: usize, decompressed: usize) {
        self.acbx.compressed_length = compressed as u64;
        self.acbx.decompressed_length = decompressed as u64;
        let half = |length: usize| u16::try_from(length).unwrap_or(u16::MAX).to_ne_bytes();
        let ([a, b], [c, d]) = (half(compressed), half(decompressed));
        self.acbx.additions2 = [a, b, c, d];
    }
}

#[inline]
fn next_pair<'p>(pairs: &'p mut SmallVec<[Pair; 2]>, seen: &mut usize) -> &'p mut Pair {
    if *seen == pairs.len() {
        pairs.push(Pair::NONE);
    }
    *seen += 1;
    &mut pairs[*seen - 1]
}

/// An ISN field of the ACBX has eight bytes, of which Adabas uses four.
pub(super) fn clamp(number: u64) -> u32 {
    u32::try_from(number).unwrap_or(u32::MAX)
}

/// Whether part of a control block is unused. Clients clear with blanks or with zeros.
pub(super) fn is_unused(bytes: &[u8]) -> bool {
    bytes.iter().all(|&byte| byte == b' ' || byte == 0)
}

/// The text of a format, search or OP buffer in ASCII.
pub(super) fn ascii(text: &[u8], ebcdic: Option<CodePage>) -> Cow<'_, [u8]> {
    match ebcdic {
        None => Cow::Borrowed(text),
        Some(page) => text.iter().map(|&byte| page.to_latin1(byte)).collect(),
    }
}

/// Says which of several format or record buffers a fault concerns.
pub(super) fn in_pair(failure: Failure, pair: usize, pairs: usize) -> Failure {
    let Failure::Refused(mut fault) = failure else { return failure };
    if pairs > 1 && fault.response() == Response::RECORD_BUFFER_TOO_SHORT {
        let several = Fault::new(fault.response(), 7).at(BufferKind::Record, fault.offset());
        fault = fault.field_name().map_or(several, |name| several.field(name));
    }
    fault.buffer_number(u16::try_from(pair + 1).unwrap_or(u16::MAX)).into()
}
