//! Makes the raw direct call, with a control block and buffers: `cargo run --example direct_call`
//!
//! The same calls work on a connection to a server, which is a `DirectCall` too.

use nucleus::acb::BufferKind::{Format, Record, Search, Value};
use nucleus::acb::{Acbx, Buffer, Command, Fault};
use nucleus::{Database, DirectCall, Fdt};

const CITIES: u16 = 1;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let database = Database::create(folder.path())?;
    database.define(CITIES, Fdt::parse("1,AA,10,A,DE \n 1,AB,4,B")?)?;
    let mut session = database.session();

    for (name, founded) in [("DUBLIN", 841_u32), ("OSLO", 1040)] {
        let record = [format!("{name:10}").as_bytes(), &founded.to_ne_bytes()].concat();
        let stored = call(
            &mut session,
            Command::N1,
            &mut [Buffer::input(Format, b"AA,AB."), Buffer::input(Record, &record)],
        )?;
        println!("N1 stored {name} as ISN {}", stored.isn);
    }
    call(&mut session, Command::ET, &mut [])?;

    // S1 searches, and reads the first record that it finds: here AB, as four digits.
    let mut record = [0; 4];
    let mut buffers = [
        Buffer::input(Format, b"AB,4,U."),
        Buffer::output(Record, &mut record),
        Buffer::input(Search, b"AA,4."),
        Buffer::input(Value, b"OSLO"),
    ];
    let found = call(&mut session, Command::S1, &mut buffers)?;
    println!("S1 found {}: ISN {}, founded in {}", found.isn_quantity, found.isn, record.escape_ascii());
    Ok(database.close()?)
}

/// Gives the control block as it returned, or the fault behind any response but 0.
fn call(link: &mut impl DirectCall, command: Command, buffers: &mut [Buffer<'_>]) -> Result<Acbx, Fault> {
    let mut acbx = Acbx { file_number: CITIES.into(), ..Acbx::new(command) };
    link.call(&mut acbx, buffers);
    acbx.fault().map_or(Ok(acbx), Err)
}
