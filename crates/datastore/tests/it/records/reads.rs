//! The format buffer language in reads.

use nucleus_acb::{Architecture, BufferKind, ByteOrder};
use nucleus_buffers::{Dialect, Encoding, WideEncoding};

use super::{FILE_ONE, Record, bytes, code};

#[test]
fn worked_examples() {
    let record = Record::isn_one();
    for (format, expected) in [
        ("GA.", "'K1______' 02 5C"),
        ("AA-AC.", "'K1______' 02 5C 'HELLO_______________'"),
        ("AB,3,U,AB,2,F,AB,4,A.", "'025' 19 00 '25__'"),
        ("AC,3,2X,'=',AA,0.", "'HEL__=' 03 'K1'"),
        ("MFC,MF1-3.", "02 'ABCDEF___'"),
        ("MFC,4,B,MF1-N,2.", "02 00 00 00 'ABDE'"),
        ("MFN,MF1.", "'DEFABC'"),
        ("MF,MF.", "'ABCDEF'"),
        ("GBC,GB2.", "02 02 00 00 00 00 7D 'Y_________'"),
        ("BA1-3,BB1-N,3,U.", "01 02 00 '500' 30 30 77"),
        ("CB2C,CB1(2),1.", "01 'V'"),
        ("CB1-N(1-N),1.", "'UVW'"),
        ("CB1-3C,1,B,CB1-2(1-2),1.", "02 01 00 'UVW_'"),
        ("NFS,NF.", "FF FF 00 00"),
        ("LX.", "04 00 'HI'"),
        ("LXL,LX,*.", "02 00 00 00 'HI'"),
        ("L1.", "0E 00 00 00 '0123456789'"),
        ("L1L,4,L1(9,4).", "0A 00 00 00 '89__'"),
        ("BB2,6,E7,BB1,7,E9.", "'_0.07-**5.00_'"),
        ("DA,4,P,E(NATDATE).", "07 33 77 1C"),
        ("DA,14,U,E(DATETIME).", "'20081231000000'"),
        ("(AB<0)AB,(AB=25,30)AA,2.", "'K1'"),
    ] {
        record.reads(format, expected);
    }
    assert_eq!(code(record.read("AB,1,U.")), (55, 0));
    assert_eq!(code(record.read("NF.")), (55, 10));
    record.reads("NF,2,F.", "00 00");
    let mainframe = record.encoded(Encoding::default().with_dialect(Dialect::Mainframe));
    assert_eq!(code(mainframe.read("NF,2,F.")), (55, 10));
    Record::new(FILE_ONE).with("AB.", "00 5D").reads("(AB<0)AB,(AB=25,30)AA,2.", "00 5D");
}

#[test]
fn more_forms() {
    let record = Record::isn_one();
    for (format, expected) in [
        (".", ""),
        ("DA,3X,AC,2,'x',AB,AA,1.", "'20081231___HEx' 02 5C 'K'"),
        ("BAC,GCC,2,CB1,1,CBN(N),1,CB1(N),1,CB9(N),1.", "02 02 00 'UWV_'"),
        ("MF2,MF,MF2-N.", "'DEF___DEF'"),
        ("GB1-N.", "01 00 00 00 50 0C 'X_________' 02 00 00 00 00 7D 'Y_________'"),
        ("NF,NFS.", "00 00 FF FF"),
        ("L1(0,2),L1(*,3),L1(20,1).", "'01012_'"),
    ] {
        record.reads(format, expected);
    }
    Record::new(FILE_ONE).reads("AA,0,AB,0,U,LX,L1,L1L.", "02 20 02 30 03 00 20 04 00 00 00 00 00 00 00");
}

