//! The client: its session, transactions and knowledge of files.

mod batches;
mod histogram;
mod lob;
mod reads;
mod records;
mod searches;
mod updates;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use nucleus_acb::{Acbx, Architecture, Buffer, BufferKind, Command, DirectCall};
use nucleus_buffers::{Dialect, Fdt, lf};

pub use self::histogram::{Frequency, Histogram};
pub use self::records::Records;
use crate::channel::{Channel, block, padded};
use crate::definitions::Definitions;
use crate::selection::Selection;
use crate::{Error, Exchange, Open, Result, View};

/// The most field lists that are remembered for one file.
const MAX_SELECTIONS: usize = 32;
const MAX_ET_DATA_BYTES: usize = 2000;

struct File {
    definitions: Definitions,
    selections: HashMap<Option<Vec<String>>, Arc<Selection>>,
}

/// One user of a database.
///
/// Holds and updates form a transaction, which lasts until [`commit`](Self::commit) or
/// [`backout`](Self::backout). Plain reads never wait, and see other users' uncommitted changes.
///
/// A file's definitions are read when it is first used, and again when an operation fails in a way
/// that a change of them would explain; the operation is then repeated.
pub struct Client<C> {
    channel: Channel<C>,
    files: HashMap<u16, File>,
    attached: HashMap<u16, Arc<Fdt>>,
    /// Asked about the files that are not in `attached`.
    dictionary: Box<dyn Fn(u16) -> Option<Arc<Fdt>> + Send>,
    record_buffer: Vec<u8>,
    /// Known from OP.
    dialect: Option<Dialect>,
    /// Option 1 of a command that holds.
    hold_option: u8,
}

impl<C: DirectCall> Client<C> {
    /// Makes no call. Unless the database demands [`open`](Self::open), the first command begins the session.
    ///
    /// `link` must present itself with this machine's byte order and ASCII.
    pub fn new(link: C) -> Self {
        Self {
            channel: Channel::new(link),
            files: HashMap::new(),
            attached: HashMap::new(),
            dictionary: Box::new(|_| None),
            record_buffer: Vec::new(),
            dialect: None,
            hold_option: b' ',
        }
    }

    /// The session underneath, for direct calls of your own within the same transaction.
    pub fn link(&mut self) -> &mut C {
        &mut self.channel.link
    }

    /// Gives the session back, as it is.
    pub fn into_link(self) -> C {
        self.channel.link
    }

