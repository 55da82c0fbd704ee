//! The format buffer language in updates, and what the field options make of the values.

use nucleus_acb::Fault;
use nucleus_buffers::{Dialect, Encoding, TimeZone};
use nucleus_datastore::{MemoryLobs, RecordEditor, SystemValues};

use super::{FILE_ONE, Record, bytes, code};

#[test]
fn worked_examples() {
    for (format, buffer, check, expected) in [
        ("AB,3,U.", "30 31 72", "AB.", "01 2D"),
        ("AB.", "01 2B", "AB.", "01 2D"),
        ("MFN.", "'GHI'", "MF1-N.", "'ABCDEFGHI'"),
        ("MF1.", "'___'", "MF1-N.", "'DEF'"),
        ("MF.", "'XYZ'", "MF1-N.", "'XYZ'"),
        ("MFC,MF2.", "09 'XYZ'", "MF1-N.", "'ABCXYZ'"),
        ("BA4.", "09", "GBC,BA1-N,BC1-N,1.", "04 01 02 00 09 'XY__'"),
        ("NFS,NF.", "00 00 05 00", "NF.", "05 00"),
        ("AC,0.", "03 'OK'", "AC,0.", "03 'OK'"),
        ("L1(5,2).", "'xy'", "L1,*.", "'0123xy'"),
        ("L1(5,2,2).", "'xy'", "L1,*.", "'0123xy6789'"),
    ] {
        Record::isn_one().with(format, buffer).reads(check, expected);
    }
    assert_eq!(code(Record::isn_one().update("AB.", &[0x1A, 0x2C])), (52, 0));
    assert_eq!(code(Record::isn_one().update("GA,AA.", &[b'0'; 18])), (44, 1));
}

#[test]
fn more_forms() {
    for (format, buffer, check, expected) in [
        ("2X,'abc',AA,1.", "'12345Z'", "AA,2.", "'Z_'"),
        ("MF,AA,1,MF.", "'ONEZTWO'", "MF1-N.", "'ONETWO'"),
        ("BAN,BCN,1.", "07 'Z'", "GBC,BA3,BC3,1.", "03 07 'Z'"),
        ("CB1(N),1,CBN(N),1.", "'YZ'", "CB1-NC,CB1-N(1-N),1.", "03 01 01 'UVYWZ'"),
        ("CB1-2C,CB2,1.", "09 09 'Z'", "CB1-N(1-N),1.", "'UVZ'"),
        ("LXL,AA,1,LX,*.", "03 00 00 00 'Zabc'", "LX.", "05 00 'abc'"),
        ("L1(*,2).", "'xy'", "L1,*.", "'0123456789xy'"),
        ("L1(13,1).", "'x'", "L1,*.", "'0123456789__x'"),
        ("DA,4,P,E(NATDATE).", "07 30 48 4C", "DA.", "'20000101'"),
        (".", "", "AA,2.", "'K1'"),
    ] {
        Record::isn_one().with(format, buffer).reads(check, expected);
    }
}

#[test]
fn refusals() {
    for (format, buffer, expected) in [
        ("C.", "", (44, 1)),
        ("(AB=1)AA.", "", (44, 1)),
        ("MF1-N.", "", (44, 1)),
        ("GB1-N.", "", (44, 1)),
        ("MF,MF2.", "", (44, 1)),
        ("MF1-3,MF3.", "", (44, 1)),
        ("AA-AC,AB.", "", (44, 1)),
        ("MF3,MFN.", "'ONETWO'", (44, 1)),
        ("CB1-2(1),1,CB1(2),1,CB2(1),1.", "'ABCD'", (44, 1)),
        ("NFS,NF,NF.", "", (44, 10)),
        ("LX,*.", "", (41, 2)),
        ("L1(1,2,3).", "", (41, 36)),
        ("AA,AB.", "'123456789'", (53, 0)),
        ("AC,0.", "09 'AB'", (53, 1)),
        ("LXL,LX,*.", "09 00 00 00 'AB'", (53, 4)),
        ("AC,0.", "00", (52, 0)),
        ("NFS,NF.", "01 00 00 00", (52, 0)),
        ("DA.", "'20081331'", (55, 24)),
    ] {
        assert_eq!(code(Record::isn_one().update(format, &bytes(buffer))), expected, "{format}");
    }
}

