//! Random histories, with users who really wait on threads, against a plain model.
//!
//! The model spells the wait-for graph out edge by edge, queue order included, where the queue takes a
//! short cut. Each step ends before the next begins, so a seed replays exactly.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc::channel;
use std::thread::{self, JoinHandle};

use fastrand::Rng;
use nucleus_hold::Mode::{Exclusive, Shared};
use nucleus_hold::{HoldQueue, Holder, Mode, WaitError, Waker};

#[derive(Clone, Copy)]
struct Request {
    user: u64,
    mode: Mode,
    rank: (bool, u8),
}

#[derive(Clone, Default)]
struct Model {
    holds: BTreeMap<(u64, u64), Mode>,
    lines: BTreeMap<u64, Vec<Request>>,
}

impl Model {
    fn mode(&self, key: u64, user: u64) -> Option<Mode> {
        self.holds.get(&(key, user)).copied()
    }

    fn others(&self, key: u64, user: u64) -> impl Iterator<Item = (u64, Mode)> {
        let holders = self.holds.range((key, 0)..=(key, u64::MAX));
        holders.map(|(&(_, holder), &mode)| (holder, mode)).filter(move |&(holder, _)| holder != user)
    }

    /// Whom the request at `index` of a line has to wait for.
    fn blockers(&self, key: u64, index: usize) -> Vec<u64> {
        let line = &self.lines[&key];
        let ahead = line[..index].iter().map(|request| (request.user, request.mode));
        let rivals = self.others(key, line[index].user).chain(ahead);
        rivals
            .filter(|&(_, mode)| (mode, line[index].mode) != (Shared, Shared))
            .map(|(user, _)| user)
            .collect()
    }

    fn place(&self, user: u64) -> Option<(u64, usize)> {
        self.lines.iter().find_map(|(&key, line)| Some((key, line.iter().position(|r| r.user == user)?)))
    }

    fn waits_for_itself(&self, user: u64) -> bool {
        let (mut pending, mut reached) = (vec![user], BTreeSet::new());
        while let Some(next) = pending.pop() {
            let blockers = self.place(next).map(|(key, index)| self.blockers(key, index));
            pending.extend(blockers.into_iter().flatten().filter(|&blocker| reached.insert(blocker)));
        }
        reached.contains(&user)
    }

    fn serve(&mut self) {
        for key in self.lines.keys().copied().collect::<Vec<_>>() {
            while !self.lines[&key].is_empty() && self.blockers(key, 0).is_empty() {
                let request = self.lines.entry(key).or_default().remove(0);
                self.holds.insert((key, request.user), request.mode);
            }
        }
    }

    /// The state after `user` has asked for `key`.
    fn after_request(&self, key: u64, user: u64, mode: Mode, priority: u8) -> Self {
        let mut next = self.clone();
        if self.mode(key, user) < Some(mode) {
            let line = next.lines.entry(key).or_default();
            line.push(Request { user, mode, rank: (self.mode(key, user).is_some(), priority) });
            line.sort_by_key(|request| std::cmp::Reverse(request.rank));
            next.serve();
        }
        next
    }

    fn lower(&mut self, user: u64, keep: impl Fn(u64, Mode) -> Option<Mode>) {
        self.holds.retain(|&(key, holder), mode| {
            holder != user || keep(key, *mode).map(|kept| *mode = kept.min(*mode)).is_some()
        });
        self.serve();
    }
}

type Outcome = Result<Option<Mode>, WaitError>;

struct Wait {
    thread: JoinHandle<(Holder, Outcome)>,
    cancelled: Arc<AtomicBool>,
    waker: Waker,
    before: Option<Mode>,
}

#[derive(Default)]
struct World {
    queue: HoldQueue,
    model: Model,
    running: BTreeMap<u64, Holder>,
    waiting: BTreeMap<u64, Wait>,
    seen: BTreeMap<&'static str, u32>,
}

