//! Sub- and superdescriptors, and which values make index entries.

use nucleus_buffers::Dialect;
use nucleus_datastore::{DescriptorSet, Keys};

use super::*;

const PARENTS: &str = "1,LN,10,A,NU 1,ID,4,B,NU 1,AG,3,U 1,PK,4,P,NU 1,FN,5,A,MU,NU 1,GP,PE 2,CU,3,A,NU 2,SA,3,P,NU \
    2,BO,1,A,MU,NU 1,FX,2,F 1,HF,2,B,HF 1,NC,2,A,NC 1,NV,2,A,NV 1,WI,6,W 1,AU,2,U 1,AV,2,U";
const MIXED: &str = "SX=LN(1,3),ID(1,2),AG(2,3)";

fn file(definition: &str, records: &[&str]) -> File {
    File::new(&format!("{PARENTS} {definition}")).holding(records)
}

#[test]
fn values_follow_from_their_parents() {
    let rows: &[(&str, &str, &[&str])] = &[
        ("SX=LN(7,9)", "LN=MILLER", &[]),
        ("SX=AG(2,3)", "AG=47", &["30 34"]),
        ("SX=PK(1,2)", "PK=-1234567", &["56 7D"]),
        ("SX=PK(3,4)", "PK=-1234567", &["01 23 4D"]),
        (MIXED, "LN=LI;ID=#01 02 03;AG=47", &["4C 49 20 02 03 30 34"]),
        (MIXED, "LN=LI;ID=0;AG=47", &[]),
        (MIXED, "LN=LI;ID=#01 00 00 00;AG=0", &["4C 49 20 00 00 30 30"]),
        ("SX=AG(1,2),ID(1,1)", "AG=47;ID=5", &["34 37 05"]),
        ("SX=LN(1,2),FN(1,1)", "LN=LI;FN(1)=ANN;FN(2)=BO;FN(3)=AL", &["'LIA'", "'LIB'"]),
        ("SX=CU(1,3),SA(1,4)", "CU1=EUR;SA1=100;CU2=USD;SA2=0", &["45 55 52 00 00 10 0C 01"]),
        // Signs, and ranges beyond the standard length.
        ("SX=AG(2,3)", "AG=-47", &["30 74"]),
        ("SX=AG(2,3)", "AG=-7", &["30 30"]),
        ("SX=FX(1,2)", "FX=-2", &["FF FE"]),
        ("SX=FX(2,3)", "FX=-2", &["00 FF"]),
        ("SX=LN(9,12),PK(1,5)", "LN=ABCDEFGHIJ;PK=-1", &["'IJ  ' 00 00 00 00 1D"]),
        ("SX,U=AU(1,2),AV(1,2)", "AU=19;AV=-5", &["'190' 75"]),
        ("SX,A=AU(1,2),AV(1,2)", "AU=19;AV=5", &["'1905'"]),
        // Nulls.
        ("SX=PK(3,4)", "PK=-1", &[]),
        ("SX=NC(2,2)", "NC=A", &["20"]),
        ("SX=NC(1,2),AG(1,1)", "AG=1", &[]),
        ("SX=NC(1,2),AG(1,1)", "NC=#;AG=1", &["'  1'"]),
        // MU and PE parents.
        ("SX=LN(1,2),FN(1,1)", "LN=LI", &[]),
        ("SX=FN(2,2),FN(1,1)", "FN(1)=AB;FN(2)=CD", &["'BA'", "'DC'"]),
        ("SX=LN(1,1),CU(1,1)", "LN=L;CU1=E;CU3=E", &["'LE' 01", "'LE' 03"]),
        (
            "SX=CU(1,1),BO(1,1)",
            "CU1=E;BO1(1)=X;BO1(2)=Y;BO2(1)=Z;CU3=U;CU4=V;BO4(1)=X",
            &["'EX' 01", "'EY' 01", "'VX' 04"],
        ),
        ("SX=CU(1,1),FN(1,1)", "FN(1)=A;FN(2)=B;CU1=E;CU3=U", &["'EA' 01", "'EB' 01", "'UA' 03", "'UB' 03"]),
        ("SX=CU(1,1),FN(1,1)", "FN(1)=A", &[]),
    ];
    for (definition, values, entries) in rows {
        let file = file(definition, &[values]);
        assert_eq!(
            file.entries("SX."),
            Ok(entries.iter().copied().map(bytes).collect()),
            "{definition} of {values}"
        );
        let periodic = usize::from(file.descriptors.list()[0].periodic);
        for entry in entries.iter().copied().map(bytes) {
            assert_eq!(
                file.search("SX.", &entry[..entry.len() - periodic]),
                Ok(vec![1]),
                "{definition} of {values}"
            );
        }
    }
}

