//! Format buffers compiled against a file: plans that move values between a record and a record buffer.

mod condition;
mod flat_read;
mod flat_update;
mod long_value;
mod ordered_read;
mod read;
mod resolve;
mod step;
mod table;
pub(crate) mod update;

pub use read::ReadPlan;
pub use update::UpdatePlan;
