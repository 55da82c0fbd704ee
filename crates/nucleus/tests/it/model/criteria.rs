//! Random search buffers, and whether a record meets them.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use fastrand::Rng;

use super::file::{File, Rank, Record, Subject};
use super::formats::indicator;
use super::value::{Value, one_in, pick};

/// Comparisons that a value must all pass.
pub(super) struct Interval(Vec<(&'static str, Rank)>);

impl Interval {
    pub(super) const ALL: Self = Self(Vec::new());

    pub(super) fn contains(&self, rank: &Rank) -> bool {
        self.0.iter().all(|(comparator, bound)| match rank.cmp(bound) {
            Ordering::Less => matches!(*comparator, "LT" | "LE" | "NE"),
            Ordering::Equal => matches!(*comparator, "EQ" | "LE" | "GE"),
            Ordering::Greater => matches!(*comparator, "GT" | "GE" | "NE"),
        })
    }
}

pub(super) enum Criterion<'f> {
    /// In an occurrence or any, within the first interval and outside the others.
    Span(&'f Subject, Option<usize>, Vec<Interval>),
    IsNull(usize, usize, bool),
    Saved,
    All(Vec<Self>),
    Any(Vec<Self>),
}

/// Writes a search and a value buffer.
pub(super) struct Composer<'f, 'r> {
    pub(super) file: &'f File,
    pub(super) rng: &'r mut Rng,
    pub(super) text: String,
    pub(super) values: Vec<u8>,
}

impl<'f, 'r> Composer<'f, 'r> {
    pub(super) fn new(file: &'f File, rng: &'r mut Rng) -> Self {
        Self { file, rng, text: String::new(), values: Vec::new() }
    }

    fn value(&mut self, subject: &Subject) -> (Rank, Value) {
        let parents: Vec<_> =
            self.file.parents(subject).map(|field| field.form.any_value(self.rng)).collect();
        let mut value = self.file.derive(subject, &parents);
        // Below all that a B field can hold.
        if value == Value::Number(3) && one_in(self.rng, 4) {
            value = Value::Number(-3);
        }
        (self.file.rank(subject, &value), value)
    }

    fn expression(&mut self, subject: &Subject, occurrence: Option<usize>, value: &Value, comparator: &str) {
        let standard = self.file.form_of(subject);
        let (form, bytes) = loop {
            let form = if subject.parts.len() > 1 || self.rng.bool() {
                standard
            } else {
                standard.relative(self.rng)
            };
            if let Some(bytes) = self.file.bytes(subject, form, value, self.rng.bool()) {
                break (form, bytes);
            }
        };
        self.text += &subject.name;
        self.text.extend(occurrence.map(|occurrence| occurrence.to_string()));
        if form != standard || subject.parts.len() > 1 {
            self.text += &form.to_string();
        }
        self.text.extend([",", comparator].into_iter().filter(|_| !comparator.is_empty()));
        self.values.extend(bytes);
    }

    /// `unspoken` is the comparator that need not be written.
    pub(super) fn comparison(
        &mut self,
        subject: &Subject,
        occurrence: Option<usize>,
        choices: &[&'static str],
        unspoken: &str,
    ) -> Interval {
        let ((rank, value), comparator) = (self.value(subject), pick(self.rng, choices));
        let spoken = if comparator == unspoken && self.rng.bool() { "" } else { comparator };
        self.expression(subject, occurrence, &value, spoken);
        Interval(vec![(comparator, rank)])
    }

    pub(super) fn range(&mut self, subject: &Subject, occurrence: Option<usize>) -> Interval {
        let mut ends = [self.value(subject), self.value(subject)];
        ends.sort_by_key(|(rank, _)| rank.clone());
        let [(low, from), (high, to)] = ends;
        let is_plain = self.file.is_mainframe || self.rng.bool();
        let (opens, closes) = if is_plain {
            ("GE", "LE")
        } else {
            (pick(self.rng, &["GE", "GT"]), pick(self.rng, &["LE", "LT"]))
        };
        self.expression(subject, occurrence, &from, if is_plain { "" } else { opens });
        self.text += ",S,";
        self.expression(subject, occurrence, &to, if is_plain { "" } else { closes });
        Interval(vec![(opens, low), (closes, high)])
    }

    pub(super) fn occurrence(&mut self, subject: &Subject) -> Option<usize> {
        (self.file.group_of(subject).is_some() && one_in(self.rng, 3)).then(|| self.rng.usize(1..4))
    }

    fn span(&mut self, subject: &'f Subject) -> Criterion<'f> {
        let occurrence = self.occurrence(subject);
        if let [(at, 0, _)] = subject.parts[..]
            && self.file.fields[at].storage == "NC"
            && self.file.fields[at].group.is_none_or(|_| occurrence.is_some())
            && one_in(self.rng, 3)
        {
            let is_null = self.rng.bool();
            self.text +=
                &format!("{}{}S", subject.name, occurrence.map(|it| it.to_string()).unwrap_or_default());
            self.values.extend(indicator(&if is_null { Value::SqlNull } else { Value::Number(0) }));
            return Criterion::IsNull(at, occurrence.unwrap_or(0), is_null);
        }
        if !one_in(self.rng, 3) {
            let comparators = ["EQ", "EQ", "EQ", "NE", "GT", "GE", "LT", "LE"];
            return Criterion::Span(
                subject,
                occurrence,
                vec![self.comparison(subject, occurrence, &comparators, "EQ")],
            );
        }
        let mut intervals = vec![self.range(subject, occurrence)];
        while one_in(self.rng, 3) {
            self.text += ",N,";
            let is_range = self.rng.bool();
            intervals.push(if is_range {
                self.range(subject, occurrence)
            } else {
                self.comparison(subject, occurrence, &["EQ"], "EQ")
            });
        }
        Criterion::Span(subject, occurrence, intervals)
    }

    fn several(
        &mut self,
        connector: char,
        mut part: impl FnMut(&mut Self) -> Criterion<'f>,
    ) -> Vec<Criterion<'f>> {
        let mut parts = vec![part(self)];
        while one_in(self.rng, if connector == 'Y' { 6 } else { 4 }) {
            self.text += &format!(",{connector},");
            parts.push(part(self));
        }
        parts
    }

    /// `connectors` are those still to be used, the weakest first. `(KEPT)` must be a saved list.
    pub(super) fn criterion(&mut self, connectors: &[char]) -> Criterion<'f> {
        match *connectors {
            ['R', ref rest @ ..] => Criterion::Any(self.several('R', |this| this.criterion(rest))),
            [connector, ref rest @ ..] => {
                Criterion::All(self.several(connector, |this| this.criterion(rest)))
            }
            [] if one_in(self.rng, 10) => {
                self.text += "(KEPT)";
                Criterion::Saved
            }
            [] => {
                let subject = &self.file.subjects[self.rng.usize(..self.file.subjects.len())];
                Criterion::Any(self.several('O', |this| this.span(subject)))
            }
        }
    }
}

/// A record under a search.
pub(super) struct Candidate<'a> {
    pub(super) file: &'a File,
    pub(super) has_descriptors: bool,
    pub(super) kept: &'a BTreeSet<u32>,
    pub(super) isn: u32,
    pub(super) record: &'a Record,
}

impl Candidate<'_> {
    pub(super) fn meets(&self, criterion: &Criterion<'_>) -> bool {
        let Self { file, record, .. } = *self;
        match criterion {
            Criterion::All(parts) => parts.iter().all(|part| self.meets(part)),
            Criterion::Any(parts) => parts.iter().any(|part| self.meets(part)),
            Criterion::Saved => self.kept.contains(&self.isn),
            &Criterion::IsNull(at, occurrence, is_null) => {
                (record.get(file, at, occurrence)[0] == Value::SqlNull) == is_null
            }
            Criterion::Span(subject, wanted, intervals) => {
                let with_nulls = file.is_mainframe && !(subject.is_descriptor && self.has_descriptors);
                file.entries(subject, record, with_nulls).iter().any(|(value, occurrence)| {
                    let rank = file.rank(subject, value);
                    wanted.is_none_or(|wanted| wanted == *occurrence)
                        && intervals[0].contains(&rank)
                        && !intervals[1..].iter().any(|except| except.contains(&rank))
                })
            }
        }
    }
}
