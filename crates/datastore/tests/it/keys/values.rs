//! The format buffer of L9.

use super::*;

fn file() -> File {
    let fdt = "1,AA,4,A,DE 1,AB,2,P,DE 1,AC,1,A 1,VA,0,A,DE 1,LA,0,A,LA,DE 1,L1,0,A,LB 1,MF,1,A,MU,DE \
        1,TS,14,U,DE,NU,DT=E(DATETIME),TZ PH=PHON(AA) HY,1,A=HYPER(1,AA) SF,FIELD=AA(1,1)";
    let exits = Exits::new()
        .with_hyper(1, |_: &nucleus_datastore::HyperCall<'_>, _: &mut nucleus_datastore::HyperValues<'_>| {
            Ok(())
        });
    File::with(fdt, &exits, 2016)
        .holding(&["AA=AB;AB=20;VA=XY;LA=XYZ;MF(1)=M;TS=#02 02 40 70 11 20 00 0F", "AB=-3"])
}

#[test]
fn values_are_converted_like_those_of_a_read() {
    let file = file();
    file.assert_entries("AB,3,U.", &["'00' 73", "'020'"]);
    file.assert_entries("AA,1.", &["20", "'A'"]);
    file.assert_entries("VA.", &["02 20", "03 'XY'"]);
    file.assert_entries("MF3.", &["'M'"]);
    assert_eq!(file.entries("AB,1,U."), Err((55, 0)));
    assert_eq!(
        file.plan("AA.").unwrap().write(&file.list(0).unwrap()[0].0, &mut [0; 3]).map_err(code),
        Err((53, 0))
    );
    file.ebcdic().assert_entries("AB,2,U.", &["F0 D3", "F2 F0"]);
}

#[test]
fn option_i_puts_the_length_first() {
    let file = file();
    for (format, expected) in
        [("AA.", "00 'AB  '"), ("AA,2.", "02 'AB'"), ("VA.", "02 'XY'"), ("LA.", "03 'XYZ'")]
    {
        let (plan, mut out) = (file.plan(format).unwrap(), [0; 8]);
        let used = plan.write_with_length(&file.list(plan.descriptor()).unwrap()[1].0, &mut out).unwrap();
        assert_eq!(out[..used], bytes(expected), "{format}");
    }
}

#[test]
fn a_time_comes_in_the_users_zone_with_its_daylight_offset() {
    let mut file = file();
    assert_eq!(file.entries("TS."), Err((55, 30)));
    let berlin = nucleus_buffers::OpenBuffer::parse(b"TZ='Europe/Berlin'.").unwrap();
    file.encoding = berlin.apply(file.encoding);
    file.assert_entries("TS,TSD.", &["'20240701140000' 0E 10"]);
    file.assert_entries("TSD,2,F,TS,8,U,E(DATE).", &["0E 10 '20240701'"]);
    file.assert_finds(&[("TS.", "'20240701140000'", &[1])]);
}

#[test]
fn other_formats_are_refused() {
    let file = file();
    for (format, response) in [
        (".", (41, 5)),
        ("ZZ.", (41, 4)),
        ("AC.", (41, 7)),
        ("PH.", (41, 7)),
        ("HY.", (41, 7)),
        ("SF.", (41, 7)),
        ("L1.", (41, 10)),
        ("LAL.", (41, 10)),
        ("LA,*.", (41, 10)),
        ("AA,AAD.", (41, 18)),
        ("TS,TSD,4.", (41, 22)),
        ("AA,AB.", (44, 5)),
        ("AA,2X.", (44, 5)),
        ("MFC.", (44, 5)),
        ("C.", (44, 5)),
        ("AA,4,P.", (55, 0)),
    ] {
        assert_eq!(file.plan(format).err(), Some(response), "{format}");
    }
}