/// Checks that the one record reads as `value` and is found by it.
#[track_caller]
fn assert_exchanged(file: &File, element: &str, value: &str) {
    file.assert_entries(element, &[value]);
    file.assert_finds(&[(element, value, &[1])]);
}

#[test]
fn a_little_endian_caller_sees_binary_parts_reversed() {
    let little = |definition, values| file(definition, &[values]).little_endian();
    assert_exchanged(&little(MIXED, "LN=LI;ID=#01 02 03;AG=47"), "SX.", "4C 49 20 03 02 30 34");
    assert_exchanged(&little("SX=LN(1,1),FX(1,2),HF(1,2)", "LN=L;FX=-2;HF=258"), "SX.", "'L' FE FF 01 02");
    let binary = little("SX=AG(1,2),ID(1,1)", "AG=47;ID=5");
    assert_exchanged(&binary, "SX.", "05 37 34");
    assert_exchanged(&binary, "SX,5.", "05 37 34 00 00");
    assert_exchanged(&binary, "SX,7,U.", "'3421957'");
    assert_exchanged(&little("SX=ID(1,2)", "ID=258"), "SX.", "02 01");
}

#[test]
fn numbers_requested_as_text_are_neither_converted_nor_reversed() {
    let little = |definition, values| file(definition, &[values]).little_endian();
    let leave = little("SX=AU(1,2),AV(1,2)", "AU=19;AV=5");
    assert_exchanged(&leave, "SX,4,A.", "'1905'");
    assert_exchanged(&leave, "SX,6,A.", "'1905  '");
    leave.assert_finds(&[("SX,2,A,GE,S,SX,2,A,LE.", "'19' '20'", &[1]), ("SX,2,A.", "'19'", &[])]);
    assert_exchanged(&little("SX=ID(1,2),FX(1,2)", "ID=258;FX=32"), "SX,4,A.", "01 02 00 20");
    assert_exchanged(&little("SX=ID(1,2)", "ID=288"), "SX,2,A.", "01 20");
    assert_exchanged(&little("SX=AG(2,3)", "AG=47"), "SX,2,A.", "'04'");
    assert_exchanged(&little("SX=LN(1,2),WI(1,3)", "LN=A;WI=éé"), "SX,5,A.", "'A ' C3 A9 C3");
}

#[test]
fn an_ebcdic_caller_sees_only_text_and_digits_translated() {
    for order in ["ASCII", "EBCDIC"] {
        let ebcdic =
            |definition: &str, values| file(&format!("{definition} ;@ORDER={order}"), &[values]).ebcdic();
        assert_exchanged(&ebcdic(MIXED, "LN=LI;ID=#41 20;AG=47"), "SX.", "D3 C9 40 41 20 F0 F4");
        assert_exchanged(&ebcdic("SX=AG(1,2),ID(1,1)", "AG=-47;ID=5"), "SX.", "F4 D7 05");
        assert_exchanged(
            &ebcdic("SX=LN(1,1),NV(1,2),PK(1,1)", "LN=A;NV=AB;PK=4"),
            "SX,6.",
            "C1 41 42 4C 40 40",
        );
        assert_exchanged(&ebcdic("SX=AG(1,2)", "AG=-47"), "SX,2,A.", "F4 D7");
        assert_exchanged(&ebcdic("SX=LN(1,2)", "LN=A"), "SX.", "C1 40");
        ebcdic("SX=LN(1,1),AG(1,2)", "LN=A;AG=47")
            .assert_finds(&[("SX.", "C1 F4 C7", &[1]), ("SX.", "C1 F4 D7", &[])]);
        ebcdic("SX=LN(1,1),WI(1,3)", "LN=A;WI=x").assert_finds(&[("SX,2,A.", "C1 78", &[1])]);
    }
}

