//! The log carries the descriptor values, so a restart needs no exit.

use nucleus::acb::Response;
use nucleus::exits::{CollationExit, ExitError, Exits, HyperCall, HyperValues};
use nucleus::typed::{Record, field};
use nucleus::{Database, Fdt};
use nucleus_blocks::SimDisk;

use crate::{problems, small};

struct Backwards;

impl CollationExit for Backwards {
    fn encode(&self, text: &[u8]) -> Result<Vec<u8>, ExitError> {
        Ok(text.iter().rev().copied().collect())
    }
}

fn initial(call: &HyperCall<'_>, values: &mut HyperValues<'_>) -> Result<(), ExitError> {
    call.parents().try_for_each(|parent| values.push_bytes(0, &parent.bytes()[..1]))
}

#[test]
fn a_program_without_the_exits_recovers_the_database() {
    let with_exits = small().exits(Exits::new().with_hyper(1, initial).with_collation(1, Backwards));
    let disk = SimDisk::new(1);
    let database: Database = with_exits.create_on(disk.shared()).unwrap();
    database
        .define(1, Fdt::parse("1,AA,8,A \n HY,1,A=HYPER(1,AA) \n CO=COLLATING(AA,EXIT=1)").unwrap())
        .unwrap();
    let (mut ann, mut bob) = (database.client(), database.client());
    let town = |name| Record::new().with("AA", name);
    let lisbon = ann.store(1, &town("LISBON")).unwrap();
    ann.commit().unwrap();
    ann.update(1, lisbon, &town("OSLO")).unwrap();
    database.checkpoint().unwrap();
    bob.store(1, &town("LYON")).unwrap();
    bob.commit().unwrap();

    let disk = disk.power_loss();
    let database: Database = small().open_on(disk.shared()).unwrap();
    assert_eq!(database.client().read(1, lisbon).unwrap().get("AA"), town("LISBON").get("AA"));
    assert_eq!(
        database.client().store(1, &town("ROME")).unwrap_err().response(),
        Some(Response::EXIT_MISSING)
    );
    assert_eq!(database.verify(&[]).unwrap()[0].unchecked.len(), 2);
    assert!(
        database.rebuild(1, &[], &[]).unwrap_err().to_string().starts_with("descriptor HY cannot be rebuilt")
    );
    database.close().unwrap();

    let database: Database = with_exits.open_on(disk.shared()).unwrap();
    let count = |name, value| database.client().count(1, &field(name).eq(value)).unwrap();
    assert_eq!(
        [count("HY", "L"), count("HY", "O"), count("CO", "LISBON"), count("CO", "OSLO")],
        [2, 0, 1, 0]
    );
    assert_eq!(problems(&database), [""; 0]);
}
