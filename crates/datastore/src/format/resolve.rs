//! Checking a format buffer against the FDT (response 41) and choosing its conversions.

use std::collections::{BTreeSet, HashMap};

use nucleus_acb::{CodePage, Fault, FieldName, Response};
use nucleus_buffers::{
    Aspect, Conversion, DateTimeMask, Definition, Derived, Dialect, EditMask, Element, ElementKind, Encoding,
    Fdt, Field, FieldElement, FieldType, Format, Group, Index, IndexRange, MAX_INDEX, MAX_LOB_LEN, Options,
    Overrides, Segment,
};

use super::step::{Action, Integer, Part, Step, Steps, Transfer, UNINDEXED, only};
use crate::key::DerivedOutput;

/// The most fields that a format buffer may name, counting each member of its groups and series.
const MAX_PARTS: usize = 1 << 17;

/// The subcodes of response 41.
pub(super) mod misuse {
    pub(in crate::format) const ORDER: u16 = 2;
    pub(in crate::format) const OTHER: u16 = 3;
    pub(in crate::format) const NOT_ELEMENTARY: u16 = 4;
    pub(in crate::format) const INDEX: u16 = 6;
    pub(super) const INDICATOR: u16 = 8;
    pub(super) const LONG_WITHOUT_INDEX: u16 = 9;
    pub(super) const NOT_LONG: u16 = 11;
    pub(super) const LONG_IN_SERIES: u16 = 12;
    pub(super) const STAR_WITH_COUNT: u16 = 13;
    pub(super) const STAR_WITH_NULL_INDICATOR: u16 = 15;
    pub(super) const LENGTH_OF_GROUP: u16 = 16;
    pub(super) const STAR_WITH_LENGTH: u16 = 17;
    pub(super) const NO_TIME_ZONE: u16 = 18;
    pub(super) const STAR_WITH_DAYLIGHT: u16 = 20;
    pub(super) const DAYLIGHT_OF_GROUP: u16 = 21;
    pub(super) const DAYLIGHT_FORM: u16 = 22;
    pub(super) const LENGTH_FORM: u16 = 23;
    pub(super) const UNREADABLE_DESCRIPTOR: u16 = 24;
    pub(super) const SEGMENT_OF_NON_LOB: u16 = 32;
    pub(super) const SECOND_STAR_SEGMENT: u16 = 33;
    pub(super) const SEGMENT_BOUNDS: u16 = 35;
    pub(super) const SEGMENT_LENGTHS_DIFFER: u16 = 36;
}

pub(super) fn invalid(subcode: u16) -> Fault {
    Fault::new(Response::FORMAT_INVALID, subcode)
}

/// Response 41 with `subcode` unless `condition` holds.
pub(super) fn require(condition: bool, subcode: u16) -> Result<(), Fault> {
    if condition { Ok(()) } else { Err(invalid(subcode)) }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Read,
    Update,
}

/// Resolves the lists of one format buffer.
pub(super) struct Resolver<'a> {
    fdt: &'a Fdt,
    encoding: &'a Encoding,
    purpose: Purpose,
    part_count: usize,
    /// The index of the value of each MU field that the list named last.
    last_index: HashMap<FieldName, u16>,
    /// The fields that the list has an `S` element for.
    indicated: BTreeSet<FieldName>,
    /// The first 44 or 55. It waits, since a 41 further on goes before it.
    unfit: Option<Fault>,
    pub(super) touched: BTreeSet<usize>,
    pub(super) star_segment: Option<u32>,
}

impl<'a> Resolver<'a> {
    pub(super) fn new(fdt: &'a Fdt, encoding: &'a Encoding, purpose: Purpose) -> Self {
        let (last_index, indicated, touched) = Default::default();
        Self {
            fdt,
            encoding,
            purpose,
            part_count: 0,
            last_index,
            indicated,
            unfit: None,
            touched,
            star_segment: None,
        }
    }

    pub(super) fn list(&mut self, elements: &[Element]) -> Result<Steps, Fault> {
        self.last_index.clear();
        self.indicated.clear();
        self.indicated.extend(elements.iter().filter_map(|element| match &element.kind {
            ElementKind::Field(field) if field.aspect == Aspect::NullIndicator => Some(field.name),
            _ => None,
        }));
        let mut steps = Vec::with_capacity(elements.len());
        for element in elements {
            let mut step = Step {
                offset: element.offset,
                name: None,
                is_group: false,
                member: 0,
                occurrences: UNINDEXED,
                parts: Vec::new(),
            };
            let outcome = self.element(&element.kind, &mut step).map_err(|fault| step.format_fault(fault));
            self.part_count += step.parts.len();
            match outcome {
                Ok(()) if self.part_count > MAX_PARTS => {
                    return Err(step.format_fault(Response::FORMAT_TOO_BIG.into()));
                }
                Ok(()) => steps.push(step),
                Err(fault) if fault.response() == Response::FORMAT_INVALID => return Err(fault),
                Err(fault) => self.unfit = self.unfit.or(Some(fault)),
            }
        }
        Ok(Steps::new(steps))
    }

