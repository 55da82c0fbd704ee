//! Claims: what one holder has of 32 neighbouring keys.
//!
//! Invariant: a claim holds at least one key, and a holder has at most one claim per group.

use smallvec::SmallVec;

use crate::Mode;

const GROUP_BITS: u32 = u32::BITS.ilog2();

/// The group of `key`, and the bit that stands for it there.
#[inline]
pub(crate) fn locate(key: u64) -> (u64, u32) {
    (key >> GROUP_BITS, 1 << (key % u64::from(u32::BITS)))
}

/// The keys of `group` that `mask` selects, ascending.
pub(crate) fn keys(group: u64, mut mask: u32) -> impl Iterator<Item = u64> {
    std::iter::from_fn(move || {
        let lowest = std::num::NonZeroU32::new(mask)?.trailing_zeros();
        mask &= mask - 1;
        Some(group << GROUP_BITS | u64::from(lowest))
    })
}

/// The mode of each key in a group. `exclusive` is a subset of `held`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Modes {
    pub(crate) held: u32,
    exclusive: u32,
}

impl Modes {
    #[inline]
    pub(crate) fn get(self, bit: u32) -> Option<Mode> {
        (self.held & bit != 0).then_some(if self.exclusive & bit == 0 {
            Mode::Shared
        } else {
            Mode::Exclusive
        })
    }

    /// These modes, with every key in `mask` set to `mode`.
    #[inline]
    pub(crate) fn with(self, mask: u32, mode: Option<Mode>) -> Self {
        let set = |bits: u32, on: bool| if on { bits | mask } else { bits & !mask };
        Self {
            held: set(self.held, mode.is_some()),
            exclusive: set(self.exclusive, mode == Some(Mode::Exclusive)),
        }
    }

    /// These modes for the keys in `mask`, and `other` for the rest.
    pub(crate) fn masked_over(self, mask: u32, other: Self) -> Self {
        Self {
            held: self.held & mask | other.held & !mask,
            exclusive: self.exclusive & mask | other.exclusive & !mask,
        }
    }

    /// The keys whose mode differs in `other`.
    pub(crate) fn difference(self, other: Self) -> u32 {
        (self.held ^ other.held) | (self.exclusive ^ other.exclusive)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Claim {
    pub(crate) group: u64,
    pub(crate) holder: u64,
    pub(crate) modes: Modes,
    /// The held keys that have waiters. These are lowered only under the waiting room's mutex.
    pub(crate) awaited: u32,
}

/// The claims on `key` among `claims`, each with its mode.
#[inline]
pub(crate) fn on_key(claims: &[Claim], key: u64) -> impl Iterator<Item = (&Claim, Mode)> {
    let (group, bit) = locate(key);
    claims
        .iter()
        .filter(move |claim| claim.group == group)
        .filter_map(move |claim| Some((claim, claim.modes.get(bit)?)))
}

/// A private copy of one leaf, to be changed and then swapped in as a whole.
#[derive(Default)]
pub(crate) struct Draft(pub(crate) SmallVec<[Claim; 10]>);

impl Draft {
    /// Another holder whose hold on `key` rules out `mode`.
    pub(crate) fn conflict(&self, key: u64, holder: u64, mode: Mode) -> Option<u64> {
        on_key(&self.0, key)
            .find(|(claim, held)| claim.holder != holder && mode.max(*held) == Mode::Exclusive)
            .map(|(claim, _)| claim.holder)
    }

    /// Another holder of `key`, if somebody waits for that key.
    pub(crate) fn awaited_from(&self, key: u64, holder: u64) -> Option<u64> {
        let (_, bit) = locate(key);
        on_key(&self.0, key)
            .find(|(claim, _)| claim.holder != holder && claim.awaited & bit != 0)
            .map(|(claim, _)| claim.holder)
    }

    /// Marks `key` as awaited or not, with all its holders.
    pub(crate) fn set_awaited(&mut self, key: u64, awaited: bool) {
        let (group, bit) = locate(key);
        for claim in self.0.iter_mut().filter(|claim| claim.group == group) {
            claim.awaited = claim.awaited & !bit | if awaited { claim.modes.held & bit } else { 0 };
        }
    }

    pub(crate) fn set_mode(&mut self, key: u64, holder: u64, mode: Option<Mode>) {
        let (group, bit) = locate(key);
        self.edit(group, holder, |claim| claim.modes = claim.modes.with(bit, mode));
    }

    /// Changes a claim, which comes into being with its first key and goes with its last.
    #[inline]
    pub(crate) fn edit<R>(&mut self, group: u64, holder: u64, change: impl FnOnce(&mut Claim) -> R) -> R {
        let found = self.0.iter().position(|claim| claim.group == group && claim.holder == holder);
        let index = found.unwrap_or_else(|| {
            self.0.push(Claim { group, holder, modes: Modes::default(), awaited: 0 });
            self.0.len() - 1
        });
        let result = change(&mut self.0[index]);
        if self.0[index].modes.held == 0 {
            self.0.remove(index);
        }
        result
    }
}
