//! A field or derived definition as a source of keys.
//!
//! Invariant: the inverted lists, searches without them, sorting and coupling all get a record's keys from
//! here, so they cannot disagree.

use std::fmt;
use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use nucleus_acb::{Fault, FieldName, Isn, Response};
use nucleus_buffers::{
    AlphaEncoding, Definition, Derived, DerivedKind, Fdt, Field, FieldType, Format, Options, Overrides,
};
use smallvec::SmallVec;

use super::codec::Codec;
use super::collation::Collator;
use super::derived::{Composite, distinct_parents};
use super::exits::{ExitError, Exits, HyperExit, call_exit};
use super::hyper::{HyperCall, HyperValues};
use super::keys::{KeyList, Keys};
use super::order::BYTES;
use super::parents::{Item, ParentValues};
use super::phonetic::sound_code;
use crate::{Layout, RecordError, Value};

/// The longest descriptor value, in bytes.
const MAX_VALUE_LEN: usize = 1144;
/// What the values of one superdescriptor may take up in one record. MU and PE parents multiply.
const MAX_DERIVED_BYTES: usize = 64 << 20;
const ENTRY_OVERHEAD_BYTES: usize = 32;

/// Where the values come from.
pub(super) enum Source {
    Field,
    Composite(Composite),
    Phonetic,
    /// These two say what is missing, if something is.
    Collation(Result<Collator, String>),
    Hyper(Result<Arc<dyn HyperExit>, String>),
}

/// Which keys are wanted.
#[derive(Clone, Copy)]
pub(super) struct Wanted {
    /// What to file them under.
    pub(super) descriptor: usize,
    /// Whether the keys of a periodic subject end with the occurrence.
    pub(super) occurrences: bool,
    /// Whether NU nulls have keys too.
    pub(super) nulls: bool,
}

pub(super) struct Subject {
    pub(super) name: FieldName,
    pub(super) ty: FieldType,
    pub(super) codec: Codec,
    pub(super) source: Source,
    /// The distinct fields that it is made of; a field is its own parent.
    pub(super) parents: Box<[Field]>,
    /// The longest key, without occurrence, that its inverted list takes.
    room: Option<usize>,
}

impl fmt::Debug for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subject").field("name", &self.name).field("ty", &self.ty).finish_non_exhaustive()
    }
}

impl Subject {
    /// `None` for what has no keys: groups, constraints and large objects.
    pub(super) fn new(
        fdt: &Fdt,
        definition: Definition<'_>,
        exits: &Exits,
        max_key_len: usize,
    ) -> Option<Self> {
        let ty = *definition.ty()?;
        let mut codec = Codec::of(&ty, fdt.descriptor_order());
        let (source, parents) = match definition {
            Definition::Field(field) if !ty.has(Options::LB) => (Source::Field, vec![field.clone()]),
            Definition::Derived(derived) => {
                let parents = distinct_parents(derived).into_iter().map(|index| fdt.fields()[index].clone());
                (Source::of(fdt, derived, exits, &mut codec)?, parents.collect())
            }
            _ => return None,
        };
        let suffix = if ty.has(Options::PE) { size_of::<u16>() } else { 0 };
        let room = definition.is_descriptor().then_some(max_key_len.saturating_sub(suffix));
        Some(Self { name: definition.name(), ty, codec, source, parents: parents.into(), room })
    }

    pub(super) fn is_periodic(&self) -> bool {
        self.ty.has(Options::PE)
    }

    /// Its own name and those of its parents: what a user must be allowed to read.
    pub(super) fn fields(&self) -> Vec<FieldName> {
        let parents = self.parents.iter().map(|field| field.name).filter(|&name| name != self.name);
        std::iter::once(self.name).chain(parents).collect()
    }

    /// The type that its values have in buffers, and the overrides that apply to that type.
    pub(super) fn exchanged_as(&self, mut overrides: Overrides) -> (FieldType, Overrides) {
        let mut ty = self.ty;
        match self.source {
            Source::Collation(_) if ty.has(Options::HE) => {
                ty.format = Format::Alpha;
                ty.options |= Options::NV;
                overrides.format.take_if(|format| format.is_text());
            }
            Source::Collation(_) => ty = self.parents[0].ty,
            Source::Phonetic => ty.options |= self.parents[0].ty.options & Options::NV,
            _ => {}
        }
        (ty, overrides)
    }

    /// The fields that a walk must cover.
    pub(super) fn span(&self) -> Range<usize> {
        let indexes = || self.parents.iter().map(|field| field.index);
        indexes().min().unwrap_or(0)..indexes().max().map_or(0, |last| last + 1)
    }

    pub(super) fn fault(&self, response: Response) -> Fault {
        Fault::from(response).field(self.name)
    }