#[test]
fn formats_that_do_not_suit_the_file() {
    let record = Record::new(&format!("{FILE_ONE}\n1,TZ,14,U,DT=E(DATETIME),TZ\nPH=PHON(AA)"));
    for (format, expected) in [
        ("AA", (40, 1)),
        ("AA;AB.", (40, 10)),
        ("'',AA.", (40, 4)),
        ("AB,4,E16.", (40, 9)),
        ("0X,AA.", (41, 1)),
        ("AC-AA.", (41, 2)),
        ("AAS.", (41, 3)),
        ("(AA=5)AB.", (41, 3)),
        ("ZZ.", (41, 4)),
        ("GA-AC.", (41, 4)),
        ("GA,10.", (41, 4)),
        ("AA1.", (41, 6)),
        ("AAC.", (41, 6)),
        ("BA.", (41, 6)),
        ("GB.", (41, 6)),
        ("GC1.", (41, 6)),
        ("CBC.", (41, 6)),
        ("MF1(1).", (41, 6)),
        ("AA-NF.", (41, 6)),
        ("(MF='A')AB.", (41, 6)),
        ("AAL.", (41, 11)),
        ("AA,*.", (41, 11)),
        ("NF-DA.", (41, 12)),
        ("MFC,*.", (41, 13)),
        ("NFS,*.", (41, 15)),
        ("GAL.", (41, 16)),
        ("LXL,*.", (41, 17)),
        ("DAD.", (41, 18)),
        ("TZD,*.", (41, 20)),
        ("GAD.", (41, 21)),
        ("TZD,4,F.", (41, 22)),
        ("LXL,2.", (41, 23)),
        ("PH.", (41, 24)),
        ("AB,8,U,E(DATE).", (41, 30)),
        ("AA(1,2).", (41, 32)),
        ("L1(*,1),L1(*,1).", (41, 33)),
        ("L1(5,3,3).", (41, 35)),
        ("L1(2147483647,1).", (41, 35)),
        ("AB,3,F.", (44, 6)),
        ("AA,4,P,ZZ.", (41, 4)),
        ("TZ.", (55, 30)),
    ] {
        assert_eq!(code(record.read(format)), expected, "{format}");
    }
    assert_eq!(code(record.read_plan("AA,4,P.")).0, 55);
}

#[test]
fn a_fault_names_field_buffer_and_offset() {
    let record = Record::isn_one();
    let place = |format, room| {
        let fault = record.read_into(format, room, None).expect_err("a refusal");
        let name = fault.field_name().expect("a field").to_string();
        (fault.response().0, fault.subcode(), name, fault.buffer().expect("a buffer"), fault.offset())
    };
    assert_eq!(place("AA,ZZ.", 99), (41, 4, "ZZ".into(), BufferKind::Format, 3));
    assert_eq!(place("AA,AB,1,U.", 99), (55, 0, "AB".into(), BufferKind::Record, 8));
    assert_eq!(place("AA,AB.", 9), (53, 0, "AB".into(), BufferKind::Record, 8));
    assert_eq!(place("AB,AC,0.", 5), (53, 1, "AC".into(), BufferKind::Record, 2));
    assert_eq!(place("GA.", 9), (53, 3, "GA".into(), BufferKind::Record, 0));
    assert_eq!(place("L1,*,AA,1.", 9), (53, 4, "L1".into(), BufferKind::Record, 0));
    assert_eq!(place("MF1-N.", 5), (53, 0, "MF".into(), BufferKind::Record, 3));
}

#[test]
fn a_bare_value_at_the_end_is_cut_to_fit() {
    assert_eq!(Record::isn_one().read_into("L1L,L1,*.", 7, None), Ok(bytes("0A 00 00 00 '012'")));
}

#[test]
fn an_empty_list_gives_one_null_value_on_the_mainframe_only() {
    let format = "MFC,MF1-N,BA1-N,CB1-N(1-N),1,MFN.";
    let record = Record::new(FILE_ONE);
    record.reads(format, "00 '___'");
    record
        .encoded(Encoding::default().with_dialect(Dialect::Mainframe))
        .reads(format, "00 '___' 00 '_' '___'");
}

#[test]
fn the_mainframe_wants_an_index_on_long_values() {
    let record = Record::new("1,LM,0,A,LB,MU,NU").with("LM1-2,1.", "'AB'");
    record.reads("LM1-N,1.", "'AB'");
    let record = record.encoded(Encoding::default().with_dialect(Dialect::Mainframe));
    assert_eq!([code(record.read("LM1-N.")), code(record.read("LM."))], [(41, 9); 2]);
}

#[test]
fn an_ebcdic_caller_gets_its_own_blanks_literals_and_byte_order() {
    let record = Record::isn_one().encoded(Encoding::default().with_architecture(Architecture::MAINFRAME));
    record.reads("AA,3,1X,'A',AB,2,U.", "D2 F1 40 40 C1 F2 F5");
    record.reads("MFC,2,LXL,LX,L1(10,2).", "00 02 00 00 00 02 00 04 C8 C9 39 40");
}

