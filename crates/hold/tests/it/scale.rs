//! Many keys, many holders, many threads.

use std::sync::atomic::{AtomicI32, Ordering::SeqCst};
use std::thread;

use fastrand::Rng;
use nucleus_hold::Mode::{Exclusive, Shared};
use nucleus_hold::{Busy, HoldQueue};

#[test]
fn neighbouring_keys_take_about_a_byte_each_and_give_it_back() {
    let queue = HoldQueue::new();
    let mut holder = queue.holder(1);
    for key in 0..200_000 {
        assert_eq!(holder.try_acquire(9 << 32 | key, Exclusive), Ok(None));
    }
    assert_eq!(holder.len(), 200_000);
    assert!((200_000..300_000).contains(&queue.memory_bytes()));
    drop(holder);
    assert_eq!(queue.memory_bytes(), 0);
}

#[test]
fn a_key_takes_any_number_of_shared_holders() {
    let queue = HoldQueue::new();
    let mut holders: Vec<_> = (0..1000).map(|id| queue.holder(id)).collect();
    for holder in &mut holders {
        assert_eq!(holder.try_acquire(7, Shared), Ok(None));
    }
    assert_eq!(queue.holds().len(), 1000);
    holders.truncate(2);
    assert_eq!(holders[0].try_acquire(7, Exclusive), Err(Busy { holder: 1 }));
    holders.truncate(1);
    assert_eq!(holders[0].try_acquire(7, Exclusive), Ok(Some(Shared)));
}

/// Keys whose hashes share a long prefix, so that a few make the trie deep. The factor is the inverse of
/// the trie's multiplier modulo 2^64.
fn colliding_keys(count: usize) -> Vec<u64> {
    let groups = (0..).map(|hash: u64| (hash << 20).wrapping_mul(0xF1DE_83E1_9937_733D));
    groups.filter(|group| group >> 59 == 0).map(|group| group << 5).take(count).collect()
}

#[test]
fn branches_grow_and_dissolve_under_other_threads_without_losing_a_hold() {
    let (queue, keys) = (HoldQueue::new(), colliding_keys(48));
    let mut observer = queue.holder(9);
    for &key in &keys {
        observer.try_acquire(key, Shared).unwrap();
    }
    assert!(queue.memory_bytes() > 48 * 32 + 5 * 128, "these keys should need many branches");
    observer.release_all();

    thread::scope(|scope| {
        for (id, own) in (0..).zip(keys.chunks(12)) {
            let (mut holder, observer) = (queue.holder(id), &observer);
            scope.spawn(move || {
                for _ in 0..500 {
                    own.iter().for_each(|&key| assert_eq!(holder.try_acquire(key, Exclusive), Ok(None)));
                    assert!(own.iter().all(|&key| observer.held_by_other(key)));
                    holder.release_all();
                    assert!(!own.iter().any(|&key| observer.held_by_other(key)));
                }
            });
        }
    });
    assert_eq!(queue.memory_bytes(), 0);
}

#[test]
fn sixteen_users_never_share_an_exclusive_hold_and_all_finish() {
    /// What a holder adds to the counter of a key.
    fn weight(mode: Option<nucleus_hold::Mode>) -> i32 {
        mode.map_or(0, |mode| if mode == Shared { 1 } else { 1000 })
    }
    let queue = HoldQueue::new();
    let inside: [AtomicI32; 6] = Default::default();
    thread::scope(|scope| {
        for id in 0..16 {
            let (mut holder, inside, mut rng) = (queue.holder(id), &inside, Rng::with_seed(id));
            scope.spawn(move || {
                holder.set_priority(id as u8 % 2);
                for _ in 0..300 {
                    for _ in 0..3 {
                        let (index, mode) = (rng.usize(..6), if rng.bool() { Shared } else { Exclusive });
                        let (key, patient) = (index as u64 * 20, rng.u8(..8) > 0);
                        let Ok(before) = holder.acquire(key, mode, &mut || patient) else { break };
                        let others = inside[index]
                            .fetch_add(weight(holder.mode(key)) - weight(before), SeqCst)
                            - weight(before);
                        assert!(if holder.mode(key) == Some(Shared) { others < 1000 } else { others == 0 });
                    }
                    for key in holder.keys() {
                        inside[key as usize / 20].fetch_sub(weight(holder.mode(key)), SeqCst);
                    }
                    holder.release_all();
                }
            });
        }
    });
    assert_eq!((queue.memory_bytes(), queue.waiters()), (0, vec![]));
}
