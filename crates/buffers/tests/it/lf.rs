use nucleus_acb::{Architecture, ByteOrder, Charset};
use nucleus_buffers::Fdt;
use nucleus_buffers::lf::{self, Layout};

use crate::{EVERYTHING, bytes};

const LITTLE: Architecture = Architecture { byte_order: ByteOrder::Little, charset: Charset::Ascii };

const SOURCE: &str = "1,AA,8,A,DE,UQ\n1,AO,6,A\n1,AE,20,A\n1,GB,PE\n2,BA,0,A,LA,NU\n\
                      S1=AO(1,4)\nS2=AO(1,6),AE(1,20)\nPH=PHON(AE)\nHY,4,P,NU=HYPER(7,AA,AO,AE,BA)";

fn reply(source: &str, layout: Layout, architecture: Architecture) -> Vec<u8> {
    lf::encode(&Fdt::parse(source).unwrap(), layout, 0x0102, architecture)
}

#[test]
fn layout_x() {
    let expected = bytes(
        r#"
        A8 00 00 00 00 00 09 00 02 01 00 00 00 00 00 00
        46 10 41 41 41 81 00 01 00 00 00 00 08 00 00 00
        "F" 10 "AOA" 02 00 01 00 00 00 00 06 00 00 00
        "F" 10 "AEA" 06 00 01 00 00 00 00 14 00 00 00
        "F" 10 "GB_" 08 00 01 00 00 00 00 00 00 00 00
        "F" 10 "BAA" 18 08 02 00 00 00 00 00 00 00 00
        53 10 53 31 41 80 04 00 00 01 41 4F 01 00 04 00
        54 18 53 32 41 80 1A 00 00 02 41 4F 01 00 06 00 41 45 01 00 14 00 00 00
        "P" 0C "PHA" 00 14 00 00 00 "AE"
        "H" 14 "HYP" 90 04 00 07 00 00 04 "AAAOAEBA"
    "#,
    );
    assert_eq!(reply(SOURCE, Layout::X, LITTLE), expected);
}

#[test]
fn layout_x_of_masks_collations_and_constraints() {
    let source = "1,TC,14,U,DE,TZ,CR,SY=TIME,DT=E(DATETIME)\n1,WA,9,W\nCN=COLLATING(WA,'de')\nRI=REFINT(TC,12,AA/DC,UX)";
    let expected = bytes(
        r#"
        "F" 10 "TCU" 80 00 01 03 41 01 00 0E 00 00 00
        "F" 10 "WAW" 00 00 01 00 00 00 00 09 00 00 00
        "C" 14 "CNW" 84 78 04 "WA" 78 04 00 04 "'de'" 00 00
        "R" 10 "RI" 0C 00 00 00 "AATC" 02 00 01 00
    "#,
    );
    assert_eq!(reply(source, Layout::X, LITTLE)[16..], expected);
}

#[test]
fn layout_s_counts_continuations() {
    let expected = bytes(
        r#"
        64 00 0C 00
        "FAA" 81 01 08 "A" 00   "FAO" 02 01 06 "A" 00   "FAE" 06 01 14 "A" 00
        "FGB" 08 01 00 "_" 00   "FBA" 18 02 00 "A" 08
        "SS1" 80 "AO" 01 04
        "TS2" 80 "AO" 01 06     00 00 00 00 "AE" 01 14
        "PPH" 00 "AE" 00 00
        "HHY" 90 07 04 "P" 00   00 00 "AAAOAE"   00 00 "BA" 00 00 00 00
    "#,
    );
    assert_eq!(reply(SOURCE, Layout::S, LITTLE), expected);
}

#[test]
fn the_blank_layout_for_a_mainframe() {
    let found = reply("1,AA,8,A,DE\nS1=AA(1,2)", Layout::Blank, Architecture::MAINFRAME);
    assert_eq!(found, bytes("00 00 00 01  01 C1 C1 08 C1 82"));
    assert_eq!([b' ', b'F', b'I'].map(Layout::from_option), [Some(Layout::Blank), Some(Layout::F), None]);
}

#[test]
fn a_client_gets_back_all_that_lf_can_say() {
    let sayable: String =
        EVERYTHING.lines().flat_map(|line| [line.split(';').next().unwrap(), "\n"]).collect();
    let expected = Fdt::parse(&sayable.replace("MU(3)", "MU").replace("PE(2)", "PE")).unwrap();
    for architecture in [LITTLE, Architecture::MAINFRAME] {
        assert_eq!(
            lf::decode(&reply(EVERYTHING, Layout::X, architecture), architecture),
            Ok((expected.clone(), 0x0102))
        );
    }
}

#[test]
fn a_damaged_reply_is_an_error_or_a_valid_fdt() {
    let whole = reply(EVERYTHING, Layout::X, LITTLE);
    for at in 0..whole.len() {
        assert!(lf::decode(&whole[..at], LITTLE).is_err());
        for bit in [0x01, 0x84] {
            let mut damaged = whole.clone();
            damaged[at] ^= bit;
            if let Ok((fdt, _)) = lf::decode(&damaged, LITTLE) {
                assert_eq!(Fdt::parse(&fdt.to_string()), Ok(fdt), "byte {at}");
            }
        }
    }
}
