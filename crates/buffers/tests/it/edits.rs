use nucleus_buffers::{Fdt, FdtError, Options};

use crate::name;

const BEFORE: &str = "1,AA,8,A ; ID\n1,AF,2,A,FI\n1,GB,PE\n2,BA,2,P,DE,UQ\nS1=AA(1,2)";

fn before() -> Fdt {
    Fdt::parse(BEFORE).unwrap()
}

#[track_caller]
fn is(edited: Result<Fdt, FdtError>, from: &str, to: &str) {
    assert_eq!(edited, Ok(Fdt::parse(&BEFORE.replace(from, to)).unwrap()));
}

#[test]
fn an_edit_changes_only_what_it_names() {
    is(
        before().append("S2=NA(1,1),AA(1,1)\n1,NA,4,A,NU ; NOTE"),
        "S1=AA(1,2)",
        "1,NA,4,A,NU ; NOTE\nS1=AA(1,2)\nS2=NA(1,1),AA(1,1)",
    );
    is(before().widen(name("AA"), 20), "8,A", "20,A");
    is(before().set_descriptor(name("AA"), Options::UQ), "8,A", "8,A,DE,UQ");
    is(before().clear_descriptor(name("BA")), ",DE,UQ", "");
    is(before().clear_descriptor(name("S1")), "S1=", "S1,FIELD=");
    is(before().drop_derived(name("S1")), "S1=AA(1,2)", "");
    is(before().set_long_name(name("AA"), "KEY"), "ID", "KEY");
}

#[test]
fn edits_that_would_change_stored_records_are_refused() {
    for (edited, cause) in [
        (before().append("2,BB,2,A"), "existing periodic group"),
        (before().append("1,NA,2,A,NC,NN"), "NN"),
        (before().append("1,AA,2,A"), "defined twice"),
        (before().widen(name("AF"), 4), "FI"),
        (before().widen(name("AA"), 4), "already has 8"),
        (before().widen(name("BA"), 16), "exceeds"),
        (before().widen(name("ZZ"), 4), "not defined"),
        (before().set_descriptor(name("BA"), Options::NONE), "already"),
        (before().set_descriptor(name("AA"), Options::NU), "not an option"),
        (before().clear_descriptor(name("GB")), "not a field"),
        (before().drop_derived(name("AA")), "not a derived"),
        (before().set_long_name(name("AF"), "id"), "already names AA"),
    ] {
        let error = edited.expect_err(cause);
        assert!(error.cause.contains(cause), "{error}");
    }
}
