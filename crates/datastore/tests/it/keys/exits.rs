//! Phonetic, collation and hyperdescriptors.

use nucleus_datastore::{CollationExit, ExitError, HyperCall, HyperValues};

use super::*;

#[test]
fn a_phonetic_descriptor_finds_what_sounds_alike() {
    let file = File::new("1,NA,20,A,MU,NU PH=PHON(NA)").holding(&[
        "NA(1)=Meyer;NA(2)=MAIER",
        "NA(1)=SMITH;NA(2)=MAYR",
        "NA(1)=MILLER",
        "",
    ]);
    assert_eq!(file.sequence("PH"), [3, 1, 2, 2]);
    file.assert_finds(&[
        ("PH,5.", "'meier'", &[1, 2]),
        ("PH,EQ.", "'SMYTHE              '", &[2]),
        ("PH,1.", "20", &[]),
    ]);
    assert_eq!(file.search("PH,1,GE.", b"M"), Err((61, 0)));
    file.ebcdic().assert_finds(&[("PH,3.", "D4 D3 D9", &[3])]);
}

#[cfg(feature = "collation")]
#[test]
fn locales_strengths_and_switches_set_the_order() {
    let rows: &[(&str, &[&str])] = &[
        ("'de'", &["Mueller", "Muffler", "Müller"]),
        ("'de_DE@collation=phonebook'", &["Mueller", "Müller", "Muffler"]),
        ("'sv'", &["ost", "zon", "öl"]),
        ("'en'", &["a", "A", "a b", "a c", "ab"]),
        ("'en',UPPERFIRST", &["A", "a"]),
        ("'en',SHIFTED", &["ab", "a c"]),
        ("'fr'", &["cote", "coté", "côte", "côté"]),
        ("'fr',FRENCH", &["cote", "côte", "coté", "côté"]),
        ("PRIMARY,CASELEVEL", &["á", "A"]),
    ];
    for (attributes, words) in rows {
        let records: Vec<_> = words.iter().rev().map(|word| format!("WA={word}")).collect();
        let file = File::new(&format!("1,WA,20,W CN=COLLATING(WA,{attributes})"))
            .holding(&records.iter().map(String::as_str).collect::<Vec<_>>());
        assert_eq!(file.sequence("CN"), (1..=words.len() as u32).rev().collect::<Vec<_>>(), "{attributes}");
    }
}

#[cfg(feature = "collation")]
#[test]
fn a_collation_is_searched_with_text_or_with_ready_made_keys() {
    let file = File::new(
        "1,WA,7,W,NU CN=COLLATING(WA,'de@collation=phonebook',PRIMARY) CS=COLLATING(WA,'de',SECONDARY) \
         CH,HE=COLLATING(WA,'de@collation=phonebook',PRIMARY) CL,4=COLLATING(WA,PRIMARY)",
    )
    .holding(&["WA=Müller", "WA=MUELLER", "WA=Muller", ""]);
    file.assert_finds(&[
        ("CN.", "'mueller'", &[1, 2]),
        ("CS.", "'müller'", &[1]),
        ("CN,3,GT.", "'muf'", &[3]),
        ("CL,5.", "'Mulch'", &[1, 3]),
    ]);
    assert_eq!(file.entries("CN,20."), Err((41, 7)));
    for element in ["CH.", "CH,30,A."] {
        assert_eq!(file.search(element, &file.entries(element).unwrap()[0]), Ok(vec![1, 2]), "{element}");
    }
}

#[test]
fn what_is_missing_gives_79_only_where_it_is_needed() {
    for definition in [
        "XX,1,A=HYPER(3,AA)",
        "XX=COLLATING(AA,EXIT=2)",
        "XX=COLLATING(AA,'de',LOUDLY)",
        "XX=COLLATING(AA,'de@x=y')",
    ] {
        let file = File::new(&format!("1,AA,1,W 1,AB,1,A,DE {definition}"));
        let (record, others) = (file.record("AA=A"), file.descriptors.affected_by(&["AB".parse().unwrap()]));
        assert!(file.descriptors.list()[1].unavailable().is_some(), "{definition}");
        assert_eq!(file.keys(&record, 1).err(), Some((79, 0)));
        assert!(file.descriptors.keys(&record, Isn::MIN, Some(&others), &mut Keys::new()).is_ok());
    }
}

