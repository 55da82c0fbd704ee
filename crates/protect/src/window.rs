//! A window on the stream, so that neighbouring records cost one read.

use std::ops::Range;

use nucleus_blocks::Result;

use crate::frame;

/// A window shrinks again after a record larger than this.
const KEPT_BYTES: usize = 1 << 20;

/// Fills a buffer from a position, as far as there are bytes.
pub(crate) type Fill<'a> = &'a dyn Fn(u64, &mut [u8]) -> Result<usize>;

/// Holds the record that [`Log::read_at`](crate::Log::read_at) returns, and its neighbours.
/// Reusing one makes reading backwards cheap.
#[derive(Default)]
pub struct ReadBuffer {
    /// Which opening of which log the bytes are from.
    pub(crate) owner: u64,
    pub(crate) start: u64,
    length: usize,
    bytes: Vec<u8>,
}

impl ReadBuffer {
    /// An empty buffer. It allocates when first used.
    pub fn new() -> Self {
        Self::default()
    }

    pub(crate) fn clear(&mut self) {
        self.length = 0;
    }

    /// What the window has from `position` on.
    #[inline]
    pub(crate) fn at(&self, position: u64) -> &[u8] {
        let offset = position.checked_sub(self.start).and_then(|offset| usize::try_from(offset).ok());
        offset.and_then(|offset| self.bytes.get(offset..self.length)).unwrap_or_default()
    }

    /// Brings the frame at `position` into the window and returns its length, if it is intact.
    /// If that takes a read, the read covers `around`.
    #[inline]
    pub(crate) fn load(
        &mut self,
        fill: Fill<'_>,
        identity: u64,
        position: u64,
        around: Range<u64>,
    ) -> Result<Option<usize>> {
        if self.at(position).len() < frame::HEADER_BYTES {
            self.read(fill, around.clone())?;
        }
        let Some((length, _)) = frame::lengths(self.at(position)) else { return Ok(None) };
        if self.at(position).len() < length {
            self.read(fill, around.start..around.end.max(position + length as u64))?;
        }
        let intact =
            self.at(position).get(..length).is_some_and(|frame| frame::is_intact(identity, position, frame));
        Ok(intact.then_some(length))
    }

    fn read(&mut self, fill: Fill<'_>, stretch: Range<u64>) -> Result<()> {
        let wanted = (stretch.end - stretch.start) as usize;
        if self.bytes.len() < wanted || self.bytes.len() > wanted.max(KEPT_BYTES) {
            self.bytes = vec![0; wanted];
        }
        (self.start, self.length) = (stretch.start, 0);
        self.length = fill(stretch.start, &mut self.bytes[..wanted])?;
        Ok(())
    }
}

impl std::fmt::Debug for ReadBuffer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("ReadBuffer").field("start", &self.start).field("length", &self.length).finish()
    }
}