impl World {
    /// Starts an `acquire`, and returns once it has ended or is about to park.
    fn ask(&mut self, mut holder: Holder, key: u64, mode: Mode, priority: u8) {
        let (user, before, waker) = (holder.id(), holder.mode(key), holder.waker());
        let (parking, parked) = channel();
        let cancelled = Arc::new(AtomicBool::new(false));
        let flag = Arc::clone(&cancelled);
        let thread = thread::spawn(move || {
            holder.set_priority(priority);
            let outcome = holder.acquire(key, mode, &mut || {
                let _ = parking.send(());
                !flag.load(SeqCst)
            });
            (holder, outcome)
        });
        let waits = parked.recv().is_ok();
        self.waiting.insert(user, Wait { thread, cancelled, waker, before });

        let next = self.model.after_request(key, user, mode, priority);
        if next.waits_for_itself(user) {
            assert!(!waits, "a deadlock went unnoticed");
            let Err(WaitError::Deadlock { holder }) = self.finish(user) else {
                panic!("no deadlock reported")
            };
            assert!(holder != user && self.model.mode(key, holder).is_some());
            self.saw(if before.is_some() { "deadlock of an upgrade" } else { "deadlock" });
        } else {
            assert_eq!(waits, next.place(user).is_some());
            self.saw(if waits && before.is_some() { "waiting upgrade" } else { "request" });
            self.model = next;
        }
    }

    fn finish(&mut self, user: u64) -> Outcome {
        let (holder, outcome) =
            self.waiting.remove(&user).expect("it waits").thread.join().expect("no panic");
        self.running.insert(user, holder);
        outcome
    }

    fn cancel(&mut self, user: u64) {
        self.waiting[&user].cancelled.store(true, SeqCst);
        self.waiting[&user].waker.wake();
        assert_eq!(self.finish(user), Err(WaitError::Cancelled));
        self.model.lines.values_mut().for_each(|line| line.retain(|request| request.user != user));
        let holds = self.model.holds.clone();
        self.model.serve();
        self.saw(if holds == self.model.holds { "cancel" } else { "cancel that unblocks" });
    }

    fn try_acquire(&mut self, holder: &mut Holder, key: u64, mode: Mode) {
        let (user, before) = (holder.id(), self.model.mode(key, holder.id()));
        let next = self.model.after_request(key, user, mode, 0);
        match holder.try_acquire(key, mode) {
            Ok(reported) => {
                assert_eq!((reported, next.place(user)), (before, None));
                self.model = next;
            }
            Err(busy) => {
                assert!(next.place(user).is_some());
                assert!(self.model.others(key, user).any(|(other, _)| other == busy.holder));
            }
        }
    }

    fn step(&mut self, rng: &mut Rng, user: u64, key: u64) {
        let Some(mut holder) = self.running.remove(&user) else {
            return if rng.u8(..4) == 0 {
                self.cancel(user)
            };
        };
        let mode = if rng.u8(..5) < 3 { Shared } else { Exclusive };
        assert_eq!(holder.held_by_other(key), self.model.others(key, user).next().is_some());
        match rng.u8(..16) {
            0..=6 => return self.ask(holder, key, mode, rng.u8(..3)),
            7..=10 => self.try_acquire(&mut holder, key, mode),
            11 | 12 => {
                assert_eq!(holder.release(key), self.model.mode(key, user));
                self.model.lower(user, |held, mode| (held != key).then_some(mode));
            }
            13 => {
                assert_eq!(holder.downgrade(key), self.model.mode(key, user));
                self.model.lower(user, |held, mode| Some(if held == key { Shared } else { mode }));
            }
            14 => {
                let keep = |held: u64, _| [None, Some(Shared), Some(Exclusive)][((held ^ key) % 3) as usize];
                holder.retain(keep);
                self.model.lower(user, keep);
            }
            _ => {
                holder.release_all();
                self.model.lower(user, |_, _| None);
            }
        }
        self.running.insert(user, holder);
    }