/// Sorts words by their endings.
struct Rhyme {
    decodes: bool,
}

impl CollationExit for Rhyme {
    fn encode(&self, text: &[u8]) -> Result<Vec<u8>, ExitError> {
        if text == b"?" { Err(ExitError(3)) } else { self.decode(text) }
    }

    fn can_decode(&self) -> bool {
        self.decodes
    }

    fn decode(&self, sort_key: &[u8]) -> Result<Vec<u8>, ExitError> {
        Ok(sort_key.iter().rev().copied().collect())
    }
}

#[test]
fn a_collation_exit_orders_and_may_decode() {
    let exits =
        Exits::new().with_collation(1, Rhyme { decodes: true }).with_collation(2, Rhyme { decodes: false });
    let file = File::with("1,AA,3,A CA=COLLATING(AA,EXIT=1) CB=COLLATING(AA,EXIT=2)", &exits, 2016)
        .holding(&["AA=AZ", "AA=ZA", "AA= B"]);
    file.assert_entries("CA.", &["'ZA '", "' B '", "'AZ '"]);
    file.assert_finds(&[("CB,GE.", "'AB '", &[1])]);
    assert_eq!(file.entries("CB."), Err((41, 7)));
    assert_eq!(file.keys(&file.record("AA=?"), 1).err(), Some((86, 3)));
    assert_eq!(file.search("CA,1.", b"?"), Err((86, 3)));
}

type Exit = fn(&HyperCall<'_>, &mut HyperValues<'_>) -> Result<(), ExitError>;

fn hyper(options: &str, exit: Exit) -> File {
    let fdt = format!("1,AA,20,A,NU 1,GF,8,G 1,GP,PE 2,PA,3,P,MU HY,{options}=HYPER(7,AA,PA,GF)");
    File::with(&fdt, &Exits::new().with_hyper(7, exit), 2016)
        .holding(&["AA=RED FOX RED;GF=1.5;PA1(1)=5;PA1(2)=-7;PA2(1)=0", "PA1(1)=9"])
}

#[test]
fn a_hyperdescriptor_has_the_values_of_its_exit() {
    let words = hyper("4,A,MU", |call, values| {
        let texts = call.parents().filter(|parent| parent.name().as_str() == "AA");
        texts
            .flat_map(|text| text.bytes().split(|&byte| byte == b' '))
            .try_for_each(|word| values.push_bytes(0, word))
    });
    assert_eq!(words.sequence("HY"), [1, 1]);
    words.assert_finds(&[("HY.", "'FOX '", &[1]), ("HY,1.", "20", &[])]);
    let scaled = hyper("2,F,MU,PE,NU", |call, values| {
        let mut numbers = call.parents().filter_map(|parent| Some((parent.occurrence(), parent.integer()?)));
        numbers.try_for_each(|(occurrence, number)| {
            values.push_integer(occurrence, number * i128::from(call.isn().get()))
        })
    });
    scaled.assert_finds(&[
        ("HY,2,U.", "'18'", &[2]),
        ("HY1,1,U,LT.", "'0'", &[1]),
        ("HY2,1,U,GE.", "'0'", &[]),
    ]);
    let doubled = hyper("4,G", |call, values| {
        values.push_float(0, call.parents().filter_map(|it| it.float()).sum::<f64>() * 2.0)
    });
    doubled.assert_finds(&[("HY.", "40 40 00 00", &[1])]);
}

#[test]
fn a_hyperdescriptor_exit_that_fails_gives_86() {
    let rows: [(&str, Exit, u16); 7] = [
        ("1,A", |_, _| Err(ExitError(12)), 12),
        ("1,A", |_, _| panic!("an exit with a bug"), 0),
        ("1,A", |_, values| values.push_integer(0, 1), 0),
        ("1,B", |_, values| values.push_integer(0, -1), 0),
        ("1,F", |_, values| values.push_integer(0, 128), 0),
        ("1,A", |_, values| values.push_bytes(1, b"A"), 0),
        ("1,A", |_, values| values.push_bytes(0, b"A").and(values.push_bytes(0, b"B")), 0),
    ];
    for (options, exit, subcode) in rows {
        assert_eq!(hyper(options, exit).list(0), Err((86, subcode)));
    }
}
