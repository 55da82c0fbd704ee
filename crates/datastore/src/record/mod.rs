//! Compressed records: their layout, reading values out of them, and making new ones.

pub(crate) mod codec;
mod compress;
pub(crate) mod editor;
pub(crate) mod layout;
mod segment;
mod system;
mod walk;

pub use codec::Value;
pub use editor::{MAX_RECORD_LEN, RecordEditor};
pub use layout::Layout;
pub use system::SystemValues;
