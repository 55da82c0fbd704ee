//! The targets that run against a small database in memory.

use std::sync::{Arc, LazyLock};

use nucleus::acb::adatcp::{Connect, FrameReader, Request, Requester, Responder};
use nucleus::acb::{Acbx, Architecture, Buffer, BufferKind, CodePage, Command};
use nucleus::transfer::{DataFormat, LoadOptions, RawLayout};
use nucleus::{Database, DirectCall, Fdt, ManualClock, Options, Session};
use nucleus_blocks::{Disk, PowerLoss, SimDisk};
use nucleus_protect::Reader;

use crate::{FDT, parts, patched};

const SEGMENT_BYTES: usize = 16 << 10;
const FRAME_LIMIT_BYTES: usize = 1 << 20;

fn options() -> Options {
    let options = Options::new().background(false).clock(Arc::new(ManualClock::default())).identity(0);
    options.block_bytes(1024).set("LOGSEGMENT", SEGMENT_BYTES).set("LOGBUFFER", "4K")
}

/// Closed. File 1 has a few records, and file 2 none.
static TEMPLATE: LazyLock<SimDisk> = LazyLock::new(|| {
    let disk = SimDisk::new(0);
    let database: Database = options().create_on(disk.shared()).unwrap();
    (1..=2).for_each(|file| database.define(file, Fdt::parse(FDT).unwrap()).unwrap());
    let mut session = database.session();
    for number in 1..=5 {
        let line = format!("N11|AA,AB,1,U,AE1-2,1,PB1,1,U,AW,2,LO,2.|RECORD-{number}{number}AB{number}dasLO");
        assert_eq!(call(&mut session, line.as_bytes()), 0);
    }
    assert_eq!(call(&mut session, b"CL"), 0);
    disk
});

fn open() -> Database {
    options().open_on(TEMPLATE.fork(PowerLoss::Keep).shared()).unwrap()
}

fn session(database: &Database) -> Session {
    let mut session = database.session();
    session.watch_caller(|| false);
    session
}

fn assert_sound(database: &Database) {
    for file in database.verify(&[]).unwrap() {
        assert_eq!(file.problems, [""; 0]);
    }
}

/// `line` is the control block, then the format, record, search and value buffers. The control block has
/// a character each for command (2), file, ISN, options (3), command ID, ISN lower limit and ISN
/// quantity, then Additions 1 and 4.
fn call(session: &mut Session, line: &[u8]) -> u16 {
    let [block, format, sent, search, value] = parts(line);
    let at = |index: usize| block.get(index).copied().unwrap_or(b' ');
    let number =
        |index| if at(index) < 0x80 { u64::from(at(index) & 15) } else { u64::MAX >> (at(index) & 63) };
    let mut acbx = Acbx {
        command: [at(0), at(1)],
        file_number: number(2) as u32,
        isn: number(3),
        command_id: [at(7); 4],
        isn_lower_limit: number(8),
        isn_quantity: number(9),
        additions1: std::array::from_fn(|index| at(10 + index)),
        additions4: std::array::from_fn(|index| at(18 + index)),
        ..Acbx::new(Command::L1)
    };
    acbx.options[..3].copy_from_slice(&[at(4), at(5), at(6)]);
    let (mut record, mut isns, mut multifetch) = (sent.to_vec(), [1, 0, 0, 0].repeat(10), [0; 70]);
    record.resize(sent.len() + 200, 0);
    let mut buffers = [
        Buffer::input(BufferKind::Format, format),
        Buffer::in_out(BufferKind::Record, &mut record, sent.len()),
        Buffer::input(BufferKind::Search, search),
        Buffer::input(BufferKind::Value, value),
        Buffer::in_out(BufferKind::Isn, &mut isns, 12),
        Buffer::output(BufferKind::Multifetch, &mut multifetch),
    ];
    let response = session.call(&mut acbx, &mut buffers).0;
    assert_ne!(response, 99, "the disk is sound");
    response
}

/// Whole calls, one a line. A line that begins with `>` is a second user's.
pub fn calls(input: &[u8]) {
    let database = open();
    let mut sessions = [session(&database), session(&database)];
    for line in input.split(|&byte| byte == b'\n').take(24) {
        let second = line.strip_prefix(b">");
        call(&mut sessions[usize::from(second.is_some())], second.unwrap_or(line));
    }
    drop(sessions);
    assert_sound(&database);
}

