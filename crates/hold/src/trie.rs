//! A lock-free hash trie of claims.
//!
//! Invariant: all claims of a group are in one leaf, so one compare-and-swap decides between everyone who
//! wants any of its keys.
//!
//! A leaf is replaced, never changed. One that outgrows its limit is replaced by a branch, so growth is
//! local and there is no table to resize. A branch that became empty is removed in two steps: its slots are
//! frozen, then its parent's link is replaced. Whoever meets a frozen slot finishes that work instead of
//! waiting for it, so a stalled thread stops nobody.

use crossbeam_epoch::{Guard, pin};
use crossbeam_utils::Backoff;

use crate::claim::{Claim, Draft};
use crate::node::{BRANCH_BITS, Branch, Link, Node, Slot};

const ROOT_BITS: u32 = if cfg!(loom) { 1 } else { 12 };
/// A leaf with more claims splits, unless they are all of one group.
const LEAF_CLAIMS: usize = if cfg!(loom) { 1 } else { 8 };

/// Fibonacci hashing. It is a bijection, so two groups always part before the bits run out.
#[inline]
pub(crate) fn hash(group: u64) -> u64 {
    group.wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

/// The `bits` bits of the group's hash that follow the first `used`.
#[inline]
fn index(group: u64, used: u32, bits: u32) -> usize {
    (hash(group) << used >> (u64::BITS - bits)) as usize
}

pub(crate) struct Trie {
    root: Box<[Slot]>,
}

/// Where the way down for a group ends.
struct Place<'g> {
    slot: &'g Slot,
    link: Link<'g>,
    claims: &'g [Claim],
    used_bits: u32,
    parent: Option<Parent<'g>>,
}

/// A branch, with the slot that links to it.
#[derive(Clone, Copy)]
struct Parent<'g> {
    slot: &'g Slot,
    link: Link<'g>,
    branch: &'g Branch,
}

impl Trie {
    pub(crate) fn new() -> Self {
        Self { root: (0..1 << ROOT_BITS).map(|_| Slot::new(Link::EMPTY)).collect() }
    }

    /// Shows `look` the leaf of `group`, which may have claims of other groups too.
    #[inline]
    pub(crate) fn read<R>(&self, group: u64, look: impl FnOnce(&[Claim]) -> R) -> R {
        look(self.find(group, &pin()).claims)
    }

    /// Applies `change` to the leaf of `group` atomically. It runs again whenever another thread came first.
    #[inline]
    pub(crate) fn update<R>(&self, group: u64, mut change: impl FnMut(&mut Draft) -> R) -> R {
        let guard = &pin();
        let backoff = Backoff::new();
        let mut draft = Draft::default();
        loop {
            let place = self.find(group, guard);
            draft.0.clear();
            draft.0.extend_from_slice(place.claims);
            let result = change(&mut draft);
            if *draft.0 == *place.claims {
                return result;
            }
            let new = build(&mut draft.0, place.used_bits);
            if place.slot.replace(place.link, new) {
                // SAFETY: our exchange unlinked the old leaf.
                unsafe { place.link.retire(guard) };
                if new.is_empty() && place.parent.is_some() {
                    self.prune(group, guard);
                }
                return result;
            }
            // SAFETY: no other thread has seen these nodes.
            unsafe { new.free_tree(guard) };
            backoff.spin();
        }
    }

    #[inline]
    fn find<'g>(&'g self, group: u64, guard: &'g Guard) -> Place<'g> {
        'from_root: loop {
            let mut slot = &self.root[index(group, 0, ROOT_BITS)];
            let mut used_bits = ROOT_BITS;
            let mut parent = None;
            loop {
                let link = slot.load(guard);
                if let Some(parent) = parent.filter(|_| link.is_frozen()) {
                    dissolve(parent, guard);
                    continue 'from_root;
                }
                match link.node() {
                    Node::Leaf(claims) => return Place { slot, link, claims, used_bits, parent },
                    Node::Branch(branch) => {
                        parent = Some(Parent { slot, link, branch });
                        slot = &branch[index(group, used_bits, BRANCH_BITS)];
                        used_bits += BRANCH_BITS;
                    }
                }
            }
        }
    }

    /// Removes the empty branches on the way to `group`.
    fn prune(&self, group: u64, guard: &Guard) {
        while let Some(parent) = self.find(group, guard).parent
            && parent.branch.iter().all(|slot| slot.load(guard).is_empty())
        {
            dissolve(parent, guard);
        }
    }

    /// Visits every node. Each leaf is as it was at some moment of the walk.
    pub(crate) fn walk(&self, visit: &mut dyn FnMut(&Node<'_>)) {
        fn descend(slot: &Slot, guard: &Guard, visit: &mut dyn FnMut(&Node<'_>)) {
            let node = slot.load(guard).node();
            visit(&node);
            if let Node::Branch(branch) = node {
                branch.iter().for_each(|slot| descend(slot, guard, visit));
            }
        }
        // Short pins, so that a long walk does not hold up reclamation.
        for slots in self.root.chunks(64) {
            let guard = &pin();
            slots.iter().for_each(|slot| descend(slot, guard, visit));
        }
    }
}

impl Drop for Trie {
    fn drop(&mut self) {
        let guard = &pin();
        for slot in &self.root {
            // SAFETY: `&mut self` excludes every other user, and what is still linked was never retired.
            unsafe { slot.load(guard).free_tree(guard) };
        }
    }
}

/// A new subtree with `claims`, whose hashes agree in their first `used_bits`.
fn build<'g>(mut claims: &mut [Claim], used_bits: u32) -> Link<'g> {
    if claims.len() <= LEAF_CLAIMS || claims.iter().all(|claim| claim.group == claims[0].group) {
        return Link::leaf(claims);
    }
    claims.sort_by_key(|claim| hash(claim.group));
    Link::branch(std::array::from_fn(|child| {
        let count = claims.partition_point(|claim| index(claim.group, used_bits, BRANCH_BITS) == child);
        let (own, rest) = std::mem::take(&mut claims).split_at_mut(count);
        claims = rest;
        build(own, used_bits + BRANCH_BITS)
    }))
}

/// Replaces a branch by nothing, or by a live copy if somebody got in before it was frozen.
#[cold]
fn dissolve(Parent { slot, link, branch }: Parent<'_>, guard: &Guard) {
    let children = branch.each_ref().map(|slot| slot.freeze(guard));
    let new =
        if children.iter().all(|child| child.is_empty()) { Link::EMPTY } else { Link::branch(children) };
    if slot.replace(link, new) {
        // SAFETY: our exchange unlinked the branch. Its children live on in the copy.
        unsafe { link.retire(guard) };
    } else {
        // SAFETY: no other thread has seen the copy.
        unsafe { new.free() };
    }
}
