//! The B+tree and the ISN sets on descriptors of a million records.

#![allow(missing_docs, clippy::unwrap_used)]

use std::hint::black_box;
use std::ops::{Bound, ControlFlow};

use criterion::{Criterion, criterion_group, criterion_main};
use fastrand::Rng;
use nucleus_acb::Isn;
use nucleus_asso::{Direction, InvertedList, IsnCollector, ListBuilder, Take};
use nucleus_blocks::{SimDisk, Store, StoreOptions};

const RECORDS: u32 = 1_000_000;

/// A name and the number of distinct values.
const DESCRIPTORS: [(&str, u32); 6] = [
    ("id", RECORDS),
    ("salary", 100_000),
    ("name", 20_000),
    ("city", 1_000),
    ("department", 100),
    ("country", 20),
];

/// Eight digits and a terminator, like the key of an alphanumeric field.
fn key(mut value: u32) -> [u8; 9] {
    let mut key = [0; 9];
    for digit in key[..8].iter_mut().rev() {
        *digit = b'0' + (value % 10) as u8;
        value /= 10;
    }
    key
}

fn isn(index: u32) -> Isn {
    Isn::new(index + 1).unwrap()
}

/// Each record's key: ascending if all are distinct, else random.
fn column(values: u32) -> Vec<[u8; 9]> {
    let mut rng = Rng::with_seed(values.into());
    (0..RECORDS).map(|index| key(if values == RECORDS { index } else { rng.u32(..values) })).collect()
}

fn build(keys: &[[u8; 9]], memory_bytes: usize) -> InvertedList {
    let disk = SimDisk::new(1).shared();
    let store = Store::create(disk.clone(), &StoreOptions::new()).unwrap();
    let mut builder = ListBuilder::new(&store, disk, memory_bytes);
    (0..).zip(keys).for_each(|(index, key)| builder.push(key, isn(index)).unwrap());
    builder.finish(|_, _| {}).unwrap()
}

fn building(c: &mut Criterion) {
    let mut shuffled = column(RECORDS);
    Rng::with_seed(1).shuffle(&mut shuffled);
    let columns = DESCRIPTORS.iter().map(|&(name, values)| (name, column(values)));
    for (name, keys) in columns.chain([("shuffled id", shuffled)]) {
        c.bench_function(&format!("build/{name}"), |b| b.iter(|| build(&keys, 128 << 20)));
        c.bench_function(&format!("build in 4 MiB/{name}"), |b| b.iter(|| build(&keys, 4 << 20)));
    }
}

fn reading(c: &mut Criterion) {
    let [id, salary, name, city, department, country] =
        DESCRIPTORS.map(|(_, values)| build(&column(values), 128 << 20));
    let all = (Bound::Unbounded, Bound::Unbounded);
    let mut rng = Rng::with_seed(2);

    c.bench_function("summary/id", |b| b.iter(|| id.summary(&key(rng.u32(..RECORDS)))));
    c.bench_function("20,000 values/name", |b| {
        b.iter(|| name.values(all, Direction::Ascending, |key, summary| consume((key, summary))))
    });
    for (label, list, values) in [("name", &name, 20_000), ("country", &country, 20)] {
        for direction in [Direction::Ascending, Direction::Descending] {
            c.bench_function(&format!("1,000,000 entries/{label}/{direction:?}"), |b| {
                b.iter(|| list.entries(all, direction, None, |key, isn| consume((key, isn))))
            });
            c.bench_function(&format!("resume/{label}/{direction:?}"), |b| {
                b.iter(|| {
                    let after = Some((&key(rng.u32(..values))[..], isn(rng.u32(..RECORDS))));
                    list.entries(all, direction, after, |_, _| ControlFlow::Break(()))
                })
            });
        }
    }
    c.bench_function("city and department", |b| {
        b.iter(|| department.intersect(&key(rng.u32(..100)), &city.isns(&key(rng.u32(..1000))).unwrap()))
    });
    c.bench_function("a tenth of the salaries and country", |b| {
        b.iter(|| {
            let (low, mut collector) = (rng.u32(..90_000), IsnCollector::new(RECORDS));
            let range = (Bound::Included(&key(low)[..]), Bound::Excluded(&key(low + 10_000)[..]));
            salary.collect(range, |_| Take::Yes, &mut collector).unwrap();
            country.intersect(&key(rng.u32(..20)), &collector.finish())
        })
    });
}

fn consume<T>(item: T) -> ControlFlow<()> {
    black_box(item);
    ControlFlow::Continue(())
}

fn updating(c: &mut Criterion) {
    for (name, values) in DESCRIPTORS {
        let mut keys = column(values);
        let (mut list, mut rng) = (build(&keys, 128 << 20), Rng::with_seed(3));
        c.bench_function(&format!("remove and insert/{name}"), |b| {
            b.iter(|| {
                let index = rng.u32(..RECORDS);
                let old = std::mem::replace(&mut keys[index as usize], key(rng.u32(..values)));
                assert!(list.remove(&old, isn(index)).unwrap());
                list.insert(&keys[index as usize], isn(index))
            })
        });
        let mut index = RECORDS;
        c.bench_function(&format!("insert a new ISN/{name}"), |b| {
            b.iter(|| {
                index += 1;
                list.insert(&key(if values == RECORDS { index } else { rng.u32(..values) }), isn(index))
            })
        });
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default().sample_size(20);
    targets = reading, updating, building
}
criterion_main!(benches);
