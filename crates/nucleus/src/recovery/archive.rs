//! The archive: under the folder that ARCHIVE names, a folder for each history.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use nucleus_blocks::OsDisk;
use nucleus_protect::LogOptions;

use crate::database::create_folder;
use crate::error::Result;
use crate::parameters::Parameters;

pub(super) fn folder_of(archive: &Path, history: u64) -> PathBuf {
    archive.join(format!("{history:016x}"))
}

/// Adds the archive, if there is one, to the options of a log. `history` is only called then.
pub(crate) fn with_archive(
    options: LogOptions,
    parameters: &Parameters,
    history: impl FnOnce() -> Result<u64>,
) -> Result<LogOptions> {
    let Some(archive) = &parameters.archive else { return Ok(options) };
    let folder = folder_of(archive, history()?);
    create_folder(archive)?;
    create_folder(&folder)?;
    Ok(options.archive(Arc::new(OsDisk::new(folder))))
}
