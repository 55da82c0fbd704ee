//! Loom runs the real queue through the interleavings of a few users, with up to four preemptions.
//!
//! Its atomics, mutexes and condition variables are loom's; a wait never times out, so a lost wake-up shows
//! as a deadlock. Epoch reclamation is not modelled. The trie is two wide, so that a few keys split it.
//!
//! ```text
//! RUSTFLAGS="--cfg loom" cargo test -p nucleus-hold --test it --target-dir target/loom
//! ```

use std::sync::Arc;

use loom::cell::UnsafeCell;
use loom::sync::atomic::{AtomicBool, Ordering::Relaxed};
use loom::thread::{Builder, JoinHandle};
use nucleus_hold::Mode::{Exclusive, Shared};
use nucleus_hold::{HoldQueue, Holder, Mode, WaitError};

const KEY: u64 = 1;

/// What the hold on `KEY` protects. Loom fails on any access that is not ordered after the last write.
#[derive(Default)]
struct Record(UnsafeCell<()>);

// SAFETY: there are no bytes to race on, and loom checks each access.
unsafe impl Sync for Record {}

#[derive(Clone, Default)]
struct Stage {
    queue: HoldQueue,
    record: Arc<Record>,
}

impl Stage {
    fn holder(&self, id: u64, key: u64, mode: Mode) -> Holder {
        let mut holder = self.queue.holder(id);
        assert_eq!(holder.try_acquire(key, mode), Ok(None));
        holder
    }

    /// Uses the record as far as `holder` may.
    fn touch(&self, holder: &Holder) {
        match holder.mode(KEY) {
            Some(Exclusive) => self.record.0.with_mut(|_| ()),
            Some(Shared) => self.record.0.with(|_| ()),
            None => {}
        }
    }

    /// Waits for `key`, uses the record and ends the transaction.
    fn transact(&self, mut holder: Holder, key: u64, mode: Mode) -> Result<Option<Mode>, WaitError> {
        let outcome = holder.acquire(key, mode, &mut || true);
        self.touch(&holder);
        outcome
    }

    fn start(&self, holder: Holder, key: u64, mode: Mode) -> JoinHandle<Result<Option<Mode>, WaitError>> {
        let stage = self.clone();
        spawn(move || stage.transact(holder, key, mode))
    }
}

/// Loom's default stack is too small for a round of epoch reclamation.
fn spawn<T: Send + 'static>(run: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    Builder::new().stack_size(1 << 15).spawn(run).unwrap()
}

fn check(scenario: fn(&Stage)) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(4);
    model.check(move || {
        let play = move || {
            let stage = Stage::default();
            scenario(&stage);
            assert_eq!((stage.queue.holds(), stage.queue.waiters()), (vec![], vec![]));
        };
        spawn(play).join().unwrap();
    });
}

#[test]
fn exactly_one_of_two_is_granted() {
    check(|stage| {
        let (mut ann, mut bob) = (stage.queue.holder(1), stage.queue.holder(2));
        let bob = spawn(move || (bob.try_acquire(KEY, Shared).is_ok(), bob));
        let ann_won = ann.try_acquire(KEY, Exclusive).is_ok();
        assert_ne!(ann_won, bob.join().unwrap().0);
    });
}

#[test]
fn a_release_wakes_every_waiter_in_turn() {
    check(|stage| {
        let ann = stage.holder(1, KEY, Exclusive);
        let others =
            [(2, Exclusive), (3, Shared)].map(|(id, mode)| stage.start(stage.queue.holder(id), KEY, mode));
        stage.touch(&ann);
        drop(ann);
        assert_eq!(others.map(|other| other.join().unwrap()), [Ok(None); 2]);
    });
}

#[test]
fn a_downgrade_lets_a_reader_in() {
    check(|stage| {
        let mut ann = stage.holder(1, KEY, Exclusive);
        let bob = stage.start(stage.queue.holder(2), KEY, Shared);
        stage.touch(&ann);
        ann.downgrade(KEY);
        stage.touch(&ann);
        assert_eq!(bob.join().unwrap(), Ok(None));
    });
}

