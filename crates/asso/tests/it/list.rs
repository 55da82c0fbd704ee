//! Random histories of inserts and removals.

use std::io::ErrorKind;

use nucleus_asso::InvertedList;
use nucleus_blocks::{StorageError, StoreOptions};

use crate::model::{self, Model, Pairs, apply, assert_answers, assert_same, flatten, isn, store};

fn update(list: &mut InvertedList, model: &mut Model, key: &[u8], number: u32, add: bool) {
    let changed = if add { list.insert(key, isn(number)) } else { list.remove(key, isn(number)) };
    assert_eq!(changed.unwrap(), apply(model, key, number, add));
}

/// Grows a list, churns it, and takes it down to nothing.
fn history(seed: u64, block_size: usize, keys: usize, steps: usize) {
    let (_, store) = store(block_size);
    let (mut list, mut model) = (InvertedList::create(&store).unwrap(), Model::new());
    let mut pairs = Pairs::new(seed, keys, block_size);
    let mut present: Vec<(Vec<u8>, u32)> = Vec::new();
    for inserts_in_ten in [9, 9, 5, 2, 6, 1] {
        for _ in 0..steps {
            let add = pairs.rng.u8(..10) < inserts_in_ten;
            let (key, number) = if add || present.is_empty() || pairs.rng.u8(..10) == 0 {
                pairs.next()
            } else {
                present.swap_remove(pairs.rng.usize(..present.len()))
            };
            update(&mut list, &mut model, &key, number, add);
            if add {
                present.push((key, number));
            }
        }
        assert_answers(&list, &model, &mut pairs, 10);
    }
    for (key, number) in present {
        update(&mut list, &mut model, &key, number, false);
    }
    assert_answers(&list, &model, &mut pairs, 2);
    assert_eq!(list.statistics().blocks, 0);
}

#[test]
fn small_blocks_agree_with_the_model() {
    history(1, 512, 1500, 4000);
    history(2, 512, 8, 3000);
    history(3, 1024, 300, 2000);
}

#[test]
fn large_blocks_agree_with_the_model() {
    history(4, 8192, 500, 3000);
    history(5, 32768, 200, 1000);
}

#[test]
#[ignore = "takes minutes unless optimised"]
fn many_histories_agree_with_the_model() {
    for seed in 0..210 {
        history(100 + seed, 512 << (seed % 7), [3, 50, 5000][seed as usize % 3], 10_000);
    }
}

#[test]
fn isns_come_and_go_in_either_order() {
    for (step, count) in [(1, 5000), (7, 1500), (400, 700), (100_000, 500), (21_000_000, 200)] {
        for (rising_inserts, rising_removals) in [(true, true), (true, false), (false, true), (false, false)]
        {
            let (_, store) = store(512);
            let (mut list, mut model) = (InvertedList::create(&store).unwrap(), Model::new());
            for (add, rising) in [(true, rising_inserts), (false, rising_removals)] {
                for n in 0..count {
                    update(
                        &mut list,
                        &mut model,
                        b"K",
                        1 + step * if rising { n } else { count - 1 - n },
                        add,
                    );
                    let first = list.summary(b"K").unwrap().map(|summary| summary.first.get());
                    assert_eq!(first.as_ref(), model.values().next().and_then(|isns| isns.first()));
                }
                assert_same(&list, &model);
            }
        }
    }
}

#[test]
fn a_reopened_list_is_that_of_the_last_checkpoint() {
    let (mut disk, mut store) = store(512);
    let (mut list, mut model) = (InvertedList::create(&store).unwrap(), Model::new());
    let mut pairs = Pairs::new(6, 400, 512);
    for kept in [0, 2000, 2000] {
        for (key, number) in (0..kept).map(|_| pairs.next()) {
            update(&mut list, &mut model, &key, number, true);
        }
        model::checkpoint(&store, &list);
        for (key, number) in flatten(&model).into_iter().step_by(3) {
            assert!(list.remove(key, isn(number)).unwrap());
        }
        disk = disk.power_loss();
        (store, list) = model::reopen(&disk, &StoreOptions::new().with_pool_bytes(0));
        assert_answers(&list, &model, &mut pairs, 5);
    }
}

#[test]
fn a_key_that_is_too_long_is_refused() {
    let (_, store) = store(8192);
    let mut list = InvertedList::create(&store).unwrap();
    let key = vec![7; InvertedList::max_key_len(8192) + 1];
    assert!(key.len() > 1800);
    assert!(list.insert(&key[1..], isn(1)).unwrap());
    assert!(matches!(list.insert(&key, isn(1)), Err(StorageError::Io { kind: ErrorKind::InvalidInput, .. })));
    assert_eq!((list.remove(&key, isn(1)), list.summary(&key)), (Ok(false), Ok(None)));
}

#[test]
fn estimates_of_wide_ranges_are_close() {
    let (_, store) = store(1024);
    let mut list = InvertedList::create(&store).unwrap();
    let mut rng = fastrand::Rng::with_seed(7);
    let keys: Vec<u16> = (0..20_000).map(|_| rng.u16(..)).collect();
    (1..).zip(&keys).for_each(|(number, key)| _ = list.insert(&key.to_be_bytes(), isn(number)).unwrap());
    for (low, high) in [(0u16, 65_535u16), (0, 6_000), (20_000, 45_000), (60_000, 65_535), (30_000, 33_000)] {
        use std::ops::Bound::Included;
        let actual = keys.iter().filter(|key| (low..=high).contains(key)).count() as f64;
        let estimate = list.estimate((Included(&low.to_be_bytes()), Included(&high.to_be_bytes()))).unwrap();
        assert!((0.7..1.4).contains(&(estimate as f64 / actual)), "{estimate} for {actual}");
    }
}
