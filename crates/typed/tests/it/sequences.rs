use nucleus_acb::Command;
use nucleus_typed::{
    Client, Criteria, Fault, Isn, Order, Record, Records, Response, Result, Value, field, file,
};

use crate::stand_in::{StandIn, client};

fn filled(count: u32) -> Client<StandIn> {
    let mut client = client();
    for number in 1..=count {
        client.store(1, &Record::new().with("UU", number)).unwrap();
    }
    client.fdt(1).unwrap();
    client.link().log();
    client
}

fn numbers(records: Result<Records<'_, StandIn>>) -> Vec<u32> {
    let number =
        |record: Record| record["UU"].as_integer().filter(|&number| Isn::new(number) == record.isn());
    records.unwrap().map(|record| number(record.unwrap()).unwrap()).collect()
}

#[test]
fn sequences_come_in_batches_and_release_their_command_id() {
    let mut client = filled(100);
    let (view, all) = (file(1).fields(["UU"]), Vec::from_iter(1..=100));
    assert_eq!(numbers(client.read_physical(&view)), all);
    assert_eq!(client.link().calls[3].0.command_id, *b"CID1");
    assert_eq!(client.link().codes(), "L2 L2 L2 RC");
    assert_eq!(numbers(client.read_from(&view, Isn::new(21).unwrap())), all[20..]);
    assert_eq!(client.link().codes(), "L1 L1 L1");
    assert_eq!(numbers(client.find(&view, &field("AB").eq(0))), all);
    assert_eq!(client.link().codes(), "S1 L1 L1 L1 RC");
    assert_eq!(client.read_logical(&view, field("AA").ge("M").descending()).unwrap().take(1).count(), 1);
    assert_eq!(client.link().log(), ["L3 MD AA UU,0,U.AA,0,A,GE.", "RC"]);
}

#[test]
fn an_empty_file_gives_empty_sequences() {
    let mut client = filled(0);
    assert!(numbers(client.read_physical(1)).is_empty());
    assert_eq!(
        client.find_sorted(1, &field("AB").eq(0), &["AA", "AB"], Order::Descending).unwrap().total(),
        Some(0)
    );
    assert_eq!(client.find_isns(1, &field("AB").eq(0)).unwrap(), []);
    assert_eq!(client.link().log()[1..], ["S2 _D AAAB AB,0,U,EQ.", "RC", "S1 AB,0,U,EQ."]);
}

#[test]
fn records_can_be_changed_on_the_way_and_may_be_big() {
    let mut client = filled(2);
    client.store(1, &Record::new().with("UU", 3).with("L1", vec![1u8; 500_000]).with("LM", ["x"])).unwrap();
    let mut records = client.read_physical(1).unwrap();
    while let Some(record) = records.next() {
        let record = record.unwrap();
        let size = record["L1"].as_bytes().unwrap().len() + record["LM"].values().len();
        records.client().update(1, record.isn().unwrap(), &Record::new().with("AB", size as u64)).unwrap();
    }
    drop(records);
    let sizes: Vec<_> =
        client.read_physical(1).unwrap().map(|record| record.unwrap()["AB"].clone()).collect();
    assert_eq!(sizes, [0, 0, 500_001]);
}

#[test]
fn a_failure_ends_a_sequence() {
    let mut client = filled(20);
    let mut records = client.read_physical(1).unwrap();
    records.client().link().failure = Some((Command::L2, Response::IO_ERROR.into()));
    let outcomes: Vec<_> = records.map(|record| record.map(drop).map_err(|error| error.response())).collect();
    assert_eq!(outcomes[15..], [Ok(()), Err(Some(Response::IO_ERROR))]);
}

#[test]
fn a_backout_announced_to_a_release_is_not_lost() {
    let mut client = filled(1);
    client.link().failure = Some((Command::RC, Fault::new(Response::BACKED_OUT, 2)));
    drop(client.read_physical(1).unwrap());
    assert_eq!(client.commit().unwrap_err().fault(), Some(Fault::new(Response::BACKED_OUT, 2)));
    client.commit().unwrap();
    assert_eq!(client.link().codes(), "L2 RC ET");
}

