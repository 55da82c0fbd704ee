//! The DBA's side of security: passwords, their permissions, and the protection of files and fields.

use nucleus_buffers::Definition;

use super::passwords::{Levels, Password, Passwords};
use super::{Secret, slow_hash};
use crate::admin::file_number;
use crate::database::Database;
use crate::engine::catalog::CatalogChange;
use crate::error::{Error, Result};
use crate::layers::Layers;

const MAX_NAME_CHARACTERS: usize = 32;

/// A password as the DBA sees it: never the secret itself.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PasswordInfo {
    /// The name under which it is managed.
    pub name: String,
    /// Each file that it covers, with its levels there.
    pub permissions: Vec<(u16, Levels)>,
}

fn named<'p>(passwords: &'p mut Passwords, name: &str) -> Result<&'p mut Password> {
    passwords.entries.get_mut(name).ok_or_else(|| Error::Invalid(format!("no password is named {name}")))
}

impl<L: Layers> Database<L> {
    fn change_passwords(&self, change: impl FnOnce(&mut Passwords) -> Result<()>) -> Result<()> {
        self.engine().change_catalog(|| {
            let mut passwords = self.engine().passwords.read().clone();
            change(&mut passwords)?;
            Ok(CatalogChange::Passwords(passwords))
        })
    }

    /// Adds a password under `name`, or gives that name's permissions a new secret. Only a hash is stored.
    pub fn set_password(&self, name: &str, password: Secret) -> Result<()> {
        if !(1..=MAX_NAME_CHARACTERS).contains(&name.chars().count()) || name.contains(char::is_control) {
            let cause = format!("a password's name has 1 to {MAX_NAME_CHARACTERS} printable characters");
            return Err(Error::Invalid(cause));
        }
        self.change_passwords(|passwords| {
            let hash = slow_hash(&password, &passwords.salt)?;
            if passwords.entries.iter().any(|(other, known)| known.hash == hash && other != name) {
                return Err(Error::Invalid("another name has this password".into()));
            }
            passwords
                .entries
                .entry(name.into())
                .or_insert(Password { hash, permissions: Default::default() })
                .hash = hash;
            Ok(())
        })
    }

    /// Removes a password. Users who have shown it are refused from their next call on.
    pub fn remove_password(&self, name: &str) -> Result<()> {
        self.change_passwords(|passwords| {
            named(passwords, name)?;
            passwords.entries.remove(name);
            Ok(())
        })
    }

    /// Lets a password use a file up to `levels`, or with `None` not at all.
    pub fn permit(&self, name: &str, file: u16, levels: Option<Levels>) -> Result<()> {
        self.change_passwords(|passwords| {
            self.engine().defined_file(file_number(file)?)?;
            let permissions = &mut named(passwords, name)?.permissions;
            match levels {
                Some(levels) if levels.read().max(levels.update()) == Levels::CLOSED => {
                    return Err(Error::Invalid(format!(
                        "a password's levels run from 0 to {}",
                        Levels::CLOSED - 1
                    )));
                }
                Some(levels) => permissions.insert(file, levels),
                None => permissions.remove(&file),
            };
            Ok(())
        })
    }

    /// Every password, by name.
    pub fn passwords(&self) -> Vec<PasswordInfo> {
        let passwords = self.engine().passwords.read();
        let describe = |(name, password): (&String, &Password)| PasswordInfo {
            name: name.clone(),
            permissions: password.permissions.iter().map(|(&file, &levels)| (file, levels)).collect(),
        };
        passwords.entries.iter().map(describe).collect()
    }

    /// Sets the levels that every command on a file needs. Levels 0 lift the protection.
    pub fn protect_file(&self, file: u16, levels: Levels) -> Result<()> {
        self.change_settings(file, |_, settings| {
            settings.protection.file = levels;
            Ok(())
        })
    }

    /// Sets the levels of a field, or of all fields of a group, given by short or long name.
    /// Descriptors derived from it share them.
    pub fn protect_field(&self, file: u16, name: &str, levels: Levels) -> Result<()> {
        self.change_settings(file, |fdt, settings| {
            let fields = match fdt.find(name) {
                Some(Definition::Field(field)) => std::slice::from_ref(field),
                Some(Definition::Group(group)) => &fdt.fields()[group.fields.clone()],
                Some(_) => return Err(Error::Invalid(format!("{name} is derived: protect its parents"))),
                None => return Err(Error::Invalid(format!("file {file} has no field {name}"))),
            };
            let protected = &mut settings.protection.fields;
            protected.extend(fields.iter().map(|field| (field.name.to_string(), levels)));
            protected.retain(|_, levels| *levels != Levels::default());
            Ok(())
        })
    }
}
