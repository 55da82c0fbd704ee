//! Every way to a field's values is closed to a password below the field's level.

use nucleus::acb::{Acbx, Buffer, BufferKind, Command};
use nucleus::exits::{Exits, HyperCall, HyperValues};
use nucleus::typed::Record;
use nucleus::{Database, DirectCall, Fdt, Levels, Options, Secret, Session};
use nucleus_blocks::SimDisk;

/// The fields whose names begin with X are protected.
const STAFF: &str = "
    1,AA,4,A,DE
    1,GR
    2,AB,4,A
    2,XD,4,A,DE
    1,XN,4,A
    1,XC,4,A,NC
    1,XM,4,A,MU,DE
    1,PG,PE
    2,AP,4,A
    2,XP,4,A,DE
    1,XL,0,A,LB,NU
    1,XW,8,W
    SB=XD(1,2)
    SP=AA(1,4),XN(1,4)
    SF,FIELD=XN(1,2)
    PH=PHON(XN)
    HY,4,A=HYPER(1,AA,XN)
    CO=COLLATING(XW,'en',PRIMARY)";

#[derive(Clone, Copy, Debug, Default)]
struct Probe {
    command: &'static str,
    /// File 2 rather than file 1.
    other_file: bool,
    format: &'static str,
    search: &'static str,
    additions1: &'static str,
    additions4: &'static str,
    additions5: &'static str,
    option2: u8,
}

impl Probe {
    /// Returns the response and all that came back in buffers.
    fn run(self, session: &mut Session, password: &str, command_id: [u8; 4]) -> (u16, Vec<u8>) {
        let padded = |text: &str| <[u8; 8]>::try_from(format!("{text:8}").as_bytes()).unwrap();
        let command = Command::from_code(self.command.as_bytes().try_into().unwrap()).unwrap();
        let mut acbx = Acbx {
            command_id,
            file_number: 1 + u32::from(self.other_file),
            isn: matches!(self.command, "L1" | "L4" | "S5").into(),
            additions1: padded(self.additions1),
            additions3: padded(password),
            additions4: padded(self.additions4),
            additions5: padded(self.additions5),
            ..Acbx::new(command)
        };
        acbx.options[..2].copy_from_slice(&[if command_id == *b"LIST" { b'H' } else { b' ' }, self.option2]);
        if command == Command::S5 {
            acbx.additions1[..2].copy_from_slice(&(2 - u16::from(self.other_file)).to_ne_bytes());
        }
        let mut space = [0; 512];
        let (record, isns) = space.split_at_mut(480);
        let mut buffers = [
            Buffer::input(BufferKind::Format, self.format.as_bytes()),
            Buffer::output(BufferKind::Record, record),
            Buffer::input(BufferKind::Search, self.search.as_bytes()),
            Buffer::input(
                BufferKind::Value,
                if self.search.starts_with("XCS") { &[0; 2] } else { b"HUSHHUSHHUSH" },
            ),
            Buffer::output(BufferKind::Isn, isns),
        ];
        let response = session.call(&mut acbx, &mut buffers).0;
        assert_eq!(acbx.additions3, [b' '; 8], "{self:?}");
        assert!(response == 0 || acbx.isn_quantity == 0, "{self:?}");
        (response, space.into_iter().filter(|&byte| byte != 0).collect())
    }
}

fn probe(command: &'static str) -> Probe {
    Probe { command, ..Probe::default() }
}