#[test]
fn nu_closes_the_gaps_of_an_mu_field_after_the_whole_update() {
    for (before, format, buffer, with_nu, without) in [
        ("", "MF1-3.", "'A_C'", "'AC'", "'A_C'"),
        ("ABC", "MF2.", "'_'", "'AC'", "'A_C'"),
        ("A", "MF4.", "'D'", "'AD'", "'A__D'"),
        ("ABC", "MF1,MF2.", "'_X'", "'XC'", "'_XC'"),
    ] {
        for (options, expected) in [(",NU", with_nu), ("", without), (",FI", without)] {
            let record = before.chars().fold(Record::new(&format!("1,MF,1,A,MU{options}")), |it, value| {
                it.with("MFN.", &format!("'{value}'"))
            });
            record.with(format, buffer).reads("MF1-N.", expected);
        }
    }
}

#[test]
fn occurrences_never_move_and_go_only_if_all_fields_are_nu() {
    for (options, last) in [(",NU", "'A'"), ("", "'A__'")] {
        let empty = Record::new(&format!("1,PG,PE\n2,PA,1,A{options}"));
        empty.clone().with("PA3.", "'C'").reads("PA1-N.", "'__C'");
        let holed = empty.with("PA1-3.", "'ABC'").with("PA2.", "'_'");
        holed.reads("PA1-N.", "'A_C'");
        holed.with("PA3.", "'_'").with(".", "").reads("PA1-N.", last);
    }
}

#[test]
fn sql_null_differs_from_zero() {
    let record = Record::isn_one().with("NF.", "00 00");
    record.reads("NFS,NF.", "00 00 00 00");
    record.clone().with("NF,1,U,NFS.", "'?' FF FF").reads("NFS.", "FF FF");
    record.with("NF.", "07 00").with("NFS.", "00 00").reads("NF.", "07 00");
    Record::isn_one().with("NFS.", "00 00").reads("NF.", "00 00");

    let periodic = Record::new("1,PG,PE\n2,PA,1,A,NC").with("PA2.", "'_'");
    periodic.reads("PAS1-3,PA1-3.", "FF FF 00 00 FF FF '___'");
    let periodic = periodic.encoded(Encoding::default().with_dialect(Dialect::Mainframe));
    periodic.reads("PA2-3.", "'__'");
    assert_eq!(code(periodic.read("PA1.")), (55, 10));
}

#[test]
fn nn_refuses_null_even_by_omission() {
    let mut record = Record::new("1,AA,1,A\n1,NN,1,A,NC,NN");
    assert_eq!(code(record.update("AA.", b"A")), (52, 0));
    assert_eq!(code(record.with("NN.", "'_'").with("AA.", "'A'").update("NNS.", &[0xFF; 2])), (52, 0));
}

#[test]
fn an_unknown_date_makes_an_nc_field_null() {
    let record = Record::new("1,DA,8,U,NC,DT=E(DATE)\n1,UX,8,F,NC,DT=E(UNIXTIME)");
    record.clone().with("DA,UX,1.", "'00000000' 00").reads("DAS,UXS.", "FF FF 00 00");
    record.clone().with("UX,8,U,E(DATE).", "'00000000'").reads("UXS.", "FF FF");
    let mut loaded = record.clone();
    assert_eq!(loaded.edit(|editor, layout, _| Ok(editor.set(layout, 0, 0, 0, &[])?)), Ok(()));
    loaded.reads("DAS.", "FF FF");
    record.with("UX,8,U,E(DATE).", "'19700101'").reads("UXS,UX,1.", "00 00 00");
}

#[test]
fn the_daylight_offset_settles_the_hour_that_comes_twice() {
    let berlin = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").expect("a sound rule");
    let record = Record::new("1,TZ,14,U,DT=E(DATETIME),TZ");
    let (local, utc) = (
        record.encoding.clone().with_time_zone(berlin),
        record.encoding.clone().with_time_zone(TimeZone::UTC),
    );
    for (offset, expected) in [("10 0E", "'20241027003000'"), ("00 00", "'20241027013000'")] {
        let record =
            record.clone().encoded(local.clone()).with("TZ,TZD.", &format!("'20241027023000' {offset}"));
        record.reads("TZD.", offset);
        record.encoded(utc.clone()).reads("TZ.", expected);
    }
}

#[test]
fn only_fi_holds_a_value_to_its_standard_length() {
    let mut record = Record::new("1,AA,2,A\n1,AF,2,A,FI\n1,UF,2,U,FI\n1,BF,1,B,FI")
        .with("AA,5,AF,5,UF,4.", "'ABCDEAB___0099'");
    record.reads("AA,0,AF,UF.", "06 'ABCDEAB99'");
    for (format, buffer) in [("AF,3.", "'ABC'"), ("UF,3.", "'100'"), ("BF,2.", "00 01")] {
        assert_eq!(code(record.update(format, &bytes(buffer))).0, 55, "{format}");
    }
    assert_eq!(
        code(record.edit(|editor, layout, _| Ok(editor.set(layout, 2, 0, 0, &[0x10, 0x0F])?))),
        (55, 0)
    );
    assert_eq!(code(record.edit(|editor, layout, _| Ok(editor.set(layout, 0, 1, 0, b"A")?))), (41, 6));
}

