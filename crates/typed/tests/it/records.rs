use std::sync::Arc;

use nucleus_buffers::{AlphaEncoding, Dialect};
use nucleus_datastore::Layout;
use nucleus_typed::{Error, Fdt, Isn, Open, Record, Response, Value, field, file};

use crate::stand_in::{FDT, client, client_in};

fn income(grade: i32, bonuses: &[i32]) -> Record {
    Record::new().with("BA", grade).with("BB", bonuses.to_vec())
}

fn none() -> Value {
    Value::List(Vec::new())
}

fn full() -> Record {
    let notes =
        |number: Option<i32>, notes: &[&str]| Record::new().with("CN", number).with("CL", notes.to_vec());
    Record::new()
        .with("AA", "Åsa")
        .with("AB", -25)
        .with("MF", ["ABC", "DE"])
        .with("GB", [income(1, &[500, -7]), income(0, &[]), income(200, &[9])])
        .with("NF", 0)
        .with("WW", "देवनागरी")
        .with("UU", -(10i128.pow(29) - 1))
        .with("GS", 1.5)
        .with("GD", -0.1)
        .with("BL", b"\0\x01\x02\x03\x04\x05\x06\x07\x08\0")
        .with("BH", 0x0102_0300)
        .with("LX", "long ".repeat(100) + "value")
        .with("L1", vec![b' '; 100_000])
        .with("LM", ["one ", "two"])
        .with("GC", [notes(None, &["a", "b"]), notes(Some(0), &[]), notes(Some(-3), &["c"])])
}

fn empty() -> Record {
    let texts = ["AA", "WW", "LX"].map(|name| (name, Value::from("")));
    let numbers = ["AB", "UU", "BH"].map(|name| (name, Value::from(0)));
    let lists = ["MF", "LM"].map(|name| (name, none()));
    let groups = ["GB", "GC"].map(|name| (name, Value::Occurrences(Vec::new())));
    let record: Record = texts.into_iter().chain(numbers).chain(lists).chain(groups).collect();
    record.with("NF", Value::Null).with("GS", 0.0).with("GD", 0.0).with("BL", &[0; 10]).with("L1", b"")
}

#[test]
fn every_kind_of_value_comes_back_in_either_dialect() {
    for (dialect, opens) in [
        (Dialect::Open, false),
        (Dialect::Open, true),
        (Dialect::Mainframe, false),
        (Dialect::Mainframe, true),
    ] {
        let mut client = client_in(dialect);
        if opens {
            client.open(&Open::new()).unwrap();
        }
        for (stored, read) in [(full(), full()), (Record::new(), empty()), (empty(), empty())] {
            let isn = client.store(1, &stored).unwrap();
            let record = client.read(1, isn).unwrap();
            assert_eq!((record.isn(), &record), (Some(isn), &read), "{dialect:?}");
        }
    }
}

#[test]
fn values_are_stored_as_the_manual_lays_them_out() {
    use nucleus_acb::{Acbx, Buffer, BufferKind, Command, DirectCall};
    let mut client = client();
    let isn = client.store(1, &full()).unwrap();
    let mut bytes = [0; 15];
    let format = Buffer::input(BufferKind::Format, b"AB,BB1(2),BA3,BH,MF2.");
    let mut acbx = Acbx { isn: isn.get().into(), ..Acbx::new(Command::L1) };
    client.link().call(&mut acbx, &mut [format, Buffer::output(BufferKind::Record, &mut bytes)]);
    assert_eq!(&bytes, b"\x02\x5D\0\0\0\0\x7D\xC8\x01\x02\x03\0DE ");
}

#[test]
fn an_update_replaces_lists_and_leaves_the_rest() {
    let mut client = client();
    let isn = client.store(1, &full()).unwrap();
    let changes = Record::new().with("MF", ["X"]).with("LM", ["only"]).with("NF", Value::Null);
    client.update(1, isn, &changes.clone().with("GB", [Record::new().with("BB", [1])])).unwrap();
    let expected = changes.iter().fold(full(), |record, (name, value)| record.with(name, value.clone()));
    assert_eq!(client.read(1, isn).unwrap(), expected.with("GB", [income(1, &[1])]));

    client.update(1, isn, &Record::new().with("MF", none()).with("GB", none())).unwrap();
    assert_eq!(client.read(file(1).fields(["MF", "GB"]), isn).unwrap().to_string(), "{MF: [], GB: []}");
}

#[test]
fn a_simple_update_is_one_call() {
    let mut client = client();
    let isn = client.store(1, &full()).unwrap();
    client.link().log();
    client.update(1, isn, &Record::new().with("AB", 1).with("MF", ["A", "B"])).unwrap();
    client.set_waiting(false);
    client.read_held(file(1).fields(["GA"]), isn).unwrap();
    client.release(1, isn).unwrap();
    client.delete(1, isn).unwrap();
    assert_eq!(client.link().log(), ["A1 _H AB,0,U,MF,0,A,MF,0,A.", "L4 R AA,0,A,AB,0,U.", "RI", "E1 R"]);
    assert_eq!(client.read(1, isn).unwrap_err().response(), Some(Response::ISN_INVALID));
}

