//! Changes to the FDT of a file that has records.
//!
//! Invariant: every edit returns a new FDT under which the records written with the old one read
//! the same. Building or dropping inverted lists is the caller's part.

use nucleus_acb::{Charset, FieldName};

use super::{Definition, Draft, Entry, Fdt, FdtError, parse, require};
use crate::{AlphaEncoding, Format, Options};

impl Fdt {
    pub(crate) fn to_draft(&self) -> Draft {
        let entries = self.definitions().map(|definition| match definition {
            Definition::Field(field) => (0, Entry::Field(field.clone())),
            Definition::Group(group) => (0, Entry::Group(group.clone())),
            Definition::Derived(derived) => (0, Entry::Derived(derived.clone())),
        });
        Draft { entries: entries.collect(), ebcdic_order: self.ebcdic_order, alpha: self.alpha }
    }

    /// Sets the character set by which A descriptors are ordered. Existing inverted lists do not follow.
    pub fn with_descriptor_order(mut self, order: Charset) -> Self {
        self.ebcdic_order = order == Charset::Ebcdic;
        self
    }

    /// Sets the encoding of A fields. Stored bytes are not converted.
    pub fn with_alpha_encoding(mut self, alpha: AlphaEncoding) -> Self {
        self.alpha = alpha;
        self.fields.iter_mut().for_each(|field| field.ty.alpha = alpha);
        self.derived.iter_mut().for_each(|derived| derived.ty.alpha = alpha);
        self
    }

    /// Appends the fields, groups and derived definitions in `source`.
    ///
    /// A field may join a plain group that ends the FDT, but not a periodic group, whose stored
    /// occurrences have no room for it. Existing records have no value for it, so it cannot be `NN`.
    pub fn append(&self, source: &str) -> Result<Self, FdtError> {
        let added = parse::source(source)?.entries;
        if added.is_empty() {
            return Err(FdtError::new(0, "nothing is defined"));
        }
        let mut draft = self.to_draft();
        draft.entries.extend(added.iter().cloned());
        let fdt = draft.resolve()?;
        for (line, field) in added.iter().filter_map(|(line, entry)| Some((*line, fdt.field(entry.name())?)))
        {
            let name = field.name;
            if let Some(group) = field.periodic.filter(|group| self.get(*group).is_some()) {
                return Err(FdtError::new(
                    line,
                    format!("{name} cannot join the existing periodic group {group}"),
                ));
            }
            if field.ty.has(Options::NN) {
                return Err(FdtError::new(line, format!("{name} cannot be added with NN")));
            }
        }
        Ok(fdt)
    }

    /// Raises the standard length of a field, or makes it variable with 0.
    pub fn widen(&self, name: FieldName, length: u32) -> Result<Self, FdtError> {
        let signed_parent =
            self.derived.iter().flat_map(|it| it.parts()).any(|part| part.parent.name == name);
        self.edit(name, |entry| {
            let Entry::Field(field) = entry else { return Err(format!("{name} is not an elementary field")) };
            let ty = &mut field.ty;
            require!(!ty.has(Options::FI), "{name} has FI, so its length is part of every record");
            require!(ty.format != Format::Float, "{name} has format G, whose length is part of every value");
            require!(
                ty.format != Format::Fixed || !signed_parent,
                "{name} has format F and is the parent of a derived definition, whose values would change"
            );
            require!(length == 0 || length >= ty.length, "{name} already has {} bytes", ty.length);
            ty.length = length;
            Ok(())
        })
    }

    /// Makes a field, subfield or superfield a descriptor. `options` may hold `UQ`, `XI` and `TR`.
    pub fn set_descriptor(&self, name: FieldName, options: Options) -> Result<Self, FdtError> {
        let stray = options.without(Options::DE | Options::UQ | Options::XI | Options::TR);
        self.edit_index_options(name, |old| {
            require!(stray == Options::NONE, "{stray} is not an option of a descriptor");
            require!(!old.has(Options::DE), "{name} is a descriptor already");
            Ok(old | options | Options::DE)
        })
    }

    /// Takes `DE`, `UQ`, `XI` and `TR` from a field. A sub- or superdescriptor becomes a sub- or superfield.
    pub fn clear_descriptor(&self, name: FieldName) -> Result<Self, FdtError> {
        self.edit_index_options(name, |old| {
            require!(old.has(Options::DE), "{name} is not a descriptor");
            Ok(old.without(Options::DE | Options::UQ | Options::XI | Options::TR))
        })
    }

    /// Removes a derived definition.
    pub fn drop_derived(&self, name: FieldName) -> Result<Self, FdtError> {
        if !matches!(self.get(name), Some(Definition::Derived(_))) {
            return Err(FdtError::new(0, format!("{name} is not a derived definition")));
        }
        let mut draft = self.to_draft();
        draft.entries.retain(|(_, entry)| entry.name() != name);
        draft.resolve()
    }

    /// Gives a definition a long name.
    pub fn set_long_name(&self, name: FieldName, long_name: &str) -> Result<Self, FdtError> {
        let other = self.find(long_name).map(Definition::name).filter(|other| *other != name);
        self.edit(name, |entry| {
            require!(parse::is_long_name(long_name), "'{long_name}' is not a long name");
            if let Some(other) = other {
                return Err(format!("{long_name} already names {other}"));
            }
            *entry.long_name_mut() = Some(long_name.to_owned());
            Ok(())
        })
    }

    fn edit_index_options(
        &self,
        name: FieldName,
        change: impl FnOnce(Options) -> Result<Options, String>,
    ) -> Result<Self, FdtError> {
        self.edit(name, |entry| {
            match entry {
                Entry::Field(field) => field.ty.options = change(field.ty.options)?,
                Entry::Derived(derived) if !derived.parts().is_empty() => {
                    derived.ty.options = change(derived.ty.options)?;
                    require!(!derived.ty.has(Options::TR), "TR belongs on an elementary field");
                }
                _ => return Err(format!("{name} is not a field, subfield or superfield")),
            }
            Ok(())
        })
    }

    fn edit(
        &self,
        name: FieldName,
        change: impl FnOnce(&mut Entry) -> Result<(), String>,
    ) -> Result<Self, FdtError> {
        let mut draft = self.to_draft();
        let entry = draft.entries.iter_mut().map(|(_, entry)| entry).find(|entry| entry.name() == name);
        entry
            .ok_or_else(|| format!("{name} is not defined"))
            .and_then(change)
            .map_err(|cause| FdtError::new(0, cause))?;
        draft.resolve()
    }
}
