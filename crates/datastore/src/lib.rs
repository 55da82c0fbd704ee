//! Data Storage: compressed records, format plans, slotted blocks and large objects.

mod error;
mod format;
mod key;
mod lob;
mod record;
mod storage;

pub use error::{Malformed, RecordError};
pub use format::{ReadPlan, UpdatePlan};
pub use key::{
    CollationExit, Descriptor, DescriptorSet, Descriptors, ExitError, Exits, HyperCall, HyperExit,
    HyperParent, HyperValues, KeyRange, KeyRanges, KeyReader, Keys, SearchTerm, ValuePlan,
};
pub use lob::{Lob, LobSink, LobSource, MemoryLobs, lob_pieces, release_lobs};
pub use record::{Layout, MAX_RECORD_LEN, RecordEditor, SystemValues, Value};
pub use storage::{Placement, Position, RecordRef, RecordStatistics, RecordStore};