    /// The names of all the fields that the lists touch, unless one of the lists was unfit.
    pub(super) fn finish(&self) -> Result<Vec<FieldName>, Fault> {
        self.unfit.map_or_else(
            || Ok(self.touched.iter().map(|&field| self.fdt.fields()[field].name).collect()),
            Err,
        )
    }

    fn element(&mut self, kind: &ElementKind, step: &mut Step) -> Result<(), Fault> {
        let mut fill = match kind {
            ElementKind::Spaces(count) => vec![b' '; usize::from(*count)],
            ElementKind::Literal(text) => text.clone(),
            ElementKind::Series(first, last) => return self.series(*first, *last, step),
            ElementKind::Field(element) => {
                step.name = Some(element.name);
                return match self.fdt.get(element.name).ok_or(invalid(misuse::NOT_ELEMENTARY))? {
                    Definition::Field(field) => self.field(field, element, step),
                    Definition::Group(group) => self.group(group, element, step),
                    Definition::Derived(derived) => self.derived(derived, element, step),
                };
            }
        };
        self.encoding.code_page().encode(&mut fill);
        step.parts.push(Part { field: 0, values: UNINDEXED, is_listed: false, action: Action::Fill(fill) });
        Ok(())
    }

    fn series(&mut self, first: FieldName, last: FieldName, step: &mut Step) -> Result<(), Fault> {
        let mut end = |name| {
            step.name = Some(name);
            self.fdt.field(name).map(|field| field.index).ok_or(invalid(misuse::NOT_ELEMENTARY))
        };
        let (from, to) = (end(first)?, end(last)?);
        require(from <= to, misuse::ORDER)?;
        let fields = &self.fdt.fields()[from..=to];
        for field in fields {
            step.name = Some(field.name);
            require(!field.ty.has(Options::MU | Options::PE), misuse::INDEX)?;
            require(!field.ty.has(Options::LA | Options::LB), misuse::LONG_IN_SERIES)?;
        }
        step.name = Some(first);
        self.members(fields, step)
    }

    fn members(&mut self, fields: &[Field], step: &mut Step) -> Result<(), Fault> {
        for field in fields {
            let action = Action::Value(self.transfer(field, Overrides::NONE)?);
            self.add(step, field.index, UNINDEXED, action);
        }
        Ok(())
    }

    fn add(&mut self, step: &mut Step, field: usize, values: IndexRange, action: Action) {
        self.touched.insert(field);
        step.parts.push(Part { field, values, is_listed: false, action });
    }

    fn group(&mut self, group: &Group, element: &FieldElement, step: &mut Step) -> Result<(), Fault> {
        step.member = group.fields.start;
        match element.aspect {
            Aspect::Count => return self.count(element, group.periodic.is_some(), None, step),
            Aspect::NullIndicator => return Err(invalid(misuse::NOT_ELEMENTARY)),
            Aspect::Length => return Err(invalid(misuse::LENGTH_OF_GROUP)),
            Aspect::Daylight => return Err(invalid(misuse::DAYLIGHT_OF_GROUP)),
            Aspect::Value => require(!element.star, misuse::LENGTH_OF_GROUP)?,
        }
        require(element.segment.is_none(), misuse::SEGMENT_OF_NON_LOB)?;
        require(element.overrides == Overrides::NONE, misuse::NOT_ELEMENTARY)?;
        let fields = &self.fdt.fields()[group.fields.clone()];
        require(!fields.iter().any(|field| field.ty.has(Options::MU)), misuse::INDEX)?;
        self.indexes(element, group.periodic.is_some(), false, step)?;
        step.is_group = true;
        self.members(fields, step)
    }

    /// Sets the occurrences of the step and gives the range of MU values.
    fn indexes(
        &mut self,
        element: &FieldElement,
        periodic: bool,
        multiple: bool,
        step: &mut Step,
    ) -> Result<IndexRange, Fault> {
        let values = match (periodic, multiple, element.index, element.inner) {
            (false, false, None, None) => UNINDEXED,
            (true, false, Some(occurrences), None) => {
                step.occurrences = occurrences;
                UNINDEXED
            }
            (true, true, Some(occurrences), values) => {
                step.occurrences = occurrences;
                values.unwrap_or(only(1))
            }
            (false, true, None, None) if element.aspect != Aspect::Value => {
                return Err(invalid(misuse::INDEX));
            }
            (false, true, values, None) => {
                let last = self.last_index.entry(element.name).or_insert(0);
                require(values.is_some() || *last < MAX_INDEX, misuse::INDEX)?;
                let values = values.unwrap_or(only(*last + 1));
                if let (Index::At(index), Aspect::Value) = (values.to, element.aspect) {
                    *last = index;
                }
                values
            }
            _ => return Err(invalid(misuse::INDEX)),
        };
        Ok(values)
    }

