//! Parquet output: an MU field is a list, and a periodic group a list of structs.
//!
//! Each field is a column. A value's definition level counts the lists around it that are not empty,
//! plus one unless it is null; its repetition level names the innermost list that it continues.

use std::sync::Arc;

use jiff::civil::{Date, DateTime, Time};
use nucleus_buffers::{DateTimeMask, Fdt, Field, FieldType, Format, Options, stored};
use parquet::basic::{Compression, LogicalType, Repetition, TimeUnit, Type as Physical};
use parquet::column::writer::ColumnWriter;
use parquet::data_type::{ByteArray, FixedLenByteArray};
use parquet::errors::{ParquetError, Result};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::{Type, TypePtr};

use super::row::{self, Cursor, Item, Row};
use super::unload::Writer;
use super::value::{self, Spelling};
use super::{Checked, Flaw, field_flaw, flaw, names};

/// A row group ends when its values take about this much memory.
const GROUP_BYTES: usize = 64 << 20;
const BYTES_PER_VALUE: usize = 48;
/// What 16 bytes hold.
const DECIMAL_DIGITS: i32 = 38;
const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Text,
    Bytes,
    Integer,
    Decimal,
    Double,
    Date,
    Time,
    Timestamp,
}

impl Kind {
    fn of(ty: &FieldType) -> Self {
        let (integer_bytes, decimal_bytes) = match ty.format {
            Format::Alpha | Format::Wide => {
                return if ty.has(Options::NV) { Self::Bytes } else { Self::Text };
            }
            Format::Float => return Self::Double,
            Format::Binary => (7, 15),
            Format::Fixed => (8, 8),
            Format::Packed => (9, 15),
            Format::Unpacked => (18, 29),
        };
        match (ty.mask, if ty.length == 0 { ty.max_len() } else { ty.length }) {
            (Some(DateTimeMask::Date | DateTimeMask::NatDate), _) => Self::Date,
            (Some(DateTimeMask::Time), _) => Self::Time,
            (Some(_), _) => Self::Timestamp,
            (None, length) if length <= integer_bytes && ty.decimals == 0 => Self::Integer,
            (None, length) if length <= decimal_bytes => Self::Decimal,
            (None, _) => Self::Bytes,
        }
    }
}

/// The values of one field in the current row group. Its kind uses one of the vectors.
#[derive(Default)]
struct Column {
    definitions: Vec<i16>,
    repetitions: Vec<i16>,
    days: Vec<i32>,
    integers: Vec<i64>,
    doubles: Vec<f64>,
    decimals: Vec<FixedLenByteArray>,
    strings: Vec<ByteArray>,
}

impl Column {
    fn mark(&mut self, definition: i16, repetition: i16) {
        self.definitions.push(definition);
        self.repetitions.push(repetition);
    }

    /// False for an unknown date, which is null.
    fn push(&mut self, field: &Field, value: &[u8], text: &mut Vec<u8>) -> Checked<bool> {
        let (ty, kind) = (&field.ty, Kind::of(&field.ty));
        let too_large = || field_flaw(field, "its value exceeds its Parquet type; widen the field");
        let number = || stored::to_i128(ty.format, value).ok_or_else(too_large);
        match kind {
            Kind::Bytes => self.strings.push(value.to_vec().into()),
            Kind::Integer => self.integers.push(number()?.try_into().map_err(|_| too_large())?),
            Kind::Decimal => self.decimals.push(number()?.to_be_bytes().to_vec().into()),
            Kind::Double => self.doubles.push(stored::to_f64(ty, value)),
            Kind::Text => {
                let is_text = value::spell(ty, value, text) == Spelling::Text;
                self.strings
                    .push(if is_text { text.clone() } else { [b"x'", &text[..], b"'"].concat() }.into());
            }
            _ if stored::is_unknown_date(ty, value) => return Ok(false),
            Kind::Date | Kind::Time | Kind::Timestamp => {
                value::spell(ty, value, text);
                let text = String::from_utf8_lossy(text);
                let moment = match kind {
                    Kind::Time => text.parse::<Time>().map(|time| EPOCH.date().to_datetime(time)),
                    Kind::Date => text.parse::<Date>().map(DateTime::from),
                    _ => text.parse(),
                };
                let since = moment.map_err(|error| field_flaw(field, error))?.duration_since(EPOCH);
                match kind {
                    Kind::Date => self.days.push((since.as_hours() / 24) as i32),
                    _ => self.integers.push(since.as_micros() as i64),
                }
            }
        }
        Ok(true)
    }