#[test]
fn a_wide_superdescriptor_is_text_in_the_callers_encoding() {
    let mut file = file("SX,W=LN(1,2),WI(1,4)", &["LN=A;WI=é"]);
    assert_exchanged(&file, "SX.", "'A é  '");
    file.encoding = file.encoding.with_wide(nucleus_buffers::WideEncoding::Utf16(None));
    assert_exchanged(&file, "SX,8.", "00 41 00 20 00 E9 00 20");
}

#[test]
fn packed_signs_are_normalised_in_search_values() {
    let mut file = file("SX=LN(1,1),PK(1,2)", &["LN=A;PK=12", "LN=A;PK=-12"]);
    file.assert_finds(&[
        ("SX.", "'A' 01 2F", &[1]),
        ("SX.", "'A' 01 2A", &[1]),
        ("SX.", "'A' 01 2B", &[2]),
        ("SX,S,SX.", "'A' 00 00 'A' FF FF", &[1, 2]),
    ]);
    file.encoding = file.encoding.with_dialect(Dialect::Mainframe);
    file.assert_entries("SX.", &["'A' 01 2F", "'A' 01 2D"]);
}

#[test]
fn search_values_may_be_short_long_or_out_of_range() {
    file("SX=LN(1,2),NC(1,2)", &["LN=A;NC=#", "LN=A;NC=B"]).assert_finds(&[
        ("SX,1.", "'A'", &[1]),
        ("SX,0.", "04 'A B'", &[2]),
        ("SX,6.", "'A B   '", &[2]),
        ("SX,5,GE.", "'A B ' 00", &[2]),
        ("SX,5,GE.", "'A B !'", &[]),
    ]);
    file("SX=FX(1,1),HF(1,1)", &["", "FX=-1;HF=255"]).assert_finds(&[
        ("SX,1.", "00", &[1]),
        ("SX,3.", "01 FF FF", &[]),
        ("SX,3,LT.", "01 00 00", &[1, 2]),
        ("SX,1,F,GT.", "FF", &[1, 2]),
        ("SX,1,F,LE.", "FF", &[]),
    ]);
}

#[test]
fn a_superfield_is_searched_like_a_superdescriptor() {
    for option in ["", ",FIELD"] {
        let records = ["LN=A;CU1=X;CU2=Y", "LN=A;CU1=Y", "CU1=Y"];
        let mut file = file(&format!("SX{option}=LN(1,1),CU(1,1)"), &records);
        file.assert_finds(&[("SX.", "'AY'", &[1, 2]), ("SX2.", "'AY'", &[1]), ("SX.", "' Y'", &[])]);
        file.encoding = file.encoding.with_dialect(Dialect::Mainframe);
        file.assert_finds(&[("SX.", "' Y'", if option.is_empty() { &[] } else { &[3] })]);
    }
}

#[test]
fn nulls_and_repeats_decide_the_entries() {
    let file = File::new("1,AA,1,A,DE 1,AB,1,A,DE,NU 1,AC,1,A,DE,NC 1,MA,1,A,DE,MU 1,MB,1,A,DE,MU,NU 1,GP,PE 2,PA,1,U,DE 2,PB,1,U,DE,NU")
        .holding(&["", "AC=#;MA(1)=B;MA(3)=B;MB(1)=B;MB(2)=A;MB(3)=B;PA2=7;PB3=7"]);
    file.assert_entries("AA.", &["20", "20"]);
    file.assert_entries("AB.", &[]);
    file.assert_entries("AC.", &["20"]);
    file.assert_entries("MA.", &["20", "'B'"]);
    file.assert_entries("MB.", &["'A'", "'B'"]);
    file.assert_entries("PA.", &["'0' 01", "'0' 03", "'7' 02"]);
    file.assert_entries("PB.", &["'7' 03"]);
}

