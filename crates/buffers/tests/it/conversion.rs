use nucleus_acb::{Architecture, ByteOrder, CodePage};
use nucleus_buffers::{AlphaEncoding, Conversion, Dialect, Encoding, Fit, Overrides, WideEncoding};

use crate::{bytes, check, code, little, overrides, read, ty, update};

#[test]
fn standard_forms() {
    check(
        &little(),
        r#"
        8,A      | | "K1"        | = | "K1______"
        20,A     | | "_A_B"      | = | "_A_B________________"
        3,A      | |             | = | "___"
        3,A,NU,NB| | "A__"       | = | "A__"
        2,P      | | 02 5F       | = | 02 5C
        5,P      | | 7D          | = | 00 00 00 00 7D
        2,P      | |             | = | 00 0C
        3,U      | | 12 3F       | = | "123"
        3,U      | | 12 3D       | = | 31 32 73
        4,U      | | 01 2F       | = | "0012"
        2,U      | |             | = | "00"
        4,B      | | 01 02       | = | 02 01 00 00
        4,B,HF   | | 01 02       | = | 00 00 01 02
        2,F      | | 00 80       | = | 80 00
        4,F      | | 80          | = | 80 FF FF FF
        4,F      | | FF 7F       | = | 7F FF FF FF
        1,F      | |             | = | 00
        4,G      | | 3F C0       | = | 00 00 C0 3F
        4,G      | |             | < | 00 00 00 80
        4,W      | | C3 A4       | = | C3 A4 20 20
    "#,
    );
}

#[test]
fn signs_are_normalised_and_digits_checked() {
    check(
        &little(),
        r#"
        2,P | | 01 2D | < | 01 2B
        2,P | | 01 2F | < | 01 2A
        2,P | | 01 2F | < | 01 2E
        2,P | |       | < | 00 0D
        2,U | |       | < | 30 70
        2,P | | !52   | < | 1A 2C
        2,P | | !52   | < | A1 2C
        2,P | | !52   | < | 01 AC
        2,P | | !52   | < | 01 29
        2,U | | !52   | < | 31 3A
        2,U | | !52   | < | 71 31
        2,U | | !52   | < | 31 41
    "#,
    );
}

#[test]
fn the_conversion_matrix() {
    check(
        &little(),
        r#"
        2,P    | 3,U  | 02 5F    | = | "025"
        2,P    | 3,U  | 01 2D    | = | 30 31 72
        2,P    | U    | 02 5F    | = | "25"
        2,P    | 2,F  | 02 5F    | = | 19 00
        2,P    | 2,F  | 5D       | = | FB FF
        2,P    | 1,B  | 25 5F    | = | FF
        2,P    | 4,A  | 02 5F    | > | "25__"
        2,P    | 3,A  | 02 5D    | > | 32 75 20
        2,F    | 2,A  |          | > | "0_"
        4,B    | 3,P  | 01 00    | = | 00 25 6C
        4,B    | 2,F  | FF       | = | FF 00
        2,F    | 3,U  | FE       | = | 30 30 72
        4,G    | 8,G  | 3F C0    | = | 00 00 00 00 00 00 F8 3F
        8,G    | 4    | 3F F8    | = | 00 00 C0 3F
        8,B    | 20,U | FF FF FF FF FF FF FF FF | = | "18446744073709551615"
        2,P    | 5,U  | 12 34 5F | = | "12345"
        2,A    | 4    | "ABCD"   | = | "ABCD"
        20,A   | 3    | "HELLO"  | > | "HEL"
    "#,
    );
}

#[test]
fn what_does_not_convert_or_fit() {
    check(
        &little(),
        r#"
        2,P    | 1,U  | 02 5F    | > | !55
        2,P    | 1,A  | 02 5F    | > | !55
        2,P    | 1,B  | 5D       | > | !55
        2,P    | 1,B  | 25 6F    | > | !55
        2,P    | 1,F  | 12 8F    | > | !55
        4,B    | 1    | 01 00    | > | !55
        9,B    | 29,U | 01 00 00 00 00 00 00 00 00 | > | !55
        9,B    | 20,U | !55      | < | "18446744073709551616"
        4,B    | 1,F  | !55      | < | FF
        1,F    | 2,F  | !55      | < | 80 00
        2,P,FI | 4,U  | !55      | < | "1234"
        2,A,FI | 3    | !55      | < | "ABC"
        2,A,FI | 3    | "AB"     | < | "AB_"
        2,P    | 2,A  | !55      | < | "25"
        8,A    | 4,P  |          | > | !55
        8,A    | 8,B  |          | > | !55
        4,G    | 4,F  |          | > | !55
        4,F    | 4,G  |          | > | !55
        4,F    | 4,W  |          | > | !55
        4,G    | 8,A  |          | > | !55
        8,G    | 4    | 7F E0    | > | !55/8
        8,G    | 4    | 00 10    | > | !55/4
        8,A,NV | 8,W  |          | > | !55/5
        8,A    | 254  |          | > | !41
        2,P    | 16   |          | > | !41
        2,P    | 30,U |          | > | !41
        4,G    | 0    |          | > | !41
        2,P    | 3,F  |          | > | !44/6
        8,A    |      | !53      | < | "K1"
    "#,
    );
    check(
        &little().with_truncation(false),
        r#"
        20,A | 3 | "HELLO" | > | !55/1
        20,A | 5 | "HELLO" | > | "HELLO"
    "#,
    );
}

