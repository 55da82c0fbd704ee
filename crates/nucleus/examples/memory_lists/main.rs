//! Swaps a layer: the Associator's trees for maps in memory. The commands above it are the same.

mod lists;

use std::sync::Arc;

use lists::MemoryLists;
use nucleus::layers::OsDisk;
use nucleus::typed::{Record, field};
use nucleus::{Fdt, Options};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let disk = Arc::new(OsDisk::new(folder.path()));

    let database = Options::new().create_on::<MemoryLists>(disk.clone())?;
    database.define(1, Fdt::parse("1,AA,20,A,DE ; CITY")?)?;
    let mut client = database.client();
    for city in ["OSLO", "LISBON", "OSLO"] {
        client.store(1, &Record::new().with("AA", city))?;
    }
    client.commit()?;
    database.close()?;

    let database = Options::new().open_on::<MemoryLists>(disk)?;
    for city in database.client().histogram(1, field("AA"))? {
        let city = city?;
        println!("{}: {}", city.value, city.count);
    }
    Ok(())
}
