//! What a DBA does to a running database, as methods of [`Database`](crate::Database).

mod compact;
pub(crate) mod files;
mod invert;
pub(crate) mod lists;
mod online;
pub(crate) mod report;
pub(crate) mod schema;
mod shutdown;
pub(crate) mod status;
pub(crate) mod users;
pub(crate) mod verify;

use nucleus_acb::FileNumber;

use crate::error::{Error, Result};
use crate::file::MAX_FILE_NUMBER;

pub(crate) fn file_number(number: u16) -> Result<FileNumber> {
    let valid = FileNumber::new(number).filter(|_| number <= MAX_FILE_NUMBER);
    valid.ok_or_else(|| Error::Invalid(format!("file numbers run from 1 to {MAX_FILE_NUMBER}, not {number}")))
}
