//! The calls of the Go client, with what it leaves lying in its control block.

use super::frames::{read, rename};
use super::wire::{Call, Wire, number};
use super::{Site, ids};

const OPEN_SYSTEMS: u64 = 0x2102_0000;

/// Go limits a batch by the ISN lower limit, and gives 32 bytes a record for its elements.
fn batched(command: &str, options: &str, count: usize) -> Call {
    let call = Call::go(command).generated().options(options).isl(count as u64);
    call.input('F', "AA.").output('R', 4096).output('M', 32 * count)
}

fn searching(call: Call, search: &str, value: impl AsRef<[u8]>) -> Call {
    call.input('S', search).input('V', value)
}

/// Repeats a call with the control block as it returned, until the data ends.
fn drain(wire: &mut Wire, mut call: Call) -> Vec<u64> {
    let mut isns = Vec::new();
    loop {
        let reply = wire.call(&call);
        if reply.response() == 3 {
            return isns;
        }
        assert_eq!(reply.response(), 0);
        assert_eq!(reply.record(), ids(reply.batch().iter().map(|&isn| isn as u32)));
        isns.extend(reply.batch());
        if reply.elements().last().unwrap()[1] == 3 {
            return isns;
        }
        call = reply.isn(*isns.last().unwrap()).isl(call.get(32, 8)).put(10, [148]);
    }
}

#[test]
fn op_tolerates_a_reused_control_block_and_lf_tolerates_its_answer() {
    let site = Site::new();
    let mut wire = site.connect();
    let opened = wire.ok(&Call::go("OP").output('F', 1).input('R', "UPD."));
    let opened = wire.ok(&opened.additions1("AE"));
    assert_eq!((opened.get(32, 8), opened.quantity() >> 24), (OPEN_SYSTEMS, 7));
    let fdt = wire.ok(&opened.command("LF").options(" X").isn(1).input('F', ".").output('R', 8192));
    assert_eq!(number(&fdt.record()[..4]) as usize, fdt.record().len());
    assert_eq!(&fdt.record()[16..21], b"F\x10AAA");
}

#[test]
fn a_generated_command_id_returns_even_from_a_single_read() {
    let site = Site::new();
    let reply = site.connect().ok(&read(4).generated().options("  "));
    assert_eq!(reply.record(), ids([4]));
    assert!(![0, 0xFFFF_FFFF].contains(&reply.get(12, 4)));
}

#[test]
fn physical_order_fills_each_batch_and_marks_the_end() {
    let site = Site::new();
    let mut wire = site.connect();
    let first = wire.ok(&batched("L2", "M", 10));
    assert_eq!(first.elements(), (1..=10).map(|isn| [8, 0, isn, 0]).collect::<Vec<_>>());
    let rest = wire.ok(&first.isn(10).isl(10));
    assert_eq!(rest.elements().iter().map(|element| element[1]).collect::<Vec<_>>(), [0, 0, 3]);
    assert_eq!(drain(&mut wire, batched("L2", "M", 4)), (1..=12).collect::<Vec<_>>());
}

#[test]
fn isn_order_resumes_at_the_last_isn_and_still_ends() {
    let site = Site::new();
    assert_eq!(
        drain(&mut site.connect(), batched("L1", "MI", 10)),
        (1..=10).chain(10..=12).collect::<Vec<_>>()
    );
}

#[test]
fn logical_order_stops_at_the_bound() {
    let site = Site::new();
    let mut wire = site.connect();
    let (adams, joneses, smiths) = ([2, 5, 8, 11], [3, 6, 9, 12], [1, 4, 7, 10]);
    let by_name = batched("L3", "MA", 3).additions1("AE");
    assert_eq!(drain(&mut wire, by_name.clone()), [adams, joneses, smiths].concat());
    for (search, value, expected) in [
        ("AE,5,A,EQ.", "JONES", vec![joneses]),
        ("AE,5,A,EQ.", "JONAS", vec![]),
        ("AE,5,A,GT.", "JONES", vec![smiths]),
        ("AE,5,A,GE.", "JONES", vec![joneses, smiths]),
        ("AE,5,A,LT.", "JONES", vec![adams]),
        ("AE,5,A,LE.", "JONES", vec![adams, joneses]),
        ("AE,1,A,GE,S,AE,1,A,LE.", "BK", vec![joneses]),
        ("AE,4,A,GT,S,AE,5,A,LT.", "ADAMSMITH", vec![joneses]),
    ] {
        assert_eq!(
            drain(&mut wire, searching(by_name.clone(), search, value)),
            expected.concat(),
            "{search}"
        );
    }
}

