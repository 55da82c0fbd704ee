//! Search terms, with and without an inverted list.

use nucleus_buffers::Dialect;

use super::*;

const FDT: &str = "1,GA 2,AA,8,A,DE,NU 2,AB,2,P,DE,NU 1,AC,20,A,NU 1,MF,3,A,MU,DE,NU 1,GB,PE 2,BA,1,B,DE,NU 2,BB,5,P,NU \
    2,BN,1,A,NC 1,NF,2,F,NC,DE 1,LX,0,A,LA,NU,DE 1,L1,0,A,LB,NV,NB,NU 1,DA,8,U,NU,DE,DT=E(DATE) 1,GF,4,G,DE";

/// The test file, and the same without descriptors.
fn files() -> [File; 2] {
    [FDT.to_owned(), FDT.replace(",DE", "")].map(|fdt| {
        File::new(&fdt).little_endian().holding(&[
            "AA=K1;AB=25;MF(1)=ABC;MF(2)=DEF;BA1=1;BA2=2;BN1=X;AC=HELLO;LX=HI;DA=#02 00 81 23 1F;GF=0.5",
            "AA=K2;AB=30;MF(1)=DEF;BA1=2;BN1=X;NF=0;GF=-2",
            "AA=K3;AB=-5;NF=7",
        ])
    })
}

#[test]
fn terms_find_the_same_with_and_without_a_descriptor() {
    for file in files() {
        file.assert_finds(&[
            ("AA,2.", "'K2'", &[2]),
            ("AA,1.", "'K'", &[]),
            ("AB,3,U.", "'025'", &[1]),
            ("AB,GT.", "00 0C", &[1, 2]),
            ("AB,S,AB.", "00 5D 02 5C", &[1, 3]),
            ("AB,GT,S,AB,LE.", "02 5C 03 0C", &[2]),
            ("AB,S,AB,N,AB.", "00 5D 03 0C 02 5C", &[2, 3]),
            ("AA,2,O,AA,2.", "'K1K3'", &[1, 3]),
            ("MF.", "'DEF'", &[1, 2]),
            ("MF,NE.", "'DEF'", &[1]),
            ("MF,S,MF,N,MF.", "'AAAZZZDEF'", &[1]),
            ("BA.", "02", &[1, 2]),
            ("BA1.", "02", &[2]),
            ("BA2,GE.", "00", &[1]),
            ("AC,5.", "'HELLO'", &[1]),
            ("NFS.", "FF FF", &[1]),
            ("NFS.", "00 00", &[2, 3]),
            ("NFS,NE.", "00 00", &[1]),
            ("BNS.", "FF FF", &[1, 3]),
            ("NF.", "00 00", &[2]),
            ("NF,NE.", "07 00", &[2]),
            // Prefixes, padding, masks, and numbers that the field could not hold.
            ("AA,0.", "03 'K3'", &[3]),
            ("LX.", "04 00 'HI'", &[1]),
            ("AA,4,S,AA,4.", "'K' 00 00 00 'K' FF FF FF", &[1, 2, 3]),
            ("AA,4,S,AA,4.", "'K2' 00 00 'K2' FF FF", &[2]),
            ("DA,4,P,E(NATDATE).", "07 33 77 1C", &[1]),
            ("DA,14,U,E(DATETIME),GE.", "'20081231000000'", &[1]),
            ("AB,9,U,LT.", "'999999999'", &[1, 2, 3]),
            ("AB,20,B,LT.", &"FF ".repeat(20), &[1, 2, 3]),
            ("BA,1,P,GT.", "1D", &[1, 2]),
            ("BA,1,P.", "1D", &[]),
            ("NF,21,U,GT.", "'99999999999999999999' 79", &[2, 3]),
            ("GF,LT.", "00 00 00 80", &[2]),
            ("GF,8.", "00 00 00 00 00 00 E0 3F", &[1]),
            ("GF,8,LT.", "00 00 00 00 00 00 E0 7F", &[1, 2, 3]),
        ]);
    }
}

#[test]
fn bad_terms_and_values_get_their_responses() {
    for file in files() {
        for (search, values, response) in [
            ("ZZ.", "", 61),
            ("GA.", "", 61),
            ("L1.", "", 61),
            ("MF1.", "", 61),
            ("AAS.", "", 61),
            ("AB,16.", "", 61),
            ("AB,8,U,E(DATE).", "", 61),
            ("AA,4,P.", "", 55),
            ("AA.", "'K1'", 62),
            ("AA,0.", "09 'K1'", 62),
            ("AB.", "1A 2C", 52),
            ("NFS.", "01 00", 52),
        ] {
            assert_eq!(file.search(search, &bytes(values)), Err((response, 0)), "{search}");
        }
    }
}

