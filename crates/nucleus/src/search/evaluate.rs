//! The planner: criteria joined by AND are taken in the order of their counts, each within the result
//! so far, and records are read only for what the inverted lists cannot answer.

use std::ops::Bound;

use nucleus_acb::Response;
use nucleus_asso::{IsnCollector, IsnSet, Take};
use nucleus_datastore::{KeyRanges, SearchTerm};

use super::test::Test;
use super::{Search, is_in_occurrence};
use crate::error::Outcome;
use crate::layers::{Layers, ListLayer, RecordLayer};

/// Values united before the latch is yielded.
const VALUES_PER_LATCH: usize = 8192;
/// Checking one record costs about as much as collecting this many ISNs from a range of values.
const RECORD_COST: u64 = 64;
/// A union copies the set so far, which a long list of small alternatives would do over and over.
const FEW_ISNS: usize = 1024;

impl<L: Layers> Search<'_, L> {
    /// The ISNs that pass `test`.
    pub(crate) fn find(&self, test: Test<'_>) -> Outcome<IsnSet> {
        if !self.engine.parameters.nondescriptor_searches && !test.is_indexed() {
            return Err(Response::NONDESCRIPTOR_SEARCH.into());
        }
        self.evaluate(test, None)
    }

    /// The descriptor and key, if `test` asks for exactly one entry of an inverted list.
    #[inline]
    fn single_key<'t>(&self, test: &'t Test<'_>) -> Option<(usize, &'t [u8])> {
        let Test::Term(term, ranges) = test else { return None };
        let list =
            term.descriptor().filter(|&list| !self.file.definition.descriptors.list()[list].periodic)?;
        Some((list, ranges.single()?))
    }

    fn evaluate(&self, test: Test<'_>, within: Option<&IsnSet>) -> Outcome<IsnSet> {
        if let Some((list, key)) = self.single_key(&test) {
            let list = &self.file.read()?.lists[list];
            return Ok(within.map_or_else(|| list.isns(key), |within| list.intersect(key, within))?);
        }
        let mut found = match test {
            Test::All(tests) => return self.all(tests, within),
            _ if !test.is_indexed() => return self.check_records(&self.resolve(test, within)?, within),
            Test::Term(term, _)
                if within.is_some_and(|within| self.are_records_cheaper(term, &test, within)) =>
            {
                return self.check_records(&test, within);
            }
            Test::Member(isns) => isns,
            test => {
                let mut collector = IsnCollector::new(self.file.read()?.records.top_isn());
                let mut others = IsnSet::new();
                self.unite(test, within, &mut collector, &mut others)?;
                let mut found = collector.finish();
                if !others.is_empty() {
                    found.union_with(&others);
                }
                found
            }
        };
        if let Some(within) = within {
            found.intersect_with(within);
        }
        Ok(found)
    }

    fn are_records_cheaper(&self, term: &SearchTerm, test: &Test<'_>, within: &IsnSet) -> bool {
        !term.needs_index()
            && self.file.definition.settings.cipher.is_none()
            && self.estimate(test).is_ok_and(|count| count > within.len() as u64 * RECORD_COST)
    }

    fn all(&self, tests: Vec<Test<'_>>, within: Option<&IsnSet>) -> Outcome<IsnSet> {
        let (indexed, others): (Vec<_>, Vec<_>) = tests.into_iter().partition(Test::is_indexed);
        let counted = indexed.into_iter().map(|test| Ok((self.estimate(&test)?, test)));
        let mut counted: Vec<_> = counted.collect::<Outcome<_>>()?;
        counted.sort_by_key(|&(count, _)| count);
        let mut found = None;
        for (_, test) in counted {
            let narrowed = self.evaluate(test, found.as_ref().or(within))?;
            if narrowed.is_empty() {
                return Ok(narrowed);
            }
            found = Some(narrowed);
        }
        match found {
            Some(found) if others.is_empty() => Ok(found),
            _ => {
                let within = found.as_ref().or(within);
                self.check_records(&self.resolve(Test::All(others), within)?, within)
            }
        }
    }

    /// Answers the indexed parts of a test that records must be checked against.
    fn resolve<'p>(&self, test: Test<'p>, within: Option<&IsnSet>) -> Outcome<Test<'p>> {
        let each = |tests: Vec<Test<'p>>| {
            tests.into_iter().map(|test| self.resolve(test, within)).collect::<Outcome<_>>()
        };
        Ok(match test {
            _ if test.is_indexed() => Test::Member(self.evaluate(test, within)?),
            Test::All(tests) => Test::All(each(tests)?),
            Test::Any(tests) => Test::Any(each(tests)?),
            test => test,
        })
    }

    /// Adds the ISNs of an indexed test: large sets to `others`, the rest to `collector`.
    fn unite(
        &self,
        test: Test<'_>,
        within: Option<&IsnSet>,
        collector: &mut IsnCollector,
        others: &mut IsnSet,
    ) -> Outcome {
        match test {
            Test::Term(term, ranges) => term
                .descriptor()
                .map_or(Ok(()), |list| self.collect(list, &ranges, term.occurrence(), collector)),
            Test::Any(tests) => tests.into_iter().try_for_each(|test| {
                self.check_time()?;
                self.unite(test, within, collector, others)
            }),
            test => {
                match self.evaluate(test, within)? {
                    few if few.len() <= FEW_ISNS => few.iter().for_each(|isn| collector.insert(isn)),
                    many => others.union_with(&many),
                }
                Ok(())
            }
        }
    }

    /// Adds the ISNs of the values in `ranges`.
    pub(super) fn collect(
        &self,
        list: usize,
        ranges: &KeyRanges,
        occurrence: Option<u16>,
        collector: &mut IsnCollector,
    ) -> Outcome {
        for (low, high) in ranges.iter() {
            let mut resume: Option<Vec<u8>> = None;
            loop {
                let (mut budget, mut stopped_at) = (VALUES_PER_LATCH, None);
                let take = |key: &[u8]| {
                    if budget == 0 {
                        stopped_at = Some(key.to_vec());
                        return Take::Stop;
                    }
                    budget -= 1;
                    if is_in_occurrence(key, occurrence) { Take::Yes } else { Take::No }
                };
                let low = resume.as_deref().map_or(low, Bound::Included);
                self.file.read()?.lists[list].collect((low, high), take, collector)?;
                resume = stopped_at;
                if resume.is_none() {
                    break;
                }
                self.check_time()?;
            }
        }
        Ok(())
    }

    /// About how many ISNs pass an indexed test.
    fn estimate(&self, test: &Test<'_>) -> Outcome<u64> {
        if let Some((list, key)) = self.single_key(test) {
            return Ok(self.file.read()?.lists[list].summary(key)?.map_or(0, |summary| summary.count.into()));
        }
        match test {
            Test::Term(term, ranges) => {
                let Some(list) = term.descriptor() else { return Ok(u32::MAX.into()) };
                let list = &self.file.read()?.lists[list];
                ranges.iter().map(|range| Ok(list.estimate(range)?)).sum()
            }
            Test::Member(isns) => Ok(isns.len() as u64),
            Test::All(tests) => {
                tests.iter().try_fold(u32::MAX.into(), |least: u64, test| Ok(least.min(self.estimate(test)?)))
            }
            Test::Any(tests) => tests.iter().map(|test| self.estimate(test)).sum(),
        }
    }
}
