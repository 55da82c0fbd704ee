//! The contents of a simulated file: sparse, and cheap to copy because pages are shared.

use std::ops::Range;
use std::sync::Arc;

const PAGE_BYTES: usize = 4096;

#[derive(Clone, Default)]
pub(super) struct Image {
    /// Missing pages, and the last page beyond `len`, are zeros.
    pages: Vec<Option<Arc<[u8; PAGE_BYTES]>>>,
    len: u64,
}

/// Splits `len` bytes at `offset` where multiples of `unit` fall: the offset of each piece, and its
/// range among the bytes.
pub(super) fn pieces(offset: u64, len: usize, unit: usize) -> impl Iterator<Item = (u64, Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let (at, start) = (offset + done as u64, done);
        done = len.min(done + unit - (at % unit as u64) as usize);
        (start < len).then_some((at, start..done))
    })
}

fn locate(offset: u64) -> (usize, usize) {
    ((offset / PAGE_BYTES as u64) as usize, (offset % PAGE_BYTES as u64) as usize)
}

impl Image {
    pub(super) fn len(&self) -> u64 {
        self.len
    }

    pub(super) fn read(&self, offset: u64, buffer: &mut [u8]) {
        for (at, range) in pieces(offset, buffer.len(), PAGE_BYTES) {
            let (page, within) = locate(at);
            let bytes = self.pages.get(page).and_then(Option::as_deref).unwrap_or(&[0; PAGE_BYTES]);
            buffer[range.clone()].copy_from_slice(&bytes[within..within + range.len()]);
        }
    }

    pub(super) fn write(&mut self, offset: u64, bytes: &[u8]) {
        for (at, range) in pieces(offset, bytes.len(), PAGE_BYTES) {
            let (page, within) = locate(at);
            if self.pages.len() <= page {
                self.pages.resize(page + 1, None);
            }
            let page = Arc::make_mut(self.pages[page].get_or_insert_with(|| Arc::new([0; PAGE_BYTES])));
            self.len = self.len.max(at + range.len() as u64);
            page[within..within + range.len()].copy_from_slice(&bytes[range]);
        }
    }

    pub(super) fn set_len(&mut self, len: u64) {
        let (page, within) = locate(len);
        self.pages.truncate(page + 1);
        if let Some(Some(last)) = self.pages.get_mut(page) {
            Arc::make_mut(last)[within..].fill(0);
        }
        self.len = len;
    }
}
