use std::collections::VecDeque;

use nucleus::typed::Record;
use nucleus::{Database, Fdt};
use nucleus_blocks::{Disk, SimDisk};

use crate::{problems, small};

/// The hardest case for reuse: ISNs and keys only ever rise, and the oldest record goes.
#[test]
fn container_and_log_stop_growing_under_steady_updates_and_deletes() {
    const RECORDS: usize = 60;
    let disk = SimDisk::new(1);
    let database: Database = small().set("CHECKPOINT", "16K").create_on(disk.shared()).unwrap();
    database
        .define(1, Fdt::parse("1,AA,8,U,DE,UQ \n 1,AB,1,U,DE \n 1,AC,0,A,LA \n 1,LO,0,A,LB").unwrap())
        .unwrap();
    let (mut client, mut rng, mut isns) = (database.client(), fastrand::Rng::with_seed(1), VecDeque::new());
    let mut next_key = 0;
    let mut peaks = |transactions| {
        let mut peaks = [0; 2];
        for _ in 0..transactions {
            let mut text = || "x".repeat(rng.usize(1..700));
            let filling = Record::new().with("AC", text()).with("LO", text());
            next_key += 1;
            isns.push_back(
                client.store(1, &filling.clone().with("AA", next_key).with("AB", next_key % 3)).unwrap(),
            );
            client.update(1, isns[rng.usize(..isns.len())], &filling).unwrap();
            if isns.len() > RECORDS {
                client.delete(1, isns.pop_front().unwrap()).unwrap();
            }
            client.commit().unwrap();
            database.maintain().unwrap();
            let container = disk.open("DATA1").unwrap().len().unwrap();
            peaks = [peaks[0].max(container), peaks[1].max(disk.used_bytes() - container)];
        }
        peaks
    };
    let (early, late) = (peaks(300), peaks(900));
    // Each transaction writes about 4 KB of log and stores 700 bytes, so a leak of a twentieth would show.
    assert!(late[0] <= early[0] + 30_000 && late[1] <= early[1] + 30_000, "{early:?}, then {late:?}");
    assert_eq!(problems(&database), [""; 0]);
}
