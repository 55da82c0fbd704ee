//! Stores, finds and reads records through the typed API: `cargo run --example typed`

use nucleus::typed::{Order, Record, field, file};
use nucleus::{Database, Fdt};

const STAFF: u16 = 11;
const FDT: &str = "
    1,AA,20,A,DE       ; NAME
    1,AB,4,P,DE        ; SALARY
    1,AC,3,A,NU,MU,DE  ; LANGUAGE
";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let database = Database::create(folder.path())?;
    database.define(STAFF, Fdt::parse(FDT)?)?;

    let mut client = database.client();
    // Direct calls know only the short names. This adds the long ones.
    client.attach(STAFF, database.file(STAFF)?.fdt);

    let person = |name, salary, languages: [&str; 2]| {
        Record::new().with("NAME", name).with("SALARY", salary).with("LANGUAGE", languages)
    };
    let first = client.store(STAFF, &person("LINDQVIST", 41_000, ["SWE", "ENG"]))?;
    client.store(STAFF, &person("OKAFOR", 58_000, ["ENG", "FRE"]))?;
    client.store(STAFF, &person("MOREAU", 63_000, ["FRE", "GER"]))?;
    client.commit()?;

    client.update(STAFF, first, &Record::new().with("SALARY", 1))?;
    client.backout()?;
    println!("after the backout: {}", client.read(STAFF, first)?);

    let wanted = field("LANGUAGE").eq("FRE").and(field("SALARY").gt(50_000));
    for found in
        client.find_sorted(file(STAFF).fields(["NAME", "SALARY"]), &wanted, &["NAME"], Order::Ascending)?
    {
        let found = found?;
        println!("{} earns {}", found["NAME"], found["SALARY"]);
    }
    for language in client.histogram(STAFF, "LANGUAGE")? {
        let language = language?;
        println!("{} speak {}", language.count, language.value);
    }
    Ok(database.close()?)
}