#[test]
fn after_s2_without_an_isn_buffer_the_first_l1_delivers_the_first_isn() {
    let site = Site::new();
    let mut wire = site.connect();
    let cases: [(&str, &str, &[u8], &[u64]); 6] = [
        ("AE", "AE,5,A,EQ,D,AH,2,P,NE.", b"SMITH\x00\x4C", &[1, 7, 10]),
        ("AE", "AE,5,A,EQ,O,AE,4,A,EQ.", b"SMITHADAM", &[2, 5, 8, 11, 1, 4, 7, 10]),
        ("AAAE", "AE,4,A,EQ,R,AA,8,A,EQ.", b"ADAMP0000003", &[2, 3, 5, 8, 11]),
        ("ISN", "AH,2,P,GT.", b"\x00\x9C", &[10, 11, 12]),
        ("S2", "S2,10,A,EQ.", b"JOP0000006", &[6]),
        ("AA", "AA,8,A,S,AA,8,A,N,AA,8,A,D,AA,8,A,NE.", b"P0000001P0000004P0000002P0000003", &[1, 4]),
    ];
    for (order, search, value, expected) in cases {
        let found = wire.ok(&searching(batched("S2", "H", 2).isl(0).additions1(order), search, value));
        assert_eq!(found.quantity(), expected.len() as u64, "{search}");
        assert_eq!(drain(&mut wire, found.command("L1").options("MN").isl(2)), expected, "{search}");
    }
}

#[test]
fn a_histogram_has_its_counts_in_the_elements() {
    let site = Site::new();
    let mut wire = site.connect();
    let names = wire.ok(&batched("L9", "MA", 10).additions1("AE").input('F', "AE."));
    assert_eq!(names.record(), format!("{:20}{:20}{:20}", "ADAM", "JONES", "SMITH").as_bytes());
    assert_eq!(
        names.elements().iter().map(|element| (element[1], element[3])).collect::<Vec<_>>(),
        [(0, 4), (0, 4), (0, 4), (3, 0)]
    );
    let combined = wire.ok(&searching(
        batched("L9", "MA", 1).additions1("S2").input('F', "S2,10,A."),
        "S2,2,A,GE.",
        "JO",
    ));
    assert_eq!(combined.record(), b"JOP0000003");
    let malformed = batched("L9", "MA", 10).additions1("AZ").input('F', "AZC,4,B,AZ1-N,3,AAZ.");
    assert!([40, 41].contains(&wire.call(&malformed).response()));
}

#[test]
fn changes_carry_what_the_last_call_left() {
    let site = Site::new();
    let mut wire = site.connect();
    let store = Call::go("N1").input('F', "AA,8,A,AR1,3,A,AT1(2),5,P,AZ1,3,A,VA,1,A.");
    let stored = wire.ok(&store.clone().input('R', b"NEW00001EUR\0\0\0\0\x7CDAN "));
    assert_eq!(stored.returned_isn(), 13);
    wire.ok(&store.command("N2").isn(50).input('R', b"NEW00002EUR\0\0\0\0\x7CDAN "));
    wire.ok(&rename(13, "NEW00003").options("XH"));
    let exchanged = wire.ok(&read(13).input('F', "AA,AZC,1,B.").output('R', 9));
    assert_eq!(exchanged.record(), b"NEW00003\0");
    wire.ok(&Call::go("E1").isn(50).options(" X").input('F', ".").output('R', 8192));
    wire.ok(&Call::go("ET").isn(50).options("H"));
    wire.ok(&rename(13, "NEW00004"));
    wire.ok(&Call::go("BT").isn(13).options("H"));
    for release in ["RI", "RC"] {
        wire.ok(&Call::go(release).file(0));
    }
    assert_eq!(wire.ok(&read(13)).record(), b"NEW00003");
    assert_eq!(wire.call(&read(50)).response(), 113);
}

