//! The work as a program would ask it of Nucleus: by direct calls, with default parameters.

use std::path::Path;

use nucleus::acb::{Acbx, Buffer, BufferKind, Command, MultifetchElement};
use nucleus::transfer::{DataFormat, LoadOptions};
use nucleus::{Database, DirectCall, Fdt};

use super::Result;
use super::data::{Digest, Employee, Shape};

pub(super) const STAFF: u16 = 1;
/// Records or values in one multifetch.
const BATCH: usize = 256;

pub(super) fn fdt(shape: Shape, superdescriptor: bool) -> Result<Fdt> {
    let lists =
        if shape == Shape::Nested { "1,MA,3,A,MU,NU \n 1,PA,PE \n 2,PB,3,A,NU \n 2,PC,4,F,NU" } else { "" };
    let derived = if superdescriptor { "S1=AE(1,20),AH(1,6)" } else { "" };
    Ok(Fdt::parse(&format!(
        "1,AA,8,A,DE,UQ \n 1,AB,20,A,NU \n 1,AC,20,A,DE \n 1,AD,40,A,NU \n 1,AE,20,A,DE \n 1,AF,10,A,NU
         1,AG,3,A,DE \n 1,AH,6,A,DE \n 1,AI,4,F,DE \n {lists} \n 1,AJ,8,U,NU \n 1,AK,8,U,NU \n 1,AL,15,A,NU
         1,AM,25,A,NU \n 1,AN,50,A,NU \n 1,AO,60,A,NU \n {derived}"
    ))?)
}

/// Defines a file and fills it from a CSV or JSON Lines file.
pub(super) fn load(database: &Database, file: u16, fdt: Fdt, input: &Path) -> Result<u64> {
    database.define(file, fdt)?;
    let format = DataFormat::of_path(input).ok_or("the input has no known extension")?;
    Ok(database.load(file, std::fs::File::open(input)?, LoadOptions::new(format))?.records)
}

pub(super) fn control_block(command: Command, file: u16, command_id: &[u8; 4], options: &[u8; 2]) -> Acbx {
    let mut acbx = Acbx::new(command);
    acbx.file_number = file.into();
    acbx.command_id = *command_id;
    acbx.options[..2].copy_from_slice(options);
    acbx
}

