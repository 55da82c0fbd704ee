//! A list beside a `BTreeMap` of `BTreeSet`s, and seeded sources of awkward keys and ISNs.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Bound, ControlFlow, RangeBounds};

use fastrand::Rng;
use nucleus_acb::Isn;
use nucleus_asso::{Direction, InvertedList, IsnCollector, IsnSet, KeyRange, Take};
use nucleus_blocks::{SimDisk, Store, StoreOptions};

pub(crate) type Model = BTreeMap<Vec<u8>, BTreeSet<u32>>;

pub(crate) const ALL: KeyRange<'static> = (Bound::Unbounded, Bound::Unbounded);

pub(crate) fn isn(number: u32) -> Isn {
    Isn::new(number).unwrap()
}

pub(crate) fn numbers(set: &IsnSet) -> Vec<u32> {
    set.iter().map(Isn::get).collect()
}

pub(crate) fn store(block_size: usize) -> (SimDisk, Store) {
    let disk = SimDisk::new(1);
    let store = Store::create(disk.shared(), &StoreOptions::new().with_block_size(block_size)).unwrap();
    (disk, store)
}

pub(crate) fn checkpoint(store: &Store, list: &InvertedList) {
    let mut checkpoint = store.begin_checkpoint();
    let state = list.checkpoint(&mut checkpoint);
    checkpoint.commit(&state).unwrap();
}

pub(crate) fn reopen(disk: &SimDisk, options: &StoreOptions) -> (Store, InvertedList) {
    let (store, state) = Store::open(disk.shared(), options).unwrap();
    let list = InvertedList::open(&store, &state).unwrap();
    (store, list)
}

/// Keys that share long prefixes, are prefixes of each other, and end in zeros.
pub(crate) fn key(rng: &mut Rng, max_len: usize) -> Vec<u8> {
    let stem = [0, 0, 0, 3, 9, max_len / 2, max_len - 6][rng.usize(..7)];
    let mut key = vec![[0, b'M', 255][rng.usize(..3)]; stem];
    key.extend((0..rng.usize(..=6)).map(|_| [0, 0, 1, b'M', 255][rng.usize(..5)]));
    if rng.u8(..16) == 0 {
        key.resize(rng.usize(key.len()..=max_len), rng.u8(..));
    }
    key
}

/// An ISN of one of six spreads, which between them need every form of container.
pub(crate) fn spread_isn(rng: &mut Rng, spread: usize) -> u32 {
    match spread % 6 {
        0 => rng.u32(1..3_000),
        1 => rng.u32(1..200_000),
        2 => rng.u32(1..30_000_000),
        3 => rng.u32(1..),
        4 => rng.u32(u32::MAX - 2_000..),
        _ => {
            let spread = rng.usize(..5);
            spread_isn(rng, spread)
        }
    }
}

/// Pairs in which a few keys have most of the ISNs.
pub(crate) struct Pairs {
    pub(crate) rng: Rng,
    keys: Vec<Vec<u8>>,
}

impl Pairs {
    pub(crate) fn new(seed: u64, keys: usize, block_size: usize) -> Self {
        let mut rng = Rng::with_seed(seed);
        let keys = (0..keys).map(|_| key(&mut rng, InvertedList::max_key_len(block_size))).collect();
        Self { rng, keys }
    }

    pub(crate) fn next(&mut self) -> (Vec<u8>, u32) {
        let most = [6, 40, usize::MAX][self.rng.usize(..3)];
        let rank = self.rng.usize(..self.keys.len().min(most));
        (self.keys[rank].clone(), spread_isn(&mut self.rng, rank))
    }

    fn bound(&mut self) -> Bound<Vec<u8>> {
        let key = if self.rng.bool() { self.next().0 } else { key(&mut self.rng, 20) };
        match self.rng.u8(..5) {
            0 => Bound::Unbounded,
            1 | 2 => Bound::Included(key),
            _ => Bound::Excluded(key),
        }
    }
}

/// Adds or removes a pair, and tells whether that changed anything.
pub(crate) fn apply(model: &mut Model, key: &[u8], isn: u32, add: bool) -> bool {
    let isns = model.entry(key.to_vec()).or_default();
    let changed = if add { isns.insert(isn) } else { isns.remove(&isn) };
    if isns.is_empty() {
        model.remove(key);
    }
    changed
}

pub(crate) fn flatten(model: &Model) -> Vec<(&[u8], u32)> {
    model.iter().flat_map(|(key, isns)| isns.iter().map(move |&isn| (&key[..], isn))).collect()
}

/// Checks that the list is sound and holds just the model's pairs.
pub(crate) fn assert_same(list: &InvertedList, model: &Model) {
    list.verify().unwrap();
    let pairs = flatten(model);
    assert_eq!((list.value_count(), list.isn_count()), (model.len() as u64, pairs.len() as u64));
    assert_entries(list, ALL, Direction::Ascending, None, &pairs, usize::MAX);
}