#[test]
fn only_a_mainframe_nondescriptor_matches_a_suppressed_null() {
    for (mut file, on_mainframe) in files().into_iter().zip([&[][..], &[2, 3]]) {
        file.assert_finds(&[("LX,1.", "20", &[])]);
        file.encoding = file.encoding.with_dialect(Dialect::Mainframe);
        file.assert_finds(&[("LX,1.", "20", on_mainframe), ("NF.", "00 00", &[2])]);
    }
}

#[test]
fn trailing_blanks_count_only_with_nb() {
    let file =
        File::new("1,NB,0,A,NB,NU,DE").holding(&["NB=#'x '", "NB=#'x' 00", "NB=x", "NB=#'x' 01 00", "NB=x0"]);
    assert_eq!(file.sequence("NB"), [3, 2, 4, 1, 5]);
    file.assert_finds(&[("NB,1.", "'x'", &[3]), ("NB,2.", "'x '", &[1])]);
}

#[test]
fn records_sort_by_their_lowest_value_with_nulls_as_empty_values() {
    let file = File::new("1,AA,2,P,NC 1,MF,1,A,MU,NU 1,GP,PE 2,PA,1,U,NU SX=AA(1,1),PA(1,1) PH=PHON(MF)")
        .holding(&["AA=3;MF(1)=Z;MF(2)=B;PA1=5", "MF(1)=C;PA1=9;PA3=1", "AA=-1;PA1=7"]);
    for (name, expected) in [("AA", [3, 2, 1]), ("MF", [3, 1, 2]), ("PA", [2, 1, 3]), ("SX", [2, 3, 1])] {
        let (mut reader, mut isns) = (file.reader(name).unwrap(), [1, 2, 3]);
        isns.sort_by_key(|&isn| {
            let mut key = Vec::new();
            reader.lowest(&file.records[isn - 1], Isn::MIN, &mut key).unwrap();
            key
        });
        assert_eq!(isns, expected, "{name}");
    }
    assert!(["GP", "PH", "ZZ"].iter().all(|name| file.reader(name).is_none()));
}

#[test]
fn keys_carry_over_to_fields_of_other_files() {
    let here = File::new("1,AA,4,A,MU 1,AB,4,P").holding(&["AA(1)=b1;AA(2)=b1;AB=300"]);
    let there = File::new(";@ORDER=EBCDIC 1,TA,9,A,DE 1,TB,2,B,DE").holding(&["TA=b1;TB=300"]);
    for (from, to) in [("AA", "TA"), ("AB", "TB")] {
        let (mut from, mut to) = (here.reader(from).unwrap(), there.reader(to).unwrap());
        let keys: Vec<_> = from.keys(&here.records[0], Isn::MIN).unwrap().map(<[u8]>::to_vec).collect();
        let list = there.list(to.descriptor().unwrap()).unwrap();
        assert!(to.is_comparable(&from) && keys.len() == 1);
        assert_eq!(to.adopt(&from, &keys[0]).unwrap(), list[0].0);
    }
    assert!(!there.reader("TA").unwrap().is_comparable(&here.reader("AB").unwrap()));
}

#[test]
fn damaged_records_and_stray_bytes_never_panic() {
    let derived = "S1=AB(2,2) S2=AA(1,2),BB(1,5),MF(1,1) S3,U=DA(1,4),DA(5,8) S4=NF(1,1),BA(1,1) S5=DA(2,7) PH=PHON(AC)";
    let file = File::new(&format!("{FDT} {derived}")).ebcdic();
    let [sound, _] = files();
    let names = file.descriptors.list().iter().map(|descriptor| format!("{}.", descriptor.name));
    let compile = |text: String| {
        let from = SearchBuffer::parse(text.as_bytes()).unwrap().single_interval().unwrap().from;
        (
            SearchTerm::compile(&file.layout, &file.descriptors, &from, &file.encoding).unwrap(),
            file.plan(&text).ok(),
        )
    };
    let subjects: Vec<_> = names.map(compile).collect();
    let (mut rng, mut refused) = (fastrand::Rng::with_seed(86), 0);
    for _ in 0..3000 {
        let mut noise = sound.records[0].clone();
        for _ in 0..3 {
            let at = rng.usize(..noise.len());
            noise[at] = rng.u8(..);
        }
        refused += usize::from(file.descriptors.keys(&noise, Isn::MIN, None, &mut Keys::new()).is_err());
        let tail = &noise[rng.usize(..noise.len())..];
        for (term, plan) in &subjects {
            let _ = term.matches(&noise, &KeyRanges::all());
            let _ = term.key(tail, &mut 0, &mut Vec::new());
            let _ = plan.as_ref().map(|plan| plan.write(tail, &mut [0; 40]));
        }
    }
    assert!((1..3000).contains(&refused));
}
