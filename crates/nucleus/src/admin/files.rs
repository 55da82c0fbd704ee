//! Defining, describing, coupling, refreshing and deleting files.

use std::sync::Arc;

use nucleus_acb::FieldName;
use nucleus_buffers::Fdt;
use nucleus_datastore::KeyReader;

use super::file_number;
use crate::database::Database;
use crate::engine::catalog::{CatalogChange, CoupledField, Coupling};
use crate::error::{Error, Result};
use crate::file::File;
use crate::file::definition::Settings;
use crate::layers::{Layers, RecordLayer};
use crate::security::Secret;
use crate::security::cipher::CipherLock;
use crate::security::passwords::Levels;

const MAX_NAME_CHARACTERS: usize = 32;

/// A file to be defined. An [`Fdt`] converts into one with the default settings.
#[derive(Clone, Debug)]
#[must_use]
pub struct FileDefinition {
    fdt: Fdt,
    settings: Settings,
    cipher_code: Option<Secret>,
}

impl FileDefinition {
    /// A file with these fields.
    pub fn new(fdt: Fdt) -> Self {
        Self { fdt, settings: Settings { system_field_values: 1, ..Settings::default() }, cipher_code: None }
    }

    /// The file's name, of up to 32 characters. It is for people: programs use the number.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.settings.name = name.into();
        self
    }

    /// Has N1 take the lowest free ISN rather than the highest so far plus one.
    pub fn reuse_isns(mut self, reuse: bool) -> Self {
        self.settings.reuse_isns = reuse;
        self
    }

    /// Lets programs empty the file with E1 (PGMREFRESH).
    pub fn program_refresh(mut self, allowed: bool) -> Self {
        self.settings.program_refresh = allowed;
        self
    }

    /// How many values an MU system field keeps (SYFMAX). The default is 1.
    pub fn system_field_values(mut self, values: u16) -> Self {
        self.settings.system_field_values = values.max(1);
        self
    }

    /// The unique descriptor by which A1 and E1 find their record with option V.
    pub fn adam_key(mut self, descriptor: FieldName) -> Self {
        self.settings.adam_key = Some(descriptor.to_string());
        self
    }

    /// Ciphers the file's records and large objects. The code is not stored and cannot be recovered.
    pub fn cipher_code(mut self, code: Secret) -> Self {
        self.cipher_code = Some(code);
        self
    }
}

impl From<Fdt> for FileDefinition {
    fn from(fdt: Fdt) -> Self {
        Self::new(fdt)
    }
}

/// A defined file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FileInfo {
    /// The file number.
    pub number: u16,
    /// The name; may be empty.
    pub name: String,
    /// The field definitions.
    pub fdt: Arc<Fdt>,
    /// The number of records, uncommitted ones included.
    pub records: u32,
    /// The highest ISN that a record has had.
    pub top_isn: u32,
    /// Whether N1 takes the ISNs of deleted records.
    pub reuses_isns: bool,
    /// Whether E1 may empty the file.
    pub program_refresh: bool,
    /// Whether the records are ciphered.
    pub is_ciphered: bool,
    /// The protection of the file as a whole.
    pub protection: Levels,
    /// The protected fields, by short name.
    pub protected_fields: Vec<(String, Levels)>,
    /// The files it is coupled to.
    pub coupled_to: Vec<u16>,
}

pub(crate) fn check_name(name: &str) -> Result<()> {
    if name.chars().count() > MAX_NAME_CHARACTERS || name.chars().any(char::is_control) {
        return Err(Error::Invalid(format!(
            "a file's name has up to {MAX_NAME_CHARACTERS} printable characters"
        )));
    }
    Ok(())
}

impl<L: Layers> Database<L> {
    /// Defines an empty file, durably. File numbers run from 1 to 32,000.
    pub fn define(&self, file: u16, definition: impl Into<FileDefinition>) -> Result<()> {
        let FileDefinition { fdt, mut settings, cipher_code } = definition.into();
        let (engine, file) = (self.engine(), file_number(file)?);
        check_name(&settings.name)?;
        settings.fdt = fdt.to_string();
        settings.changed_micros = engine.clock.utc_micros();
        settings.cipher = cipher_code.as_ref().map(CipherLock::new).transpose()?;

        let compiled = engine.compile(settings.clone())?;
        let descriptors = compiled.descriptors.list();
        if let Some(key) = &settings.adam_key
            && !descriptors.iter().any(|known| known.name.as_str() == key && known.unique && !known.periodic)
        {
            return Err(Error::Invalid(format!("the ADAM key {key} is not a unique descriptor")));
        }
        for descriptor in descriptors {
            if let Some(cause) = descriptor.unavailable() {
                tracing::warn!(
                    "updates of file {file} get response 79 for descriptor {}: {cause}",
                    descriptor.name
                );
            }
        }
        engine.change_catalog(|| Ok(CatalogChange::Define { file, settings }))
    }