/// A search buffer and its value buffer, for S1, L3 and L9.
pub fn search_buffer(input: &[u8]) {
    static DATABASE: LazyLock<Database> = LazyLock::new(open);
    let mut session = session(&DATABASE);
    for start in [&b"S11|||"[..], b"L310 V C00AB|AA.||", b"L910 D D00AE|AE.||"] {
        call(&mut session, &[start, input].concat());
    }
}

/// What a client sends over a connection, as changes to a valid conversation.
pub fn frames(input: &[u8]) {
    static VALID: LazyLock<[Vec<u8>; 2]> = LazyLock::new(|| {
        [Architecture::NATIVE, Architecture::MAINFRAME].map(|architecture| {
            let (mut client, mut space) = (Requester::new(architecture), [0; 30]);
            let mut bytes = client.connect(&Connect::default()).to_vec();
            let buffers = [
                Buffer::input(BufferKind::Format, b"AA,AB."),
                Buffer::output(BufferKind::Record, &mut space),
            ];
            bytes.extend(
                client.call(&Acbx { file_number: 1, isn: 1, ..Acbx::new(Command::L1) }, &buffers).unwrap(),
            );
            bytes.extend(client.disconnect());
            bytes
        })
    });
    static DATABASE: LazyLock<Database> = LazyLock::new(open);
    let Some((choice, changes)) = input.split_first() else { return };
    let bytes = patched(&VALID[usize::from(choice & 1)], changes);
    let (mut stream, mut session) = (&bytes[..], session(&DATABASE));
    let (mut reader, mut responder) =
        (FrameReader::new(FRAME_LIMIT_BYTES), Responder::new([0; 16], FRAME_LIMIT_BYTES));
    while let Ok(Some(frame)) = reader.read(&mut stream) {
        // A client must stand any reply, too.
        let _ = Requester::new(Architecture::NATIVE).connected(frame);
        match Request::decode(frame) {
            Ok(Request::Connect(connect)) => drop(responder.accept(&connect.reply("1", "FUZZ", 1))),
            Ok(Request::Call(call)) => {
                let _ = responder.answer(call, |acbx, buffers| session.call(acbx, buffers));
            }
            _ => break,
        }
    }
}

/// Log records, each after a byte with its length. They get good checksums, and a restart meets them.
pub fn log(mut input: &[u8]) {
    const SEGMENT_HEADER_BYTES: u64 = 512;
    static END: LazyLock<u64> = LazyLock::new(|| {
        let mut reader = Reader::open_oldest(TEMPLATE.shared()).unwrap();
        while reader.next().unwrap().is_some() {}
        reader.position().get()
    });
    let disk = TEMPLATE.fork(PowerLoss::Keep);
    let (segment, mut position) = (disk.open("PLOG.0000000000").unwrap(), *END);
    while let Some(&length) = input.split_off_first() {
        let record = input.split_off(..input.len().min(length.into())).unwrap_or_default();
        let body = [&(8 + record.len() as u32).to_le_bytes(), record].concat();
        let mut checksum = crc32fast::Hasher::new_with_initial(position as u32);
        checksum.update(&body);
        let frame = [&checksum.finalize().to_le_bytes(), &body[..]].concat();
        segment.write_at(SEGMENT_HEADER_BYTES + position, &frame).unwrap();
        position += frame.len() as u64;
    }
    let opened: nucleus::Result<Database> = options().open_on(disk.shared());
    let _ = opened.map(|database| database.verify(&[]));
}

/// Input for a load. The first byte chooses the format, and for raw input its layout.
pub fn input(input: &[u8]) {
    let Some((&choice, input)) = input.split_first() else { return };
    let load = match choice {
        b'J' => LoadOptions::new(DataFormat::JsonLines),
        b'C' => LoadOptions::new(DataFormat::Csv),
        _ if choice & 1 == 0 => LoadOptions::new(DataFormat::Raw),
        _ => LoadOptions::new(DataFormat::Raw).raw_layout(RawLayout::new().code_page(CodePage::IBM037)),
    };
    let database = open();
    if database.load(2, input, load.threads(1)).is_ok() {
        assert_sound(&database);
    }
}
