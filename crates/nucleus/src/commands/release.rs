//! RC: free what command IDs and format IDs name.

use nucleus_acb::{CommandId, FileNumber};

use super::Run;
use super::call::{ascii, is_unused};
use super::formats::FormatName;
use crate::error::Outcome;
use crate::layers::Layers;
use crate::user::formats::{FormatText, format_id};

impl<L: Layers> Run<'_, '_, L> {
    pub(super) fn release_command_id(&mut self) -> Outcome {
        let id = CommandId::new(self.call.acbx.command_id);
        let options = [self.call.option(1), self.call.option(2)];
        if !options.iter().any(|option| b"ISFXLGOED".contains(option)) {
            match id {
                None => self.user.release_command_ids(),
                Some(_) => b"XF".iter().for_each(|&option| self.release_by_option(option, id)),
            }
        }
        options.into_iter().for_each(|option| self.release_by_option(option, id));
        Ok(())
    }

    fn release_by_option(&mut self, option: u8, id: Option<CommandId>) {
        // Generated IDs are numbers, which rise in the caller's byte order; names rise as text.
        let order = self.call.order;
        let rank = |bytes: [u8; 4]| {
            if bytes.contains(&0) { order.read_u32(&bytes) } else { u32::from_be_bytes(bytes) }
        };
        let lowest = id.map_or(0, |id| rank(id.bytes()));
        let name = FormatName::of(self.call.acbx.additions5, id);
        let file = self.call.file_number().ok();
        let (user, globals) = (&mut *self.user, &self.engine.global_formats);
        match (option, name) {
            (b'I' | b'S' | b'X' | b'L', _) => {
                let mut ids =
                    id.filter(|_| option != b'L').map_or_else(|| user.command_ids.ids(), |id| vec![id]);
                ids.retain(|id| rank(id.bytes()) >= lowest);
                for id in ids {
                    user.command_ids.release(id, option != b'S', option != b'I');
                    user.holds.end_sequences(|sequence| sequence == id);
                }
            }
            (b'F', Some(FormatName::Private(private))) => {
                user.format_ids.remove(private);
                id.inspect(|id| user.format_ids.remove(format_id(id.bytes())));
            }
            (b'F', _) => {
                user.format_ids.retain(|known, _| id.is_some_and(|id| known != format_id(id.bytes())))
            }
            (b'O' | b'G', Some(FormatName::Global(global))) => drop(globals.remove(&global)),
            (b'G', _) => user.format_ids.retain(|[_, _, _, _, known @ ..], _| rank(known) < lowest),
            (b'E', _) => globals.retain(|_, text| file.is_some_and(|file| text.file != file)),
            (b'D', _) => {
                let name = &self.call.acbx.additions1[..2];
                let is_kept = |text: &FormatText| !concerns(text, file, name);
                user.format_ids.retain(|_, text| is_kept(text));
                globals.retain(|_, text| is_kept(text));
            }
            _ => {}
        }
    }
}

/// Whether a format is for `file` and names the descriptor; with no name, any of the file's.
fn concerns(text: &FormatText, file: Option<FileNumber>, name: &[u8]) -> bool {
    let names = |buffer: &[u8]| {
        ascii(buffer, text.ebcdic)
            .split(|&byte| byte == b',')
            .any(|element| element.trim_ascii().starts_with(name))
    };
    Some(text.file) == file && (is_unused(name) || text.buffers.iter().any(|buffer| names(buffer)))
}