#[test]
fn a_view_picks_fields_members_and_derived_values() {
    let mut client = client();
    let isn = Isn::new(4_000_000_000).unwrap();
    client.store_at(1, isn, &full().with("AA", "Ann")).unwrap();
    let record = client.read(file(1).fields(["BA", "AB", "S1", "AB"]), isn).unwrap();
    assert_eq!(record.to_string(), r#"{GB: [{BA: 1}, {BA: 0}, {BA: 200}], AB: -25, S1: ["AnA", "AnD"]}"#);
    assert_eq!(client.read(file(1).fields([""; 0]), isn).unwrap(), Record::new());
}

#[test]
fn attached_definitions_give_long_names_and_the_encoding() {
    let mut client = client();
    client.attach(1, Fdt::parse(FDT).unwrap().with_alpha_encoding(AlphaEncoding::Latin1));
    let isn = client
        .store(1, &Record::new().with("NAME", "Åsa").with("income", [Record::new().with("GRADE", 3)]))
        .unwrap();
    let mut record = client.read(file(1).fields(["name", "GRADE"]), isn).unwrap();
    assert_eq!(record["INCOME"].occurrences()[0]["GRADE"], 3);
    record.set("NAME", "Bo");
    assert_eq!(record.to_string(), r#"{NAME: "Bo", INCOME: [{GRADE: 3}]}"#);
    assert_eq!(client.store(1, &record.with("AA", "€")).unwrap_err().to_string(), "AA: ISO 8859-1 has no €");

    client.attach(1, Fdt::parse(FDT).unwrap());
    assert_eq!(client.read(1, isn).unwrap()["NAME"], Value::from(b"\xC5sa"));
}

#[test]
fn what_cannot_be_sent_is_explained() {
    let mut client = client();
    for (name, value, message) in [
        ("ZZ", Value::from(1), "file 1 has no field ZZ"),
        ("AB", "1".into(), "AB: a field of format P cannot take text"),
        ("AA", ["a"].into(), "AA: a field of format A cannot take a list"),
        ("AA", "x".repeat(254).into(), "AA: the value takes 254 bytes, of at most 253"),
        ("UU", i128::MIN.into(), "UU: the value takes 39 bytes, of at most 29"),
        ("BH", (-1).into(), "BH: format B has no negative numbers"),
        ("GS", 1e300.into(), "GS: 1e300 does not fit four bytes"),
        ("BA", 1.into(), "BA: it belongs in an occurrence of GB"),
        ("GB", [Record::new().with("AA", "")].into(), "AA: it is not a field of GB"),
        ("GB", 1.into(), "GB: a periodic group cannot take an integer"),
        ("GA", 1.into(), "GA: set the fields of a group one by one"),
        ("S1", "x".into(), "S1: it is derived from other fields"),
        ("MF", vec![""; 65_535].into(), "MF: it can repeat at most 65534 times"),
    ] {
        assert_eq!(client.store(1, &Record::new().with(name, value)).unwrap_err().to_string(), message);
    }
    assert!(!client.link().codes().contains("N1"));

    let error = client.store(1, &Record::new().with("NF", 40_000)).unwrap_err();
    let fault = error.fault().unwrap();
    assert_eq!((fault.response(), fault.field_name()), (Response::CONVERSION_FAILED, "NF".parse().ok()));
    assert!(error.to_string().starts_with("N1: response 55"));
}

#[test]
fn definitions_are_read_again_only_when_they_are_in_doubt() {
    let mut client = client();
    let isn = client.store(1, &Record::new()).unwrap();
    client.read(1, isn).unwrap();
    assert_eq!(client.link().codes(), "LF N1 L1");

    let redefine = |client: &mut nucleus_typed::Client<_>, fdt: Fdt| {
        let stand_in: &mut crate::stand_in::StandIn = client.link();
        stand_in.layout = Layout::new(Arc::new(fdt));
    };
    let first = Fdt::parse(FDT).unwrap();
    redefine(&mut client, first.append("1,NW,4,A").unwrap());
    client.update(1, isn, &Record::new().with("NW", "new")).unwrap();
    assert_eq!(client.read(1, isn).unwrap()["NW"], "new");
    assert_eq!(client.link().codes(), "LF A1 L1");

    let isn = client.store(1, &Record::new()).unwrap();
    redefine(&mut client, first);
    assert!(matches!(client.read(file(1).fields(["NW"]), isn), Err(Error::UnknownField { .. })));
    assert_eq!(client.link().codes(), "N1 L1 LF");
    assert!(client.fdt(1).unwrap().find("NW").is_none());
}

#[test]
fn large_objects_move_in_segments() {
    let mut client = client();
    let isn = client.store(1, &full()).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    let bytes: Vec<u8> = (0..300_000).map(|_| random.u8(b'!'..)).collect();
    for place in [field("L1"), field("LM").index(2), field("CL").occurrence(3).index(1)] {
        for length in [300_000, 5, 0] {
            let mut copy = Vec::new();
            assert_eq!(
                client.write_lob(1, isn, place.clone(), &mut &bytes[..length]).unwrap(),
                length as u64
            );
            assert_eq!(client.read_lob(1, isn, place.clone(), &mut copy).unwrap(), length as u64);
            assert!(copy == bytes[..length], "{place:?}, {length} bytes");
        }
    }

    client.write_lob(1, isn, "L1", &mut &b"0123456789"[..]).unwrap();
    let mut part = Vec::new();
    let lengths = [(2, 3), (8, 9), (11, 1)]
        .map(|(offset, length)| client.read_lob_range(1, isn, "L1", offset, length, &mut part));
    assert_eq!((lengths.map(Result::unwrap), &part[..]), ([3, 2, 0], &b"23489"[..]));
    assert_eq!(
        client.read_lob(1, isn, "AA", &mut part).unwrap_err().to_string(),
        "AA: it is not an LB field"
    );
    assert!(
        client.read_lob(1, isn, "LM", &mut part).unwrap_err().to_string().contains("an index must be named")
    );
}
