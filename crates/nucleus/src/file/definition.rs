//! What a file is: its FDT and settings as the catalog stores them, and compiled for use.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use nucleus_acb::FieldName;
use nucleus_buffers::Fdt;
use nucleus_datastore::{Descriptors, Exits, Layout};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::security::cipher::CipherLock;
use crate::security::passwords::{Levels, Protection};

/// A file's definition in the catalog and the log.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Settings {
    pub(crate) name: String,
    /// As source text.
    pub(crate) fdt: String,
    /// When the FDT last changed, for LF.
    pub(crate) changed_micros: i64,
    /// N1 takes the lowest free ISN rather than a new one.
    pub(crate) reuse_isns: bool,
    /// E1 may empty the file.
    pub(crate) program_refresh: bool,
    /// How many values an MU system field keeps.
    pub(crate) system_field_values: u16,
    /// The unique descriptor by which A1 and E1 find a record with option V.
    pub(crate) adam_key: Option<String>,
    pub(crate) cipher: Option<CipherLock>,
    pub(crate) protection: Protection,
}

pub(crate) struct Definition {
    /// Differs between any two definitions, so that a cached plan knows its own.
    pub(crate) version: u64,
    pub(crate) settings: Settings,
    pub(crate) layout: Layout,
    pub(crate) descriptors: Descriptors,
    /// Ciphered, or protected in any part.
    pub(crate) is_secured: bool,
    pub(crate) has_system_fields: bool,
}

impl Definition {
    pub(crate) fn compile(settings: Settings, exits: &Exits, max_key_len: usize) -> Result<Arc<Self>> {
        static VERSIONS: AtomicU64 = AtomicU64::new(0);
        let fdt = Fdt::parse(&settings.fdt).map_err(|error| Error::Invalid(error.to_string()))?;
        let layout = Layout::new(Arc::new(fdt));
        let descriptors = Descriptors::new(&layout, exits, max_key_len);
        let version = VERSIONS.fetch_add(1, Ordering::Relaxed);
        let is_secured = settings.cipher.is_some() || settings.protection != Protection::default();
        let has_system_fields = layout.fdt().fields().iter().any(|field| field.system.is_some());
        Ok(Arc::new(Self { version, settings, layout, descriptors, is_secured, has_system_fields }))
    }

    pub(crate) fn fdt(&self) -> &Arc<Fdt> {
        self.layout.fdt()
    }

    pub(crate) fn descriptor_names(&self) -> impl Iterator<Item = FieldName> {
        self.descriptors.list().iter().map(|descriptor| descriptor.name)
    }

    /// The places of the descriptors that `older` lacks.
    pub(crate) fn descriptors_beyond(&self, older: &Self) -> impl Iterator<Item = usize> {
        let names = self.descriptor_names().enumerate();
        names.filter(|&(_, name)| older.descriptors.index_of(name).is_none()).map(|(at, _)| at)
    }

    /// The highest protection among the file and these elementary fields.
    pub(crate) fn levels<'a>(&self, fields: impl IntoIterator<Item = &'a FieldName>) -> Levels {
        let protection = &self.settings.protection;
        let levels = fields.into_iter().filter_map(|name| protection.fields.get(name.as_str()));
        levels.copied().fold(protection.file, Levels::max)
    }

    /// The highest protection in the file: what deleting or replacing a record must reach.
    pub(crate) fn record_levels(&self) -> Levels {
        let protection = &self.settings.protection;
        protection.fields.values().copied().fold(protection.file, Levels::max)
    }
}
