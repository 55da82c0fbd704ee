//! Lists built bottom-up, in memory and through spill files.

use std::ops::ControlFlow;

use nucleus_asso::{InvertedList, ListBuilder, SPILL_FILE_PREFIX};
use nucleus_blocks::{Disk, Operation, SimDisk, StorageError};

use crate::model::{Model, Pairs, apply, assert_answers, assert_same, flatten, isn, numbers, store};

fn spill_files(disk: &SimDisk) -> Vec<String> {
    disk.list().unwrap().into_iter().filter(|name| name.starts_with(SPILL_FILE_PREFIX)).collect()
}

fn build(block_size: usize, memory_bytes: usize, pairs: &[(Vec<u8>, u32)]) -> (InvertedList, Model) {
    let (disk, store) = store(block_size);
    let (mut builder, mut model) = (ListBuilder::new(&store, disk.shared(), memory_bytes), Model::new());
    for (key, number) in pairs {
        builder.push(key, isn(*number)).unwrap();
        apply(&mut model, key, *number, true);
    }
    assert_eq!(spill_files(&disk).len(), usize::from(memory_bytes < 4 * pairs.len()));
    let mut shared = Vec::new();
    let list = builder.finish(|key, isns| shared.push((key.to_vec(), isns.to_vec()))).unwrap();
    let several = model.iter().filter(|(_, isns)| isns.len() > 1);
    let lowest_two =
        several.map(|(key, isns)| (key.clone(), isns.iter().take(2).copied().map(isn).collect()));
    assert_eq!(shared, lowest_two.collect::<Vec<_>>());
    assert!(spill_files(&disk).is_empty());
    (list, model)
}

#[test]
fn any_order_and_any_memory_give_the_same_list() {
    for (seed, block_size, count) in [(1, 512, 0), (2, 512, 1), (3, 512, 8000), (4, 4096, 5000)] {
        let mut source = Pairs::new(seed, 1000, block_size);
        let mut pairs: Vec<_> = (0..count).map(|_| source.next()).collect();
        for (sorted, memory_bytes) in [(false, 1 << 26), (false, 15_000), (true, 1 << 26), (true, 15_000)] {
            if sorted {
                pairs.sort();
            }
            let (list, model) = build(block_size, memory_bytes, &pairs);
            assert_answers(&list, &model, &mut source, 3);
        }
    }
}

#[test]
fn a_built_list_takes_updates() {
    let mut source = Pairs::new(5, 500, 512);
    let (mut list, mut model) = build(512, 1 << 26, &Vec::from_iter((0..5000).map(|_| source.next())));
    let built = model.clone();
    for (key, number) in flatten(&built) {
        assert_eq!(list.remove(key, isn(number)), Ok(apply(&mut model, key, number, false)));
        let (key, number) = source.next();
        assert_eq!(list.insert(&key, isn(number)), Ok(apply(&mut model, &key, number, true)));
    }
    assert_answers(&list, &model, &mut source, 10);
}

#[test]
fn a_repeat_among_many_unique_keys_is_reported() {
    let key = |number: u32| number.wrapping_mul(2_654_435_761).to_be_bytes();
    let (disk, store) = store(8192);
    let mut builder = ListBuilder::new(&store, disk.shared(), 1 << 26);
    (1..=140_000).for_each(|number| builder.push(&key(number), isn(number)).unwrap());
    builder.push(&key(139_000), isn(5)).unwrap();
    builder.push(&key(77), isn(77)).unwrap();
    let mut shared = Vec::new();
    let list = builder.finish(|key, isns| shared.push((key.to_vec(), isns.to_vec()))).unwrap();
    assert_eq!(shared, [(key(139_000).to_vec(), vec![isn(5), isn(139_000)])]);
    assert_eq!((list.value_count(), list.isn_count()), (140_000, 140_001));
    list.verify().unwrap();
}

#[test]
fn a_value_larger_than_memory_is_merged_from_interleaved_runs() {
    let pairs: Vec<_> = (0..50_000).map(|n| (b"K".to_vec(), 1 + n * 7919 % 45_000)).collect();
    let (list, model) = build(512, 150_000, &pairs);
    assert_same(&list, &model);
    assert_eq!(numbers(&list.isns(b"K").unwrap()), Vec::from_iter(1..=45_000));
}

fn spilled_builder(pairs: u32) -> (SimDisk, ListBuilder) {
    let (disk, store) = store(512);
    let mut builder = ListBuilder::new(&store, disk.shared(), pairs as usize * 5);
    (1..=pairs).for_each(|number| builder.push(&[number as u8], isn(number)).unwrap());
    assert_eq!(spill_files(&disk).len(), 1);
    (disk, builder)
}

#[test]
fn a_build_that_is_cancelled_or_dropped_leaves_no_file() {
    let (disk, builder) = spilled_builder(70_000);
    let mut reports = Vec::new();
    let cancel_once_writing = |written, pushed| {
        reports.push((written > 0, pushed));
        if written > 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    assert!(builder.finish_with(|_, _| {}, cancel_once_writing).unwrap().is_none());
    assert_eq!(reports, [(false, 70_000), (true, 70_000)]);
    assert!(spill_files(&disk).is_empty());

    let (disk, builder) = spilled_builder(5000);
    drop(builder);
    assert!(spill_files(&disk).is_empty());
}

#[test]
fn damage_to_a_spill_file_is_reported() {
    for byte in [12, 14, 17, 500] {
        let (disk, builder) = spilled_builder(5000);
        let name = spill_files(&disk).remove(0);
        disk.flip_bit(&name, byte * 8).unwrap();
        let error = builder.finish(|_, _| {}).unwrap_err();
        assert!(matches!(&error, StorageError::Damaged { file, .. } if **file == name), "{error}");
    }
}

#[test]
fn a_failed_spill_loses_no_earlier_pair() {
    let (disk, mut builder) = spilled_builder(5000);
    disk.fail(Operation::Write, SPILL_FILE_PREFIX, 0, 1);
    let failures = (5001..=10_000).filter(|&number| builder.push(b"K", isn(number)).is_err()).count();
    assert_eq!((failures, builder.finish(|_, _| {}).unwrap().isn_count()), (1, 9999));
}

#[test]
fn a_full_disk_ends_the_build() {
    let (disk, builder) = spilled_builder(5000);
    disk.set_capacity(Some(disk.used_bytes() + 20_000));
    assert_eq!(builder.finish(|_, _| {}).unwrap_err(), StorageError::DiskFull);
    assert!(spill_files(&disk).is_empty());
}
