//! The label with which every file of the log, and a copied range, begins. Integers are little-endian.
//!
//! ```text
//!  0  magic (8)    8  format version u32   12  segment bytes u32   16  identity u64
//! 24  start u64   32  end u64              40  CRC-32 of all before
//! ```

use std::ops::RangeInclusive;

use nucleus_blocks::{DiskFile, Place, Result, StorageError};
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

const VERSION: u32 = 1;
pub(crate) const LABEL_BYTES: usize = size_of::<Stored>();
pub(crate) const SEGMENT_BYTES: RangeInclusive<u64> = 64..=256 << 20;
/// No log gets this far, so sums of positions and lengths cannot overflow.
pub(crate) const MAX_POSITION: u64 = 1 << 62;

pub(crate) type Magic = [u8; 8];

/// What is fixed for the life of a log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    pub(crate) identity: u64,
    pub(crate) segment_bytes: u64,
}

/// Names a stretch of one log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Label {
    pub(crate) shape: Shape,
    pub(crate) start: u64,
    pub(crate) end: u64,
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Stored {
    magic: Magic,
    version: U32,
    segment_bytes: U32,
    identity: U64,
    start: U64,
    end: U64,
    checksum: U32,
}

impl Stored {
    fn sum(&self) -> U32 {
        crc32fast::hash(&self.as_bytes()[..LABEL_BYTES - 4]).into()
    }
}

impl Label {
    pub(crate) fn encode(self, magic: Magic) -> [u8; LABEL_BYTES] {
        let mut stored = Stored {
            magic,
            version: VERSION.into(),
            segment_bytes: (self.shape.segment_bytes as u32).into(),
            identity: self.shape.identity.into(),
            start: self.start.into(),
            end: self.end.into(),
            checksum: 0.into(),
        };
        stored.checksum = stored.sum();
        zerocopy::transmute!(stored)
    }

    pub(crate) fn decode(bytes: [u8; LABEL_BYTES], magic: Magic, name: &str, offset: u64) -> Result<Self> {
        let damaged = |cause| Err(StorageError::damaged(name, Place::Offset(offset), cause));
        let stored: Stored = zerocopy::transmute!(bytes);
        let shape =
            Shape { identity: stored.identity.get(), segment_bytes: stored.segment_bytes.get().into() };
        let (found, start, end) = (stored.version.get(), stored.start.get(), stored.end.get());
        if stored.magic != magic {
            damaged("it does not begin as this part of a protection log does")
        } else if stored.checksum != stored.sum() {
            damaged("the label fails its checksum")
        } else if found > VERSION {
            Err(StorageError::NewerVersion { file: name.into(), found, supported: VERSION })
        } else if !SEGMENT_BYTES.contains(&shape.segment_bytes) || start > end || end > MAX_POSITION {
            damaged("the label's values are impossible")
        } else {
            Ok(Self { shape, start, end })
        }
    }

    pub(crate) fn read(file: &dyn DiskFile, magic: Magic, name: &str, offset: u64) -> Result<Self> {
        let mut bytes = [0; LABEL_BYTES];
        match file.read_at(offset, &mut bytes) {
            Ok(()) => Self::decode(bytes, magic, name, offset),
            Err(error) if error.kind() == std::io::ErrorKind::UnexpectedEof => {
                Err(StorageError::damaged(name, Place::Offset(offset), "the label is cut short"))
            }
            Err(error) => Err(StorageError::io(name, error)),
        }
    }
}