    /// Shows `observer` each direct call from now on.
    pub fn observe(&mut self, observer: impl FnMut(&Exchange<'_>) + Send + 'static) {
        self.channel.observer = Some(Box::new(observer));
    }

    /// Whether to wait for a record that another user holds, as by default, or to fail with response 145.
    pub fn set_waiting(&mut self, waits: bool) {
        self.hold_option = if waits { b' ' } else { b'R' };
    }

    /// The password, of up to eight bytes, for protected files.
    pub fn set_password(&mut self, password: &str) -> Result<()> {
        self.channel.password = padded("password", password)?;
        Ok(())
    }

    /// The code, of up to eight bytes, with which a file is ciphered.
    pub fn set_cipher_code(&mut self, file: u16, code: &str) -> Result<()> {
        self.channel.cipher_codes.insert(file.into(), padded("cipher code", code)?);
        Ok(())
    }

    /// Begins a session (OP). Gives the number of the user ID's last transaction if its last session
    /// broke off, and otherwise 0.
    pub fn open(&mut self, settings: &Open) -> Result<u32> {
        let (request, text) = settings.call()?;
        let reply = self.channel.call(&request, &mut [Buffer::input(BufferKind::Record, text.as_bytes())])?;
        let is_mainframe = reply.isn_lower_limit >> 28 & 0xF == 0;
        self.dialect = Some(if is_mainframe { Dialect::Mainframe } else { Dialect::Open });
        Ok(u32::from_ne_bytes(reply.command_id))
    }

    /// Commits and ends the session (CL). Gives the number of the transaction.
    pub fn close(&mut self) -> Result<u32> {
        self.end(Command::CL, None)
    }

    /// Makes the transaction permanent and releases its holds (ET). Gives its number.
    pub fn commit(&mut self) -> Result<u32> {
        self.end(Command::ET, None)
    }

    /// Commits, and stores up to 2,000 bytes of ET data atomically with the transaction.
    pub fn commit_with(&mut self, et_data: &[u8]) -> Result<u32> {
        self.end(Command::ET, Some(et_data))
    }

    /// Undoes the transaction and releases its holds (BT).
    pub fn backout(&mut self) -> Result<()> {
        self.end(Command::BT, None).map(drop)
    }

    fn end(&mut self, command: Command, et_data: Option<&[u8]>) -> Result<u32> {
        let reply = match et_data {
            Some(data) => {
                self.channel.call(&block(command, 0, *b" E"), &mut [Buffer::input(BufferKind::Record, data)])
            }
            None => self.channel.call(&Acbx::new(command), &mut []),
        };
        Ok(u32::from_ne_bytes(reply?.command_id))
    }

    /// The ET data that this user stored last (RE), without trailing blanks; empty if there is none.
    pub fn et_data(&mut self) -> Result<Vec<u8>> {
        let mut data = [0; MAX_ET_DATA_BYTES];
        let mut buffers = [Buffer::output(BufferKind::Record, &mut data)];
        self.channel.call(&Acbx::new(Command::RE), &mut buffers)?;
        let data = buffers[0].reply();
        Ok(data[..data.iter().rposition(|&byte| byte != b' ').map_or(0, |last| last + 1)].to_vec())
    }

    /// The file's definitions as they are now (LF). Later reads of all fields include any new ones.
    pub fn fdt(&mut self, file: u16) -> Result<Arc<Fdt>> {
        self.refresh(file)?;
        Ok(Arc::clone(&self.file(file)?.definitions.fdt))
    }

    /// Supplies what the database does not report of a file: long names, and whether A fields are
    /// ISO 8859-1. Formats and lengths still come from the database.
    pub fn attach(&mut self, file: u16, fdt: impl Into<Arc<Fdt>>) {
        self.attached.insert(file, fdt.into());
        self.files.remove(&file);
    }

    /// Like [`attach`](Self::attach) for every other file: `dictionary` is asked whenever a file's
    /// definitions are read.
    pub fn attach_dictionary(&mut self, dictionary: impl Fn(u16) -> Option<Arc<Fdt>> + Send + 'static) {
        self.dictionary = Box::new(dictionary);
        self.files.clear();
    }

    /// Reads the definitions, and says whether they differ from those known.
    fn refresh(&mut self, file: u16) -> Result<bool> {
        let (_, length) =
            self.channel.read(&block(Command::LF, file, *b" X"), &mut self.record_buffer, &mut [])?;
        let fdt = lf::decode(&self.record_buffer[..length], Architecture::NATIVE);
        let (fdt, _) = fdt.map_err(|error| Error::BadReply(error.to_string()))?;
        let attached = self.attached.get(&file).cloned().or_else(|| (self.dictionary)(file));
        let known = self.files.get(&file).map(|known| &known.definitions);
        if known.is_some_and(|known| *known.fdt == fdt && known.attached == attached) {
            return Ok(false);
        }
        let definitions = Definitions { file, fdt: Arc::new(fdt), attached };
        self.files.insert(file, File { definitions, selections: HashMap::new() });
        Ok(true)
    }

    fn file(&mut self, file: u16) -> Result<&mut File> {
        if !self.files.contains_key(&file) {
            self.refresh(file)?;
        }
        Ok(self.files.get_mut(&file).expect("the definitions were just read"))
    }

    /// Runs `operation`, and once more if it failed on definitions that have changed since they were read.
    fn with_definitions<T>(
        &mut self,
        file: u16,
        mut operation: impl FnMut(&mut Self, &Definitions) -> Result<T>,
    ) -> Result<T> {
        let mut may_be_stale = self.files.contains_key(&file);
        loop {
            let definitions = self.file(file)?.definitions.clone();
            match operation(self, &definitions) {
                Err(error) if may_be_stale && error.doubts_definitions() && self.refresh(file)? => {
                    may_be_stale = false
                }
                result => return result,
            }
        }
    }

    fn selection(&mut self, view: &View) -> Result<Arc<Selection>> {
        let File { definitions, selections } = self.file(view.file)?;
        if let Some(selection) = selections.get(&view.fields) {
            return Ok(Arc::clone(selection));
        }
        if selections.len() == MAX_SELECTIONS {
            selections.clear();
        }
        let selection = Arc::new(Selection::new(definitions, view.fields.as_deref())?);
        selections.insert(view.fields.clone(), Arc::clone(&selection));
        Ok(selection)
    }
}

impl<C: fmt::Debug> fmt::Debug for Client<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("link", &self.channel.link).finish_non_exhaustive()
    }
}
