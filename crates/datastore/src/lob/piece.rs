//! One piece of a large object.
//!
//! ```text
//! 0  level    u8    0 for data, 1 to 3 for a directory
//! 1  offset   u32   the first byte of the value that the piece covers
//! 5  data: up to 8,000 bytes | directory: up to 256 ISNs of u32, 0 for a child of blanks only
//! ```
//!
//! Numbers are big-endian. Level and offset are checked on every read, so a wrong reference cannot
//! put bytes in the wrong place or lead in a circle.

use std::ops::Range;

use nucleus_acb::Isn;

use super::LobSource;
use crate::RecordError;

/// With its header, and a cipher's, a full piece still fits in a block of the default size.
pub(super) const DATA_LEN: usize = 8000;
/// Small enough that logging a changed directory costs little beside the data.
const FAN_OUT: usize = 256;
const HEADER_LEN: usize = 5;
const ENTRY_LEN: usize = 4;

/// The place of a piece in its tree.
#[derive(Clone, Copy)]
pub(super) struct Place {
    level: u8,
    pub(super) offset: u64,
}

impl Place {
    /// The place of the root of a value of `len` bytes.
    pub(super) fn root(len: u64) -> Self {
        let mut root = Self { level: 0, offset: 0 };
        while root.end() < len {
            root = root.above_root();
        }
        root
    }

    pub(super) fn above_root(self) -> Self {
        Self { level: self.level + 1, offset: 0 }
    }

    pub(super) fn is_data(self) -> bool {
        self.level == 0
    }

    fn span(self) -> u64 {
        DATA_LEN as u64 * (FAN_OUT as u64).pow(self.level.into())
    }

    pub(super) fn end(self) -> u64 {
        self.offset + self.span()
    }

    pub(super) fn child(self, number: usize) -> Self {
        let first = Self { level: self.level - 1, offset: self.offset };
        Self { offset: self.offset + number as u64 * first.span(), ..first }
    }

    /// The part of `range` that this piece covers, counted from the piece's own offset.
    pub(super) fn overlap(self, range: &Range<u64>) -> Range<usize> {
        let within = |at: u64| (at.clamp(self.offset, self.end()) - self.offset) as usize;
        within(range.start)..within(range.end)
    }

    /// The children of this directory that overlap `range`.
    pub(super) fn children(self, range: &Range<u64>) -> Range<usize> {
        let (overlap, span) = (self.overlap(range), self.child(0).span() as usize);
        overlap.start / span..overlap.end.div_ceil(span)
    }

    fn header(self) -> [u8; HEADER_LEN] {
        let [a, b, c, d] = (self.offset as u32).to_be_bytes();
        [self.level, a, b, c, d]
    }
}

/// A piece in memory. Its buffer comes from a pool of the thread and goes back there.
pub(super) struct Piece(Vec<u8>);

thread_local! {
    /// One buffer for each level of a tree is all that is ever in use.
    static SPARE: std::cell::RefCell<Vec<Vec<u8>>> = const { std::cell::RefCell::new(Vec::new()) };
}

impl Piece {
    /// A piece of blanks only.
    pub(super) fn blank(place: Place) -> Self {
        let mut bytes = SPARE.try_with(|spare| spare.borrow_mut().pop()).ok().flatten().unwrap_or_default();
        bytes.clear();
        bytes.extend_from_slice(&place.header());
        Self(bytes)
    }

    pub(super) fn read(source: &dyn LobSource, isn: Option<Isn>, place: Place) -> Result<Self, RecordError> {
        let mut piece = Self::blank(place);
        let Some(isn) = isn else { return Ok(piece) };
        source.read(isn, &mut piece.0)?;
        let sound = piece.0.strip_prefix(&place.header()).is_some_and(|body| match place.level {
            0 => body.len() <= DATA_LEN,
            _ => body.len() <= FAN_OUT * ENTRY_LEN && body.len().is_multiple_of(ENTRY_LEN),
        });
        if sound { Ok(piece) } else { Err(RecordError::Malformed) }
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.0
    }

    pub(super) fn body(&self) -> &[u8] {
        &self.0[HEADER_LEN..]
    }

    /// Puts `data` at `at`, after blanks if the piece was shorter.
    pub(super) fn put_data(&mut self, at: usize, data: &[u8]) {
        self.put(at, data, b' ');
    }

    pub(super) fn truncate_data(&mut self, len: usize) {
        self.0.truncate(HEADER_LEN + len);
    }

    pub(super) fn child_count(&self) -> usize {
        self.body().len() / ENTRY_LEN
    }

    pub(super) fn child(&self, number: usize) -> Option<Isn> {
        Isn::new(u32::from_be_bytes(*self.body().as_chunks().0.get(number)?))
    }

    pub(super) fn set_child(&mut self, number: usize, child: Option<Isn>) {
        self.put(number * ENTRY_LEN, &child.map_or(0, Isn::get).to_be_bytes(), 0);
        while self.body().ends_with(&[0; ENTRY_LEN]) {
            self.0.truncate(self.0.len() - ENTRY_LEN);
        }
    }

    fn put(&mut self, at: usize, bytes: &[u8], fill: u8) {
        let start = HEADER_LEN + at;
        if self.0.len() < start {
            self.0.resize(start, fill);
        }
        let (over, beyond) = bytes.split_at(bytes.len().min(self.0.len() - start));
        self.0[start..start + over.len()].copy_from_slice(over);
        self.0.extend_from_slice(beyond);
    }
}

impl Drop for Piece {
    fn drop(&mut self) {
        // The pool is gone only while the thread ends; the buffer is then simply freed.
        let _ = SPARE.try_with(|spare| spare.borrow_mut().push(std::mem::take(&mut self.0)));
    }
}
