use nucleus_buffers::{
    Aspect, Comparator, DateTimeMask, EditMask, ElementKind, FieldElement, Format, FormatBuffer, Index,
    IndexRange, Literal, Overrides, Segment,
};

use crate::{code, name};

fn parse(text: &str) -> FormatBuffer {
    FormatBuffer::parse(text.as_bytes()).unwrap_or_else(|fault| panic!("{text}: {fault}"))
}

fn field(text: &str) -> FieldElement {
    let buffer = parse(text);
    let [element] = buffer.elements() else { panic!("{text} has several elements") };
    let ElementKind::Field(field) = element.kind else { panic!("{text} is no field") };
    field
}

/// An index range, with 0 for N.
fn range(from: u16, to: u16) -> Option<IndexRange> {
    let index = |number| if number == 0 { Index::Last } else { Index::At(number) };
    Some(IndexRange { from: index(from), to: index(to) })
}

#[test]
fn a_name_is_two_characters_and_the_rest_is_suffix() {
    use Aspect::*;
    for (text, aspect, index, inner) in [
        ("L11.", Value, range(1, 1), None),
        ("MF01-04.", Value, range(1, 4), None),
        ("AS1-N.", Value, range(1, 0), None),
        ("NNN.", Value, range(0, 0), None),
        ("CCC.", Count, None, None),
        ("CB1-3C.", Count, range(1, 3), None),
        ("CB1-N(1-N).", Value, range(1, 0), range(1, 0)),
        ("CBN(N).", Value, range(0, 0), range(0, 0)),
        ("NFS.", NullIndicator, None, None),
        ("BA2S.", NullIndicator, range(2, 2), None),
        ("GML1(2).", Length, range(1, 1), range(2, 2)),
        ("TSD.", Daylight, None, None),
    ] {
        let found = field(text);
        assert_eq!(
            (found.name, found.aspect, found.index, found.inner),
            (name(&text[..2]), aspect, index, inner)
        );
    }
}

#[test]
fn overrides_and_segments() {
    assert_eq!(field("AB , 3 , U .").overrides, Overrides::new(3, Format::Unpacked));
    assert_eq!(field("AB,U.").overrides, Overrides { format: Some(Format::Unpacked), ..Overrides::NONE });
    assert_eq!(field("AB,7,E10.").overrides.mask, Some(EditMask::Numeric(10)));
    assert_eq!(field("DA,4,P,E(NATDATE).").overrides.mask, Some(EditMask::DateTime(DateTimeMask::NatDate)));
    assert!(field("LX,*.").star && !field("LX.").star);
    let segment = |start, length, replaced| Some(Segment { start, length, replaced });
    assert_eq!(field("L1(5,2,2).").segment, segment(Some(5), 2, Some(2)));
    assert_eq!(field("L1(0,9).").segment, segment(Some(1), 9, None));
    assert_eq!(field("L11(*,9).").segment, segment(None, 9, None));
    let nested = field("GM1(2)(1,4096).");
    assert_eq!((nested.inner, nested.segment), (range(2, 2), segment(Some(1), 4096, None)));
}

#[test]
fn elements_have_offsets_and_the_period_ends_the_text() {
    let buffer = parse("AC,3,2X, '=.',AA-AC,EA.old text'");
    let offsets: Vec<usize> = buffer.elements().iter().map(|element| element.offset).collect();
    assert_eq!((offsets, buffer.text_len()), (vec![0, 5, 9, 14, 20], 23));
    let kinds: Vec<_> = buffer.elements()[1..4].iter().map(|element| element.kind.clone()).collect();
    assert_eq!(
        kinds,
        [
            ElementKind::Spaces(2),
            ElementKind::Literal(b"=.".into()),
            ElementKind::Series(name("AA"), name("AC"))
        ]
    );
    assert!(
        parse(" .").is_empty()
            && parse("C.").is_compressed()
            && !parse("C.").is_empty()
            && !parse("CA.").is_compressed()
    );
}

#[test]
fn field_selection_criteria() {
    let buffer = parse("(AB=25,-30)AA,2,AC,(AC GE 'X')AB,3,U.");
    let found: Vec<_> = buffer
        .selections()
        .iter()
        .map(|it| {
            it.condition
                .clone()
                .map(|test| (test.name, test.comparator, test.values, it.elements.len()))
                .unwrap()
        })
        .collect();
    assert_eq!(
        found,
        [
            (name("AB"), Comparator::Eq, vec![Literal::Number(25), Literal::Number(-30)], 2),
            (name("AC"), Comparator::Ge, vec![Literal::Text(b"X".into())], 1),
        ]
    );
}

#[test]
fn faults_have_subcodes_and_offsets() {
    for (text, response, subcode, offset) in [
        ("", 40, 1, 0),
        ("AA", 40, 1, 2),
        ("AA,8\0\0", 40, 1, 4),
        ("AA,.", 40, 2, 3),
        ("AA,(AB=1)AA.", 40, 2, 3),
        ("'open.", 40, 3, 0),
        ("'',AA.", 40, 4, 0),
        ("AA AB.", 40, 5, 3),
        ("AZC,4,B,AZ1-N,3,AAZ.", 40, 10, 18),
        ("(AB=1 AA.", 40, 6, 6),
        ("()AA.", 40, 7, 1),
        ("(AB?1)AA.", 40, 8, 3),
        ("AB,4,E16.", 40, 9, 5),
        ("AA;AB.", 40, 10, 2),
        ("CB1(X).", 40, 11, 4),
        ("AA,2147483648.", 40, 12, 3),
        ("MF1-.", 40, 12, 4),
        ("L1(5).", 40, 13, 4),
        ("LXLX.", 40, 14, 3),
        ("TSDX.", 40, 15, 3),
        ("DA,E(WEEK).", 40, 16, 3),
        ("L11-2(1,5).", 40, 17, 5),
        ("0X,AA", 40, 1, 5),
        ("0X,AA.", 41, 1, 0),
        ("256X.", 41, 1, 0),
        ("AB,U,3.", 41, 2, 5),
        ("AA-AC,8.", 41, 2, 6),
        ("MF0.", 41, 0, 2),
        ("MF65535.", 41, 0, 2),
        ("MF3-2.", 41, 0, 2),
        ("MFN-2.", 41, 0, 2),
        ("DA,8,E3,E(DATE).", 41, 27, 0),
        ("L1L(1,2).", 41, 31, 0),
        ("L1(1,2),4.", 41, 34, 0),
    ] {
        let fault = FormatBuffer::parse(text.as_bytes()).expect_err(text);
        assert_eq!((code(fault), fault.offset()), ((response, subcode), offset), "{text}");
    }
}

#[test]
fn the_number_of_elements_is_bounded() {
    assert_eq!(parse(&format!("{}AA.", "AA,".repeat(65_534))).elements().len(), 65_535);
    assert_eq!(FormatBuffer::parse("AA,".repeat(70_000).as_bytes()).map_err(code), Err((42, 0)));
}