#[test]
fn isn_lists_are_paged() {
    let mut client = filled(5000);
    let any = field("AB").eq(0);
    assert!(client.find_isns(1, &any).unwrap().into_iter().map(Isn::get).eq(1..=5000));
    assert_eq!(client.count(1, &any).unwrap(), 5000);
    assert_eq!(client.link().codes(), "S1 S1 S1");
}

#[test]
fn a_histogram_has_values_counts_and_occurrences() {
    let mut client = filled(0);
    let mut histogram = |scan: nucleus_typed::Scan, values| {
        client.link().values = values;
        let rows = client.histogram(1, scan).unwrap().map(Result::unwrap);
        let rows: Vec<_> = rows.map(|row| (row.value, row.count, row.occurrence)).collect();
        (client.link().log().remove(0), rows)
    };
    assert_eq!(
        histogram("AB".into(), [(&b"\x02\x75"[..], 0, 1), (b"\x0330", 0, 2)].into()),
        ("L9 MA AB AB,0,U.".into(), vec![(Value::from(-5), 1, None), (30.into(), 2, None)])
    );
    assert_eq!(
        histogram(field("BA").between(1, 9).descending(), [(&b"\x02\x09"[..], 2, 4)].into()),
        ("L9 _D BA BA,0,B.BA,0,B,S,BA,0,B.".into(), vec![(9.into(), 4, Some(2))])
    );
}

fn search(client: &mut Client<StandIn>, criteria: &Criteria) -> Result<(String, Vec<u8>)> {
    client.count(1, criteria)?;
    Ok(client.link().calls.pop().map(|(_, text, values)| (text, values)).unwrap())
}

#[test]
fn criteria_become_search_and_value_buffers() {
    let mut client = filled(0);
    for (criteria, text, values) in [
        (field("AA").eq("K1").and(field("AB").gt(-12)), "AA,0,A,EQ,D,AB,0,U,GT.", &b"\x03K1\x031r"[..]),
        (field("BA").occurrence(2).between(1, 2), "BA2,0,B,S,BA2,0,B.", b"\x02\x01\x02\x02"),
        (field("NF").is_null().or(field("NF").is_not_null()), "NFS,R,NFS.", b"\xFF\xFF\0\0"),
        (field("S1").le("K1"), "S1,3,A,LE.", b"K1 "),
    ] {
        assert_eq!(search(&mut client, &criteria).unwrap(), (text.into(), values.into()));
    }

    let either = || field("AB").eq(1).or(field("AB").eq(2));
    let exploding = (0..20).fold(either(), |all, _| all.and(either())).or(either());
    for (criteria, message) in [
        (field("NF").eq(Value::Null), "NF: NULL compares with nothing; use is_null"),
        (field("GA").eq(1), "GA: it has no value of its own"),
        (exploding, "criteria: they multiply out to over 4096 terms"),
    ] {
        assert_eq!(search(&mut client, &criteria).unwrap_err().to_string(), message);
    }
    assert!(client.read_logical(1, either()).is_err());
}

/// Random criteria over five tests, with their truth table: one bit for each outcome of the five.
fn random_criteria(random: &mut fastrand::Rng, depth: u32) -> (Criteria, u32) {
    if depth == 0 || random.u8(..4) == 0 {
        let test = random.u32(..5);
        return (field("AB").eq(test), truth_of(test));
    }
    let [(left, a), (right, b)] = [(); 2].map(|()| random_criteria(random, depth - 1));
    if random.bool() { (left.and(right), a & b) } else { (left.or(right), a | b) }
}

fn truth_of(test: u32) -> u32 {
    (0..32).map(|outcome| (outcome >> test & 1) << outcome).sum()
}

#[test]
fn nested_criteria_keep_their_meaning() {
    let (mut client, mut random) = (filled(0), fastrand::Rng::with_seed(5));
    for _ in 0..300 {
        let (criteria, expected) = random_criteria(&mut random, 4);
        let (text, values) = search(&mut client, &criteria).unwrap();
        let mut tests = values.chunks(2).map(|value| truth_of(u32::from(value[1] - b'0')));
        // D binds more tightly than R, and R than Y.
        let truth = text.split(",Y,").fold(!0, |all, operand| {
            all & operand
                .split(",R,")
                .fold(0, |any, terms| any | terms.split(",D,").fold(!0, |all, _| all & tests.next().unwrap()))
        });
        assert_eq!(truth, expected, "{text}");
    }
}
