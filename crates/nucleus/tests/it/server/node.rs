//! The calls of the Node client, which ships every buffer and reuses a few fixed command IDs.

use super::wire::{Call, number};
use super::{Site, ids};

fn read(command: &str, options: &str) -> Call {
    Call::node(command).options(options).input('F', "AA.").zeros('R', 8)
}

fn batched(command: &str, options: &str, cid: &str) -> Call {
    read(command, options).cid(cid).zeros('R', 80).zeros('M', 4 + 16 * 10)
}

#[test]
fn the_fdt_is_read_without_op() {
    let site = Site::new();
    let mut wire = site.connect();
    let fdt = wire.ok(&Call::node("LF").file(12).options(" S").zeros('R', 65_536));
    assert_eq!(fdt.record(), b"\x0C\0\x01\0FBA\0\x01\x04A\0");
    wire.ok(&Call::node("CL"));
}

#[test]
fn other_files_follow_the_one_that_op_names() {
    let site = Site::new();
    let mut wire = site.connect();
    wire.ok(&Call::node("OP").output('F', 0).input('R', "UPD=11."));
    let stored = wire.ok(&Call::node("N1").file(12).options(" I").input('F', "BA,4,A.").input('R', "CAR2"));
    assert_eq!(stored.returned_isn(), 2);
}

#[test]
fn a_missing_isn_gives_the_next_record() {
    let site = Site::new();
    let mut wire = site.connect();
    wire.ok(&Call::node("E1").isn(5));
    assert_eq!(wire.ok(&read("L1", " I").isn(5)).record(), ids([6]));
    assert_eq!(wire.call(&read("L1", " I").isn(13)).response(), 3);
}

#[test]
fn batches_are_full_until_the_data_ends() {
    let site = Site::new();
    let mut wire = site.connect();
    let all = batched("L1", "MI", "ANGA");
    assert_eq!(wire.ok(&all).record(), ids(1..=10));
    assert_eq!(wire.ok(&all.clone().isn(11)).batch(), [11, 12]);
    assert_eq!(wire.call(&all.isn(13)).response(), 3);

    let sorted = wire.ok(&batched("L3", "MA", "RELO").additions1("AE"));
    assert_eq!(sorted.batch(), [2, 5, 8, 11, 3, 6, 9, 12, 1, 4]);
    assert_eq!(wire.ok(&sorted.isn(5)).batch(), [7, 10]);
}

#[test]
fn a_fixed_command_id_returns_with_another_format_and_file() {
    let site = Site::new();
    let mut wire = site.connect();
    let all = batched("L1", "MI", "ANGA");
    wire.ok(&all);
    assert_eq!(&wire.ok(&all.clone().input('F', "AE,5,A.")).record()[..10], b"SMITHADAM ");
    assert_eq!(wire.ok(&all.file(12).input('F', "BA.")).record(), b"CAR1");
}

#[test]
fn s1_returns_the_first_record_and_l1_the_second() {
    let site = Site::new();
    let mut wire = site.connect();
    let search = |name: &str| {
        read("S1", "  ").cid("ANGS").input('S', format!("AE,{}.", name.len())).input('V', name).zeros('I', 4)
    };
    let next = |last: Call| last.clone().command("L1").options(" N").isn(last.returned_isn() + 1);

    // A search with one hit is never read on, and leaves nothing behind for the next.
    let single = wire.ok(&search("P0000009").input('S', "AA,8."));
    assert_eq!((single.quantity(), single.record()), (1, &ids([9])[..]));
    let mut call = wire.ok(&search("SMITH"));
    assert_eq!((call.quantity(), call.record()), (4, &ids([1])[..]));
    for isn in [4, 7, 10] {
        call = wire.ok(&next(call));
        assert_eq!(call.record(), ids([isn]));
    }
    assert_eq!(wire.call(&next(call)).response(), 3);

    let nobody = wire.ok(&search("NOBODY"));
    assert_eq!(nobody.quantity(), 0);
    assert_eq!(wire.call(&next(nobody)).response(), 3);
}

#[test]
fn a_change_finds_holds_updates_and_commits() {
    let site = Site::new();
    let mut wire = site.connect();
    let find = Call::node("S1").cid("ADJS").options(" I").isq(2).output('F', 0).output('R', 0);
    let found = wire.ok(&find.input('S', "AA,8.").input('V', "P0000007").zeros('I', 8));
    assert_eq!((found.quantity(), found.returned_isn(), number(&found.received('I')[..4])), (1, 7, 7));
    wire.ok(&Call::node("HI").isn(7));
    wire.ok(&Call::node("A1")
        .isn(7)
        .options(" I")
        .input('F', "AZ1-5,3,A.")
        .input('R', format!("{:15}", "DANSWE")));
    wire.ok(&Call::node("ET"));

    let duplicate = Call::node("N2").isn(40).options(" I").input('F', "AA,8,A.").input('R', "P0000007");
    assert_ne!(wire.call(&duplicate).response(), 0);
    wire.ok(&Call::node("CL"));
    wire.ok(&Call::node("BT"));
    assert_eq!(wire.ok(&read("L1", " I").isn(7).input('F', "AZC,1,B,AZ1-2,3,A.")).record(), b"\x02DANSWE");
}

#[test]
fn fixed_ranges_are_filled_whether_present_or_not() {
    let site = Site::new();
    let call =
        read("L1", " I").isn(1).input('F', "AQC,1,B,AR1-3,3,A,AT1-3C,1,B,AT1-3(1-2),1,P.").zeros('R', 19);
    assert_eq!(site.connect().ok(&call).record(), b"\x02EURUSD   \x02\x01\0\x1C\x2C\x3C\x0C\x0C\x0C");
}
