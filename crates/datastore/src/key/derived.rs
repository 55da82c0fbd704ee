//! The values of sub- and superdescriptors, built from the stored values of their parents.
//!
//! A subdescriptor, and a superdescriptor of format U, is an ordinary value of its format, and is built as
//! a stored value. Any other superdescriptor is *joined*: the images of its ranges, end to end.

use nucleus_acb::{Fault, FieldName, Response};
use nucleus_buffers::{Definition, Derived, Encoding, Fdt, FieldType, Format, Overrides, Part, stored};

use super::exchange::Output;
use super::with_scratch;

/// How a sub- or superdescriptor follows from its parents.
#[derive(Clone, Debug)]
pub(super) struct Composite {
    /// Each range, with the type of its field.
    pub(super) parts: Box<[(Part, FieldType)]>,
    pub(super) ty: FieldType,
}

impl Composite {
    /// `None` for the other kinds of derived definition.
    pub(super) fn new(fdt: &Fdt, derived: &Derived) -> Option<Self> {
        let parts: Box<[_]> =
            derived.parts().iter().map(|part| (*part, fdt.fields()[part.parent.index].ty)).collect();
        (!parts.is_empty()).then_some(Self { parts, ty: derived.ty })
    }

    pub(super) fn is_sub(&self) -> bool {
        self.parts.len() == 1
    }

    pub(super) fn is_joined(&self) -> bool {
        !self.is_sub() && self.ty.format != Format::Unpacked
    }

    /// Replaces `out` by the value. `parent` gives the stored value of a field.
    pub(super) fn build<'a>(&self, mut parent: impl FnMut(usize, &FieldType) -> &'a [u8], out: &mut Vec<u8>) {
        out.clear();
        if let [(part, ty)] = &*self.parts {
            return stored::sub(ty, parent(part.parent.index, ty), part.from, part.to, out);
        }
        out.resize(self.ty.length as usize, 0);
        let mut rest = out.as_mut_slice();
        for (part, ty) in &self.parts {
            let range;
            (range, rest) = rest.split_at_mut(part.width());
            stored::part(ty, parent(part.parent.index, ty), part.from, part.to, range);
        }
        if !self.is_joined() {
            // One number has room for one sign: that of its last digit.
            let mut digits = [0; Format::Unpacked.max_len() as usize];
            let digits = &mut digits[..out.len()];
            digits.copy_from_slice(out);
            digits.iter_mut().rev().skip(1).for_each(|digit| *digit = *digit & 0x0F | b'0');
            stored::from_image(&self.ty, digits)[..].clone_into(out);
        }
    }
}

/// The indexes of a definition's parents, each once, in the order written.
pub(super) fn distinct_parents(derived: &Derived) -> Vec<usize> {
    derived.parents().fold(Vec::new(), |mut indexes, parent| {
        if !indexes.contains(&parent.index) {
            indexes.push(parent.index);
        }
        indexes
    })
}

/// Writes a sub- or superdescriptor to a record buffer.
#[derive(Clone, Debug)]
pub(crate) struct DerivedOutput {
    composite: Composite,
    parents: Vec<usize>,
    output: Output,
}

impl DerivedOutput {
    /// Fails with 41/24 for any other name, and with 41, 44 or 55 for a length or format that does not suit.
    pub(crate) fn compile(
        fdt: &Fdt,
        name: FieldName,
        length: Option<usize>,
        format: Option<Format>,
        encoding: &Encoding,
    ) -> Result<Self, Fault> {
        let unreadable = Fault::new(Response::FORMAT_INVALID, 24).field(name);
        let Some(Definition::Derived(derived)) = fdt.get(name) else { return Err(unreadable) };
        let composite = Composite::new(fdt, derived).ok_or(unreadable)?;
        let length = length.map(|length| u32::try_from(length).unwrap_or(u32::MAX));
        let output = Output::composite(&composite, Overrides { length, format, mask: None }, encoding)?;
        Ok(Self { composite, parents: distinct_parents(derived), output })
    }

    /// The indexes of the fields that it is made of.
    pub(crate) fn parents(&self) -> &[usize] {
        &self.parents
    }

    /// Writes the value and returns its length. `parent` gives the stored value of a field.
    pub(crate) fn write<'a>(
        &self,
        mut parent: impl FnMut(usize) -> &'a [u8],
        out: &mut [u8],
    ) -> Result<usize, Fault> {
        with_scratch(|value| {
            self.composite.build(|field, _| parent(field), value);
            self.output.write(value, out)
        })
    }
}
