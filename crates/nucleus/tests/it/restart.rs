//! What the next start finds after the power has failed.

use nucleus::typed::{Record, field};
use nucleus::{Database, Fdt, Options};
use nucleus_blocks::{PowerLoss, SimDisk};

#[test]
fn committed_changes_survive_and_open_ones_do_not() {
    for checkpoint in [false, true] {
        let (disk, options) = (SimDisk::new(1), Options::new().background(false).set("LOGSEGMENT", "16K"));
        let database: Database = options.create_on(disk.shared()).unwrap();
        database.define(1, Fdt::parse("1,AA,8,A,DE,UQ\n1,AB,20,A,DE").unwrap()).unwrap();
        let (mut ann, mut bob) = (database.client(), database.client());
        let first = ann.store(1, &Record::new().with("AA", "P-1").with("AB", "LISBON")).unwrap();
        ann.commit().unwrap();
        ann.update(1, first, &Record::new().with("AB", "OSLO")).unwrap();
        if checkpoint {
            database.checkpoint().unwrap();
        }
        // This ET takes the open update to the disk with it.
        bob.store(1, &Record::new().with("AA", "P-2").with("AB", "LISBON")).unwrap();
        bob.commit().unwrap();

        let database: Database = options.open_on(disk.power_loss_with(PowerLoss::Drop).shared()).unwrap();
        let mut client = database.client();
        assert_eq!(client.count(1, &field("AB").eq("LISBON")).unwrap(), 2);
        assert_eq!(client.count(1, &field("AB").eq("OSLO")).unwrap(), 0);
        assert_eq!(database.verify(&[]).unwrap()[0].problems, Vec::<String>::new());
    }
}