    /// Replaces `keys` by those of `record`, unsorted. Only a hyperdescriptor needs the ISN.
    pub(super) fn read(
        &self,
        layout: &Layout,
        record: &[u8],
        isn: Option<Isn>,
        wanted: Wanted,
        keys: &mut Keys,
    ) -> Result<(), RecordError> {
        keys.clear();
        layout.walk(record, self.span(), |field, occurrence, index, value| {
            if self.parents.iter().any(|parent| parent.index == field) {
                keys.parents.push(field, occurrence, index, value);
            }
            ControlFlow::Continue(())
        })?;
        keys.parents.sort();
        Ok(self.derive(isn, wanted, keys)?)
    }

    /// Adds the key of one value of a field, if it has one.
    #[inline(always)]
    pub(super) fn add_field_value(
        &self,
        value: Value<'_>,
        occurrence: u16,
        wanted: Wanted,
        list: &mut KeyList,
    ) -> Result<(), Fault> {
        match value {
            Value::Stored(stored) if !stored.is_empty() || wanted.nulls || !self.ty.has(Options::NU) => {
                self.add(stored, occurrence, wanted, list)
            }
            _ => Ok(()),
        }
    }

    /// Adds the keys that follow from the parents' values in `keys`.
    pub(super) fn derive(&self, isn: Option<Isn>, wanted: Wanted, keys: &mut Keys) -> Result<(), Fault> {
        let Keys { list, parents: values, value } = keys;
        let parent = &self.parents[0];
        let singles = || {
            let items = values.of(parent.index).iter();
            items.filter_map(|item| Some((item.occurrence, usable(values, item, &parent.ty, wanted)?)))
        };
        match &self.source {
            Source::Field => {
                singles().try_for_each(|(occurrence, stored)| self.add(stored, occurrence, wanted, list))
            }
            Source::Phonetic => {
                singles().try_for_each(|(_, text)| self.add(&sound_code(text), 0, wanted, list))
            }
            Source::Collation(Ok(collator)) => singles().try_for_each(|(occurrence, text)| {
                collator.sort_key(text, value).map_err(|fault| fault.field(self.name))?;
                self.add(value, occurrence, wanted, list)
            }),
            Source::Composite(composite) => self.combine(composite, values, value, wanted, list),
            Source::Hyper(Ok(exit)) => {
                let isn = isn.ok_or_else(|| self.fault(Response::SEARCH_INVALID))?;
                let call = HyperCall { descriptor: self.name, isn, parents: &self.parents, values };
                self.compute(exit.as_ref(), &call, wanted, list)
            }
            Source::Collation(Err(_)) | Source::Hyper(Err(_)) => Err(self.fault(Response::EXIT_MISSING)),
        }
    }

    /// One value for each occurrence and each value of the MU parent, unless a parent is null there.
    fn combine(
        &self,
        composite: &Composite,
        values: &ParentValues,
        value: &mut Vec<u8>,
        wanted: Wanted,
        list: &mut KeyList,
    ) -> Result<(), Fault> {
        if !self.ty.has(Options::MU | Options::PE) {
            let parent = |index, ty: &_| usable(values, values.of(index).first()?, ty, wanted);
            return self.add_built(composite, parent, 0, value, wanted, list);
        }
        let lists: SmallVec<[(&Field, &[Item]); 4]> =
            self.parents.iter().map(|field| (field, values.of(field.index))).collect();
        let having = |wanted| {
            let found =
                lists.iter().find(|(field, _)| field.ty.options & (Options::MU | Options::PE) == wanted);
            found.map(|(_, items)| *items)
        };
        // The MU parent leads; one outside the periodic group is repeated for each of its occurrences.
        let (multiple, periodic) = (having(Options::MU), having(Options::PE));
        let leading = having(Options::MU | Options::PE).or(multiple).or(periodic).unwrap_or_default();
        let repeats = multiple.and(periodic).map(<[Item]>::len);
        let count = leading.len().saturating_mul(repeats.unwrap_or(1));
        if count.saturating_mul(self.ty.length as usize + ENTRY_OVERHEAD_BYTES) > MAX_DERIVED_BYTES {
            return Err(self.fault(Response::RECORD_TOO_LONG));
        }
        for at in 0..count {
            let lead = &leading[at % leading.len()];
            let occurrence =
                if repeats.is_some() { (at / leading.len() + 1) as u16 } else { lead.occurrence };
            let parent = |index, ty: &FieldType| {
                let (_, items) = lists.iter().find(|(field, _)| field.index == index)?;
                let place = if ty.has(Options::PE) { usize::from(occurrence) - 1 } else { 0 };
                usable(values, if ty.has(Options::MU) { lead } else { items.get(place)? }, ty, wanted)
            };
            self.add_built(composite, parent, occurrence, value, wanted, list)?;
        }
        Ok(())
    }

