use nucleus_buffers::{Criterion, Expression, Format, Interval, Overrides, SearchBuffer, Span};

use crate::{code, name};

fn parse(text: &str) -> SearchBuffer {
    SearchBuffer::parse(text.as_bytes()).unwrap_or_else(|fault| panic!("{text}: {fault}"))
}

/// The tree, with its grouping made visible.
fn show(criterion: &Criterion) -> String {
    let expression = |it: &Expression| {
        let occurrence = it.occurrence.map_or(String::new(), |number| number.to_string());
        let comparator = it.comparator.map_or(String::new(), |comparator| format!(":{comparator}"));
        format!("{}{occurrence}{}{comparator}", it.name, if it.null_indicator { "?" } else { "" })
    };
    let interval = |it: &Interval| {
        [Some(&it.from), it.to.as_ref()].into_iter().flatten().map(expression).collect::<Vec<_>>().join("..")
    };
    let span =
        |it: &Span| [&it.interval].into_iter().chain(&it.except).map(interval).collect::<Vec<_>>().join("-");
    let join = |operands: &[Criterion], word| {
        format!("({})", operands.iter().map(show).collect::<Vec<_>>().join(word))
    };
    match criterion {
        Criterion::Field(spans) => spans.iter().map(span).collect::<Vec<_>>().join("|"),
        Criterion::Saved { command_id, .. } => format!("<{}>", command_id.escape_ascii()),
        Criterion::All(operands) => join(operands, " and "),
        Criterion::Any(operands) => join(operands, " or "),
    }
}

#[test]
fn connectors_bind_in_their_order() {
    for (text, tree) in [
        ("AA,2.", "AA"),
        ("GE,GE.", "GE:GE"),
        (" AB , > .", "AB:GT"),
        ("AB,GT,S,AB,LE.", "AB:GT..AB:LE"),
        ("AB,S,AB,N,AB,N,AB,S,AB.", "AB..AB-AB-AB..AB"),
        ("AA,2,O,AA,2,D,AB,LT.", "(AA|AA and AB:LT)"),
        ("AA,2,R,AB,D,MF.", "(AA or (AB and MF))"),
        ("AA,2,R,AB,Y,MF.", "((AA or AB) and MF)"),
        ("AA,S,AA,O,AA,D,AB,R,AC,Y,MF.", "(((AA..AA|AA and AB) or AC) and MF)"),
        ("AA,8,B,S,AA,8,B,N,AA,8,B,D,AA,8,B,NE.", "(AA..AA-AA and AA:NE)"),
        ("BA1,O,BA2,O,BA2.", "(BA1 or BA2|BA2)"),
        ("NFS,O,NF.", "(NF? or NF)"),
        ("(SAV1),D,AB,GT.", "(<SAV1> and AB:GT)"),
        ("(S1),O,(1234),R,(\0)\0\x01).", r"((<S1  > or <1234>) or <\x00)\x00\x01>)"),
    ] {
        assert_eq!(show(parse(text).uncoupled().unwrap()), tree, "{text}");
    }
}

#[test]
fn an_expression_carries_its_overrides() {
    let buffer = parse("AE,20,A,GE,S,AE,0.stale");
    let interval = buffer.single_interval().unwrap();
    assert_eq!(interval.from.overrides, Overrides::new(20, Format::Alpha));
    assert_eq!(interval.to.map(|to| (to.offset, to.overrides.length)), Some((13, Some(0))));
    assert_eq!(buffer.text_len(), 18);
    assert!(
        parse("AE,O,AE.").single_interval().is_none() && parse("AE,S,AE,N,AE.").single_interval().is_none()
    );
}

#[test]
fn coupled_searches() {
    let files = |buffer: &SearchBuffer| -> Vec<_> {
        buffer
            .searches()
            .iter()
            .map(|it| (it.file.map_or(0, |file| file.get()), show(&it.criterion)))
            .collect()
    };
    let hard = parse("/1/AB,D,AC,D,/2/,RB.");
    assert_eq!(files(&hard), [(1, "(AB and AC)".into()), (2, "RB".into())]);
    assert!(hard.links().is_empty() && hard.uncoupled().is_none());
    let soft = parse("(1,AA,2,RA;2,RC,3,SA),/3/SB.");
    let links: Vec<_> = soft
        .links()
        .iter()
        .map(|it| (it.main_file.get(), it.main_field, it.search_file.get(), it.search_field))
        .collect();
    assert_eq!(links, [(1, name("AA"), 2, name("RA")), (2, name("RC"), 3, name("SA"))]);
    assert_eq!(files(&soft), [(3, "SB".into())]);
}

#[test]
fn faults_have_subcodes_and_offsets() {
    for (text, response, subcode, offset) in [
        ("AA,D", 60, 1, 4),
        ("AA,D,", 60, 1, 5),
        (".", 60, 2, 0),
        ("AA,.", 60, 2, 3),
        ("/1AA.", 60, 2, 2),
        ("AA,D.", 60, 5, 4),
        ("(TOOLONG).", 60, 6, 0),
        ("().", 60, 7, 0),
        ("AA,AB.", 60, 8, 3),
        ("AA,Q,AB.", 60, 8, 3),
        ("AA;", 60, 10, 2),
        ("/0/AA.", 60, 12, 1),
        ("AA,2,O,AB.", 61, 0, 7),
        ("AA,S,AB.", 61, 0, 5),
        ("AA,N,AA.", 61, 0, 5),
        ("AA,S,AA,N,AB.", 61, 0, 10),
        ("AA,LT,S,AA.", 61, 0, 0),
        ("AA,S,AA,NE.", 61, 0, 5),
        ("BA0.", 61, 0, 2),
        ("AB,4,E1.", 61, 0, 0),
    ] {
        let fault = SearchBuffer::parse(text.as_bytes()).expect_err(text);
        assert_eq!((code(fault), fault.offset()), ((response, subcode), offset), "{text}");
    }
}

#[test]
fn the_number_of_terms_is_bounded() {
    assert!(
        matches!(parse(&format!("{}AA.", "AA,D,".repeat(16_383))).uncoupled(), Some(Criterion::All(all)) if all.len() == 16_384)
    );
    assert_eq!(SearchBuffer::parse("AA,R,".repeat(20_000).as_bytes()).map_err(code), Err((61, 0)));
}