#[test]
fn uniqueness_counts_the_occurrence_unless_xi() {
    let file = File::new("1,GP,PE 2,UA,1,A,DE,UQ,NU 2,UB,1,A,DE,UQ,XI,NU").holding(&[
        "UA1=X;UB1=X",
        "UA1=X;UB1=X",
        "UA2=X;UB2=X",
        "UA1=Y;UB1=Y",
    ]);
    for (index, expected) in [(0, &[1, 2][..]), (1, &[1, 2, 3])] {
        let (descriptor, list) = (&file.descriptors.list()[index], file.list(index).unwrap());
        let rivals = descriptor.rivals(&list[0].0);
        assert!(descriptor.unique);
        assert_eq!(
            list.iter().filter(|(key, _)| rivals.contains(key)).map(|(_, isn)| *isn).collect::<Vec<_>>(),
            expected
        );
    }
}

#[test]
fn an_update_touches_only_the_descriptors_of_its_fields() {
    let file = File::new(
        "1,AA,1,A,DE 1,AB,1,A,MU,DE 1,AC,1,A 1,GP,PE 2,PA,1,A,DE 2,PB,1,A,DE,NU 2,PC,1,A SX=AC(1,1),AB(1,1)",
    );
    let affected = |name: &str| file.descriptors.affected_by(&[name.parse().unwrap()]);
    assert_eq!(affected("AC").iter().collect::<Vec<_>>(), [4]);
    assert_eq!(affected("PC").iter().collect::<Vec<_>>(), [2], "a new occurrence has a null PA");
    let set = affected("AB");
    assert_eq!(set, DescriptorSet::from_iter([1, 4]));
    let [before, after] = ["AA=X;AB(1)=A;AB(2)=B", "AA=Y;AB(1)=C;AB(2)=B"].map(|values| {
        let mut keys = Keys::new();
        file.descriptors.keys(&file.record(values), Isn::MIN, Some(&set), &mut keys).unwrap();
        keys
    });
    let last_letters = |from: &Keys, without: &Keys| -> Vec<_> {
        from.difference(without).map(|(index, key)| (index, key[key.len() - 2])).collect()
    };
    assert_eq!(last_letters(&before, &after), [(1, b'A'), (4, b'A')]);
    assert_eq!(last_letters(&after, &before), [(1, b'C'), (4, b'C')]);
    assert_eq!(DescriptorSet::from_iter([200, 0, 64, 63]).iter().collect::<Vec<_>>(), [0, 63, 64, 200]);
}

#[test]
fn long_values_give_56_unless_they_may_be_cut() {
    let long = |length| format!("LA={}", "x".repeat(length));
    let file = File::new("1,LA,0,A,LA,DE");
    assert_eq!(file.keys(&file.record(&long(1144)), 1).map(|keys| keys.len()), Ok(1));
    assert_eq!(file.keys(&file.record(&long(1145)), 1).map(|keys| keys.len()), Err((56, 0)));
    let small = File::with("1,LA,0,A,LA,DE", &Exits::new(), 96);
    assert_eq!(small.keys(&small.record(&long(96)), 1).map(|keys| keys.len()), Err((56, 0)));

    let cutting = File::new("1,LA,0,A,LA,DE,TR").holding(&[&long(1143), &long(1144), &long(3000)]);
    assert_eq!(
        cutting.entries("LA.").unwrap().iter().map(|value| value.len() - 2).collect::<Vec<_>>(),
        [1143, 1144, 1144]
    );
    assert_eq!(cutting.search("LA,2000.", &[b'x'; 2000]), Ok(vec![2, 3]));
    let wide = File::new("1,LA,0,W,LA,DE,TR").holding(&[&format!("LA=x{}", "é".repeat(600))]);
    assert_eq!(wide.entries("LA.").unwrap()[0][2..], *format!("x{}", "é".repeat(571)).as_bytes());
    let escaped = File::with("1,GP,PE 2,LA,0,A,LA,DE,TR", &Exits::new(), 96)
        .holding(&[&format!("LA1=#{}", "1F ".repeat(90))]);
    assert!((90..=96).contains(&escaped.list(0).unwrap()[0].0.len()));
}

#[test]
fn values_times_occurrences_are_bounded() {
    let file = File::new("1,MA,1,A,MU 1,GP,PE 2,PA,1,A SX=MA(1,1),PA(1,1)");
    assert_eq!(file.keys(&file.record("MA(5000)=A;PA5000=B"), 1).map(|keys| keys.len()), Err((49, 0)));
}
