//! Tests of the public API. Expected values follow from Adabas's documented rules, not from this crate.

#![allow(clippy::unwrap_used)]

mod conversion;
mod dates;
mod edits;
mod fdt;
mod format_buffer;
mod lf;
mod open_buffer;
mod properties;
mod search_buffer;
mod sources;
mod stored;
mod text;

use nucleus_acb::{ByteOrder, Fault, FieldName};
use nucleus_buffers::{Conversion, ElementKind, Encoding, Fdt, FieldType, FormatBuffer, Overrides};

/// One definition of every kind, and every option.
const EVERYTHING: &str = "
    ;@ORDER=EBCDIC
    ;@ENCODING=ISO-8859-1
    1,AA,8,A,DE,UQ,NC,NN     ; STAFF-ID
    1,GA                     ; NAME
     2,AB,20,A,DE,TR,NU
     2,AC,40,W,NU,MU(3)
    1,AD,4,P,NU              ; PAY decimals=2
    1,AE,2,U                 ; decimals=1
    1,AF,8,B,HF,FI
    1,AG,2,F,DE,NC
    1,AH,8,G
    1,GB,PE(2)
     2,BA,3,A,DE,UQ,XI,NU
     2,GC
      3,BB,5,P,MU,NU
    1,LA,0,A,LA,NU,NB
    1,LB,0,A,L4,NV,NB,NU,MU
    1,TC,20,U,SY=TIME,CR,TZ,DT=E(TIMESTAMP)
    1,TU,8,A,MU,SY=OPUSER
    S1=AB(1,4)               ; INITIALS
    S2,UQ,XI=BA(1,3),BB(1,9)
    S3,U=AE(1,1),AE(2,2)
    S4,FIELD=AD(3,4)
    PH=PHON(AB)
    C1,HE=COLLATING(AC,'de@collation=phonebook',PRIMARY)
    C2,100,UQ=COLLATING(AB,EXIT=2)
    HY,20,A,MU,NU=HYPER(3,AA,AB,AD,AE)
    RI=REFINT(AG,12,AA/DN,UC)
";

fn name(text: &str) -> FieldName {
    text.parse().unwrap()
}

/// Bytes from hex pairs and `"quoted text"`, in which `_` is a blank.
fn bytes(notation: &str) -> Vec<u8> {
    let word = |word: &str| match word.strip_prefix('"') {
        Some(text) => text.trim_end_matches('"').replace('_', " ").into_bytes(),
        None => vec![u8::from_str_radix(word, 16).unwrap()],
    };
    notation.split_whitespace().flat_map(word).collect()
}

/// The type of a field defined as `length,format,options`.
fn ty(definition: &str) -> FieldType {
    Fdt::parse(&format!("1,AA,{definition}")).unwrap().fields()[0].ty
}

/// The overrides that a format buffer spells as `text`.
fn overrides(text: &str) -> Overrides {
    let buffer =
        FormatBuffer::parse(format!("AA{}{text}.", if text.is_empty() { "" } else { "," }).as_bytes())
            .unwrap();
    let ElementKind::Field(field) = &buffer.elements()[0].kind else { panic!("{text} is no override") };
    field.overrides
}

fn little() -> Encoding {
    Encoding::default().with_byte_order(ByteOrder::Little)
}

/// A response with its subcode.
type Code = (u16, u16);

fn code(fault: Fault) -> Code {
    (fault.response().0, fault.subcode())
}

fn read(field: &str, form: &str, encoding: &Encoding, stored: &[u8]) -> Result<Vec<u8>, Code> {
    let mut out = vec![0xEE; 600];
    let conversion = Conversion::for_read(&ty(field), overrides(form), encoding).map_err(code)?;
    let used = conversion.to_buffer(stored, &mut out).map_err(code)?;
    assert!(out.drain(used..).all(|byte| byte == 0xEE), "spare bytes are left untouched");
    Ok(out)
}

fn update(field: &str, form: &str, encoding: &Encoding, input: &[u8]) -> Result<Vec<u8>, Code> {
    let mut out = vec![0xEE];
    let outcome = Conversion::for_update(&ty(field), overrides(form), encoding)
        .and_then(|it| it.to_stored(input, &mut out));
    assert_eq!(out.remove(0), 0xEE, "earlier output is kept");
    assert!(
        outcome.map_or(out.is_empty(), |used| used == input.len()),
        "all input is used, or nothing is appended"
    );
    outcome.map(|_| out).map_err(code)
}

/// Checks rows of `field | overrides | stored value | direction | buffer`. The direction is `>` for a
/// read, `<` for an update and `=` for both; the side it points to may be a response such as `!55/1`.
fn check(encoding: &Encoding, table: &str) {
    let expected = |text: &str| match text.strip_prefix('!').map(|it| it.split_once('/').unwrap_or((it, "0")))
    {
        Some((response, subcode)) => Err((response.parse().unwrap(), subcode.parse().unwrap())),
        None => Ok(bytes(text)),
    };
    for row in table.trim().lines() {
        let cells: Vec<&str> = row.split('|').map(str::trim).collect();
        let [field, form, stored, direction @ ("<" | "=" | ">"), buffer] = cells[..] else {
            panic!("bad row {row}")
        };
        if direction != "<" {
            assert_eq!(read(field, form, encoding, &bytes(stored)), expected(buffer), "read: {row}");
        }
        if direction != ">" {
            assert_eq!(update(field, form, encoding, &bytes(buffer)), expected(stored), "update: {row}");
        }
    }
}
