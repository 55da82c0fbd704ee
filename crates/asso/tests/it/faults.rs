//! Reads that fail, and blocks whose checksums are right but whose contents are not.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use fastrand::Rng;
use nucleus_asso::{Direction, InvertedList, IsnCollector, IsnSet, Take};
use nucleus_blocks::{
    Operation, PowerLoss, Rabn, SimDisk, Space, SpaceId, StorageError, Store, StoreOptions,
};

use crate::model::{self, ALL, Model, Pairs, apply, assert_same, flatten, isn, store};

/// A disk with a checkpoint of a list with values of all kinds.
fn saved(pairs: &mut Pairs, count: usize) -> (SimDisk, Model) {
    let (disk, store) = store(512);
    let (mut list, mut model) = (InvertedList::create(&store).unwrap(), Model::new());
    for (key, number) in (0..count).map(|_| pairs.next()) {
        list.insert(&key, isn(number)).unwrap();
        apply(&mut model, &key, number, true);
    }
    model::checkpoint(&store, &list);
    (disk, model)
}

/// The list on a copy of `disk`, after `change` has had its way with the blocks and the state.
fn tampered(disk: &SimDisk, change: impl FnOnce(&mut Space, &mut [u8])) -> InvertedList {
    let disk = disk.fork(PowerLoss::Drop);
    let options = StoreOptions::new().with_pool_bytes(1 << 18);
    let (store, mut state) = Store::open(disk.shared(), &options).unwrap();
    let mut space = store.open_space(SpaceId::new(u32::from_le_bytes(*state.last_chunk().unwrap()))).unwrap();
    change(&mut space, &mut state);
    let mut checkpoint = store.begin_checkpoint();
    checkpoint.include(&space);
    checkpoint.commit(&state).unwrap();
    model::reopen(&disk.power_loss(), &options).1
}

fn some_block(space: &Space, rng: &mut Rng) -> Rabn {
    std::iter::repeat_with(|| Rabn::new(rng.u32(..space.end())))
        .find(|&rabn| space.is_allocated(rabn))
        .unwrap()
}

#[test]
fn an_update_that_fails_on_a_read_changes_nothing() {
    let mut pairs = Pairs::new(1, 3000, 512);
    let (disk, mut model) = saved(&mut pairs, 1500);
    let disk = disk.power_loss();
    let (_store, mut list) = model::reopen(&disk, &StoreOptions::new().with_pool_bytes(0));
    let mut updates: Vec<_> =
        flatten(&model).iter().map(|&(key, number)| (key.to_vec(), number, false)).collect();
    updates.extend((0..400).map(|_| pairs.next()).map(|(key, number)| (key, number, true)));
    pairs.rng.shuffle(&mut updates);
    let mut failures = 0;
    for (key, number, add) in updates {
        // Each attempt gets one read further, so that every read of the update fails once.
        let changed = (0..).find_map(|attempt| {
            disk.heal();
            disk.fail(Operation::Read, "", attempt, 1);
            let changed = if add { list.insert(&key, isn(number)) } else { list.remove(&key, isn(number)) };
            failures += usize::from(changed.is_err());
            changed.ok()
        });
        assert_eq!(changed, Some(apply(&mut model, &key, number, add)));
    }
    disk.heal();
    assert!(failures > 500, "{failures}");
    assert_same(&list, &model);
}

/// Does everything there is to do. Any answer and any error are fine.
fn exercise(list: &mut InvertedList, pairs: &[(&[u8], u32)], rng: &mut Rng) {
    let sets =
        [pairs.iter().step_by(3).map(|pair| isn(pair.1)).collect(), IsnSet::from_iter((1..300).map(isn))];
    for direction in [Direction::Ascending, Direction::Descending] {
        _ = list.entries(ALL, direction, None, |_, _| ControlFlow::Continue(()));
    }
    let mut collector = IsnCollector::new(0);
    _ = (list.collect(ALL, |_| Take::Yes, &mut collector), list.estimate(ALL), collector.finish());
    for value in pairs.chunk_by(|a, b| a.0 == b.0) {
        let key = value[0].0;
        _ = (list.isns(key), list.intersect(key, &sets[0]), list.intersect(key, &sets[1]));
    }
    for &(key, number) in pairs {
        if rng.u8(..4) == 0 {
            _ = list.insert(key, isn(number.saturating_add(rng.u32(..100_000))));
        }
        _ = list.remove(key, isn(number));
    }
}

