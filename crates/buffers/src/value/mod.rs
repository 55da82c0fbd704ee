//! Values: as stored, as they lie in a buffer, and as people write them.

mod chars;
mod conversion;
mod date_text;
mod date_time;
mod edit_mask;
mod from_buffer;
mod number;
pub mod stored;
pub mod text;
mod to_buffer;

use nucleus_acb::{Fault, Response};

pub use conversion::Conversion;
pub use from_buffer::Fit;

/// Response 55 with a subcode.
const fn unconvertible(subcode: u16) -> Fault {
    Fault::new(Response::CONVERSION_FAILED, subcode)
}

const DOES_NOT_FIT: Fault = unconvertible(0);
const INVALID: Fault = Fault::new(Response::VALUE_INVALID, 0);
