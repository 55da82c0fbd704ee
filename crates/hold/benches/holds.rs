//! The cost of a hold: `cargo bench -p nucleus-hold`.

use std::time::Instant;

use nucleus_hold::{HoldQueue, Mode};

const KEYS: u64 = 5_000_000;

fn measure(name: &str, per_transaction: u64, key: fn(u64) -> u64) {
    let queue = HoldQueue::new();
    let mut holder = queue.holder(1);
    let start = Instant::now();
    for index in 0..KEYS {
        if index % per_transaction == 0 {
            holder.release_all();
        }
        holder.try_acquire(key(index), Mode::Exclusive).expect("nobody else holds anything");
    }
    let each_ns = start.elapsed().as_nanos() / u128::from(KEYS);
    let (table_kib, start) = (queue.memory_bytes() >> 10, Instant::now());
    holder.release_all();
    println!("{name}: {each_ns} ns a key, table {table_kib} KiB, last release {:.1?}", start.elapsed());
}

fn main() {
    measure("one key a transaction, with its release", 1, |index| index * 7919);
    measure("five million ISNs in order", KEYS, |index| index);
    measure("five million ISNs shuffled", KEYS, |index| index * 2_654_435_761 % KEYS);
    measure("five million keys without neighbours", KEYS, |index| index.wrapping_mul(0xD6E8_FEB8_6659_FD93));
}
