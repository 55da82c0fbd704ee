//! The orders in which bytes of text can sort.
//!
//! Invariant: an order gives each byte a rank of its own, so that keys decode.

use nucleus_acb::{Charset, CodePage};
use nucleus_buffers::{FieldType, Format, Options};

/// A rank for each byte.
#[derive(Debug)]
pub(super) struct Order {
    pub(super) ranks: [u8; 256],
    bytes: [u8; 256],
}

/// Each byte is its own rank.
pub(super) static BYTES: Order = Order::new(ranks_in(CodePage::LATIN1));
/// Code page 037: lower case, upper case, digits.
pub(super) static EBCDIC: Order = Order::new(ranks_in(CodePage::IBM037));
/// Like `EBCDIC`, but a digit with a minus sign has zone D. The ranks are the bytes of a U value in EBCDIC.
pub(super) static ZONED_EBCDIC: Order = {
    let mut ranks = EBCDIC.ranks;
    let mut digit = 0;
    while digit < 10 {
        ranks.swap(0x70 + digit, EBCDIC.bytes[0xD0 + digit] as usize);
        digit += 1;
    }
    Order::new(ranks)
};

const fn ranks_in(page: CodePage) -> [u8; 256] {
    let mut ranks = [0; 256];
    let mut byte = 0;
    while byte < 256 {
        ranks[byte] = page.from_latin1(byte as u8);
        byte += 1;
    }
    ranks
}

impl Order {
    const fn new(ranks: [u8; 256]) -> Self {
        let mut bytes = [0; 256];
        let mut byte = 0;
        while byte < 256 {
            bytes[ranks[byte] as usize] = byte as u8;
            byte += 1;
        }
        Self { ranks, bytes }
    }

    /// How the bytes of a value sort in a file with this descriptor order. NV values are not text to us.
    pub(super) fn of(ty: &FieldType, file_order: Charset) -> &'static Self {
        match (file_order, ty.format) {
            (Charset::Ebcdic, Format::Alpha) if !ty.has(Options::NV) => &EBCDIC,
            (Charset::Ebcdic, Format::Unpacked) => &ZONED_EBCDIC,
            _ => &BYTES,
        }
    }

    /// The rank of the blank.
    #[inline]
    pub(super) fn blank(&self) -> u8 {
        self.ranks[usize::from(b' ')]
    }

    /// Whether ranks and bytes are the same.
    #[inline]
    pub(super) fn is_identity(&self) -> bool {
        self.blank() == b' '
    }

    /// Replaces bytes by their ranks.
    #[inline]
    pub(super) fn rank(&self, bytes: &mut [u8]) {
        if !self.is_identity() {
            bytes.iter_mut().for_each(|byte| *byte = self.ranks[usize::from(*byte)]);
        }
    }

    /// Replaces ranks by their bytes.
    #[inline]
    pub(super) fn unrank(&self, ranks: &mut [u8]) {
        if !self.is_identity() {
            ranks.iter_mut().for_each(|rank| *rank = self.bytes[usize::from(*rank)]);
        }
    }
}
