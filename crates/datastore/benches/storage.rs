//! The record store on a million records of about 200 bytes, all in the buffer pool.

use std::hint::black_box;
use std::ops::ControlFlow;
use std::thread;
use std::time::Instant;

use criterion::{Criterion, Throughput};
use fastrand::Rng;
use nucleus_acb::Isn;
use nucleus_blocks::{SimDisk, Store, StoreOptions};
use nucleus_datastore::{Position, RecordStore};

const RECORDS: u32 = 1_000_000;
const BATCH: usize = 32;

fn record(rng: &mut Rng) -> &'static [u8] {
    &[7; 210][..rng.usize(190..210)]
}

fn any_isn(rng: &mut Rng) -> Isn {
    Isn::new(rng.u32(1..=RECORDS)).expect("not zero")
}

fn load(store: &Store) -> RecordStore {
    let (mut records, mut rng) = (RecordStore::create(store).expect("create"), Rng::with_seed(1));
    for isn in (1..=RECORDS).filter_map(Isn::new) {
        records.put(isn, record(&mut rng)).expect("put");
    }
    records
}

/// Touches the first 150 bytes, as reading a few fields would.
fn touch(record: &[u8]) -> u8 {
    record[0] ^ record[50] ^ record[100] ^ record[150]
}

fn read(records: &RecordStore, isn: Isn) -> u8 {
    touch(&records.get(isn).expect("get").expect("a record"))
}

fn storage(criterion: &mut Criterion) {
    let store = Store::create(SimDisk::new(1).shared(), &StoreOptions::new()).expect("create");
    let mut group = criterion.benchmark_group("storage");
    group.sample_size(10).throughput(Throughput::Elements(RECORDS.into()));
    group.bench_function("append", |bencher| bencher.iter(|| load(&store)));

    let (mut records, mut rng) = (load(&store), Rng::with_seed(2));
    group.bench_function("scan", |bencher| {
        bencher.iter(|| {
            records.scan(Position::START..records.end(), |_, _, record| {
                black_box(touch(record));
                ControlFlow::Continue(())
            })
        });
    });

    group.throughput(Throughput::Elements(BATCH as u64));
    group.bench_function("get after prefetch", |bencher| {
        bencher.iter(|| {
            let isns = [(); BATCH].map(|()| any_isn(&mut rng));
            records.prefetch(&isns);
            isns.map(|isn| read(&records, isn))
        });
    });

    for threads in [1, 2] {
        group.throughput(Throughput::Elements(threads));
        group.bench_function(format!("get, {threads} at a time"), |bencher| {
            bencher.iter_custom(|reads| {
                let (start, records) = (Instant::now(), &records);
                thread::scope(|scope| {
                    for mut rng in (0..threads).map(|_| rng.fork()) {
                        // Each ISN depends on the last record, or the processor would overlap the reads.
                        scope.spawn(move || {
                            black_box((0..reads).fold(0, |last, _| {
                                read(
                                    records,
                                    Isn::new(any_isn(&mut rng).get() + u32::from(last)).expect("an ISN"),
                                )
                            }))
                        });
                    }
                });
                start.elapsed()
            });
        });
    }

    group.throughput(Throughput::Elements(1));
    group.bench_function("update", |bencher| {
        bencher.iter(|| records.put(any_isn(&mut rng), record(&mut rng)))
    });
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    storage(&mut criterion);
    criterion.final_summary();
}