    fn write(self, writer: &mut ColumnWriter<'_>) -> Result<usize> {
        let (definitions, repetitions) = (Some(&self.definitions[..]), Some(&self.repetitions[..]));
        match writer {
            ColumnWriter::Int32ColumnWriter(writer) => {
                writer.write_batch(&self.days, definitions, repetitions)
            }
            ColumnWriter::Int64ColumnWriter(writer) => {
                writer.write_batch(&self.integers, definitions, repetitions)
            }
            ColumnWriter::DoubleColumnWriter(writer) => {
                writer.write_batch(&self.doubles, definitions, repetitions)
            }
            ColumnWriter::ByteArrayColumnWriter(writer) => {
                writer.write_batch(&self.strings, definitions, repetitions)
            }
            ColumnWriter::FixedLenByteArrayColumnWriter(writer) => {
                writer.write_batch(&self.decimals, definitions, repetitions)
            }
            _ => Err(ParquetError::General("the schema has a type that no field has".into())),
        }
    }
}

pub(super) struct ParquetWriter<'a> {
    items: Vec<Item<'a>>,
    file: SerializedFileWriter<Vec<u8>>,
    /// The ISN, then each field.
    columns: Vec<Column>,
    bytes: usize,
    text: Vec<u8>,
}

impl<'a> ParquetWriter<'a> {
    pub(super) fn new(fdt: &'a Fdt, long_names: bool) -> Checked<Self> {
        let items = row::items(fdt);
        let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
        let file = schema(fdt, &items, long_names)
            .and_then(|schema| SerializedFileWriter::new(Vec::new(), schema, Arc::new(properties)))
            .map_err(failed)?;
        let columns = (0..=fdt.fields().len()).map(|_| Column::default()).collect();
        Ok(Self { items, file, columns, bytes: 0, text: Vec::new() })
    }

    fn field(&mut self, field: &Field, occurrence: u16, cursor: &mut Cursor<'_>) -> Checked {
        let (column, values) = (&mut self.columns[1 + field.index], cursor.take(field, occurrence));
        let (outer, mut repetition) = (i16::from(occurrence > 0), i16::from(occurrence > 1));
        if values.len() == 0 {
            column.mark(outer, repetition);
        }
        let depth = outer + i16::from(field.ty.has(Options::MU));
        for value in values {
            let is_present = value.map_or(Ok(false), |value| column.push(field, value, &mut self.text))?;
            column.mark(depth + i16::from(is_present), std::mem::replace(&mut repetition, depth));
        }
        Ok(())
    }

    fn end_group(&mut self) -> Result<()> {
        let mut group = self.file.next_row_group()?;
        for column in &mut self.columns {
            if let Some(mut writer) = group.next_column()? {
                std::mem::take(column).write(writer.untyped())?;
                writer.close()?;
            }
        }
        self.bytes = 0;
        group.close().map(drop)
    }
}