    /// `C`. `list` is the MU field, if the name stands for one.
    fn count(
        &mut self,
        element: &FieldElement,
        periodic: bool,
        list: Option<usize>,
        step: &mut Step,
    ) -> Result<(), Fault> {
        require(!element.star, misuse::STAR_WITH_COUNT)?;
        require(element.overrides.length != Some(0), misuse::OTHER)?;
        require(
            (periodic || list.is_some()) && element.index.is_some() == (periodic && list.is_some()),
            misuse::INDEX,
        )?;
        // An update only steps over the count, so it takes any form that a read can give.
        let conversion =
            Conversion::for_read(&FieldType::new(Format::Binary, 1), element.overrides, self.encoding)?;
        step.occurrences = element.index.unwrap_or(UNINDEXED);
        match list {
            Some(field) => self.add(step, field, UNINDEXED, Action::ValueCount(conversion)),
            None => self.add(step, step.member, UNINDEXED, Action::OccurrenceCount(conversion)),
        }
        Ok(())
    }

    fn field(&mut self, field: &Field, element: &FieldElement, step: &mut Step) -> Result<(), Fault> {
        let ty = &field.ty;
        let (periodic, multiple) = (ty.has(Options::PE), ty.has(Options::MU));
        step.member = field.index;
        if element.aspect == Aspect::Count {
            return self.count(element, periodic, multiple.then_some(field.index), step);
        }
        let values = self.indexes(element, periodic, multiple, step)?;
        let is_listed = multiple && element.index.is_none();
        if ty.has(Options::LA | Options::LB) && self.encoding.dialect() == Dialect::Mainframe {
            let open_ended = |range: IndexRange| range.to == Index::Last && range.single().is_none();
            require(
                !(is_listed || open_ended(values) || open_ended(step.occurrences)),
                misuse::LONG_WITHOUT_INDEX,
            )?;
        }
        let action = match (element.aspect, element.segment) {
            (Aspect::NullIndicator, _) => self.null_indicator(ty, element)?,
            (Aspect::Length, _) => self.length(ty, element)?,
            (Aspect::Daylight, _) => self.daylight(ty, element)?,
            (_, Some(segment)) => self.segment(ty, segment)?,
            _ if element.star => {
                require(ty.has(Options::LA | Options::LB), misuse::NOT_LONG)?;
                Action::Bare(self.bare(ty, element.overrides)?)
            }
            _ => Action::Value(self.transfer(field, element.overrides)?),
        };
        self.touched.insert(field.index);
        step.parts.push(Part { field: field.index, values, is_listed, action });
        Ok(())
    }

    fn conversion(&self, ty: &FieldType, overrides: Overrides) -> Result<Conversion, Fault> {
        match self.purpose {
            Purpose::Read => Conversion::for_read(ty, overrides, self.encoding),
            Purpose::Update => Conversion::for_update(ty, overrides, self.encoding),
        }
    }

    fn bare(&self, ty: &FieldType, overrides: Overrides) -> Result<Conversion, Fault> {
        Ok(self.conversion(ty, Overrides { length: Some(0), ..overrides })?.bare())
    }

    fn transfer(&self, field: &Field, overrides: Overrides) -> Result<Transfer, Fault> {
        use DateTimeMask::{Time, UnixTime, XTimestamp};
        let ty = &field.ty;
        let conversion = self.conversion(ty, overrides)?;
        let mask = if let Some(EditMask::DateTime(mask)) = overrides.mask { Some(mask) } else { ty.mask };
        let zero_is_unknown = !matches!(mask, None | Some(Time | UnixTime | XTimestamp));
        let unknown_if_zero = if self.purpose == Purpose::Update && ty.has(Options::NC) && zero_is_unknown {
            let number = FieldType::new(ty.format, ty.length);
            Some(Box::new(self.conversion(&number, Overrides { mask: None, ..overrides })?))
        } else {
            None
        };
        let has_indicator = self.indicated.contains(&field.name);
        // The Go and Node clients spell out every length and format, and cannot ask for an indicator.
        let is_spelled_out = overrides.length.is_some() && overrides.format.is_some();
        let reads_null = has_indicator || is_spelled_out && self.encoding.dialect() == Dialect::Open;
        Ok(Transfer { conversion, prefix_len: ty.prefix_len(), has_indicator, reads_null, unknown_if_zero })
    }

