//! Sets in each form, and each pair of forms, against `BTreeSet`.

use std::collections::BTreeSet;

use fastrand::Rng;
use nucleus_acb::Isn;
use nucleus_asso::{IsnCollector, IsnSet};

use crate::model::{isn, numbers, spread_isn};

fn samples(rng: &mut Rng) -> Vec<(IsnSet, BTreeSet<u32>)> {
    let mut samples = Vec::new();
    for (spread, count) in [(0, 0), (0, 3), (0, 30), (0, 900), (1, 200), (1, 2500), (4, 1500), (5, 2500)] {
        let isns: Vec<u32> = (0..count).map(|_| spread_isn(rng, spread)).collect();
        let (mut set, mut model) = (IsnSet::new(), BTreeSet::new());
        isns.iter().for_each(|&number| assert_eq!(set.insert(isn(number)), model.insert(number)));
        samples.push((set, model.clone()));
        samples.push((isns.into_iter().map(isn).collect(), model));
    }
    samples
}

fn assert_holds<'a>(set: &IsnSet, expected: impl IntoIterator<Item = &'a u32>) {
    let expected: Vec<u32> = expected.into_iter().copied().collect();
    assert_eq!(numbers(set), expected);
    assert_eq!((set.len(), set.is_empty()), (expected.len(), expected.is_empty()));
    assert_eq!(set.first().map(Isn::get).as_ref(), expected.first());
    assert_eq!(set.last().map(Isn::get).as_ref(), expected.last());
}

#[test]
fn sets_combine_like_the_model() {
    let samples = samples(&mut Rng::with_seed(1));
    for (a, model_a) in &samples {
        for (b, model_b) in &samples {
            let [mut both, mut either, mut only] = [a.clone(), a.clone(), a.clone()];
            both.intersect_with(b);
            assert_holds(&both, model_a.intersection(model_b));
            either.union_with(b);
            assert_holds(&either, model_a.union(model_b));
            only.subtract(b);
            assert_holds(&only, model_a.difference(model_b));
            assert_eq!(a == b, model_a == model_b);
        }
    }
}

#[test]
fn sets_answer_like_the_model_at_every_boundary() {
    let mut rng = Rng::with_seed(2);
    for (set, model) in samples(&mut rng) {
        let members = model.iter().step_by(model.len() / 5 + 1).flat_map(|&number| [number - 1, number]);
        for limit in members.chain([0, 63, 64, 127, 70_000, 4_000_000_000, u32::MAX]) {
            let above: Vec<u32> = model.iter().copied().filter(|&number| number > limit).collect();
            assert!(set.iter_after(limit).map(Isn::get).eq(above.iter().copied()));
            assert_eq!(set.next_after(limit).map(Isn::get).as_ref(), above.first());
            if let Some(isn) = Isn::new(limit) {
                let mut set = set.clone();
                assert_eq!(set.remove(isn), model.contains(&limit));
                assert_holds(&set, model.iter().filter(|&&number| number != limit));
            }
            let mut set = set.clone();
            set.remove_up_to(limit);
            assert_holds(&set, &above);
            if let Some(isn) = Isn::new(limit) {
                assert!(!set.contains(isn) && set.insert(isn) && set.contains(isn) && !set.insert(isn));
                assert_holds(&set, [&limit].into_iter().chain(&above));
            }
        }
    }
}

#[test]
fn a_huge_isn_costs_little_memory() {
    let mut collector = IsnCollector::new(4_000_000_000);
    (1..=100_000).chain([4_000_000_000]).for_each(|number| collector.insert(isn(number)));
    let set = collector.finish();
    assert_eq!((set.len(), set.last()), (100_001, Some(isn(4_000_000_000))));
    assert!((12_500..50_000).contains(&set.memory_bytes()), "{}", set.memory_bytes());
    assert_eq!(IsnSet::from_iter([isn(4_000_000_000), isn(1)]).memory_bytes(), size_of::<IsnSet>());
}

#[test]
fn a_great_many_huge_isns_are_collected_compactly() {
    let isns = 4_000_000_000..4_000_600_000;
    let set: IsnSet = isns.clone().chain(4_000_000_000..4_000_000_100).map(isn).collect();
    assert!(set.iter().map(Isn::get).eq(isns));
    assert!(set.memory_bytes() < 100_000, "{}", set.memory_bytes());
}