#[test]
fn an_upgrade_waits_for_the_other_reader_and_goes_before_a_writer() {
    check(|stage| {
        let (ann, bob) = (stage.holder(1, KEY, Shared), stage.holder(2, KEY, Shared));
        let bob = stage.start(bob, KEY, Exclusive);
        let writer = stage.start(stage.queue.holder(3), KEY, Exclusive);
        stage.touch(&ann);
        drop(ann);
        assert_eq!([bob, writer].map(|user| user.join().unwrap()), [Ok(Some(Shared)), Ok(None)]);
    });
}

#[test]
fn of_two_upgrades_exactly_one_is_a_deadlock() {
    check(|stage| {
        let (ann, bob) = (stage.holder(1, KEY, Shared), stage.holder(2, KEY, Shared));
        let bob = stage.start(bob, KEY, Exclusive);
        assert_ne!(stage.transact(ann, KEY, Exclusive).is_ok(), bob.join().unwrap().is_ok());
    });
}

#[test]
fn of_two_crossing_waits_exactly_one_is_a_deadlock() {
    check(|stage| {
        let (ann, bob) = (stage.holder(1, KEY, Exclusive), stage.holder(2, 100, Exclusive));
        let bob = stage.start(bob, KEY, Exclusive);
        assert_ne!(stage.transact(ann, 100, Exclusive).is_ok(), bob.join().unwrap().is_ok());
    });
}

#[test]
fn a_waker_ends_a_wait() {
    check(|stage| {
        let (_ann, mut bob) = (stage.holder(1, KEY, Exclusive), stage.queue.holder(2));
        let (waker, patient) = (bob.waker(), Arc::new(AtomicBool::new(true)));
        let flag = Arc::clone(&patient);
        let bob = spawn(move || bob.acquire(KEY, Shared, &mut || flag.load(Relaxed)));
        patient.store(false, Relaxed);
        waker.wake();
        assert_eq!(bob.join().unwrap(), Err(WaitError::Cancelled));
    });
}

#[test]
fn a_cancel_that_races_with_a_grant_loses_no_hold() {
    check(|stage| {
        let (ann, mut bob) = (stage.holder(1, KEY, Exclusive), stage.queue.holder(2));
        let bob = spawn(move || (bob.acquire(KEY, Exclusive, &mut || false).is_ok(), bob));
        drop(ann);
        let (granted, bob) = bob.join().unwrap();
        assert_eq!((bob.len(), stage.queue.holds().len()), (granted.into(), granted.into()));
    });
}

#[test]
fn a_cancelled_writer_unblocks_the_reader_behind_it() {
    check(|stage| {
        let (_ann, mut bob) = (stage.holder(1, KEY, Shared), stage.queue.holder(2));
        let reader = stage.start(stage.queue.holder(3), KEY, Shared);
        assert_eq!(bob.acquire(KEY, Exclusive, &mut || false), Err(WaitError::Cancelled));
        assert_eq!(reader.join().unwrap(), Ok(None));
    });
}

#[test]
fn a_hold_survives_the_dissolving_of_its_branch() {
    // The hashes of groups 0, 2 and 5 begin 0000, 0011 and 0001, so they share nested branches.
    check(|stage| {
        let mut ann = stage.holder(1, 0, Exclusive);
        ann.try_acquire(2 * 32, Exclusive).unwrap();
        ann.release(2 * 32);
        let mut bob = stage.queue.holder(2);
        let bob = spawn(move || (bob.try_acquire(5 * 32, Exclusive), bob));
        ann.release(0);
        let (outcome, _bob) = bob.join().unwrap();
        assert_eq!((outcome, ann.held_by_other(5 * 32), stage.queue.holds().len()), (Ok(None), true, 1));
    });
}
