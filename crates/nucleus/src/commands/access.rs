//! What a command must pass before it touches a file: user type, file list, password and cipher code.

use std::ops::Deref;

use nucleus_acb::{FileNumber, Isn, Response};
use nucleus_datastore::{LobSource, RecordError};
use nucleus_protect::Area;

use super::Run;
use crate::error::{Failure, Outcome};
use crate::file::File;
use crate::file::data::FileData;
use crate::file::usage::Usage;
use crate::layers::{Layers, RecordLayer};
use crate::security::Secret;
use crate::security::cipher::Cipher;
use crate::security::passwords::Levels;
use crate::user::UserType;
use crate::user::files::OpenFile;

/// A file that the running command may use.
pub(crate) struct Access<L: Layers> {
    file: OpenFile<L>,
    /// How the user has it open.
    pub(crate) usage: Usage,
    permission: Levels,
    pub(crate) cipher: Option<Box<Cipher>>,
}

impl<L: Layers> Deref for Access<L> {
    type Target = File<L>;

    fn deref(&self) -> &File<L> {
        &self.file
    }
}

impl<L: Layers> Access<L> {
    /// For a utility. It runs as the database's owner, of whom no password is asked.
    pub(crate) fn for_utility(file: OpenFile<L>, usage: Usage, cipher: Option<Cipher>) -> Self {
        Self { file, usage, permission: Levels::default(), cipher: cipher.map(Box::new) }
    }

    /// Response 200 unless the call's password may read what has these levels.
    #[inline]
    pub(crate) fn allow_reading(&self, levels: Levels) -> Outcome {
        self.allow(levels.for_reading())
    }

    pub(crate) fn allow_updating(&self, levels: Levels) -> Outcome {
        self.allow(levels.for_updating())
    }

    fn allow(&self, demand: Levels) -> Outcome {
        if self.permission.reaches(demand) { Ok(()) } else { Err(Response::SECURITY_VIOLATION.into()) }
    }

    /// The compressed record behind `stored`: itself, or `scratch` after deciphering.
    #[inline]
    pub(crate) fn plain<'r>(
        &self,
        isn: Isn,
        stored: &'r [u8],
        scratch: &'r mut Vec<u8>,
    ) -> Outcome<&'r [u8]> {
        crate::security::cipher::plain(self.cipher.as_deref(), isn, stored, scratch)
    }

    /// What is stored for a record or piece: itself, or `scratch` after ciphering.
    pub(crate) fn seal<'r>(
        &self,
        area: Area,
        isn: Isn,
        plain: &'r [u8],
        scratch: &'r mut Vec<u8>,
    ) -> Outcome<&'r [u8]> {
        crate::security::cipher::stored(self.cipher.as_deref(), area, isn, plain, scratch)
    }

    pub(crate) fn pieces<'a>(&'a self, data: &'a FileData<L>) -> Pieces<'a, L> {
        Pieces { records: &data.pieces, cipher: self.cipher.as_deref() }
    }
}

/// The pieces of a file's large objects, deciphered.
pub(crate) struct Pieces<'a, L: Layers> {
    pub(crate) records: &'a L::Records,
    pub(crate) cipher: Option<&'a Cipher>,
}

impl<L: Layers> LobSource for Pieces<'_, L> {
    fn read(&self, isn: Isn, piece: &mut Vec<u8>) -> Result<(), RecordError> {
        let stored = self.records.get(isn)?.ok_or(RecordError::Malformed)?;
        match self.cipher {
            Some(cipher) => cipher.open(Area::Lob, isn, &stored, piece)?,
            None => stored[..].clone_into(piece),
        }
        Ok(())
    }
}

/// What a command wants with a file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Intent {
    /// Inverted lists or ISNs only, for which no cipher code is needed.
    Look,
    Read,
    /// Hold a record without reading it.
    Lock,
    ReadAndHold,
    Update,
}

impl Intent {
    pub(super) fn read(holding: bool) -> Self {
        if holding { Self::ReadAndHold } else { Self::Read }
    }
}

impl<L: Layers> Run<'_, '_, L> {
    /// The file of the control block.
    #[inline]
    pub(super) fn access(&mut self, intent: Intent) -> Outcome<Access<L>> {
        self.access_file(self.call.file_number()?, intent)
    }

    #[inline]
    pub(super) fn access_file(&mut self, number: FileNumber, intent: Intent) -> Outcome<Access<L>> {
        let wanted =
            if matches!(intent, Intent::Look | Intent::Read) { Usage::Access } else { Usage::Update };
        if wanted == Usage::Update && self.user.profile.user_type == UserType::AccessOnly {
            return Err(Response::ACCESS_ONLY.into());
        }
        if wanted == Usage::Update {
            self.engine.copies.admit_update()?;
        }
        let (file, usage) = self.user.files.open(self.engine, number, wanted)?;
        let mut access = Access { file, usage, permission: Levels::default(), cipher: None };
        if access.definition.is_secured {
            self.authorise(&mut access, intent)?;
        }
        Ok(access)
    }

    #[cold]
    fn authorise(&mut self, access: &mut Access<L>, intent: Intent) -> Outcome {
        let definition = std::sync::Arc::clone(&access.definition);
        let credentials = &mut self.user.credentials;
        let of_file = definition.settings.protection.file;
        // Whoever may not update must not keep others from doing so.
        let demand = match intent {
            Intent::Look | Intent::Read => of_file.for_reading(),
            Intent::ReadAndHold => of_file,
            Intent::Lock | Intent::Update => of_file.for_updating(),
        };
        match Secret::from_additions(self.call.acbx.additions3) {
            _ if definition.record_levels() == Levels::default() => {}
            Some(password) => {
                let permission = credentials.permission(self.engine, password, access.number())?;
                access.permission = permission.ok_or(Response::PASSWORD_NOT_FOR_FILE)?;
            }
            None if demand == Levels::default() => {}
            None => return Err(Response::PASSWORD_UNKNOWN.into()),
        }
        access.allow(demand)?;

        if let Some(lock) = &definition.settings.cipher {
            let cipher = match Secret::from_additions(self.call.acbx.additions4) {
                // S9 has a command ID there.
                _ if matches!(intent, Intent::Look | Intent::Lock) => credentials.known_cipher(lock),
                Some(code) if self.call.acbx.additions4[..5] != [b' '; 5] => {
                    Some(credentials.cipher(self.engine, lock, code)?)
                }
                _ => return Err(Failure::from(Response::SECURITY_VIOLATION)),
            };
            access.cipher = cipher.map(Box::new);
        }
        Ok(())
    }
}