    fn integer(&self, len: usize) -> Integer {
        Integer { len, order: self.encoding.byte_order() }
    }

    fn null_indicator(&self, ty: &FieldType, element: &FieldElement) -> Result<Action, Fault> {
        require(!element.star, misuse::STAR_WITH_NULL_INDICATOR)?;
        let Overrides { length, format, mask } = element.overrides;
        let len = length.unwrap_or(2);
        let is_binary =
            matches!(format, None | Some(Format::Fixed | Format::Binary)) && Format::Fixed.allows_len(len);
        require(ty.has(Options::NC) && is_binary && mask.is_none(), misuse::OTHER)?;
        Ok(Action::NullIndicator(self.integer(len as usize)))
    }

    fn length(&self, ty: &FieldType, element: &FieldElement) -> Result<Action, Fault> {
        require(ty.has(Options::LA | Options::LB), misuse::NOT_LONG)?;
        require(!element.star, misuse::STAR_WITH_LENGTH)?;
        require(is_only(element.overrides, 4, Format::Binary), misuse::LENGTH_FORM)?;
        let recoded = Some(self.bare(ty, Overrides::NONE)?).filter(|it| it.bytewise().is_none());
        Ok(Action::Length(self.integer(4), recoded))
    }

    fn daylight(&self, ty: &FieldType, element: &FieldElement) -> Result<Action, Fault> {
        require(ty.has(Options::TZ), misuse::NO_TIME_ZONE)?;
        require(!element.star, misuse::STAR_WITH_DAYLIGHT)?;
        require(is_only(element.overrides, 2, Format::Fixed), misuse::DAYLIGHT_FORM)?;
        Ok(Action::Daylight(self.integer(2), self.conversion(ty, Overrides::NONE)?))
    }

    fn segment(&mut self, ty: &FieldType, segment: Segment) -> Result<Action, Fault> {
        require(ty.has(Options::LB), misuse::SEGMENT_OF_NON_LOB)?;
        let end = u64::from(segment.start.unwrap_or(1)) - 1 + u64::from(segment.length);
        require(end <= MAX_LOB_LEN.into(), misuse::SEGMENT_BOUNDS)?;
        require(
            segment.replaced.is_none_or(|replaced| replaced == segment.length),
            misuse::SEGMENT_LENGTHS_DIFFER,
        )?;
        require(segment.replaced.is_none() || self.purpose == Purpose::Update, misuse::SEGMENT_BOUNDS)?;
        if segment.start.is_none() {
            require(self.star_segment.replace(segment.length).is_none(), misuse::SECOND_STAR_SEGMENT)?;
        }
        // Once recoded, a value's byte positions would not be those of the stored one.
        let page =
            self.bare(ty, Overrides::NONE)?.bytewise().ok_or(Fault::new(Response::CONVERSION_FAILED, 6))?;
        Ok(Action::Segment(segment, (page != CodePage::LATIN1).then_some(page)))
    }

    fn derived(&mut self, derived: &Derived, element: &FieldElement, step: &mut Step) -> Result<(), Fault> {
        require(!derived.parts().is_empty(), misuse::UNREADABLE_DESCRIPTOR)?;
        require(element.segment.is_none(), misuse::SEGMENT_OF_NON_LOB)?;
        require(!element.star && element.aspect != Aspect::Length, misuse::NOT_LONG)?;
        require(matches!(element.aspect, Aspect::Value | Aspect::Count), misuse::INDICATOR)?;
        let parent_with =
            |option| derived.parents().map(|it| it.index).find(|&it| self.fdt.fields()[it].ty.has(option));
        let (member, list) = (parent_with(Options::PE), parent_with(Options::MU));
        self.touched.extend(derived.parents().map(|parent| parent.index));
        step.member = member.unwrap_or(derived.parts()[0].parent.index);
        if element.aspect == Aspect::Count {
            return self.count(element, member.is_some(), list, step);
        }
        let values = self.indexes(element, member.is_some(), list.is_some(), step)?;
        let Overrides { length, format, mask } = element.overrides;
        require(mask.is_none(), misuse::OTHER)?;
        if self.purpose == Purpose::Update {
            return Err(Fault::new(Response::FORMAT_UNUSABLE, 1));
        }
        let output = DerivedOutput::compile(
            self.fdt,
            derived.name,
            length.map(|it| it as usize),
            format,
            self.encoding,
        )?;
        self.add(step, list.unwrap_or(step.member), values, Action::Derived(Box::new(output)));
        Ok(())
    }
}

/// Whether the overrides, if there are any, only repeat this length and format.
fn is_only(overrides: Overrides, length: u32, format: Format) -> bool {
    overrides.length.is_none_or(|it| it == length)
        && overrides.format.is_none_or(|it| it == format)
        && overrides.mask.is_none()
}
