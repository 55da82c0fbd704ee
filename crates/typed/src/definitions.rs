//! What the client knows of one file.

use std::sync::Arc;

use nucleus_buffers::{Definition, Derived, DerivedKind, Fdt, Options};

use crate::column::Column;
use crate::{Error, Result};

#[derive(Clone)]
pub(crate) struct Definitions {
    pub(crate) file: u16,
    /// As the database reports it.
    pub(crate) fdt: Arc<Fdt>,
    /// The caller's, which adds what LF cannot report: long names and the encoding of A fields.
    pub(crate) attached: Option<Arc<Fdt>>,
}

impl Definitions {
    pub(crate) fn find(&self, name: &str) -> Result<Definition<'_>> {
        let exact = || self.fdt.get(name.parse().ok()?);
        let long = || self.fdt.get(self.attached.as_ref()?.find(name)?.name());
        let found = exact().or_else(long).or_else(|| self.fdt.find(name));
        found.ok_or_else(|| Error::UnknownField { file: self.file, name: name.to_owned() })
    }

    /// The field or derived definition of this name.
    pub(crate) fn column(&self, name: &str) -> Result<Column> {
        self.column_of(self.find(name)?)
    }

    pub(crate) fn column_of(&self, definition: Definition<'_>) -> Result<Column> {
        let name = definition.name();
        let mut ty = *definition.ty().ok_or_else(|| Error::unsuitable(name, "it has no value of its own"))?;
        if let Some(attached) = &self.attached {
            ty.alpha = attached.alpha_encoding();
        }
        let is_super = matches!(definition, Definition::Derived(Derived { kind: DerivedKind::Super(_), .. }));
        if let Definition::Derived(_) = definition {
            // Only fields have a null indicator.
            ty.options = ty.options.without(Options::NC);
        }
        Ok(Column::new(name, ty, is_super))
    }
}
