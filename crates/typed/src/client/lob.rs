//! Large objects, moved in segments so that none need fit in memory.

use std::io::{Read, Write};

use nucleus_acb::{Command, DirectCall, Isn};
use nucleus_buffers::{MAX_LOB_LEN, Options};

use super::Client;
use crate::column::{Address, Column, Reply};
use crate::{Error, FieldRef, Result};

const SEGMENT_BYTES: usize = 128 << 10;

impl<C: DirectCall> Client<C> {
    /// Copies an LB field to `out` and gives its length. Hold the record first if others may change it.
    pub fn read_lob(
        &mut self,
        file: u16,
        isn: Isn,
        field: impl Into<FieldRef>,
        out: &mut impl Write,
    ) -> Result<u64> {
        self.read_lob_range(file, isn, field, 0, u64::MAX, out)
    }

    /// Copies up to `length` bytes of an LB field, from `offset` on, and says how many there were.
    pub fn read_lob_range(
        &mut self,
        file: u16,
        isn: Isn,
        field: impl Into<FieldRef>,
        offset: u64,
        length: u64,
        out: &mut impl Write,
    ) -> Result<u64> {
        let (Column { name, .. }, address) = self.lob(file, &field.into())?;
        let request = self.block_for(Command::L1, file, isn);
        let total =
            self.read_with(&request, &format!("{name}L{address},4,B."), |bytes| Reply(bytes).unsigned(4))?;
        let end = offset.saturating_add(length).min(total as u64);
        for start in (offset..end).step_by(SEGMENT_BYTES) {
            let size = SEGMENT_BYTES.min((end - start) as usize);
            let format = format!("{name}{address}({},{size}).", start + 1);
            self.read_with(&request, &format, |bytes| Ok(out.write_all(Reply(bytes).take(size)?)?))?;
        }
        Ok(end.saturating_sub(offset))
    }

    /// Holds a record, replaces an LB field with all that `source` yields, and gives the length.
    ///
    /// After an error the field may have a part of the new value, until the transaction is backed out.
    pub fn write_lob(
        &mut self,
        file: u16,
        isn: Isn,
        field: impl Into<FieldRef>,
        source: &mut impl Read,
    ) -> Result<u64> {
        let (Column { name, form, .. }, address) = self.lob(file, &field.into())?;
        let request = self.block_for(Command::A1, file, isn);
        let (mut segment, mut written) = (Vec::new(), 0);
        while source.by_ref().take(SEGMENT_BYTES as u64).read_to_end(&mut segment)? > 0 {
            let (start, size) = (written + 1, segment.len());
            written += size as u64;
            if written > MAX_LOB_LEN.into() {
                return Err(Error::unsuitable(
                    name,
                    format!("a large object has at most {MAX_LOB_LEN} bytes"),
                ));
            }
            // A segment that is written ends the value, so the first one drops the old value.
            self.write(&request, &format!("{name}{address}({start},{size})."), &segment)?;
            segment.clear();
        }
        if written == 0 {
            let prefix_alone = 4u32.to_ne_bytes();
            self.write(&request, &format!("{name}{address},{form}."), &prefix_alone)?;
        }
        Ok(written)
    }

    fn lob(&mut self, file: u16, field: &FieldRef) -> Result<(Column, Address)> {
        self.with_definitions(file, |_, definitions| {
            let column = definitions.column(&field.name)?;
            let cause = if !column.has(Options::LB) {
                "it is not an LB field"
            } else if column.has(Options::PE) != field.occurrence.is_some() {
                "an occurrence must be named if, and only if, the field is in a periodic group"
            } else if column.has(Options::MU) != field.index.is_some() {
                "an index must be named if, and only if, the field has MU"
            } else {
                let (occurrence, index) = (field.occurrence.map(usize::from), field.index.map(usize::from));
                return Ok((column, Address { occurrence, index }));
            };
            Err(Error::unsuitable(&field.name, cause))
        })
    }
}
