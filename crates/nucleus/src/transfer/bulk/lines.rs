//! Which line each ISN came from, for a duplicate that only the sort brings to light.

use nucleus_acb::Isn;

/// 16 MiB. An input whose ISNs jump more often than this has its later duplicates named by ISN.
const MAX_RUNS: usize = 1 << 20;

/// Records whose ISNs and lines both go up by one.
struct Run {
    isn: u32,
    count: u32,
    line: u64,
}

#[derive(Default)]
pub(super) struct LineMap(Vec<Run>);

impl LineMap {
    #[inline]
    pub(super) fn insert(&mut self, isn: Isn, line: u64) {
        let has_room = self.0.len() < MAX_RUNS;
        match self.0.last_mut() {
            Some(run) if run.isn + run.count == isn.get() && run.line + u64::from(run.count) == line => {
                run.count += 1
            }
            _ if has_room => self.0.push(Run { isn: isn.get(), count: 1, line }),
            _ => {}
        }
    }

    pub(super) fn line(&self, isn: Isn) -> Option<u64> {
        self.0.iter().find_map(|run| {
            isn.get()
                .checked_sub(run.isn)
                .filter(|&offset| offset < run.count)
                .map(|offset| run.line + u64::from(offset))
        })
    }
}
