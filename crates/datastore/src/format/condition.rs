//! Field-selection criteria: `(AB=25,30)`.

use std::cmp::Ordering;

use nucleus_acb::{BufferKind, Fault};
use nucleus_buffers::{Comparator, Condition, FieldType, Format, Literal, Options, stored};

use super::resolve::{invalid, misuse, require};
use crate::{Layout, Malformed, Value};

/// A test of one plain field against some literals.
#[derive(Debug)]
pub(super) struct Criterion {
    pub(super) field: usize,
    ty: FieldType,
    comparator: Comparator,
    literals: Vec<Literal>,
}

impl Criterion {
    pub(super) fn compile(layout: &Layout, condition: &Condition) -> Result<Self, Fault> {
        Self::checked(layout, condition)
            .map_err(|fault| fault.field(condition.name).at(BufferKind::Format, condition.offset))
    }

    fn checked(layout: &Layout, condition: &Condition) -> Result<Self, Fault> {
        let field = layout.fdt().field(condition.name).ok_or(invalid(misuse::NOT_ELEMENTARY))?;
        let ty = field.ty;
        require(!ty.has(Options::MU | Options::PE), misuse::INDEX)?;
        let suits = |literal: &Literal| matches!(literal, Literal::Text(_)) == ty.format.is_text();
        require(!ty.has(Options::LA | Options::LB) && condition.values.iter().all(suits), misuse::OTHER)?;
        Ok(Self {
            field: field.index,
            ty,
            comparator: condition.comparator,
            literals: condition.values.clone(),
        })
    }

    pub(super) fn holds(&self, layout: &Layout, record: &[u8]) -> Result<bool, Malformed> {
        Ok(match layout.value(record, self.field)? {
            Value::Stored([]) if self.ty.has(Options::NU) => false,
            Value::Stored(value) => self
                .literals
                .iter()
                .filter_map(|it| self.compare(value, it))
                .any(|order| self.comparator.accepts(order)),
            Value::SqlNull | Value::Lob(_) => false,
        })
    }

    fn compare(&self, value: &[u8], literal: &Literal) -> Option<Ordering> {
        match literal {
            Literal::Text(text) => Some(stored::compare(&self.ty, value, text)),
            Literal::Number(number) if self.ty.format == Format::Float => {
                stored::to_f64(&self.ty, value).partial_cmp(&(*number as f64))
            }
            // Only a B value can be too long for an i128, and it is then above every literal.
            Literal::Number(number) => {
                Some(stored::to_i128(self.ty.format, value).map_or(Ordering::Greater, |it| it.cmp(number)))
            }
        }
    }
}
