//! S1, S2, S8 and S9, on both files.

use std::collections::BTreeSet;

use nucleus::acb::Command;

use super::World;
use super::criteria::{Candidate, Composer, Criterion};
use super::file::Subject;
use super::value::{Value, one_in, pick};
use crate::direct::{Call, call, padded};

impl World<'_> {
    pub(super) fn search(&mut self) {
        let mut composer = Composer::new(self.file, &mut self.rng);
        let criterion = composer.criterion(&['Y', 'R', 'D']);
        let (search, values) = (composer.text + ".", composer.values);
        let kept: BTreeSet<u32> = self.records.keys().copied().filter(|_| self.rng.bool()).collect();
        for file in [1, 2] {
            let context = format!("file {file}: {search} {values:02X?}");
            self.keep(file, &kept);
            let above = if one_in(&mut self.rng, 5) { self.any_isn() } else { 0 };
            let hits: BTreeSet<u32> =
                self.hits(&criterion, file, &kept).into_iter().filter(|&isn| isn > above).collect();
            let finding = |command| call(command, file).searching(&search, &values).lower_limit(above.into());
            let ascending = Vec::from_iter(hits.clone());
            self.check_list(finding(Command::S1).id("HITS").options("H"), &ascending, &context);

            let (names, option, sorted) = self.any_order(&hits);
            let context = format!("{context} by {names} {option}");
            match self.rng.u8(..4) {
                0 => self.check_list(finding(Command::S1), &ascending, &context),
                1 => self.check_list(
                    finding(Command::S2).additions1(&names).options(option),
                    &sorted,
                    &context,
                ),
                2 => {
                    let mut sorting = call(Command::S9, file).additions1(&names).options(option);
                    sorting.acbx.additions4 = padded("HITS");
                    self.check_list(sorting, &sorted, &context);
                }
                _ => {
                    let (option, expected) = pick(
                        &mut self.rng,
                        &[(" D", &hits & &kept), (" O", &hits | &kept), (" N", &hits - &kept)],
                    );
                    let combining = call(Command::S8, file).additions1("HITSKEPT").options(option);
                    self.check_list(combining, &Vec::from_iter(expected), &context);
                }
            }
            call(Command::RC, 0).ok(&mut self.session);
        }
    }

    /// Saves `isns` as the list KEPT.
    fn keep(&mut self, file: u32, isns: &BTreeSet<u32>) {
        let mut sorting = call(Command::S9, file).id("KEPT").options("H").additions1("ISN").giving_isns(isns);
        sorting.acbx.isn_quantity = isns.len() as u64;
        sorting.ok(&mut self.session);
    }

    fn hits(&self, criterion: &Criterion<'_>, file: u32, kept: &BTreeSet<u32>) -> Vec<u32> {
        let candidates = self.records.iter().map(|(&isn, record)| Candidate {
            file: self.file,
            has_descriptors: file == 1,
            kept,
            isn,
            record,
        });
        candidates.filter(|candidate| candidate.meets(criterion)).map(|candidate| candidate.isn).collect()
    }

    /// Additions 1, the options, and `isns` in that order.
    fn any_order(&mut self, isns: &BTreeSet<u32>) -> (String, &'static str, Vec<u32>) {
        let file = self.file;
        let fields: Vec<&Subject> = file.subjects.iter().filter(|subject| subject.parts.len() == 1).collect();
        let subjects: Vec<_> = (0..self.rng.usize(1..4)).map(|_| pick(&mut self.rng, &fields)).collect();
        let key = |isn: &u32| -> Vec<_> {
            let lowest = |subject: &&Subject| {
                let values = file.entries(subject, &self.records[isn], false);
                let null: Value = file.form_of(subject).null();
                values
                    .iter()
                    .map(|(value, _)| file.rank(subject, value))
                    .min()
                    .unwrap_or(file.rank(subject, &null))
            };
            subjects.iter().map(lowest).collect()
        };
        let (mut sorted, descends) = (Vec::from_iter(isns.clone()), self.rng.bool());
        if descends {
            sorted.sort_by_cached_key(|isn| std::cmp::Reverse(key(isn)));
        } else {
            sorted.sort_by_cached_key(key);
        }
        (
            subjects.iter().map(|subject| subject.name.as_str()).collect(),
            if descends { " D" } else { "" },
            sorted,
        )
    }

    fn check_list(&mut self, search: Call, expected: &[u32], context: &str) {
        let room = pick(&mut self.rng, &[0, 1, 3, 200, 200, 200, 200, 200]);
        let reply = search.listing(room).send(&mut self.session);
        assert_eq!(reply.acbx.fault(), None, "{context}");
        assert_eq!(reply.isns, expected[..room.min(expected.len())], "{context}");
        assert_eq!(reply.acbx.isn_quantity, expected.len() as u64, "{context}");
        assert_eq!(reply.acbx.isn, expected.first().map_or(0, |&isn| u64::from(isn)), "{context}");
    }
}