fn scramble(rounds: u64) {
    let (disk, model) = saved(&mut Pairs::new(2, 60, 512), 400);
    let (pairs, mut noticed) = (flatten(&model), 0);
    for seed in 0..rounds {
        let mut rng = Rng::with_seed(seed);
        let mut list = tampered(&disk, |space, _| {
            for _ in 0..rng.usize(1..4) {
                let rabn = some_block(space, &mut rng);
                let at =
                    [rng.usize(..12), rng.usize(..80), rng.usize(350..512), rng.usize(..512)][rng.usize(..4)];
                space.write(rabn).unwrap()[at] = [0, 1, 255, rng.u8(..16), rng.u8(..)][rng.usize(..5)];
            }
        });
        noticed += u64::from(list.verify().is_err());
        exercise(&mut list, &pairs, &mut rng);
    }
    assert!(noticed > rounds / 4, "{noticed}");
}

#[test]
fn scrambled_blocks_cause_no_panic() {
    scramble(100);
}

#[test]
#[ignore = "takes minutes unless optimised"]
fn many_scrambled_blocks_cause_no_panic() {
    scramble(50_000);
}

#[test]
fn verify_names_each_planted_fault() {
    // One leaf in each tree. The values' leaf ends with the cells of "C", "B" and "A", in that order.
    let (disk, store) = store(512);
    let mut list = InvertedList::create(&store).unwrap();
    let pairs = (1..=60).map(|n| (b"A", n * 1000)).chain([(b"B", 10), (b"B", 20), (b"B", 30), (b"C", 7)]);
    pairs.for_each(|(key, number)| _ = list.insert(key, isn(number)).unwrap());
    model::checkpoint(&store, &list);
    assert_eq!(tampered(&disk, |_, _| {}).verify(), Ok(()));

    let (values, chunks) = (Rabn::new(0), Rabn::new(1));
    let damage = |list: InvertedList| list.verify().unwrap_err().to_string();
    for (rabn, at, byte, cause) in [
        (values, 1, b'C', "another tree"),
        (values, 2, 200, "slots overrun"),
        (values, 2, 0, "leaf is empty"),
        (values, 2, 2, "overlap its slots"),
        (values, 12, b'D', "out of order"),
        (values, 15, 1, "not padded"),
        (values, 25, 9, "outside its place"),
        (values, 500, 59, "disagrees with its chunks"),
        (values, 496, 1, "disagrees with its chunks"),
        (values, 492, 5, "ISNs of a value are out of order"),
        (values, 483, 9, "malformed"),
        (values, 478, 0, "ISNs of a value are out of order"),
        (chunks, 511, 0, "ISNs of a chunk are out of order"),
    ] {
        let message = damage(tampered(&disk, |space, _| space.write(rabn).unwrap()[at] = byte));
        assert!(message.contains(cause) && message.contains("RABN"), "byte {at}: {message}");
    }
    assert!(damage(tampered(&disk, |space, _| _ = space.allocate())).contains("belongs to no tree"));
    assert!(damage(tampered(&disk, |_, state| state[9] = 0)).contains("never started"));
    assert!(damage(tampered(&disk, |_, state| state[17] += 1)).contains("totals disagree"));
    let orphaned = tampered(&disk, |space, state| {
        space.free(values);
        state[1..5].fill(0xFF);
    });
    assert!(damage(orphaned).contains("belongs to no value"));
}

#[test]
fn verify_notices_any_block_in_the_place_of_another() {
    let (disk, _) = saved(&mut Pairs::new(3, 300, 512), 1000);
    let mut rng = Rng::with_seed(3);
    for _ in 0..40 {
        let mut list = tampered(&disk, |space, _| {
            let mut two = BTreeSet::new();
            while two.len() < 2 {
                two.insert(some_block(space, &mut rng).get());
            }
            let mut two: Vec<_> = two.into_iter().map(Rabn::new).collect();
            rng.shuffle(&mut two);
            let contents = space.read(two[0]).unwrap().to_vec();
            space.overwrite(two[1], &contents);
        });
        assert!(matches!(list.verify(), Err(StorageError::Damaged { .. })));
        exercise(&mut list, &[], &mut rng);
    }
}

#[test]
fn a_foreign_state_is_refused() {
    let (_, store) = store(512);
    assert!(matches!(InvertedList::open(&store, &[]), Err(StorageError::Damaged { .. })));
    assert!(matches!(InvertedList::open(&store, &[1; 20]), Err(StorageError::Damaged { .. })));
    assert!(matches!(InvertedList::open(&store, &[2; 60]), Err(StorageError::NewerVersion { found: 2, .. })));
}
