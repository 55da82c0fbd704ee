//! What a DBA does to a running database, as methods of [`Database`](crate::Database).

pub(crate) mod files;
pub(crate) mod lists;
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