fn assert_entries(
    list: &InvertedList,
    range: KeyRange<'_>,
    direction: Direction,
    after: Option<(&[u8], Isn)>,
    expected: &[(&[u8], u32)],
    most: usize,
) {
    let mut seen = 0;
    list.entries(range, direction, after, |key, isn| {
        assert_eq!(Some(&(key, isn.get())), expected.get(seen), "{range:?} {direction:?} after {after:?}");
        seen += 1;
        if seen == most { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    })
    .unwrap();
    assert_eq!(seen, expected.len().min(most), "{range:?} {direction:?} after {after:?}");
}

/// Puts every kind of question to the list and to the model, `rounds` times.
pub(crate) fn assert_answers(list: &InvertedList, model: &Model, pairs: &mut Pairs, rounds: usize) {
    assert_same(list, model);
    let all = flatten(model);
    for _ in 0..rounds {
        assert_value(list, model, pairs);
        let (low, high) = (pairs.bound(), pairs.bound());
        let range = (low.as_ref().map(Vec::as_slice), high.as_ref().map(Vec::as_slice));
        let inside = |key: &[u8]| RangeBounds::<[u8]>::contains(&range, key);
        let within: Vec<_> = model.iter().filter(|(key, _)| inside(key)).collect();
        assert_range(list, range, &within, &mut pairs.rng);

        let (key, number) = pairs.next();
        let after = match pairs.rng.u8(..6) {
            0 => None,
            1 => Some((&key[..], [1, u32::MAX][pairs.rng.usize(..2)])),
            2 => Some((&key[..], number)),
            _ => pairs.rng.choice(&all).copied(),
        };
        let resume = after.map(|(key, number)| (key, isn(number)));
        let most = pairs.rng.usize(1..600);
        let above = &all[after.map_or(0, |after| all.partition_point(|&pair| pair <= after))..];
        let above: Vec<_> = above.iter().copied().filter(|pair| inside(pair.0)).take(most).collect();
        assert_entries(list, range, Direction::Ascending, resume, &above, most);
        let below = &all[..after.map_or(all.len(), |after| all.partition_point(|&pair| pair < after))];
        let below: Vec<_> = below.iter().rev().copied().filter(|pair| inside(pair.0)).take(most).collect();
        assert_entries(list, range, Direction::Descending, resume, &below, most);
    }
}

fn assert_value(list: &InvertedList, model: &Model, pairs: &mut Pairs) {
    let ((key, number), none) = (pairs.next(), BTreeSet::new());
    let isns = model.get(&key).unwrap_or(&none);
    let summary = list.summary(&key).unwrap().map(|summary| (summary.count as usize, summary.first.get()));
    assert_eq!(summary, isns.first().map(|&first| (isns.len(), first)));
    for number in isns.range(number..).take(1).copied().chain([number]) {
        assert_eq!(list.contains(&key, isn(number)).unwrap(), isns.contains(&number));
    }
    assert_eq!(numbers(&list.isns(&key).unwrap()), Vec::from_iter(isns.iter().copied()));

    // Some of the value's own ISNs among strangers, as each form of set.
    let rng = &mut pairs.rng;
    let (spread, rarity) = (rng.usize(..6), 1 << rng.u32(..9));
    let mut probe: BTreeSet<u32> = (0..1 << rng.u32(..12)).map(|_| spread_isn(rng, spread)).collect();
    let highest = if rng.bool() { 200_000 } else { u32::MAX };
    probe.extend(isns.range(..=highest).filter(|_| rng.u32(..rarity) == 0));
    let mut inserted = IsnSet::new();
    probe.iter().rev().for_each(|&number| assert!(inserted.insert(isn(number))));
    for set in [inserted, probe.iter().copied().map(isn).collect()] {
        let common = list.intersect(&key, &set).unwrap();
        assert_eq!(numbers(&common), Vec::from_iter(isns.intersection(&probe).copied()));
        assert_eq!(common.len(), common.iter().count());
    }
}

fn assert_range(
    list: &InvertedList,
    range: KeyRange<'_>,
    within: &[(&Vec<u8>, &BTreeSet<u32>)],
    rng: &mut Rng,
) {
    let mut expected: Vec<_> =
        within.iter().map(|(key, isns)| (key.to_vec(), isns.len(), *isns.first().unwrap())).collect();
    for direction in [Direction::Ascending, Direction::Descending] {
        let mut seen = Vec::new();
        list.values(range, direction, |key, summary| {
            seen.push((key.to_vec(), summary.count as usize, summary.first.get()));
            ControlFlow::Continue(())
        })
        .unwrap();
        assert_eq!(seen, expected, "{range:?} {direction:?}");
        expected.reverse();
    }
    if within.len() <= 256 {
        assert_eq!(list.estimate(range).unwrap() as usize, expected.iter().map(|value| value.1).sum());
    }

    let mut collector = IsnCollector::new([0, 5_000, u32::MAX][rng.usize(..3)]);
    let (mut asked, mut union, stop) = (0, Vec::<u32>::new(), rng.usize(..100));
    let take = |key: &[u8]| {
        assert_eq!(key, within[asked].0);
        asked += 1;
        if asked > stop {
            return Take::Stop;
        }
        if rng.bool() {
            return Take::No;
        }
        union.extend(within[asked - 1].1);
        Take::Yes
    };
    list.collect(range, take, &mut collector).unwrap();
    assert_eq!(asked, within.len().min(stop + 1));
    union.sort_unstable();
    union.dedup();
    assert_eq!(numbers(&collector.finish()), union);
}
