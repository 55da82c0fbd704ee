//! Which buffers a call really uses.
//!
//! Programs pass stale buffers, and COBOL programs leave trailing ones out, so that the address is
//! whatever happened to be there. The command and its options decide what may be touched.

use crate::{Acbx, BufferKind, CodePage, Command};

/// The buffers that one call reads and writes, given its options.
#[derive(Clone, Copy, Debug)]
pub struct BufferUsage {
    command: Option<Command>,
    options: [u8; 2],
    from_acb: bool,
    names_list: bool,
}

impl Acbx {
    /// The buffers that this call uses. An unknown command uses none.
    #[inline]
    pub fn buffer_usage(&self) -> BufferUsage {
        let (mut code, mut options) = (self.command, [self.options[0], self.options[1]]);
        if self.is_ebcdic() {
            CodePage::IBM037.decode(&mut code);
            CodePage::IBM037.decode(&mut options);
        }
        let list = &self.additions4[..4];
        let names_list = list != [0; 4] && list != [self.charset().blank(); 4];
        BufferUsage { command: Command::from_code(code), options, from_acb: self.is_from_acb(), names_list }
    }
}

impl BufferUsage {
    /// The command, whether its code was ASCII or EBCDIC.
    #[inline]
    pub const fn command(&self) -> Option<Command> {
        self.command
    }

    /// Whether the call reads buffers of this kind.
    pub fn reads(&self, kind: BufferKind) -> bool {
        use BufferKind::{Isn, Record, Search, Value};
        use Command::{A1, A4, BT, C3, CL, E1, E4, ET, L3, L6, S9};
        let Some(command) = self.command.filter(|command| command.may_read(kind)) else { return false };
        let [option1, option2] = self.options;
        match (command, kind) {
            (CL | ET | C3, Record) => option2 == b'E',
            (ET | BT, Isn) => matches!(option1, b'M' | b'P'),
            (A1 | A4 | E1 | E4, Search | Value) => option2 == b'V',
            (L3 | L6, Search | Value) => matches!(option2, b'A' | b'D' | b'V'),
            (S9, Isn) => !self.names_list,
            _ => true,
        }
    }

    /// Whether the call writes buffers of this kind.
    pub fn writes(&self, kind: BufferKind) -> bool {
        let Some(command) = self.command else { return false };
        let [option1, option2] = self.options;
        match kind {
            BufferKind::Multifetch => {
                command.may_write(kind) && !self.from_acb && matches!(option1, b'M' | b'O')
            }
            BufferKind::Isn if command.may_write(BufferKind::Multifetch) => {
                self.from_acb && matches!(option1, b'M' | b'O' | b'P')
            }
            BufferKind::Record if command == Command::OP => option2 == b'E',
            _ => command.may_write(kind),
        }
    }

    /// Whether the call reads or writes buffers of this kind.
    #[inline]
    pub fn uses(&self, kind: BufferKind) -> bool {
        self.reads(kind) || self.writes(kind)
    }
}