impl Writer for ParquetWriter<'_> {
    fn record(&mut self, row: &Row, out: &mut Vec<u8>) -> Checked {
        self.columns[0].integers.extend(row.isn.map(|isn| i64::from(isn.get())));
        self.columns[0].mark(row.isn.is_some().into(), 0);
        let mut cursor = row.cursor();
        for at in 0..self.items.len() {
            match self.items[at] {
                Item::Field(field) => self.field(field, 0, &mut cursor)?,
                Item::Periodic(_, members) => {
                    // Without occurrences, each member marks the empty list.
                    let count = cursor.occurrences();
                    for occurrence in count.min(1)..=count {
                        members.iter().try_for_each(|field| self.field(field, occurrence, &mut cursor))?;
                    }
                }
            }
        }
        self.bytes += row.bytes.len() + BYTES_PER_VALUE * row.len().max(self.columns.len());
        if self.bytes >= GROUP_BYTES {
            self.end_group().map_err(failed)?;
            out.append(self.file.inner_mut());
        }
        Ok(())
    }

    fn finish(&mut self, out: &mut Vec<u8>) -> Checked {
        if self.bytes > 0 {
            self.end_group().map_err(failed)?;
        }
        self.file.finish().map_err(failed)?;
        out.append(self.file.inner_mut());
        Ok(())
    }
}

fn failed(error: ParquetError) -> Flaw {
    flaw(error)
}

fn schema(fdt: &Fdt, items: &[Item<'_>], long_names: bool) -> Result<TypePtr> {
    let member = |field: &Field| {
        let name = names::heading(fdt, field.name, long_names);
        if field.ty.has(Options::MU) {
            list(&name, leaf("element", &field.ty)?)
        } else {
            leaf(&name, &field.ty)
        }
    };
    let mut columns = vec![leaf(names::ISN, &FieldType::new(Format::Binary, 4))?];
    for item in items {
        columns.push(match item {
            Item::Field(field) => member(field)?,
            Item::Periodic(group, members) => {
                let members = members.iter().map(member).collect::<Result<_>>()?;
                let occurrence = Type::group_type_builder("element").with_repetition(Repetition::REQUIRED);
                list(
                    &names::heading(fdt, group.name, long_names),
                    Arc::new(occurrence.with_fields(members).build()?),
                )?
            }
        });
    }
    Type::group_type_builder("record").with_fields(columns).build().map(Arc::new)
}

fn list(name: &str, element: TypePtr) -> Result<TypePtr> {
    let repeated =
        Type::group_type_builder("list").with_repetition(Repetition::REPEATED).with_fields(vec![element]);
    let list = Type::group_type_builder(name).with_repetition(Repetition::REQUIRED);
    list.with_logical_type(Some(LogicalType::List))
        .with_fields(vec![Arc::new(repeated.build()?)])
        .build()
        .map(Arc::new)
}

fn leaf(name: &str, ty: &FieldType) -> Result<TypePtr> {
    let (kind, scale, unit) = (Kind::of(ty), ty.decimals.into(), TimeUnit::MICROS);
    let (physical, logical) = match kind {
        Kind::Text => (Physical::BYTE_ARRAY, Some(LogicalType::String)),
        Kind::Bytes => (Physical::BYTE_ARRAY, None),
        Kind::Integer => (Physical::INT64, None),
        Kind::Decimal => {
            (Physical::FIXED_LEN_BYTE_ARRAY, Some(LogicalType::Decimal { scale, precision: DECIMAL_DIGITS }))
        }
        Kind::Double => (Physical::DOUBLE, None),
        Kind::Date => (Physical::INT32, Some(LogicalType::Date)),
        Kind::Time => (Physical::INT64, Some(LogicalType::Time { is_adjusted_to_u_t_c: false, unit })),
        Kind::Timestamp => (
            Physical::INT64,
            Some(LogicalType::Timestamp { is_adjusted_to_u_t_c: ty.has(Options::TZ), unit }),
        ),
    };
    let mut leaf = Type::primitive_type_builder(name, physical)
        .with_repetition(Repetition::OPTIONAL)
        .with_logical_type(logical);
    if kind == Kind::Decimal {
        leaf = leaf.with_length(16).with_precision(DECIMAL_DIGITS).with_scale(scale);
    }
    leaf.build().map(Arc::new)
}
