//! The calls of adapya, which passes all its buffers at full size, with old text in them.

use super::wire::Call;
use super::{Site, ids};

fn call(command: &str, options: &str, format: &str) -> Call {
    let call = Call::node(command).options(options).input('F', format!("{format}AE,20,A.\0\0\0"));
    call.output('R', 64)
        .input('S', "AH,4,P,GT.\0\0")
        .input('V', "old value")
        .output('I', 0)
        .input('P', [7; 40])
}

#[test]
fn op_takes_a_full_description_of_the_session_and_returns_et_data() {
    let site = Site::new();
    let mut wire = site.connect();
    let session = "UPD,ARC=9,ACODE=819,WCODE=4091,WCHARSET='UTF-8',TZ='UTC'.";
    let open = call("OP", " E", "").additions1("BATCH1").isl(60).isq(30).input('R', session);
    wire.ok(&open);
    wire.ok(&call("E1", "R", "").isn(3));
    wire.ok(&call("CL", " E", "").input('R', "restart at 4"));
    assert!(wire.ok(&open).record().starts_with(b"restart at 4"));
    wire.ok(&call("OP", "  ", "").input('R', "."));
}

#[test]
fn reads_by_isn_take_every_option() {
    let site = Site::new();
    let mut wire = site.connect();
    wire.ok(&call("E1", "R", "").isn(5));
    for (options, isn) in [(" I", 6), (" J", 4), (" K", 6)] {
        assert_eq!(wire.ok(&call("L1", options, "AA.").isn(5).isq(6)).record(), ids([isn]), "{options}");
    }
    assert_eq!(wire.call(&call("L1", " K", "AA.").isn(5).isq(5)).response(), 3);
    assert_eq!(wire.ok(&call("L1", "F ", "AA.")).returned_isn(), 13);
}

#[test]
fn a_physical_read_goes_on_though_the_isn_is_reset() {
    let site = Site::new();
    let mut wire = site.connect();
    let first = wire.ok(&call("L2", " I", "AA.").generated());
    assert_eq!(wire.ok(&first.isn(0)).record(), ids([2]));
}

#[test]
fn searches_by_prefix_and_by_variable_values() {
    let site = Site::new();
    let mut wire = site.connect();
    let prefix = [&b"SM"[..], &[0; 18], b"SM", &[0xFF; 18]].concat();
    for (search, value) in [("AE,20,S,AE,20.", &prefix[..]), ("AE,0,S,AE,0.", b"\x02S\x02Tstale")] {
        let search =
            call("S1", "HI", "AA.").cid("LIST").input('S', format!("{search}old.")).input('V', value);
        assert_eq!(wire.ok(&search).quantity(), 4);
    }
}