#[test]
fn a_record_cannot_outgrow_the_limit() {
    let mut record = Record::new("1,PG,PE\n2,PA,253,A,FI\n2,MF,253,A,MU,FI");
    assert_eq!(code(record.update("PA65534,1.", b"A")), (49, 0));
    assert_eq!(code(record.update("MF1-9(65534),1.", b"123456789")), (49, 0));
}

#[test]
fn several_plans_share_one_update_but_no_value() {
    let both = |formats: [&str; 2]| {
        let mut record = Record::isn_one();
        let plans = formats.map(|format| record.update_plan(format).expect("sound"));
        record.edit(|editor, _, lobs| {
            plans.iter().try_for_each(|plan| plan.apply(editor, b"Z", lobs, None).map(drop))
        })?;
        record.read("AA,2,AC,2.")
    };
    assert_eq!(both(["AC,1.", "AA,1."]), Ok(bytes("'Z_Z_'")));
    assert_eq!(code(both(["AA,1.", "AA,1."])), (44, 1));
}

const SYSTEM: &str = "1,AA,1,A,NU\n1,AB,1,A,NU\n1,TC,14,U,SY=TIME,CR,DT=E(DATETIME)
    1,TU,8,F,MU,SY=TIME,DT=E(UNIXTIME)\n1,US,3,A,SY=OPUSER";

fn update_at(
    record: &mut Record,
    second: i64,
    format: &str,
    buffer: &str,
    prepare: fn(&mut RecordEditor, &nucleus_datastore::Layout),
) -> Result<(), Fault> {
    let plan = record.update_plan(format)?;
    let values = SystemValues {
        time_micros: second * 1_000_000,
        op_user: b"PAYROLL",
        max_values: 3,
        ..Default::default()
    };
    record.edit(|editor, layout, lobs| {
        prepare(editor, layout);
        plan.apply(editor, &bytes(buffer), lobs, None)?;
        Ok(editor.set_system_fields(layout, &values)?)
    })
}

#[test]
fn system_fields_ignore_the_caller_and_keep_a_history() {
    let mut record = Record::new(SYSTEM);
    for second in 1..=4 {
        assert_eq!(update_at(&mut record, second, "US,TU,1,AA.", "'BOB' 63 'A'", |_, _| ()), Ok(()));
    }
    record.reads("TC,TU1-N,1,US,AA.", "'19700101000001' 04 03 02 'PAYA'");
    assert_eq!(update_at(&mut record, 5, "AB.", "'B'", RecordEditor::clear_all), Ok(()));
    record.reads("TC,TU1-N,1,AA,AB.", "'19700101000001' 05 04 03 '_B'");
}

#[test]
fn option_t_wants_the_stored_timestamp() {
    let mut record = Record::new(SYSTEM);
    assert_eq!(update_at(&mut record, 7, ".", "", |_, _| ()), Ok(()));
    assert_eq!(
        update_at(&mut record, 8, "TU1,1,AA.", "07 'A'", |editor, _| editor.check_timestamp()),
        Ok(())
    );
    assert_eq!(
        code(update_at(&mut record, 9, "TU1,1,AA.", "07 'B'", |editor, _| editor.check_timestamp())),
        (144, 1)
    );
    let has_timestamp = |format| record.update_plan(format).expect("sound").has_timestamp();
    assert_eq!([has_timestamp("TU1."), has_timestamp("TC,AA.")], [true, false]);
}

#[test]
fn an_update_lists_what_it_may_have_changed() {
    let record = Record::new(&format!("{FILE_ONE}\n1,US,3,A,SY=OPUSER")).with("AA,1.", "'A'");
    let (mut editor, mut lobs) = (RecordEditor::new(), MemoryLobs::default());
    editor.load(&record.layout, Some(record.stored())).expect("sound");
    record
        .update_plan("MF1-2,1,BC4,1,AC,1.")
        .expect("sound")
        .apply(&mut editor, b"ABCD", &mut lobs, None)
        .expect("sound");
    editor.set_system_fields(&record.layout, &SystemValues::default()).expect("sound");
    editor.finish(&record.layout, &mut lobs, &mut Vec::new()).expect("sound");
    let names: Vec<_> = editor.changed_fields(&record.layout).iter().map(|name| name.as_str()).collect();
    assert_eq!(names, ["AC", "MF", "BA", "BB", "BC", "US"]);
}
