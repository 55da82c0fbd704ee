//! The archive: a second directory with a control file and copies of the segments.
//!
//! Invariant: an archived segment only ever grows, and is replaced atomically. So a database that was
//! restored to an earlier point and then went another way cannot overwrite the history it left.

use std::io::ErrorKind;
use std::sync::Arc;

use nucleus_blocks::{Disk, Result, StorageError};

use crate::control::Control;
use crate::folder::{Folder, refusal, segment_name, write_atomically};
use crate::label::Label;

pub(crate) struct Archive {
    disk: Arc<dyn Disk>,
    /// How far this process has copied, or compared, the log.
    done: u64,
}

impl Archive {
    pub(crate) fn new(disk: Arc<dyn Disk>) -> Self {
        Self { disk, done: 0 }
    }

    /// Makes sure that the archive durably has the log from its start `first` up to the record at `end`.
    pub(crate) fn extend(&mut self, log: &Folder, first: u64, end: u64) -> Result<()> {
        let mut control = match Control::open(&*self.disk) {
            Err(StorageError::Io { kind: ErrorKind::NotFound, .. }) => {
                self.done = 0;
                Control::create(&*self.disk, Label { shape: log.shape, start: first, end: first })?
            }
            control => control?,
        };
        if control.label.shape != log.shape {
            return Err(refusal(ErrorKind::AlreadyExists, "the archive holds another database's log".into()));
        }
        let archive = Folder::new(Arc::clone(&self.disk), log.shape);
        for (number, offsets) in log.pieces(first.max(self.done)..end) {
            copy_segment(log, &archive, number, offsets.end as usize)?;
        }
        control.write_durably(control.label.start, control.label.end.max(end))?;
        self.done = self.done.max(end);
        Ok(())
    }
}

fn copy_segment(log: &Folder, archive: &Folder, number: u64, length: usize) -> Result<()> {
    let start = log.start(number);
    let mut ours = vec![0; length];
    let present = log.read(start, &mut ours)?;
    if present < length {
        return Err(log.damage(start + present as u64, start + length as u64));
    }
    let mut theirs = vec![0; log.shape.segment_bytes as usize];
    let archived = archive.read(start, &mut theirs)?;
    theirs.truncate(archived);

    // A log restored from a backup has zeros before its first record.
    let leading_zeros = |bytes: &[u8]| bytes.iter().take_while(|&&byte| byte == 0).count();
    let common = leading_zeros(&ours).max(leading_zeros(&theirs))..length.min(archived);
    if !common.is_empty() && ours[common.clone()] != theirs[common] {
        let cause = format!("the archive has another history in {}: use a new archive", segment_name(number));
        return Err(refusal(ErrorKind::AlreadyExists, cause));
    }
    // Even a complete copy is written again, since its rename may never have been synced.
    let bytes = [&log.header(number)[..], &theirs, ours.get(archived..).unwrap_or_default()].concat();
    write_atomically(&*archive.disk, &segment_name(number), &bytes).map(drop)
}