#[test]
fn the_length_of_wide_text_is_that_of_the_callers_encoding() {
    let text = "é€".repeat(20_000);
    let mut record = Record::new("1,WL,0,W,LB,NU");
    assert_eq!(record.update("WL,100000.", text.as_bytes()), Ok(100_000));
    let wide = WideEncoding::from_name("UTF-16BE").expect("a known name");
    let record = record.encoded(Encoding::default().with_byte_order(ByteOrder::Big).with_wide(wide));
    record.reads("WLL,WL,4.", "00 01 38 80 00 E9 20 AC");
    let whole: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    assert_eq!(record.read_into("WL,*.", 80_000, None), Ok(whole));
    assert_eq!(code(record.read("WL(1,2).")), (55, 6));
}

#[test]
fn selection_criteria() {
    let record = Record::isn_one();
    record.reads("(AA='K2')AB,(AA>'K')AC,1.", "'H'");
    record.reads("(AB NE 25)AB,(AB GE 26)AB,(AB LE 25)'y'.", "'y'");
    assert_eq!(code(record.read("(AB>25)AA.")), (58, 0));
    assert_eq!(code(record.read("(NF=0)AA.")), (58, 0));
    assert_eq!(code(Record::new(FILE_ONE).read("(AB=0)AA.")), (58, 0));
    Record::new("1,AB,2,P\n1,GG,8,G").reads("(GG>0)'n',(AB=0)'y'.", "'y'");
}

#[test]
fn derived_values() {
    let fdt = "1,LN,10,A,NU\n1,ID,4,B,NU\n1,AG,3,U\n1,FN,5,A,MU,NU\n1,PG,PE\n2,CU,3,A,NU\n2,SA,3,P,NU
        S1=LN(1,3),ID(1,2),AG(2,3)\nS2=LN(1,2),FN(1,1)\nS3=CU(1,3),SA(1,4)\nS4=AG(1,2),ID(1,1)\nS5=AG(2,3)";
    let record = Record::new(fdt).with("LN,2,ID,AG,FN1-2,3,PG1.", "'LI' 03 02 01 00 '047ANNBO_EUR' 00 10 0C");
    record.reads("S1,S5.", "4C 49 20 03 02 30 34 '04'");
    record.reads("S2C,S21-N,S2,3,A.", "02 'LIALIBLIA'");
    record.reads("S3C,S31.", "01 45 55 52 00 00 10 0C");
    record.reads("S4,S4,3,A.", "03 37 34 34 37 03");
    assert_eq!(code(record.update_plan("S1.")), (44, 1));
}

#[test]
fn a_plan_knows_the_fields_it_reveals() {
    let record = Record::new(&format!("{FILE_ONE}\nS1=AC(1,2),DA(1,2)"));
    let names = |format| {
        record.read_plan(format).expect("sound").fields().iter().map(|it| it.to_string()).collect::<String>()
    };
    assert_eq!(names("(NF=1)S1,GA,1X."), "AAABACNFDA");
    assert_eq!(names("C."), "AAABACMFBABBBCCACBNFLXL1DA");
    assert_eq!(names("."), "");
}

#[test]
fn huge_ranges_are_refused_at_once() {
    let record = Record::isn_one();
    assert_eq!(code(record.read("CB1-65534(1-65534).")), (53, 0));
    assert_eq!(code(record.clone().update("CB1-65534(1-65534).", b"short")), (53, 0));
    let bare = Record::new("1,PG,PE\n2,LM,0,A,LA,MU,NU");
    assert_eq!(code(bare.read("LM1-65534(1-65534),*.")), (42, 0));
}

#[test]
fn all_65534_values_read_backwards_one_by_one() {
    let values: Vec<u8> = (1..=65_534_u16).flat_map(u16::to_le_bytes).collect();
    let mut record = Record::new("1,PG,PE\n2,MB,2,B,MU");
    assert_eq!(record.update("MB2(1-65534).", &values), Ok(values.len()));
    let format = (1..=65_534).rev().map(|index| format!("MB2({index})")).collect::<Vec<_>>().join(",") + ".";
    let backwards: Vec<u8> = values.rchunks(2).flatten().copied().collect();
    assert!(record.read_into(&format, values.len(), None) == Ok(backwards));
    record.reads("MB1-2C,2.", "00 00 FE FF");
    assert_eq!(code(record.read("MB2C.")), (55, 9));
    assert_eq!(code(record.update("MB2(N).", &[1, 0])), (45, 0));
}
