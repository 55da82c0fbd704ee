use nucleus_acb::{Architecture, ByteOrder, CodePage};
use nucleus_buffers::{Encoding, OpenBuffer, OpenMode, WideEncoding};

use crate::{code, little};

fn encoding(text: &str) -> Encoding {
    OpenBuffer::parse(text.as_bytes()).unwrap().apply(little())
}

#[test]
fn usages_and_their_files() {
    let buffer = OpenBuffer::parse(b"UPD=2, 5,ACCESS=3,EXU.old").unwrap();
    let found: Vec<(_, Vec<u16>)> = buffer
        .usages()
        .iter()
        .map(|it| (it.mode, it.files.iter().map(|file| file.get()).collect()))
        .collect();
    assert_eq!(
        found,
        [(OpenMode::Update, vec![2, 5]), (OpenMode::Access, vec![3]), (OpenMode::ExclusiveUpdate, vec![])]
    );
    for empty in ["", ".", "  ", "\0\0"] {
        assert_eq!(OpenBuffer::parse(empty.as_bytes()), Ok(OpenBuffer::default()));
    }
}

#[test]
fn encodings() {
    assert_eq!(encoding("UPD,ARC=9,ACODE=819,WCODE=4091,WCHARSET='UTF-8'."), little());
    assert_eq!(encoding("ARC=2.").architecture(), Architecture::MAINFRAME);
    assert_eq!(encoding("ACODE=273,ARC=2.").code_page(), CodePage::IBM273);
    assert_eq!(encoding("WCODE=4095.").wide(), WideEncoding::Utf16(None));
    assert_eq!(encoding("WCHARSET='utf-16be'.").wide(), WideEncoding::Utf16(Some(ByteOrder::Big)));
    assert_eq!(encoding("WCHARSET='windows-1252'.").wide(), WideEncoding::SingleByte(CodePage::WINDOWS1252));
    assert_eq!(
        encoding("TZ='Europe/Paris'.").time_zone().and_then(|zone| zone.iana_name()),
        Some("Europe/Paris")
    );
}

#[test]
fn faults() {
    for (text, expected) in [
        ("UPD", (50, 0)),
        ("UPD=.", (50, 0)),
        ("READ=1.", (50, 0)),
        ("TZ=UTC.", (50, 0)),
        ("TZ='Middle/Earth'.", (50, 31)),
        ("UPD=0.", (51, 0)),
        ("ACC=65536.", (51, 0)),
        ("ARC=5.", (51, 0)),
        ("ACODE=1.", (51, 0)),
        ("WCHARSET='morse'.", (51, 0)),
    ] {
        assert_eq!(OpenBuffer::parse(text.as_bytes()).map_err(code), Err(expected), "{text}");
    }
}