#[test]
fn length_prefixes_count_themselves() {
    check(
        &little(),
        r#"
        8,A          | 0   | "K1"     | = | 03 "K1"
        0,A          |     |          | = | 02 20
        0,A          |     |          | < | 01
        0,A,NB,NU    |     |          | = | 01
        3,U          | 0   |          | = | 02 30
        3,U          | 0   | 01 2F    | = | 03 "12"
        0,P          |     | 01 2D    | = | 03 01 2D
        0,B          |     | 01 02    | = | 03 02 01
        4,B          | 0,U | 01 00    | = | 04 "256"
        4,B          | 0,A | 01 00    | > | 04 "256"
        0,A,LA       |     | "HI"     | = | 04 00 "HI"
        0,A,LB,NB,NU |     | "0123456789" | = | 0E 00 00 00 "0123456789"
        0,A          |     | !52      | < | 00
        0,A,LA       |     | !52      | < | 01 00
        0,A          |     | !53/1    | < | 04 "AB"
        0,A,LB       |     | !53/1    | < | FF FF FF FF "AB"
    "#,
    );
    check(&little().with_byte_order(ByteOrder::Big), r#"0,A,LA | | "HI" | = | 00 04 "HI""#);
    let too_long = [&[255][..], &[b'x'; 254]].concat();
    assert_eq!(update("0,A", "", &little(), &too_long), Err((55, 0)));
    let utf16 = little().with_wide(WideEncoding::Utf16(None));
    assert_eq!(read("0,W", "", &utf16, &[b'x'; 128]), Err((55, 255)));
}

#[test]
fn a_short_record_buffer_is_53_and_a_bare_value_has_no_prefix() {
    let conversion = |field| Conversion::for_read(&ty(field), Overrides::NONE, &little()).unwrap();
    let mut out = [0; 3];
    assert_eq!(conversion("4,A").to_buffer(b"A", &mut out).map_err(code), Err((53, 0)));
    assert_eq!(conversion("0,A,LA").to_buffer(b"HI", &mut out).map_err(code), Err((53, 1)));
    let bare = conversion("0,A,LA").bare();
    assert_eq!(bare.to_buffer(b"LONG", &mut out).map_err(code), Err((53, 4)));
    assert_eq!(bare.to_buffer(b"", &mut out), Ok(0));
    assert_eq!((bare.to_buffer(b"HI", &mut out), &out[..2]), (Ok(2), &b"HI"[..]));
}

#[test]
fn mainframe_callers() {
    let mainframe =
        Encoding::default().with_architecture(Architecture::MAINFRAME).with_dialect(Dialect::Mainframe);
    check(
        &mainframe,
        r#"
        4,A    |      | "A1"  | = | C1 F1 40 40
        0,A    |      |       | = | 02 40
        2,A,NV |      | C1 40 | = | C1 40
        2,U    |      | 02 0F | = | F2 F0
        3,U    |      | 12 3D | = | F1 F2 D3
        3,U    |      | 12 3F | < | F1 F2 C3
        3,U    |      | 12 3D | < | F1 F2 B3
        2,U    |      | !52   | < | 31 32
        2,P    |      | 12 3F | = | 12 3F
        2,P    | 3,A  | 02 5F | > | F2 F5 40
        2,P    | 3,E2 | 5D    | > | 40 F5 60
        4,F    |      | 01 02 | = | 00 00 01 02
        4,G    |      | 3F C0 | = | 3F C0 00 00
        3,W    |      | "A"   | = | "A__"
        3,W    | 2,A  | C3 A4 | = | 43 40
    "#,
    );
    check(&mainframe.clone().with_code_page(CodePage::IBM273), "2,A | | E4 | = | C0 40");
    check(&mainframe.with_code_page(CodePage::IBM1140), "4,W | 1,A | E2 82 AC | = | 9F");
}

#[test]
fn wide_encodings() {
    check(
        &little(),
        r#"
        8,W | 2   | 41 C3 A4 | > | "A_"
        8,W | 3,A | C3 A4    | = | C3 A4 20
        8,A | 3,W | C3 A4    | = | C3 A4 20
        8,A | 2,W | E4       | > | C3 A4
        8,W | 2   | !55      | < | 41 C3
    "#,
    );
    check(
        &little().with_wide(WideEncoding::Utf16(None)),
        r#"
        4,W |     | C3 A4       | = | E4 00 20 00
        4,W |     | F0 9F 98 80 | = | 3D D8 00 DE
        4,W | 2   | F0 9F 98 80 | > | 20 00
        0,W |     |             | = | 03 20 00
        4,W | 3   |             | > | !55/6
        0,W |     | !55/6       | < | 02 41
        2,W |     | !55         | < | 3D D8
    "#,
    );
    check(&little().with_wide(WideEncoding::Utf16(Some(ByteOrder::Big))), "4,A | 4,W | 41 | = | 00 41 00 20");
    check(
        &little().with_wide(WideEncoding::SingleByte(CodePage::LATIN1)),
        "
        2,W | | C3 A4    | = | E4 20
        2,W | | E2 82 AC | > | !55
    ",
    );
}

#[test]
fn a_latin1_file_converts_its_a_fields_to_and_from_w() {
    let mut field = ty("4,A");
    field.alpha = AlphaEncoding::Latin1;
    let conversion = Conversion::for_update(&field, overrides("3,W"), &little()).unwrap();
    let mut out = Vec::new();
    conversion.to_stored("ä ".as_bytes(), &mut out).unwrap();
    assert_eq!(out, [0xE4]);
    assert_eq!(conversion.to_stored("€".as_bytes(), &mut out).map_err(code), Err((55, 0)));
}

#[test]
fn numeric_edit_masks() {
    check(
        &little(),
        r#"
        5,P | 6,E7   | 7D             | > | "_0.07-"
        5,P | 7,E9   | 50 0F          | > | "**5.00_"
        5,P | 4,E1   |                | > | "____"
        5,P | 4,E2   |                | > | "__0_"
        5,P | 9,E3   | 01 02 03 4F    | > | "_10.20.34"
        5,P | 8,E4   | 10 20 3F       | > | "01/02/03"
        5,P | 10,E5  | 01 23 45 6F    | > | "__1.234,56"
        5,P | 7,E6   | 12 34 5F       | > | "_123.45"
        4,F | 10,E8  | FE 1D C0       | > | "_1.234,56-"
        5,P | 10,E10 | 12 3F          | > | "*****1,23_"
        5,P | 5,E7   | 01 23 4F       | > | !55
        9,P | 16,E1  | 01 00 00 00 00 00 00 00 0F | > | !55
        5,P | 6,E11  |                | > | !41/3
        5,A | 6,E1   |                | > | !41/3
        5,P | 2,E1   | !44/1          | < | "12"
    "#,
    );
}

#[test]
fn search_values_need_not_fit() {
    let search = |field, form, input| {
        let mut out = Vec::new();
        let conversion = Conversion::for_search(&ty(field), overrides(form), &little()).map_err(code)?;
        conversion.search_value(&bytes(input), &mut out).map(|(_, fit)| (fit, out)).map_err(code)
    };
    assert_eq!(search("1,P,FI", "4,U", "\"1234\""), Ok((Fit::Exact, bytes("01 23 4F"))));
    assert_eq!(search("1,F", "2,F", "00 01"), Ok((Fit::Exact, bytes("01 00"))));
    assert_eq!(search("2,A,FI", "3", "\"ABC\""), Ok((Fit::Exact, bytes("\"ABC\""))));
    assert_eq!(search("2,W", "", "41 FF"), Ok((Fit::Exact, bytes("41 FF"))));
    assert_eq!(search("8,U,DT=E(DATE)", "", "\"20080000\""), Ok((Fit::Exact, bytes("02 00 80 00 0F"))));
    assert_eq!(search("4,B", "1,P", "1D"), Ok((Fit::Below, vec![])));
    assert_eq!(search("8,F", "19,U", "\"9223372036854775808\""), Ok((Fit::Above, vec![])));
    assert_eq!(search("4,G", "8", "00 00 00 00 00 00 E0 FF"), Ok((Fit::Below, vec![])));
    assert_eq!(search("8,A", "", "\"K1\""), Err((62, 0)));
    assert_eq!(search("2,P", "3,F", ""), Err((61, 0)));
    assert_eq!(search("2,P", "2,A", ""), Err((55, 0)));
}

#[test]
fn only_unconverted_fixed_text_is_a_plain_copy() {
    let plain = |field, encoding| {
        Conversion::for_read(&ty(field), Overrides::NONE, &encoding).unwrap().is_plain_copy()
    };
    assert!(plain("8,A", little()));
    assert!(!plain("0,A", little()) && !plain("8,W", little()) && !plain("8,U", little()));
    assert!(
        !plain("8,A", little().with_truncation(false))
            && !plain("8,A", little().with_code_page(CodePage::IBM500))
    );
}
