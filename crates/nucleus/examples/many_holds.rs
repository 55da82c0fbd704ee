//! Measures one transaction that holds very many records, and what its ET does to another user.
//!
//! ```text
//! cargo run --release --example many_holds -- 5000000
//! ```

use std::error::Error;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nucleus::acb::{Acbx, Buffer, BufferKind, Command};
use nucleus::{Database, DirectCall, Fdt, Session};

fn call(session: &mut Session, command: Command, isn: u64) {
    let mut acbx = Acbx { file_number: 1, isn, ..Acbx::new(command) };
    let mut record = *b"12345678";
    let mut buffers =
        [Buffer::input(BufferKind::Format, b"AA."), Buffer::in_out(BufferKind::Record, &mut record, 8)];
    assert_eq!(session.call(&mut acbx, &mut buffers).0, 0, "{command:?}");
}

/// Ends `session`'s transaction, while `other` holds and releases record 1 as often as it can.
fn commit_beside(session: &mut Session, other: &mut Session) {
    let has_ended = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let started = Instant::now();
            call(session, Command::ET, 0);
            println!("  ET: {:.1?}", started.elapsed());
            has_ended.store(true, Ordering::Relaxed);
        });
        let (mut rounds, mut slowest) = (0, Duration::ZERO);
        while !has_ended.load(Ordering::Relaxed) {
            let started = Instant::now();
            call(other, Command::L4, 1);
            call(other, Command::ET, 0);
            (rounds, slowest) = (rounds + 1, slowest.max(started.elapsed()));
        }
        println!("  meanwhile another user did L4 and ET {rounds} times, at worst in {slowest:.1?}");
    });
}

fn main() -> Result<(), Box<dyn Error>> {
    let records: u64 = std::env::args().nth(1).map_or(Ok(5_000_000), |count| count.parse())?;
    let folder = tempfile::tempdir()?;
    let database = Database::create(folder.path())?;
    database.define(1, Fdt::parse("1,AA,8,A")?)?;
    let (mut session, mut other) = (database.session(), database.session());
    call(&mut other, Command::N1, 0);
    call(&mut other, Command::ET, 0);

    for command in [Command::N1, Command::L4] {
        println!("{records} times {command:?} in one transaction");
        for fifth in 0..5 {
            let started = Instant::now();
            (records * fifth / 5..records * (fifth + 1) / 5)
                .for_each(|number| call(&mut session, command, number + 2));
            println!("  fifth {}: {:.2?}", fifth + 1, started.elapsed());
        }
        commit_beside(&mut session, &mut other);
    }
    Ok(())
}