    /// Changes settings under which the stored records and the descriptors stay as they are.
    pub(crate) fn change_settings(
        &self,
        file: u16,
        change: impl FnOnce(&Fdt, &mut Settings) -> Result<()>,
    ) -> Result<()> {
        let file = file_number(file)?;
        self.engine().change_catalog(|| {
            let old = self.engine().defined_file(file)?;
            let mut settings = old.definition.settings.clone();
            change(old.definition.fdt(), &mut settings)?;
            Ok(CatalogChange::Redefine { file, settings })
        })
    }

    /// Deletes all records of a file, for good. It waits some seconds for open transactions that changed it.
    pub fn refresh(&self, file: u16) -> Result<()> {
        self.engine().change_catalog(|| Ok(CatalogChange::Refresh { file: file_number(file)? }))
    }

    /// Deletes a file with its definition, for good. It waits as [`refresh`](Self::refresh) does.
    pub fn delete_file(&self, file: u16) -> Result<()> {
        self.engine().change_catalog(|| Ok(CatalogChange::Delete { file: file_number(file)? }))
    }

    /// Couples two files, for S5 and coupled searches: records are coupled where the two descriptors,
    /// given by short or long name, share a value.
    pub fn couple(&self, first: (u16, &str), second: (u16, &str)) -> Result<()> {
        let engine = self.engine();
        let end = |(file, name): (u16, &str)| {
            let defined = engine.defined_file(file_number(file)?)?;
            let descriptor = defined.definition.fdt().find(name).map(|found| found.name());
            let reader =
                descriptor.and_then(|descriptor| KeyReader::new(&defined.definition.descriptors, descriptor));
            match descriptor.zip(reader.filter(|reader| reader.descriptor().is_some())) {
                Some((descriptor, reader)) => {
                    Ok((CoupledField { file: defined.number(), descriptor }, reader))
                }
                None => {
                    Err(Error::Invalid(format!("{name} is not a descriptor of file {file} that can couple")))
                }
            }
        };
        engine.change_catalog(|| {
            let ((one, one_reader), (other, other_reader)) = (end(first)?, end(second)?);
            let mut couplings = engine.couplings.read().clone();
            let cause = if one.file == other.file {
                "a file cannot be coupled to itself"
            } else if !one_reader.is_comparable(&other_reader) {
                "the descriptors differ in format"
            } else if couplings.iter().any(|known| known.between(one.file, other.file).is_some()) {
                "the files are coupled already"
            } else {
                couplings.push(Coupling(one, other));
                return Ok(CatalogChange::Couplings(couplings));
            };
            Err(Error::Invalid(cause.into()))
        })
    }

    /// Ends the coupling of two files.
    pub fn uncouple(&self, first: u16, second: u16) -> Result<()> {
        let (one, other) = (file_number(first)?, file_number(second)?);
        self.engine().change_catalog(|| {
            let mut couplings = self.engine().couplings.read().clone();
            let at = couplings.iter().position(|known| known.between(one, other).is_some());
            couplings.remove(
                at.ok_or_else(|| Error::Invalid(format!("files {first} and {second} are not coupled")))?,
            );
            Ok(CatalogChange::Couplings(couplings))
        })
    }

    /// Describes one file.
    pub fn file(&self, file: u16) -> Result<FileInfo> {
        Ok(self.describe(&*self.engine().defined_file(file_number(file)?)?))
    }

    /// Describes all files, by number.
    pub fn files(&self) -> Vec<FileInfo> {
        let files: Vec<_> = self.engine().files.read().values().cloned().collect();
        files.iter().map(|file| self.describe(file)).collect()
    }

    fn describe(&self, file: &File<L>) -> FileInfo {
        let (number, settings) = (file.number(), &file.definition.settings);
        let couplings = self.engine().couplings.read().clone();
        let ends = couplings
            .iter()
            .flat_map(|Coupling(one, other)| [(one.file, other.file), (other.file, one.file)]);
        let data = file.content.read();
        FileInfo {
            number: number.get(),
            name: settings.name.clone(),
            fdt: Arc::clone(file.definition.fdt()),
            records: data.records.count(),
            top_isn: data.records.top_isn(),
            reuses_isns: settings.reuse_isns,
            program_refresh: settings.program_refresh,
            is_ciphered: settings.cipher.is_some(),
            protection: settings.protection.file,
            protected_fields: settings.protection.fields.clone().into_iter().collect(),
            coupled_to: ends.filter(|&(own, _)| own == number).map(|(_, other)| other.get()).collect(),
        }
    }
}
