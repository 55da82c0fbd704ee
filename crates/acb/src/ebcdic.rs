//! Control blocks of EBCDIC callers.
//!
//! Invariant: text is translated and binary data is not, so what the engine leaves alone returns
//! as it was sent. Command IDs count as binary, because numbers are returned in them; only their
//! blank value, which means "none", trades places with the blanks of the other character set.

use crate::{Acbx, Charset, CodePage, Command};

impl Acbx {
    /// Whether the command code is in EBCDIC, whose letters all have the top bit set.
    #[inline]
    pub const fn is_ebcdic(&self) -> bool {
        self.command[0] >= 0x80
    }

    /// The character set of the command code.
    #[inline]
    pub const fn charset(&self) -> Charset {
        if self.is_ebcdic() { Charset::Ebcdic } else { Charset::Ascii }
    }

    /// Translates the text fields from the EBCDIC `page` to ISO 8859-1, in place.
    ///
    /// Command IDs, also those of S8 and S9 in the Additions, keep their EBCDIC bytes. So does the
    /// format ID in Additions 5, whose top bits have a meaning.
    pub fn to_ascii(&mut self, page: CodePage) {
        let mut code = self.command;
        page.decode(&mut code);
        self.translate(Command::from_code(code), Charset::Ebcdic, |text| page.decode(text));
    }

    /// The reverse of [`to_ascii`](Self::to_ascii).
    pub fn to_ebcdic(&mut self, page: CodePage) {
        self.translate(Command::from_code(self.command), Charset::Ascii, |text| page.encode(text));
    }

    fn translate(&mut self, command: Option<Command>, from: Charset, text: impl Fn(&mut [u8])) {
        if self.additions2[..2] == self.error_field {
            text(&mut self.additions2[..2]);
        }
        text(&mut self.version);
        text(&mut self.command);
        text(&mut self.options);
        text(&mut self.additions3);
        text(&mut self.error_field);
        text(std::slice::from_mut(&mut self.error_buffer));
        exchange_blanks(&mut self.command_id);

        match command {
            Some(Command::S5) => text(&mut self.additions1[2..]),
            Some(Command::S8) => self.additions1.chunks_mut(4).for_each(exchange_blanks),
            _ => text(&mut self.additions1),
        }

        if self.additions4[..5] == [from.blank(); 5] {
            // A blanked cipher code, followed by a version and a database ID in binary.
            self.additions4.chunks_mut(5).for_each(exchange_blanks);
        } else if matches!(command, Some(Command::OP | Command::S9)) {
            self.additions4.chunks_mut(4).for_each(exchange_blanks);
        } else {
            text(&mut self.additions4);
        }
    }
}

/// Turns a field of ASCII blanks into EBCDIC blanks and the reverse; leaves any other alone.
fn exchange_blanks(field: &mut [u8]) {
    let (ascii, ebcdic) = (Charset::Ascii.blank(), Charset::Ebcdic.blank());
    if field.iter().all(|&byte| byte == ascii) {
        field.fill(ebcdic);
    } else if field.iter().all(|&byte| byte == ebcdic) {
        field.fill(ascii);
    }
}
