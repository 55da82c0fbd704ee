//! The compressed form, byte for byte.

use super::{Record, bytes, code};

#[test]
fn worked_example() {
    let fdt = "1,AA,8,A\n1,AB,3,U,NU\n1,AC,4,A,NU\n1,AD,2,B,NU\n1,AE,2,A,FI\n1,MF,3,A,MU,NU
        1,GB,PE\n2,BA,1,B,NU\n2,BB,3,P,NU\n1,AZ,5,A,NU";
    let (format, raw) = (
        "AA-AE,MFC,MF1-2,GBC,GB1-2,AZ.",
        "'AB______012____' 00 00 'X_' 02 'A__BC_' 02 01 00 00 5D 00 00 00 7C '_____'",
    );
    let record = Record::new(fdt).with(format, raw);
    record.reads("C.", "03 41 42 03 01 2F C2 58 20 02 02 41 03 42 43 02 02 01 02 5D C1 02 7F");
    record.reads(format, raw);
    assert_eq!(code(record.read_into("C.", 22, None)), (53, 0));
}

#[test]
fn single_rules() {
    for (fdt, format, buffer, expected) in [
        ("1,AA,2,A\n1,AB,2,B\n1,AC,2,P\n1,AD,2,U\n1,AE,4,G", ".", "", "02 20 02 00 02 0F 02 0F 02 00"),
        ("1,AA,4,F\n1,AB,4,F", "AA,AB.", "7F FF FF FF 80 00 00 00", "03 FF 7F 03 00 80"),
        ("1,AA,4,G", "AA.", "00 00 80 3F", "03 3F 80"),
        ("1,AA,2,F,FI\n1,AB,3,P,FI\n1,AC,1,B,FI", "AA,AC.", "FF FF C5", "FF FF 00 00 0F C5"),
        ("1,AA,1,A,NC\n1,AB,1,A,NC\n1,AC,1,A,NC", "AB.", "'_'", "C1 02 20"),
        ("1,AA,0,A,NB,NC\n1,AB,0,A,NB,NU", "AA,AB.", "01 02 '_'", "01 02 20"),
        ("1,MA,1,A,MU,NU\n1,MB,1,A,MU\n1,PG,PE\n2,PA,1,A,NU", ".", "", "C1 00 00"),
        (
            "1,AA,1,A,NU\n1,PG,PE\n2,PA,1,A,NU\n1,AB,1,A,NU\n1,AC,1,A,NU",
            "PA3,AC.",
            "'PC'",
            "C1 03 C1 C1 02 'P' C1 02 'C'",
        ),
    ] {
        Record::new(fdt).with(format, buffer).reads("C.", expected);
    }
}

#[test]
fn long_lengths_counts_and_runs() {
    for (len, start) in [(126, "7F"), (127, "80 81"), (200, "80 CA"), (16_381, "BF FF")] {
        let text = format!("'{}'", "x".repeat(len));
        for option in ["LA", "LB"] {
            let record =
                Record::new(&format!("1,AA,0,A,{option}\n1,AB,1,A")).with(&format!("AA,{len}."), &text);
            record.reads("C.", &format!("{start} {text} 02 20"));
        }
    }
    let too_long = Record::new("1,AA,0,A,LB").with("AA(16382,1).", "'x'");
    assert_eq!(code(too_long.read("C.")), (55, 0));

    for (count, start) in [(191, "BF"), (192, "C0 02 00 C0"), (65_534, "C0 02 FF FE")] {
        let record = Record::new("1,MF,1,B,MU,FI").with(&format!("MF{count}."), "00");
        assert_eq!(record.stored(), [bytes(start), vec![0; count]].concat());
    }

    let fdt: String =
        ('F'..='M').flat_map(|a| ('0'..='9').map(move |b| format!("1,{a}{b},1,A,NU\n"))).collect();
    Record::new(&fdt).with("L3.", "'X'").reads("C.", "FF 02 'X'");
    Record::new(&fdt).with("L4.", "'X'").reads("C.", "FF C1 02 'X'");
}

#[test]
fn a_record_outlives_appended_and_widened_fields() {
    let old = Record::new("1,AA,2,A\n1,PG,PE\n2,PA,1,A,NU").with("AA,PA1.", "'ABP'");
    let fdt = "1,AA,3,A\n1,PG,PE\n2,PA,1,A,NU\n1,AF,1,A,FI\n1,MF,1,A,MU\n1,NC,1,A,NC\n1,PH,PE\n2,PB,1,A";
    let new = Record { stored: old.stored.clone(), ..Record::new(fdt) };
    assert!(new.layout.reads_records_of(&old.layout));
    new.reads("AA,PA1-N,AF,MFC,NCS,PHC.", "'AB_P_' 00 FF FF 00");
    new.with("PB1.", "'Q'").reads("C.", "03 'AB' 01 02 'P' 20 00 C1 01 02 'Q'");
    for other in
        ["1,AA,2,A\n1,PG,PE\n2,PA,1,A,NU\n2,PB,1,A,NU", "1,AA,2,A,FI\n1,PG,PE\n2,PA,1,A,NU", "1,AA,2,A"]
    {
        assert!(!Record::new(other).layout.reads_records_of(&old.layout), "{other}");
    }
}
