//! What a format buffer's elements become once their names are resolved.
//!
//! Index ranges stay ranges, so a plan's size follows the format's text and not the answer's length.

use nucleus_acb::{BufferKind, ByteOrder, CodePage, Fault, FieldName, Response};
use nucleus_buffers::{Conversion, Index, IndexRange, Segment};

use crate::key::DerivedOutput;

/// The range of whatever has no occurrences, or is not MU.
pub(super) const UNINDEXED: IndexRange = only(0);

pub(super) const fn only(index: u16) -> IndexRange {
    IndexRange { from: Index::At(index), to: Index::At(index) }
}

/// One element of a format buffer: for each occurrence, each part in turn.
#[derive(Debug)]
pub(super) struct Step {
    /// Where the element starts in the format buffer.
    pub(super) offset: usize,
    pub(super) name: Option<FieldName>,
    pub(super) is_group: bool,
    /// A field of the periodic group that `occurrences` counts in.
    pub(super) member: usize,
    pub(super) occurrences: IndexRange,
    pub(super) parts: Vec<Part>,
}

/// One field of an element: the action, for each of the values.
#[derive(Debug)]
pub(super) struct Part {
    pub(super) field: usize,
    pub(super) values: IndexRange,
    /// An MU field named without an index.
    pub(super) is_listed: bool,
    pub(super) action: Action,
}

#[derive(Debug)]
pub(super) enum Action {
    /// `nX` or a literal, in the caller's code page.
    Fill(Vec<u8>),
    Value(Transfer),
    /// `,*`
    Bare(Conversion),
    /// `C` of an MU field.
    ValueCount(Conversion),
    /// `C` of a periodic group.
    OccurrenceCount(Conversion),
    /// `S`
    NullIndicator(Integer),
    /// `L`, with the conversion that gives the length if it is not the stored one.
    Length(Integer, Option<Conversion>),
    /// `D`
    Daylight(Integer, Conversion),
    /// With the code page that the bytes are translated to, if they are.
    Segment(Segment, Option<CodePage>),
    Derived(Box<DerivedOutput>),
}

/// How the value of a field travels.
#[derive(Clone, Debug)]
pub(super) struct Transfer {
    pub(super) conversion: Conversion,
    /// The size of the length prefix that it has if its length is variable.
    pub(super) prefix_len: usize,
    /// Whether the list has an `S` element for the field.
    pub(super) has_indicator: bool,
    /// Whether an SQL NULL reads as the null value rather than response 55.
    pub(super) reads_null: bool,
    /// For an NC date or time in which zero means "unknown": reads the number as it stands in the buffer.
    pub(super) unknown_if_zero: Option<Box<Conversion>>,
}

/// A binary number of up to eight bytes in a buffer.
#[derive(Clone, Copy, Debug)]
pub(super) struct Integer {
    pub(super) len: usize,
    pub(super) order: ByteOrder,
}

impl Integer {
    pub(super) fn write(self, number: i64, out: &mut [u8]) -> Result<usize, Fault> {
        let out = out.get_mut(..self.len).ok_or(Response::RECORD_BUFFER_TOO_SHORT)?;
        out.copy_from_slice(&number.to_le_bytes()[..self.len]);
        if self.order == ByteOrder::Big {
            out.reverse();
        }
        Ok(self.len)
    }

    pub(super) fn unsigned(self, input: &[u8]) -> Result<u64, Fault> {
        let bytes = input.get(..self.len).ok_or(Response::RECORD_BUFFER_TOO_SHORT)?.iter();
        let shift_in = |number: u64, byte: &u8| number << 8 | u64::from(*byte);
        Ok(match self.order {
            ByteOrder::Big => bytes.fold(0, shift_in),
            ByteOrder::Little => bytes.rev().fold(0, shift_in),
        })
    }

    pub(super) fn signed(self, input: &[u8]) -> Result<i64, Fault> {
        let unused_bits = 64 - 8 * self.len;
        Ok(((self.unsigned(input)? << unused_bits) as i64) >> unused_bits)
    }
}

