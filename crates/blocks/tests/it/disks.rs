//! The simulated disk behaves like the real one, and fails in the ways it promises.

use std::collections::BTreeSet;
use std::io::{ErrorKind, Result};
use std::os::unix::fs::PermissionsExt;
use std::sync::Arc;

use nucleus_blocks::{Disk, DiskFile, Operation, OsDisk, PowerLoss, SimDisk, Store, StoreOptions};

fn obeys_the_contract(disk: &dyn Disk) -> Result<()> {
    let file = disk.create("B")?;
    assert_eq!(disk.create("B").err().map(|error| error.kind()), Some(ErrorKind::AlreadyExists));
    assert_eq!(disk.open("A").err().map(|error| error.kind()), Some(ErrorKind::NotFound));

    file.write_at(4094, b"abcd")?;
    file.set_len(4097)?;
    file.allocate(4099)?;
    file.allocate(10)?;
    file.start_writeback();
    file.sync()?;
    let mut bytes = [9; 6];
    file.read_at(4093, &mut bytes)?;
    assert_eq!((&bytes, file.len()?), (b"\0abc\0\0", 4099));
    assert_eq!(file.read_at(4094, &mut bytes).map_err(|error| error.kind()), Err(ErrorKind::UnexpectedEof));

    disk.create("A")?;
    assert_eq!(disk.list()?, ["A", "B"]);
    disk.rename("B", "A")?;
    assert_eq!(disk.open("A")?.len()?, 4099);
    disk.remove("A")?;
    disk.sync_directory()?;
    assert_eq!((disk.list()?.len(), file.len()?), (0, 4099));

    let lock = disk.lock()?;
    assert_eq!(disk.lock().err().map(|error| error.kind()), Some(ErrorKind::WouldBlock));
    drop(lock);
    disk.lock().map(drop)
}

#[test]
fn both_disks_obey_the_contract() -> Result<()> {
    obeys_the_contract(&SimDisk::new(1))?;
    obeys_the_contract(&OsDisk::new(tempfile::tempdir()?.path()))
}

#[test]
fn a_real_container_is_private_and_reopens() {
    let directory = tempfile::tempdir().unwrap();
    let (disk, options) = (Arc::new(OsDisk::new(directory.path())), StoreOptions::new());
    Store::create(disk.clone(), &options).unwrap().begin_checkpoint().commit(&[7; 20_000]).unwrap();
    assert_eq!(Store::open(disk, &options).unwrap().1, [7; 20_000]);
    assert_eq!(directory.path().join("DATA1").metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

/// A disk with a durable file of three sectors of zeros.
fn three_sectors() -> Result<(SimDisk, Arc<dyn DiskFile>)> {
    let disk = SimDisk::new(1);
    let file = disk.create("F")?;
    file.set_len(1536).and(file.sync()).and(disk.sync_directory())?;
    Ok((disk, file))
}

#[test]
fn each_power_loss_gives_exactly_its_outcomes() -> Result<()> {
    let (disk, file) = three_sectors()?;
    file.write_at(0, &[1; 1024]).and(file.write_at(1024, &[1; 512]))?;
    let outcomes = |loss| {
        let sectors = |bytes: Vec<u8>| bytes[0] << 2 | bytes[512] << 1 | bytes[1024];
        let found: BTreeSet<_> = (0..500).map(|_| sectors(disk.fork(loss).contents("F").unwrap())).collect();
        Vec::from_iter(found)
    };
    assert_eq!(outcomes(PowerLoss::Drop), [0b000]);
    assert_eq!(outcomes(PowerLoss::Keep), [0b111]);
    assert_eq!(outcomes(PowerLoss::Prefix), [0b000, 0b110, 0b111]);
    assert_eq!(outcomes(PowerLoss::Reorder), [0b000, 0b001, 0b110, 0b111]);
    assert_eq!(outcomes(PowerLoss::Tear), [0, 1, 2, 3, 4, 5, 6, 7]);
    Ok(())
}

#[test]
fn unsynced_names_survive_in_any_selection_and_a_rename_is_atomic() -> Result<()> {
    let (disk, _) = three_sectors()?;
    disk.create("N").and(disk.rename("F", "G"))?;
    let found: BTreeSet<_> =
        (0..200).map(|_| disk.fork(PowerLoss::Reorder).list().unwrap().concat()).collect();
    assert_eq!(Vec::from_iter(found), ["F", "FN", "G", "GN"]);
    Ok(())
}

#[test]
fn a_second_sync_does_not_save_what_the_failed_one_lost() -> Result<()> {
    let (disk, file) = three_sectors()?;
    (0..100).try_for_each(|offset| file.write_at(offset, &[1]))?;
    disk.fail(Operation::Sync, "F", 0, 1);
    assert!(file.sync().is_err() && file.sync().is_ok());
    assert_ne!(disk.contents("F")?, disk.power_loss().contents("F")?);
    Ok(())
}

#[test]
fn capacity_and_power_run_out_when_told() -> Result<()> {
    let (disk, file) = three_sectors()?;
    disk.set_capacity(Some(1537));
    file.write_at(1535, b"ab")?;
    assert_eq!(file.allocate(1538).map_err(|error| error.kind()), Err(ErrorKind::StorageFull));
    disk.cut_power_after(1);
    assert!(file.sync().is_ok() && file.len().is_err() && !disk.has_power());
    disk.heal();
    assert!(disk.list().is_err());
    Ok(())
}