/// Makes a call that must succeed, or reach the end of its sequence. Says which.
#[inline]
pub(super) fn call(link: &mut impl DirectCall, acbx: &mut Acbx, buffers: &mut [Buffer<'_>]) -> Result<bool> {
    match link.call(acbx, buffers).0 {
        0 => Ok(true),
        3 => Ok(false),
        _ => Err(format!("{}: {:?}", acbx.command.escape_ascii(), acbx.fault()).into()),
    }
}

pub(super) fn end_transaction(link: &mut impl DirectCall) -> Result {
    call(link, &mut Acbx::new(Command::ET), &mut []).map(drop)
}

/// One user of the staff file.
pub(super) struct Program<C> {
    pub(super) link: C,
    file: u16,
    nested: bool,
    records: Vec<u8>,
    elements: Vec<u8>,
}

impl<C: DirectCall> Program<C> {
    pub(super) fn new(link: C, file: u16, shape: Shape) -> Self {
        let (records, elements) = (vec![0; 128 * BATCH], vec![0; MultifetchElement::buffer_length(BATCH)]);
        Self { link, file, nested: shape == Shape::Nested, records, elements }
    }

    /// The five fields that every read asks for, and the lists if there are any.
    fn format(&self) -> &'static [u8] {
        if self.nested { b"AA,AC,AE,AH,AI,MAC,MA1-N,PAC,PA1-N." } else { b"AA,AC,AE,AH,AI." }
    }

    #[inline]
    fn digest(nested: bool, record: &[u8], digest: &mut Digest) {
        let number = |bytes: &[u8]| u64::from(u32::from_ne_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]));
        for field in [0..8, 8..28, 28..48, 48..54] {
            digest.text(&record[field]);
        }
        digest.number(number(&record[54..]));
        if nested {
            let (languages, rest) = record[59..].split_at(3 * usize::from(record[58]));
            languages.chunks(3).for_each(|language| digest.text(language));
            for income in rest[1..].chunks(7).take(rest[0].into()) {
                digest.text(&income[..3]);
                digest.number(number(&income[3..]));
            }
        }
    }

    /// L1.
    pub(super) fn read(&mut self, isns: &[u32], digest: &mut Digest) -> Result {
        let (mut acbx, format) = (control_block(Command::L1, self.file, b"READ", b"  "), self.format());
        for &isn in isns {
            acbx.isn = isn.into();
            let record = Buffer::output(BufferKind::Record, &mut self.records);
            call(&mut self.link, &mut acbx, &mut [Buffer::input(BufferKind::Format, format), record])?;
            Self::digest(self.nested, &self.records, digest);
        }
        Ok(())
    }

    /// Hands `visit` each record of a multifetch sequence, with its count, until it has had `limit`.
    fn multifetch(
        &mut self,
        mut acbx: Acbx,
        format: &[u8],
        limit: usize,
        mut visit: impl FnMut(&[u8], u32),
    ) -> Result {
        let mut left = limit;
        while left > 0 {
            acbx.isn_lower_limit = left.min(BATCH) as u64;
            let mut buffers = [
                Buffer::input(BufferKind::Format, format),
                Buffer::output(BufferKind::Record, &mut self.records),
                Buffer::output(BufferKind::Multifetch, &mut self.elements),
            ];
            if !call(&mut self.link, &mut acbx, &mut buffers)? {
                return Ok(());
            }
            let mut rest = &self.records[..];
            for element in
                MultifetchElement::list(&self.elements, nucleus::acb::ByteOrder::NATIVE).ok_or("bad count")?
            {
                if !element.response.is_ok() {
                    return Ok(());
                }
                visit(rest, element.isn_quantity);
                rest = &rest[element.length as usize..];
                left -= 1;
            }
        }
        call(&mut self.link, &mut control_block(Command::RC, 0, &acbx.command_id, b"  "), &mut []).map(drop)
    }

    /// L2.
    pub(super) fn read_physical(&mut self, digest: &mut Digest) -> Result {
        let (acbx, nested) = (control_block(Command::L2, self.file, b"PHYS", b"M "), self.nested);
        self.multifetch(acbx, self.format(), usize::MAX, |record, _| Self::digest(nested, record, digest))
    }

    /// L3.
    pub(super) fn read_by_name(&mut self, limit: usize, digest: &mut Digest) -> Result {
        let (mut acbx, nested) = (control_block(Command::L3, self.file, b"NAME", b"MA"), self.nested);
        acbx.additions1 = *b"AC      ";
        self.multifetch(acbx, self.format(), limit, |record, _| Self::digest(nested, record, digest))
    }

    /// L9. Returns the number of values.
    pub(super) fn count_names(&mut self, digest: &mut Digest) -> Result<usize> {
        let (mut acbx, mut values) = (control_block(Command::L9, self.file, b"HIST", b"MA"), 0);
        acbx.additions1 = *b"AC      ";
        self.multifetch(acbx, b"AC.", usize::MAX, |value, count| {
            digest.text(&value[..20]);
            digest.number(count.into());
            values += 1;
        })?;
        Ok(values)
    }

    /// S1 with the record.
    pub(super) fn find_by_id(&mut self, ids: &[String], digest: &mut Digest) -> Result {
        let (mut acbx, format) = (control_block(Command::S1, self.file, b"    ", b"  "), self.format());
        for id in ids {
            let mut buffers = [
                Buffer::input(BufferKind::Format, format),
                Buffer::output(BufferKind::Record, &mut self.records),
                Buffer::input(BufferKind::Search, b"AA."),
                Buffer::input(BufferKind::Value, id.as_bytes()),
            ];
            call(&mut self.link, &mut acbx, &mut buffers)?;
            Self::digest(self.nested, &self.records, digest);
        }
        Ok(())
    }

    /// S1 for the count alone, once for each value buffer.
    pub(super) fn count(&mut self, search: &[u8], values: &[Vec<u8>], digest: &mut Digest) -> Result {
        let mut acbx = control_block(Command::S1, self.file, b"    ", b"  ");
        for value in values {
            let mut buffers =
                [Buffer::input(BufferKind::Search, search), Buffer::input(BufferKind::Value, value)];
            call(&mut self.link, &mut acbx, &mut buffers)?;
            digest.number(acbx.isn_quantity);
        }
        Ok(())
    }

    fn write(&mut self, acbx: &mut Acbx, format: &[u8], record: &[u8]) -> Result {
        let mut buffers =
            [Buffer::input(BufferKind::Format, format), Buffer::input(BufferKind::Record, record)];
        call(&mut self.link, acbx, &mut buffers).map(drop)
    }

    /// N1 of records packed by [`record_buffer`].
    pub(super) fn store(&mut self, records: &[Vec<u8>], per_transaction: usize) -> Result {
        let mut acbx = control_block(Command::N1, self.file, b"ADDS", b"  ");
        records.chunks(per_transaction).try_for_each(|transaction| {
            transaction.iter().try_for_each(|record| self.write(&mut acbx, b"AA-AO.", record))?;
            end_transaction(&mut self.link)
        })
    }

    /// A1 of a descriptor, from pairs of ISN and salary.
    pub(super) fn set_salaries(&mut self, changes: &[(u32, u32)], per_transaction: usize) -> Result {
        let mut acbx = control_block(Command::A1, self.file, b"PAYS", b"H ");
        changes.chunks(per_transaction).try_for_each(|transaction| {
            for &(isn, salary) in transaction {
                acbx.isn = isn.into();
                self.write(&mut acbx, b"AI.", &salary.to_ne_bytes())?;
            }
            end_transaction(&mut self.link)
        })
    }
}

/// All fields of a record without lists, at their standard lengths.
pub(super) fn record_buffer(employee: &Employee) -> Vec<u8> {
    const LENGTHS: [usize; 15] = [8, 20, 20, 40, 20, 10, 3, 6, 4, 8, 8, 15, 25, 50, 60];
    let field = |(column, (value, length)): (usize, (&String, usize))| match column {
        Employee::SALARY => (employee.number(column) as u32).to_ne_bytes().to_vec(),
        _ => format!("{value:length$}").into_bytes(),
    };
    employee.values.iter().zip(LENGTHS).enumerate().flat_map(field).collect()
}