impl Action {
    /// The fewest bytes that it takes in the record buffer.
    pub(super) fn least_len(&self) -> usize {
        match self {
            Self::Fill(bytes) => bytes.len(),
            Self::Value(transfer) => transfer.conversion.length().unwrap_or(transfer.prefix_len),
            Self::ValueCount(conversion) | Self::OccurrenceCount(conversion) => {
                conversion.length().unwrap_or(0)
            }
            Self::NullIndicator(integer) | Self::Length(integer, _) | Self::Daylight(integer, _) => {
                integer.len
            }
            Self::Segment(segment, _) => segment.length as usize,
            Self::Bare(_) => 0,
            Self::Derived(_) => 1,
        }
    }
}

/// The fewest indexes that a range stands for.
fn least_count(range: IndexRange) -> u64 {
    match (range.from, range.to) {
        (Index::At(from), Index::At(to)) => u64::from(to - from) + 1,
        (Index::Last, _) => 1,
        (Index::At(_), Index::Last) => 0,
    }
}

impl Step {
    fn least_len(&self) -> u64 {
        let parts = self.parts.iter().map(|part| least_count(part.values) * part.action.least_len() as u64);
        parts.fold(0, u64::saturating_add).saturating_mul(least_count(self.occurrences))
    }

    /// A fault of the element itself, located in the format buffer.
    pub(super) fn format_fault(&self, fault: Fault) -> Fault {
        self.name.map_or(fault, |name| fault.field(name)).at(BufferKind::Format, self.offset)
    }

    /// A fault of `part`'s data, located in the record buffer. `field` is the part's own name.
    #[cold]
    pub(super) fn data_fault(&self, part: &Part, field: FieldName, at: usize, mut fault: Fault) -> Fault {
        let mut name = self.name.map(|own| if matches!(part.action, Action::Value(_)) { field } else { own });
        if fault.response() == Response::RECORD_BUFFER_TOO_SHORT {
            let subcode = match &part.action {
                _ if self.is_group => 3,
                Action::Value(transfer) if transfer.conversion.length().is_none() => 1,
                Action::Bare(_) => 4,
                _ => 0,
            };
            fault = Fault::new(fault.response(), subcode);
            name = if self.is_group { self.name } else { name };
        }
        name.map_or(fault, |name| fault.field(name)).at(BufferKind::Record, at)
    }
}

/// A list of steps, with what it needs of a record buffer whatever the record holds.
#[derive(Debug)]
pub(super) struct Steps {
    pub(super) list: Vec<Step>,
    least_len: u64,
}

impl Steps {
    pub(super) fn new(list: Vec<Step>) -> Self {
        Self { least_len: list.iter().map(Step::least_len).fold(0, u64::saturating_add), list }
    }

    /// The length of the record buffer, if no value's length varies.
    pub(super) fn least_len(&self) -> u64 {
        self.least_len
    }

    pub(super) fn parts(&self) -> impl Iterator<Item = (&Step, &Part)> + Clone {
        self.list.iter().flat_map(|step| step.parts.iter().map(move |part| (step, part)))
    }

    /// Refuses a record buffer that cannot be long enough, before any work is done.
    #[inline]
    pub(super) fn check_room(&self, room: usize) -> Result<(), Fault> {
        if self.least_len <= room as u64 { Ok(()) } else { Err(self.first_without_room(room as u64)) }
    }

    #[cold]
    fn first_without_room(&self, room: u64) -> Fault {
        let fault = Fault::from(Response::RECORD_BUFFER_TOO_SHORT);
        let mut at = 0;
        for step in &self.list {
            if step.least_len() > room - at {
                return match step.name {
                    Some(name) => step.data_fault(&step.parts[0], name, at as usize, fault),
                    None => fault.at(BufferKind::Record, at as usize),
                };
            }
            at += step.least_len();
        }
        fault
    }
}
