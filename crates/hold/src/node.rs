//! The memory of the trie: tagged pointers to leaves and branches.
//!
//! ```text
//! link    address | FROZEN (bit 1) | BRANCH (bit 0); address 0 is an empty leaf
//! leaf    count: u64, then that many claims; never changed once published
//! branch  FANOUT slots, each an atomic link
//! ```
//!
//! Invariant: a node is freed only through `retire`, once unlinked, so a link that was loaded under an
//! epoch guard is valid while that guard lives. A leaf is a single allocation behind a thin pointer, which
//! is what lets one compare-and-swap replace it and one cache miss read it.

use std::alloc::{self, Layout};
use std::marker::PhantomData;
use std::ptr;
use std::sync::atomic::Ordering::SeqCst;

use crossbeam_epoch::Guard;

use crate::claim::Claim;
use crate::sync::AtomicPtr;

/// Hash bits that a branch consumes. Under loom the trie is narrow, so that two keys make it split.
pub(crate) const BRANCH_BITS: u32 = if cfg!(loom) { 1 } else { 4 };
pub(crate) const FANOUT: usize = 1 << BRANCH_BITS;

const BRANCH: usize = 1;
const FROZEN: usize = 2;

pub(crate) type Branch = [Slot; FANOUT];

pub(crate) enum Node<'g> {
    Leaf(&'g [Claim]),
    Branch(&'g Branch),
}

/// A pointer to a node that lives for `'g`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Link<'g>(*mut u64, PhantomData<&'g Guard>);

fn leaf_layout(claims: usize) -> Layout {
    const { assert!(align_of::<Claim>() <= align_of::<u64>() && align_of::<u64>() > (BRANCH | FROZEN)) };
    Layout::array::<u64>(1 + claims * size_of::<Claim>().div_ceil(size_of::<u64>()))
        .expect("the claims already fit in memory")
}

impl<'g> Link<'g> {
    pub(crate) const EMPTY: Self = Self(ptr::null_mut(), PhantomData);

    pub(crate) fn leaf(claims: &[Claim]) -> Self {
        if claims.is_empty() {
            return Self::EMPTY;
        }
        let layout = leaf_layout(claims.len());
        // SAFETY: the layout is not empty, and has aligned room for the count and the claims.
        unsafe {
            let leaf = alloc::alloc(layout).cast::<u64>();
            if leaf.is_null() {
                alloc::handle_alloc_error(layout);
            }
            leaf.write(claims.len() as u64);
            ptr::copy_nonoverlapping(claims.as_ptr(), leaf.add(1).cast(), claims.len());
            Self(leaf, PhantomData)
        }
    }

    pub(crate) fn branch(children: [Self; FANOUT]) -> Self {
        let branch: Box<Branch> = Box::new(children.map(Slot::new));
        Self(Box::into_raw(branch).cast::<u64>().map_addr(|address| address | BRANCH), PhantomData)
    }

    fn without(self, tags: usize) -> Self {
        Self(self.0.map_addr(|address| address & !tags), PhantomData)
    }

    pub(crate) fn is_frozen(self) -> bool {
        self.0.addr() & FROZEN != 0
    }

    pub(crate) fn is_empty(self) -> bool {
        self.without(FROZEN) == Self::EMPTY
    }

    #[inline]
    pub(crate) fn node(self) -> Node<'g> {
        let address = self.without(BRANCH | FROZEN).0;
        if address.is_null() {
            return Node::Leaf(&[]);
        }
        // SAFETY: the node lives for `'g`, and the tag tells which constructor made it.
        unsafe {
            if self.0.addr() & BRANCH == 0 {
                Node::Leaf(std::slice::from_raw_parts(address.add(1).cast(), address.read() as usize))
            } else {
                Node::Branch(&*address.cast())
            }
        }
    }

    /// Frees this node, but not its children.
    ///
    /// # Safety
    /// Nobody may use the node afterwards.
    pub(crate) unsafe fn free(self) {
        let address = self.without(BRANCH | FROZEN).0;
        if address.is_null() {
            return;
        }
        // SAFETY: this undoes the allocation of `leaf` or `branch`; the caller vouches for the rest.
        unsafe {
            if self.0.addr() & BRANCH == 0 {
                alloc::dealloc(address.cast(), leaf_layout(address.read() as usize));
            } else {
                drop(Box::from_raw(address.cast::<Branch>()));
            }
        }
    }

    /// Frees this node and all below it.
    ///
    /// # Safety
    /// Nobody may use any of them afterwards.
    pub(crate) unsafe fn free_tree(self, guard: &'g Guard) {
        if let Node::Branch(branch) = self.node() {
            for slot in branch {
                // SAFETY: passed on from the caller.
                unsafe { slot.load(guard).free_tree(guard) };
            }
        }
        // SAFETY: passed on from the caller.
        unsafe { self.free() };
    }

    /// Frees this node once every thread that may have seen it has moved on.
    ///
    /// # Safety
    /// The caller must be the one who unlinked it.
    pub(crate) unsafe fn retire(self, guard: &Guard) {
        if !self.is_empty() {
            // SAFETY: no new reader can find the node, and the epoch outlasts the present ones.
            unsafe { guard.defer_unchecked(move || self.free()) };
        }
    }
}

/// A place for a link. Sequential consistency lets the last of several threads that empty a branch see
/// that it is empty.
pub(crate) struct Slot(AtomicPtr<u64>);

impl Slot {
    pub(crate) fn new(link: Link<'_>) -> Self {
        Self(AtomicPtr::new(link.0))
    }

    #[inline]
    pub(crate) fn load<'g>(&self, _: &'g Guard) -> Link<'g> {
        Link(self.0.load(SeqCst), PhantomData)
    }

    pub(crate) fn replace(&self, old: Link<'_>, new: Link<'_>) -> bool {
        self.0.compare_exchange(old.0, new.0, SeqCst, SeqCst).is_ok()
    }

    /// Makes every later `replace` fail, and returns the slot's final link.
    pub(crate) fn freeze<'g>(&self, guard: &'g Guard) -> Link<'g> {
        loop {
            let link = self.load(guard);
            let frozen = Link(link.0.map_addr(|address| address | FROZEN), PhantomData);
            if link.is_frozen() || self.replace(link, frozen) {
                return link.without(FROZEN);
            }
        }
    }
}
