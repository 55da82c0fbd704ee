//! From a row to a raw record. What the layout cannot hold is an error, never a silent loss.

use nucleus_acb::ByteOrder;
use nucleus_buffers::{Conversion, Definition, Fdt, Field, Options, stored};

use super::framing::{Framing, MAX_BLOCK, WORD};
use super::{RawLayout, Shape, float, write_number};
use crate::transfer::row::{self, Cursor, Item, Row};
use crate::transfer::unload::Writer;
use crate::transfer::{Checked, field_flaw, flaw, names};

pub(in crate::transfer) struct RawWriter<'a> {
    items: Vec<Item<'a>>,
    shape: Shape,
    conversions: Vec<Conversion>,
    /// The records of a block that is not yet full.
    block: Vec<u8>,
}

impl<'a> RawWriter<'a> {
    pub(in crate::transfer) fn new(fdt: &'a Fdt, layout: &RawLayout) -> Checked<Self> {
        let shape = layout.settle(fdt)?;
        let conversions = shape.conversions(fdt, Conversion::for_read)?;
        Ok(Self { items: row::items(fdt), shape, conversions, block: Vec::new() })
    }

    fn number(&self, number: u64, size: usize, out: &mut Vec<u8>) -> bool {
        let start = out.len();
        out.resize(start + size, 0);
        write_number(self.shape.byte_order, number, &mut out[start..])
    }

    /// Writes the count unless it is fixed, and returns how many values must follow.
    fn count(&self, of: Definition<'_>, fixed: Option<u16>, count: u16, out: &mut Vec<u8>) -> Checked<u16> {
        let cause = match fixed.filter(|_| self.shape.has_fixed_counts) {
            Some(fixed) if count <= fixed => return Ok(fixed),
            None if self.number(count.into(), self.shape.count_bytes, out) => return Ok(count),
            Some(fixed) => format!("its count, {count}, is over the {fixed} that the FDT fixes"),
            None => format!("its count, {count}, needs --count-bytes 2"),
        };
        Err(flaw(cause).about(names::label(of)))
    }

    fn field(&self, field: &Field, occurrence: u16, cursor: &mut Cursor<'_>, out: &mut Vec<u8>) -> Checked {
        let mut values = cursor.take(field, occurrence);
        let count = match field.ty.has(Options::MU) {
            true => self.count(Definition::Field(field), field.raw_count, values.len() as u16, out)?,
            false => 1,
        };
        (0..count).try_for_each(|_| self.value(field, values.next().flatten(), out))
    }

    fn value(&self, field: &Field, value: Option<&[u8]>, out: &mut Vec<u8>) -> Checked {
        if self.shape.has_indicator(field) {
            out.extend([if value.is_none() { 0xFF } else { 0 }; 2]);
        }
        let (value, start, length) = (value.unwrap_or_default(), out.len(), field.ty.length as usize);
        if self.shape.is_ibm_float(field) {
            let bits = float::to_ibm(stored::to_f64(&field.ty, value), length);
            self.number(
                bits.ok_or_else(|| field_flaw(field, "IBM floating point cannot hold its value"))?,
                length,
                out,
            );
            return Ok(());
        }
        // UTF-16 and zoned digits take up to twice the stored bytes.
        out.resize(start + length.max(2 * value.len() + 2 * WORD), 0);
        let used = self.conversions[field.index].to_buffer(value, &mut out[start..]).map_err(|_| {
            let way_out = if field.ty.format.is_text() && length > 0 {
                "widen the field, or --truncate"
            } else {
                "widen the field"
            };
            field_flaw(field, format_args!("its value exceeds the standard length; {way_out}"))
        })?;
        out.truncate(start + used);
        Ok(())
    }

    fn frame(&self, row: &Row, out: &mut Vec<u8>) -> Checked {
        let start = out.len();
        self.shape.framing.open(out);
        if let Some(isn) = row.isn.filter(|_| self.shape.has_isns) {
            self.number(isn.get().into(), 4, out);
        }
        let mut cursor = row.cursor();
        for &item in &self.items {
            match item {
                Item::Field(field) => self.field(field, 0, &mut cursor, out)?,
                Item::Periodic(group, members) => {
                    for occurrence in 1..=self.count(
                        Definition::Group(group),
                        group.raw_count,
                        cursor.occurrences(),
                        out,
                    )? {
                        members
                            .iter()
                            .try_for_each(|field| self.field(field, occurrence, &mut cursor, out))?;
                    }
                }
            }
        }
        self.shape.framing.close(self.shape.byte_order, start, out)
    }

    /// Moves the first `length` bytes of records out, as a block.
    fn end_block(&mut self, length: usize, out: &mut Vec<u8>) {
        if length > 0 {
            out.extend(ByteOrder::Big.u16_bytes((WORD + length) as u16).into_iter().chain([0, 0]));
            out.extend(self.block.drain(..length));
        }
    }
}

impl Writer for RawWriter<'_> {
    fn record(&mut self, row: &Row, out: &mut Vec<u8>) -> Checked {
        if self.shape.framing != Framing::Blocked {
            return self.frame(row, out);
        }
        let mut block = std::mem::take(&mut self.block);
        let before = block.len();
        self.frame(row, &mut block)?;
        self.block = block;
        if WORD + self.block.len() > MAX_BLOCK {
            self.end_block(before, out);
        }
        Ok(())
    }

    fn finish(&mut self, out: &mut Vec<u8>) -> Checked {
        self.end_block(self.block.len(), out);
        Ok(())
    }
}
