//! A word index: a hyperdescriptor exit makes each word of a title a descriptor value.

use nucleus::exits::{ExitError, Exits, HyperCall, HyperValues};
use nucleus::typed::{Record, field};
use nucleus::{Fdt, Options};

const BOOKS: &str = "
    1,AA,80,A,NU                ; TITLE
    HW,20,A,MU,NU=HYPER(1,AA)   ; WORD
";

fn words(record: &HyperCall<'_>, values: &mut HyperValues<'_>) -> Result<(), ExitError> {
    for title in record.parents() {
        for word in title.bytes().split(|byte| byte.is_ascii_whitespace() || byte.is_ascii_punctuation()) {
            // NU leaves the empty ones out.
            values.push_bytes(0, &word.to_ascii_uppercase())?;
        }
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let database = Options::new().exits(Exits::new().with_hyper(1, words)).create(folder.path())?;
    database.define(1, Fdt::parse(BOOKS)?)?;

    let mut client = database.client();
    for title in ["Treasure Island", "The Time Machine", "The Island of Doctor Moreau"] {
        client.store(1, &Record::new().with("AA", title))?;
    }
    client.commit()?;

    for book in client.find(1, &field("HW").eq("ISLAND"))? {
        println!("{}", book?["AA"]);
    }
    Ok(())
}
