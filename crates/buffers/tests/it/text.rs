use nucleus_buffers::{AlphaEncoding, FieldType, TextError, text};

use crate::{bytes, ty};

fn parse(ty: &FieldType, written: &str) -> Result<Vec<u8>, TextError> {
    let mut out = Vec::new();
    let outcome = text::parse(ty, written.as_bytes(), &mut out);
    assert!(outcome.is_ok() || out.is_empty());
    outcome.map(|()| out)
}

fn write(ty: &FieldType, stored: &[u8]) -> String {
    let mut out = Vec::new();
    text::write(ty, stored, &mut out);
    String::from_utf8(out).unwrap()
}

#[test]
fn values_and_their_texts() {
    for (field, stored, written) in [
        ("8,A", "41 20 42", "A B"),
        ("4,P", "", "0"),
        ("4,P;decimals=2", "", "0.00"),
        ("4,P;decimals=2", "5D", "-0.05"),
        ("6,U;decimals=2", "12 34 5F", "123.45"),
        ("2,F", "80", "-128"),
        ("2,F;decimals=1", "00 80", "12.8"),
        ("8,B", "FF FF FF FF FF FF FF FF", "18446744073709551615"),
        (
            "20,B",
            "01 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00",
            "340282366920938463463374607431768211456",
        ),
        ("4,G", "3D CC CC CD", "0.1"),
        ("8,G", "C0 04", "-2.5"),
        ("8,U,DT=E(DATE)", "", ""),
        ("4,P,DT=E(NATDATE)", "07 33 77 1F", "2008-12-31"),
        ("6,U,DT=E(TIME)", "10 20 3F", "01:02:03"),
        ("8,B,DT=E(UNIXTIME)", "3B 9A CA 00", "2001-09-09T01:46:40"),
        ("7,P,DT=E(NATTIME)", "06 21 67 13 28 00 5F", "1970-01-01T00:00:00.5"),
        ("8,F,DT=E(XTIMESTAMP)", "07", "1970-01-01T00:00:00.000007"),
    ] {
        assert_eq!(write(&ty(field), &bytes(stored)), written, "{field}");
        assert_eq!(parse(&ty(field), written), Ok(bytes(stored)), "{field}");
    }
}

#[test]
fn other_spellings_mean_the_same() {
    let same = |field: &str, usual: &str, others: &[&str]| {
        for other in others {
            assert_eq!(
                parse(&ty(field), other).map(|it| write(&ty(field), &it)).as_deref(),
                Ok(usual),
                "{other}"
            );
        }
    };
    same("4,P;decimals=2", "12.50", &["12.5", " +012.500 ", "1.25e1", "1250E-2"]);
    same("4,P;decimals=2", "-0.50", &["-.5", "0.5-"]);
    same("4,P", "0", &["", "  ", "-0", "0.0", "0e999"]);
    same(
        "4,P,DT=E(NATDATE)",
        "2008-12-31",
        &[
            "733771",
            "20081231",
            "2008/12/31",
            "31.12.2008",
            "31/12/2008",
            "12/31/2008",
            "31-DEC-2008",
            "December 31, 2008",
            "2008-12-31 00:00:00",
        ],
    );
    same("8,U,DT=E(DATE)", "2024-04-03", &["3.4.2024", "3 Apr 2024"]);
    same(
        "14,U,DT=E(DATETIME)",
        "2024-01-02T15:04:00",
        &["2024-01-02 15:04", "2024-01-02 3:04 PM", "2024-01-02T15:04:00.000Z", "2024-01-02T16:34:00+01:30"],
    );
    let mut out = Vec::new();
    text::parse_with_point(&ty("4,P;decimals=2"), b"12,5", b',', &mut out).unwrap();
    text::parse_with_point(&ty("4,G"), b"1,5", b',', &mut out).unwrap();
    assert_eq!(out, bytes("01 25 0F 3F C0"));
}

#[test]
fn refusals_name_their_cause() {
    use TextError::*;
    let date = "8,U,DT=E(DATE)";
    for (field, written, error) in [
        ("4,P", "12a", NotANumber),
        ("4,P", "1,000", NotANumber),
        ("4,P", "-", NotANumber),
        ("4,P;decimals=2", "1.234", TooManyDecimals(2)),
        ("4,P", "1e29", TooLarge),
        ("4,B", "1e400", TooLarge),
        ("1,F", "128", TooLarge),
        ("2,U,FI", "100", TooLarge),
        ("2,A,FI", "ABC", TooLarge),
        ("4,G", "1e39", TooLarge),
        ("4,B", "-1", Negative),
        (date, "03/04/2024", AmbiguousDate),
        (date, "31.12.24", AmbiguousDate),
        (date, "2023-02-29", NoSuchDate),
        (date, "20231301", NoSuchDate),
        (date, "yesterday", NotADate),
        (date, "2024-01-02 10:00", TooPrecise),
        ("14,U,DT=E(DATETIME)", "2024-01-02 10:00:00.5", TooPrecise),
    ] {
        assert_eq!(parse(&ty(field), written), Err(error), "{written} as {field}");
    }
    assert_eq!(text::parse(&ty("4,W"), &[0xE4], &mut Vec::new()), Err(NotUtf8));
}

#[test]
fn a_latin1_file_has_one_byte_per_character() {
    let mut field = ty("4,A");
    field.alpha = AlphaEncoding::Latin1;
    assert_eq!(parse(&field, "Bär "), Ok(bytes("42 E4 72")));
    assert_eq!(write(&field, &bytes("42 E4 72")), "Bär");
    assert_eq!(parse(&field, "5€"), Err(TextError::NotLatin1));
}
