//! Who has which file open, and how. This is where OP's conflicts are decided.

use std::collections::BTreeMap;

use nucleus_acb::FileNumber;

/// How a user has a file open. Each kind includes the rights of those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Usage {
    /// ACC
    Access,
    /// UPD
    Update,
    /// EXU
    ExclusiveUpdate,
    /// EXF
    Exclusive,
}

impl Usage {
    const ALL: [Self; 4] = [Self::Access, Self::Update, Self::ExclusiveUpdate, Self::Exclusive];

    pub(crate) fn is_exclusive(self) -> bool {
        self >= Self::ExclusiveUpdate
    }

    fn tolerates(self, other: Self) -> bool {
        match self.max(other) {
            Self::Access | Self::Update => true,
            Self::ExclusiveUpdate => self.min(other) == Self::Access,
            Self::Exclusive => false,
        }
    }
}

/// For each file in use, the number of users of each kind.
#[derive(Default)]
pub(crate) struct UsageTable(BTreeMap<FileNumber, [u32; 4]>);

impl UsageTable {
    /// Moves one user from `old` to `new`, unless that conflicts with the others.
    pub(crate) fn claim(&mut self, file: FileNumber, old: Option<Usage>, new: Usage) -> bool {
        let counts = self.0.entry(file).or_default();
        let others = |usage: Usage| counts[usage as usize] - u32::from(old == Some(usage));
        if Usage::ALL.into_iter().any(|usage| others(usage) > 0 && !usage.tolerates(new)) {
            return false;
        }
        counts[new as usize] += 1;
        if let Some(old) = old {
            counts[old as usize] -= 1;
        }
        true
    }

    pub(crate) fn release(&mut self, file: FileNumber, usage: Usage) {
        let Some(counts) = self.0.get_mut(&file) else { return };
        counts[usage as usize] -= 1;
        if *counts == [0; 4] {
            self.0.remove(&file);
        }
    }
}
