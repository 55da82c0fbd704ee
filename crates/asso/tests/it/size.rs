//! How many blocks a list takes, and how many an operation touches.

use std::ops::ControlFlow;

use fastrand::Rng;
use nucleus_asso::{Direction, InvertedList, IsnSet, ListBuilder};
use nucleus_blocks::{Operation, StoreOptions};

use crate::model::{self, ALL, isn, store};

fn bytes_per_isn(list: &InvertedList, block_size: usize) -> f64 {
    list.verify().unwrap();
    list.statistics().blocks as f64 * block_size as f64 / list.isn_count() as f64
}

#[test]
fn ascending_keys_fill_their_blocks() {
    for series in [1, 3] {
        let (_, store) = store(1024);
        let mut list = InvertedList::create(&store).unwrap();
        for number in 1..20_000 {
            list.insert(format!("SERIES{}-{number:08}", number % series).as_bytes(), isn(number)).unwrap();
        }
        // A slot, a length and the ISN are 11 bytes; the rest of the key is in the prefix.
        assert!(bytes_per_isn(&list, 1024) < 12.5, "{}", bytes_per_isn(&list, 1024));
    }
}

#[test]
fn values_of_any_size_are_compact() {
    for (values, isns, most_bytes) in
        [(1000, 50, 3.8), (120, 1000, 2.7), (15, 10_000, 2.6), (1, 100_000, 1.3)]
    {
        let (disk, store) = store(8192);
        let mut builder = ListBuilder::new(&store, disk.shared(), 1 << 26);
        let (mut rng, step) = (Rng::with_seed(1), if isns > 10_000 { 5 } else { 1_000_000 / isns });
        for value in 0..values {
            let key = format!("NAME{value:06}");
            (0..isns).for_each(|n| builder.push(key.as_bytes(), isn(n * step + rng.u32(1..=step))).unwrap());
        }
        let bytes = bytes_per_isn(&builder.finish(|_, _| {}).unwrap(), 8192);
        assert!(bytes < most_bytes, "{bytes} bytes an ISN for values of {isns}");
    }
}

#[test]
fn steady_updates_stop_growing_a_list() {
    // Old keys and ISNs go, all but a few, while new ones come: the worst case for a tree that does not merge.
    for values in [u32::MAX, 3] {
        let (_, store) = store(512);
        let mut list = InvertedList::create(&store).unwrap();
        let pair = |n: u32| ((n % values).to_be_bytes(), isn(n * 20));
        let mut early = 0;
        for n in 1..=24_000 {
            list.insert(&pair(n).0, pair(n).1).unwrap();
            if n > 3000 && n % 50 != 0 {
                assert!(list.remove(&pair(n - 3000).0, pair(n - 3000).1).unwrap());
            }
            if n == 4000 {
                early = list.statistics().blocks;
            }
        }
        list.verify().unwrap();
        assert!(list.statistics().blocks <= early * 3 / 2, "from {early} to {:?}", list.statistics());
    }
}

#[test]
fn a_large_value_is_counted_probed_and_changed_in_few_blocks() {
    let (disk, store) = store(1024);
    let mut builder = ListBuilder::new(&store, disk.shared(), 1 << 26);
    (1..=50_000).for_each(|n| builder.push(b"K", isn(n * 100)).unwrap());
    let list = builder.finish(|_, _| {}).unwrap();
    assert!(list.statistics().blocks > 100);
    model::checkpoint(&store, &list);

    let disk = disk.power_loss();
    let (store, mut list) = model::reopen(&disk, &StoreOptions::new());
    let mut counted = disk.count(Operation::Read);
    let mut reads =
        || disk.count(Operation::Read) - std::mem::replace(&mut counted, disk.count(Operation::Read));
    list.values(ALL, Direction::Ascending, |_, _| ControlFlow::Continue(())).unwrap();
    assert_eq!(reads(), 1);
    let ends = IsnSet::from_iter([isn(100), isn(5_000_000)]);
    assert_eq!(list.intersect(b"K", &ends).unwrap(), ends);
    // The root, and at each end an inner node, a leaf and perhaps its neighbour.
    assert!(reads() <= 7);
    assert!(list.remove(b"K", isn(2_500_000)).unwrap() && list.insert(b"K", isn(2_500_001)).unwrap());
    assert!(reads() <= 2);
    assert_eq!(store.dirty_bytes(), 2 * 1024);
}