    /// Adds the value made of one value of each parent, if `parent` has them all.
    fn add_built<'a>(
        &self,
        composite: &Composite,
        parent: impl Fn(usize, &FieldType) -> Option<&'a [u8]>,
        occurrence: u16,
        value: &mut Vec<u8>,
        wanted: Wanted,
        list: &mut KeyList,
    ) -> Result<(), Fault> {
        let mut complete = true;
        let stored = |index, ty: &_| {
            let found = parent(index, ty);
            complete &= found.is_some();
            found.unwrap_or_default()
        };
        composite.build(stored, value);
        let suppressed = composite.is_sub() && value.is_empty() && self.ty.has(Options::NU) && !wanted.nulls;
        if complete && !suppressed { self.add(value, occurrence, wanted, list) } else { Ok(()) }
    }

    fn compute(
        &self,
        exit: &dyn HyperExit,
        call: &HyperCall<'_>,
        wanted: Wanted,
        list: &mut KeyList,
    ) -> Result<(), Fault> {
        let mut refused = Ok(());
        let mut occurrences = SmallVec::<[u16; 16]>::new();
        let mut accept = |occurrence, stored: &[u8]| {
            if !self.ty.has(Options::MU) {
                occurrences.push(occurrence);
            }
            refused =
                refused.and_then(|()| self.add_field_value(Value::Stored(stored), occurrence, wanted, list));
            refused.map_err(|_| ExitError::default())
        };
        let answer = call_exit(|| exit.compute(call, &mut HyperValues { ty: self.ty, accept: &mut accept }));
        refused?;
        occurrences.sort_unstable();
        let repeated = occurrences.windows(2).any(|pair| pair[0] == pair[1]);
        if repeated { Err(Response::EXIT_FAILED.into()) } else { answer }
            .map_err(|fault| fault.field(self.name))
    }

    #[inline(always)]
    fn add(&self, stored: &[u8], occurrence: u16, wanted: Wanted, list: &mut KeyList) -> Result<(), Fault> {
        let start = list.bytes.len();
        if !self.encode(stored, &mut list.bytes) {
            return Err(self.fault(Response::DESCRIPTOR_TOO_LONG));
        }
        if wanted.occurrences && self.is_periodic() {
            list.bytes.extend(occurrence.to_be_bytes());
        }
        list.close(wanted.descriptor, start);
        Ok(())
    }

    /// Appends the key of a value, cut if the descriptor has TR. False if it is too long for the inverted list.
    #[inline(always)]
    pub(super) fn encode(&self, stored: &[u8], out: &mut Vec<u8>) -> bool {
        let start = out.len();
        self.codec.encode(stored, out);
        match self.room {
            Some(room) if stored.len() > MAX_VALUE_LEN || out.len() - start > room => {
                self.cut(stored, room, out, start)
            }
            _ => true,
        }
    }

    #[cold]
    fn cut(&self, stored: &[u8], room: usize, out: &mut Vec<u8>, start: usize) -> bool {
        if !self.ty.has(Options::TR) || !self.codec.is_text() {
            return false;
        }
        let mut kept = stored.len().min(MAX_VALUE_LEN).min(room);
        loop {
            while self.ty.format == Format::Wide
                && kept > 0
                && stored.get(kept).is_some_and(|byte| byte >> 6 == 2)
            {
                kept -= 1;
            }
            out.truncate(start);
            self.codec.encode_text(stored, out, |_| kept);
            match (out.len() - start).saturating_sub(room) {
                0 => return true,
                _ if kept == 0 => return false,
                // A byte takes at most two in a key.
                excess => kept = kept.saturating_sub(excess.div_ceil(2)),
            }
        }
    }
}

impl Source {
    /// The source of a derived definition, and its codec where that does not follow from the type.
    fn of(fdt: &Fdt, derived: &Derived, exits: &Exits, codec: &mut Codec) -> Option<Self> {
        Some(match &derived.kind {
            DerivedKind::Sub(_) | DerivedKind::Super(_) => {
                let composite = Composite::new(fdt, derived)?;
                if composite.is_joined() {
                    *codec = Codec::joined(fdt, derived.parts());
                }
                Self::Composite(composite)
            }
            DerivedKind::Phonetic(_) => {
                *codec = Codec::Padded(&BYTES);
                Self::Phonetic
            }
            DerivedKind::Collation { exit: Some(number), .. } => {
                *codec = Codec::Exact(&BYTES);
                let exit = exits.collation.get(number).cloned().map(Collator::Exit);
                Self::Collation(exit.ok_or_else(|| format!("collation exit {number} is not registered")))
            }
            DerivedKind::Collation { attributes, .. } => {
                *codec = Codec::Padded(&BYTES);
                let FieldType { format, alpha, length, .. } = derived.ty;
                let encoding = if format == Format::Alpha { alpha } else { AlphaEncoding::Utf8 };
                Self::Collation(Collator::for_locale(attributes, encoding, length))
            }
            DerivedKind::Hyper { exit: number, .. } => {
                let exit = exits.hyper.get(number).cloned();
                Self::Hyper(exit.ok_or_else(|| format!("hyperdescriptor exit {number} is not registered")))
            }
            DerivedKind::Referential(_) => return None,
        })
    }
}

fn usable<'a>(values: &'a ParentValues, item: &Item, ty: &FieldType, wanted: Wanted) -> Option<&'a [u8]> {
    if wanted.nulls { values.present(item) } else { values.indexed(item, ty) }
}