    fn compare(&mut self) {
        let lines =
            self.model.lines.iter().flat_map(|(&key, line)| line.iter().map(move |r| (key, r.user, r.mode)));
        let waiters = self.queue.waiters();
        assert_eq!(
            waiters.iter().map(|w| (w.key, w.id, w.mode)).collect::<Vec<_>>(),
            lines.collect::<Vec<_>>()
        );
        for waiter in &waiters {
            let others: BTreeSet<_> =
                self.model.others(waiter.key, waiter.id).map(|(other, _)| other).collect();
            assert_eq!(waiter.waits_for.iter().copied().collect::<BTreeSet<_>>(), others);
        }
        for user in self.waiting.keys().copied().collect::<Vec<_>>() {
            assert_eq!(self.queue.is_waiting(user), self.model.place(user).is_some());
            if self.model.place(user).is_none() {
                let before = self.waiting[&user].before;
                assert_eq!(self.finish(user), Ok(before));
            }
        }
        for (&user, holder) in &self.running {
            let own = self.model.holds.iter().filter(|((_, holder), _)| *holder == user);
            let own: BTreeMap<_, _> = own.map(|(&(key, _), &mode)| (key, Some(mode))).collect();
            assert_eq!(holder.keys().map(|key| (key, holder.mode(key))).collect::<BTreeMap<_, _>>(), own);
            assert_eq!(holder.len(), own.len());
        }
    }

    fn saw(&mut self, what: &'static str) {
        *self.seen.entry(what).or_default() += 1;
    }
}

#[test]
fn random_histories_match_the_model() {
    const KEYS: [u64; 8] = [0, 1, 31, 32, u64::MAX, 7 << 32, 33, 1 << 63];
    let mut world = World::default();
    for seed in 0..24 {
        let rng = &mut Rng::with_seed(seed);
        let (users, keys) = (rng.u64(3..14), rng.usize(1..=KEYS.len()));
        world.running = (0..users).map(|user| (user, world.queue.holder(user))).collect();
        for step in 0..250 {
            let (user, key) = (rng.u64(..users), KEYS[rng.usize(..keys)]);
            world.step(rng, user, key);
            world.compare();
            if step % 25 == 0 {
                let holds = world.queue.holds().into_iter().map(|hold| ((hold.key, hold.holder), hold.mode));
                assert_eq!(holds.collect::<BTreeMap<_, _>>(), world.model.holds, "seed {seed}");
            }
        }
        while let Some(&user) = world.waiting.keys().next() {
            world.cancel(user);
            world.compare();
        }
        world.running.clear();
        world.model = Model::default();
        assert_eq!(world.queue.memory_bytes(), 0);
    }
    assert!(world.seen.len() == 6 && world.seen.values().all(|&count| count >= 10), "{:?}", world.seen);
}

#[test]
fn a_cycle_of_fifty_fails_only_for_the_user_who_closes_it() {
    let mut world = World::default();
    for user in 0..50 {
        let mut holder = world.queue.holder(user);
        world.try_acquire(&mut holder, user, Shared);
        world.running.insert(user, holder);
    }
    for user in 0..50 {
        let holder = world.running.remove(&user).unwrap();
        world.ask(holder, (user + 1) % 50, Exclusive, 0);
    }
    assert_eq!((world.seen["deadlock"], world.queue.waiters().len()), (1, 49));
    for user in (0..50).rev() {
        world.running.remove(&user).unwrap();
        world.model.lower(user, |_, _| None);
        world.compare();
    }
}

#[test]
fn a_hold_that_arrives_while_the_wait_is_cancelled_is_kept() {
    let queue = HoldQueue::new();
    let (mut ann, mut bob) = (queue.holder(1), queue.holder(2));
    ann.try_acquire(5, Exclusive).unwrap();
    assert_eq!(bob.acquire(5, Exclusive, &mut || ann.release(5).is_none()), Ok(None));
    assert!(bob.mode(5) == Some(Exclusive) && ann.held_by_other(5));

    // That grant's signal must not end the next wait.
    ann.try_acquire(6, Exclusive).unwrap();
    let (waker, mut answers) = (bob.waker(), [true, false].into_iter());
    let outcome = bob.acquire(6, Shared, &mut || {
        waker.wake();
        answers.next().unwrap()
    });
    assert_eq!(outcome, Err(WaitError::Cancelled));
}

#[test]
fn a_waiter_that_panics_leaves_the_line() {
    let queue = HoldQueue::new();
    let (mut ann, mut bob) = (queue.holder(1), queue.holder(2));
    ann.try_acquire(5, Shared).unwrap();
    assert!(thread::spawn(move || bob.acquire(5, Exclusive, &mut || panic!("on purpose"))).join().is_err());
    assert_eq!(queue.holder(3).try_acquire(5, Shared), Ok(None));
}
