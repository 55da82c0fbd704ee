//! Power loss at every operation of creating, checkpointing and reopening.

use nucleus_blocks::{Disk, PowerLoss, SimDisk, Store};

use crate::model::{Rig, encode, options};

const LOSSES: [PowerLoss; 5] =
    [PowerLoss::Drop, PowerLoss::Keep, PowerLoss::Prefix, PowerLoss::Reorder, PowerLoss::Tear];

#[test]
fn a_checkpoint_is_whole_or_absent_wherever_the_power_goes() {
    let (mut old_ones, mut new_ones) = (0, 0);
    for (seed, pool_blocks) in [(1, 3), (2, 16), (3, 500)] {
        for cut in 0.. {
            let mut rig = Rig::new(seed, pool_blocks, 70);
            let old = rig.model.clone();
            rig.play(40).unwrap();
            let (checkpoint, new) = rig.freeze();
            rig.play(10).unwrap();
            rig.disk.cut_power_after(cut);
            let committed = checkpoint.commit(&encode(&new)).is_ok();
            for loss in LOSSES {
                let found = rig.survivor(loss);
                assert!(found == new || (found == old && !committed), "seed {seed}, cut {cut}, {loss:?}");
                *if found == new { &mut new_ones } else { &mut old_ones } += usize::from(!committed);
            }
            if committed {
                break;
            }
        }
    }
    assert!(old_ones > 100 && new_ones > 10, "{old_ones} and {new_ones}");
}

/// A killed process leaves a root that is only in the page cache. Reusing the blocks of the checkpoint
/// before, without making that root durable, would leave nothing to open after a power loss.
#[test]
fn a_restart_that_found_an_unsynced_root_survives_a_power_loss() {
    for failing_sync in 0..3 {
        for seed in 0..8 {
            let mut rig = Rig::new(seed, 2, 40);
            rig.play(60).unwrap();
            rig.disk.fail(nucleus_blocks::Operation::Sync, "DATA1", failing_sync, 1);
            assert!(rig.commit().is_err());

            let mut restarted = Rig::open(rig.disk.clone(), 2).unwrap();
            let opened = restarted.model.clone();
            restarted.play(200).unwrap();
            assert_eq!(restarted.survivor(PowerLoss::Tear), opened);
        }
    }
}

#[test]
fn creation_leaves_a_whole_container_or_none() {
    for cut in 0.. {
        let disk = SimDisk::new(cut);
        disk.cut_power_after(cut);
        let created = Store::create(disk.shared(), &options(4)).is_ok();
        for loss in LOSSES {
            let disk = disk.fork(loss);
            let exists = disk.list().unwrap().contains(&"DATA1".into());
            assert!(exists || !created);
            assert_eq!(Store::create(disk.shared(), &options(4)).is_err(), exists);
            assert_eq!(Store::open(disk.shared(), &options(4)).unwrap().1, []);
        }
        if created {
            break;
        }
    }
}

#[test]
fn a_disk_that_lies_about_syncs_is_caught_and_gives_no_wrong_data() {
    let mut caught = 0;
    for seed in 0..20 {
        let mut rig = Rig::new(seed, 8, 40);
        rig.disk.lie_about_syncs("DATA1");
        rig.play(50).and_then(|()| rig.commit()).unwrap();
        let found = Rig::open(rig.disk.power_loss_with(PowerLoss::Reorder), 8);
        caught += usize::from(!found.is_ok_and(|found| found.check().is_ok() && found.model == rig.model));
    }
    assert!(caught > 10, "{caught}");
}
