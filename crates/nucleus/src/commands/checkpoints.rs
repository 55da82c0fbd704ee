//! C1, C3 and C5: named checkpoints and user data in the protection log.

use nucleus_acb::{CommandId, Response};
use nucleus_protect::{CheckpointKind, EtKind, Record};

use super::Run;
use crate::error::{Error, Failure, Outcome};
use crate::layers::Layers;
use crate::user::UserType;
use crate::user::command_ids::is_reserved;

/// What a C3 checkpoint is called if its command ID gives no name.
const C3_NAME: [u8; 4] = *b"SYNX";

impl<L: Layers> Run<'_, '_, L> {
    /// Logs a checkpoint durably, and with it all that was logged before.
    pub(super) fn log_checkpoint(&mut self, kind: CheckpointKind, name: [u8; 4]) -> Outcome {
        self.engine.copies.admit_update()?;
        let (user_id, time) = (self.user.transaction.user_id, self.engine.clock.utc_micros());
        self.engine.log_durably(&Record::Checkpoint { kind, name, user_id, time }, 0)?;
        self.user.profile.has_unsynced_updates = false;
        Ok(())
    }

    /// The command ID as a checkpoint's name, in ASCII.
    fn checkpoint_name(&self) -> Option<[u8; 4]> {
        let mut name = CommandId::new(self.call.acbx.command_id).filter(|&id| !is_reserved(id))?.bytes();
        self.call.ebcdic.inspect(|page| page.decode(&mut name));
        Some(name)
    }

    /// C1.
    pub(super) fn write_checkpoint(&mut self) -> Outcome {
        self.log_checkpoint(CheckpointKind::C1, self.checkpoint_name().ok_or(Response::COMMAND_ID_INVALID)?)?;
        match self.call.has_option(b'F').then(|| self.engine.checkpoint()) {
            Some(Err(Error::Storage(error))) => Err(error.into()),
            Some(Err(_)) => Err(super::shutting_down()),
            _ => Ok(()),
        }
    }

    /// C3.
    pub(super) fn write_exclusive_checkpoint(&mut self) -> Outcome {
        if self.user.profile.user_type != (UserType::Exclusive { et_logic: false }) {
            return Err(Failure::new(Response::COMMAND_INVALID, 11));
        }
        if self.call.option(2) == b'E' {
            self.commit(EtKind::Implicit, true)?;
        }
        self.log_checkpoint(CheckpointKind::C3, self.checkpoint_name().unwrap_or(C3_NAME))
    }

    /// C5.
    pub(super) fn write_user_data(&mut self) -> Outcome {
        if self.call.option(1) == b'R' {
            return Err(Failure::new(Response::OPTION_INVALID, 2));
        }
        let (user_id, time, data) =
            (self.user.transaction.user_id, self.engine.clock.utc_micros(), self.user_data()?);
        Ok(self.engine.log_durably(&Record::UserData { user_id, time, data }, data.len())?)
    }
}