fn probes() -> Vec<Probe> {
    let mut probes = Vec::new();
    let formats =
        "XD. XD,2. GR. AA-XN. XM1. XMC. XM1-N. XMN. PG1. PG1-N. XP1. XCS. XL,0. XLL. XL(1,2). SB. SP. SF. C.";
    let conditions = ["(XN='HUSH')AA.", "(AA='OPEN')XN.", "(AA='NONE')XN,(AA='OPEN')AA."];
    for format in formats.split(' ').chain(conditions) {
        probes.extend(["L1", "L2", "L4"].map(|command| Probe { format, ..probe(command) }));
        probes.push(Probe { format, additions1: "AA", ..probe("L3") });
        probes.push(Probe { format, search: "AA,GE.", ..probe("S1") });
    }
    let searches = "XD. XN. XM. XP. XP1. XCS,2,F. SB. SP. SF. PH,4. HY. CO,4. XD,S,XD. XD,NE. AA,D,XN. AA,R,XD. (LIST),D,XN.";
    for search in searches.split(' ') {
        probes.extend(["S1", "S4"].map(|command| Probe { search, ..probe(command) }));
    }
    for additions1 in ["XD", "XN", "XM", "SB", "SP", "HY", "CO", "AAXD"] {
        probes.push(Probe { search: "AA,GE.", additions1, ..probe("S2") });
        probes.push(Probe { additions1, additions4: "LIST", ..probe("S9") });
    }
    for additions1 in ["XD", "XM", "XP", "SB", "SP", "HY", "CO"] {
        probes.extend(["L3", "L6"].map(|command| Probe { format: "AA.", additions1, ..probe(command) }));
    }
    for format in ["XD.", "XM.", "XP.", "SB.", "SP."] {
        let values = Probe { format, additions1: &format[..2], ..probe("L9") };
        probes.extend([values, Probe { option2: b'I', ..values }, Probe { search: format, ..values }]);
    }
    // File 2 is open to all, and coupled by a protected field of file 1.
    probes.extend([false, true].map(|other_file| Probe { other_file, ..probe("S5") }));
    for search in ["/1/AA.", "(2,KY,1,XN)/1/AA.", "(2,KY,1,AA)/1/XN."] {
        probes.push(Probe { other_file: true, search, ..probe("S1") });
    }
    // The first leaves a format that the second finds under its global ID.
    probes.extend(["XN.", ""].map(|format| Probe { format, additions5: "SHARED", ..probe("L1") }));
    probes
}

fn staff() -> Database {
    let exit = |call: &HyperCall<'_>, values: &mut HyperValues<'_>| {
        call.parents().skip(1).try_for_each(|parent| values.push_bytes(0, parent.bytes()))
    };
    let options =
        Options::new().background(false).set("LOGSEGMENT", "64K").exits(Exits::new().with_hyper(1, exit));
    let database: Database = options.create_on(SimDisk::new(1).shared()).unwrap();
    database.define(1, Fdt::parse(STAFF).unwrap()).unwrap();
    database.define(2, Fdt::parse("1,KY,4,A,DE").unwrap()).unwrap();
    database.couple((1, "XD"), (2, "KY")).unwrap();

    let mut record = Record::new().with("AA", "OPEN").with("XM", ["HUSH"]);
    record.set("PG", [Record::new().with("AP", "OPEN").with("XP", "HUSH")]);
    ["XD", "XN", "XC", "XL", "XW"].into_iter().for_each(|name| record.set(name, "HUSH"));
    let mut client = database.client();
    client.store(1, &record).unwrap();
    client.store(2, &Record::new().with("KY", "HUSH")).unwrap();
    client.commit().unwrap();

    for name in ["XD", "XN", "XC", "XM", "XP", "XL", "XW"] {
        database.protect_field(1, name, Levels::new(5, 5).unwrap()).unwrap();
    }
    for (password, level) in [("CLERK", 4), ("CHIEF", 5)] {
        database.set_password(password, Secret::new(password).unwrap()).unwrap();
        database.permit(password, 1, Some(Levels::new(level, level).unwrap())).unwrap();
    }
    database
}

#[test]
fn a_protected_field_shows_through_nothing() {
    let database = staff();
    let (mut chief, mut clerk) = (database.session(), database.session());
    for session in [&mut chief, &mut clerk] {
        assert_eq!(Probe { search: "AA,GE.", ..probe("S1") }.run(session, "", *b"LIST").0, 0);
    }
    let mut failures = Vec::new();
    for (number, probe) in (1_u32..).zip(probes()) {
        let id = (number << 8 | 1).to_le_bytes();
        // The probe is sound only if it works for a password that reaches the field.
        let (allowed, _) = probe.run(&mut chief, "CHIEF", id);
        // Neither the plans nor the sequence that this has left in the session carry the permission.
        let refused = [
            probe.run(&mut chief, "", id),
            probe.run(&mut clerk, "CLERK", id),
            probe.run(&mut clerk, "", id),
        ];
        if allowed != 0 || refused.iter().any(|answer| *answer != (200, Vec::new())) {
            failures.push(format!("{probe:?}: {allowed} {refused:?}"));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));

    let open = Probe { format: "AA,AP1.", ..probe("L1") };
    assert_eq!(open.run(&mut clerk, "", *b"OPEN"), (0, b"OPENOPEN".to_vec()));
}