#[test]
fn holding_batches_report_a_conflict_in_the_element_and_shared_holds_coexist() {
    let site = Site::new();
    let (mut one, mut other) = (site.connect(), site.connect());
    one.ok(&read(2).command("L4").options("R S"));
    other.ok(&read(2).command("L4").options("R S"));
    other.ok(&Call::go("BT"));
    let batch = other.ok(&batched("L5", "O", 3));
    assert_eq!(batch.elements().iter().map(|element| element[1]).take(2).collect::<Vec<_>>(), [0, 145]);
}

#[test]
fn a_second_read_or_a_short_buffer_does_not_disturb_a_sequence() {
    let site = Site::new();
    let mut wire = site.connect();
    let first = wire.ok(&batched("L2", "M", 1));
    let second = read(1).generated().input('F', "AT1C,4,B,AT1(1-N),1,AT2C,4,B,AT2(1-N),1.").output('R', 99);
    assert_eq!(wire.ok(&second).record(), b"\x02\0\0\0\x1C\x2C\x01\0\0\0\x3C");
    let short = wire.call(&first.isn(1).isl(1).output('R', 7));
    assert_eq!(short.response(), 53);
    assert_eq!(wire.ok(&short.output('R', 8199)).batch(), [2]);
}

#[test]
fn reading_no_fields_still_gives_isns() {
    let site = Site::new();
    let batch = site.connect().ok(&batched("L2", "M", 3).input('F', ".").output('R', 0));
    assert_eq!(batch.elements(), [[0, 0, 1, 0], [0, 0, 2, 0], [0, 0, 3, 0]]);
}

#[test]
fn formats_for_arrays_and_variable_fields() {
    let site = Site::new();
    let mut wire = site.connect();
    let cases: [(u64, &str, &[u8]); 6] = [
        (1, "AZC,4,B,AZ1-N,3,A.", b"\x02\0\0\0ENGFRE"),
        (3, "AZC,4,B,AZ1-N,3,A,AQC,4,B,AR1-N,3,A.", &[0; 8]),
        (1, "AQC,4,B,AR1-N,3,A,ARN,1,A.", b"\x02\0\0\0EURUSDU"),
        (1, "AT1(2),2,P.", b"\0\x2C"),
        (2, "VA,0,A.", b"\x05note"),
        (2, "S2,10,A.", b"ADP0000002"),
    ];
    for (isn, format, expected) in cases {
        assert_eq!(wire.ok(&read(isn).input('F', format).output('R', 99)).record(), expected, "{format}");
    }
}

#[test]
fn large_objects_are_written_read_and_streamed_in_segments() {
    let site = Site::new();
    let mut wire = site.connect();
    let value: Vec<u8> = (0..42_000_u32).map(|at| (at % 251) as u8).collect();
    let write = |format: &str, bytes: &[u8]| rename(1, "").input('F', format).input('R', bytes);
    wire.ok(&write("RA(1,40960).", &value[..40_960]));
    wire.ok(&Call::go("ET"));
    wire.ok(&write("RA(40961,1040).", &value[40_960..]));

    let lob = |format: &str| read(1).generated().input('F', format).output('R', 4100);
    for format in ["RAL,4,RA(1,4096).", "RAL,4,RA(0,4096)."] {
        assert_eq!(wire.ok(&lob(format)).record(), [&42_000_u32.to_le_bytes(), &value[..4096]].concat());
    }
    assert_eq!(wire.ok(&lob("RAL,4,RA(1,4096).").isn(2)).record().len(), 4100);

    let (mut call, mut streamed) = (lob("RAL,4,RA(*,4096).").options(" L"), Vec::new());
    for segment in 1..=11 {
        call = wire.ok(&call);
        assert_eq!(call.get(32, 8), segment * 4096);
        streamed.extend_from_slice(&call.record()[4..]);
    }
    assert_eq!(wire.call(&call).response(), 3);
    assert!(streamed[..42_000] == value);

    wire.ok(&write("RA(4097,5).", b"patch"));
    assert_eq!(wire.ok(&lob("RA(4097,5).")).record(), b"patch");
}
