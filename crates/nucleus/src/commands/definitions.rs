//! LF: a file's field definitions.

use std::sync::Arc;

use nucleus_acb::{BufferKind, Fault, Response};
use nucleus_buffers::lf;

use super::Run;
use crate::engine::events::is_event_log;
use crate::error::{Failure, Outcome};
use crate::layers::Layers;

impl<L: Layers> Run<'_, '_, L> {
    /// Works on any file, whoever has it open, and adds nothing to the user's file list.
    pub(super) fn read_definitions(&mut self) -> Outcome {
        let definition = if is_event_log(self.call.acbx.file_number) {
            Arc::clone(&self.engine.events.definition)
        } else {
            let file = self.engine.file(self.call.file_number()?);
            Arc::clone(&file.ok_or(Failure::new(Response::FILE_UNAVAILABLE, 11))?.definition)
        };
        let layout = match self.call.option(2) {
            b'I' => return Err(Failure::new(Response::OPTION_INVALID, 1)),
            option => lf::Layout::from_option(option).unwrap_or(lf::Layout::Blank),
        };
        let architecture = self.user.profile.encoding.architecture();
        let reply = lf::encode(definition.fdt(), layout, definition.settings.changed_micros, architecture);
        if self.call.space(self.call.record()).len() < reply.len() {
            return Err(Fault::from(Response::RECORD_BUFFER_TOO_SHORT).at(BufferKind::Record, 0).into());
        }
        self.call.reply(&reply);
        Ok(())
    }
}
