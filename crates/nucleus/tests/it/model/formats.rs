//! Random format buffers, with what they read from a record or do to it.

use fastrand::Rng;

use super::file::{File, Record, group_name};
use super::value::{Form, Value, one_in, pick};

#[derive(Clone, Copy)]
enum Index {
    None,
    Range(usize, usize),
    Last,
    All,
}

impl Index {
    fn random(rng: &mut Rng, is_needed: bool) -> Self {
        let from = rng.usize(1..4);
        let choices =
            [Self::Range(from, from), Self::Range(from, from + rng.usize(..3)), Self::Last, Self::All];
        if is_needed { pick(rng, &choices) } else { Self::None }
    }

    fn text(self) -> String {
        match self {
            Self::None => String::new(),
            Self::Range(from, to) if from == to => from.to_string(),
            Self::Range(from, to) => format!("{from}-{to}"),
            Self::Last => "N".into(),
            Self::All => "1-N".into(),
        }
    }

    fn among(self, count: usize, file: &File) -> std::ops::RangeInclusive<usize> {
        match self {
            Self::None => 1..=1,
            Self::Range(from, to) => from..=to,
            Self::Last => count.max(1)..=count.max(1),
            Self::All => 1..=count.max(file.is_mainframe.into()),
        }
    }
}

fn reference(name: &str, occurrences: Index, values: Index) -> String {
    match (occurrences, values) {
        (Index::None, index) | (index, Index::None) => format!("{name}{}", index.text()),
        _ => format!("{name}{}({})", occurrences.text(), values.text()),
    }
}

enum Element {
    /// Of several fields if they are a whole periodic group.
    Values(Vec<(usize, Form)>, Index, Index),
    Indicator(usize, usize),
    ValueCount(usize, usize),
    GroupCount(usize),
    Bytes(Vec<u8>),
}

/// A format buffer for reading.
#[derive(Default)]
pub(super) struct View {
    texts: Vec<String>,
    elements: Vec<Element>,
}

impl View {
    fn push(&mut self, text: String, element: Element) {
        self.texts.push(text);
        self.elements.push(element);
    }

    fn push_values(&mut self, file: &File, at: usize, occurrences: Index, values: Index, form: Option<Form>) {
        let field = &file.fields[at];
        if field.storage == "NC" {
            // A NULL can be read only beside its indicator.
            for occurrence in occurrences.among(0, file) {
                let index = field.group.map_or(Index::None, |_| Index::Range(occurrence, occurrence));
                self.push(format!("{}{}S", field.name, index.text()), Element::Indicator(at, occurrence));
            }
        }
        let text = reference(&field.name, occurrences, values)
            + &form.map(|form| form.to_string()).unwrap_or_default();
        self.push(text, Element::Values(vec![(at, form.unwrap_or(field.form))], occurrences, values));
    }

    /// All of a record, in forms that cannot fail.
    pub(super) fn whole(file: &File) -> Self {
        let mut view = Self::default();
        for (at, field) in file.fields.iter().enumerate() {
            let occurrences = match field.group {
                None => Index::None,
                Some(_) if field.storage == "NC" => Index::Range(1, 5),
                Some(_) => Index::All,
            };
            if let Some(group) = field.group {
                view.push(format!("{}C", group_name(group)), Element::GroupCount(group));
            }
            let values = if field.is_multiple { Index::All } else { Index::None };
            view.push_values(file, at, occurrences, values, Some(field.form.widest()));
        }
        view
    }

    pub(super) fn random(rng: &mut Rng, file: &File) -> Self {
        let mut view = Self::default();
        for _ in 0..rng.usize(1..5) {
            let at = rng.usize(..file.fields.len());
            let (field, occurrence) = (&file.fields[at], rng.usize(1..4));
            let is_simple = |at: usize| !file.fields[at].is_multiple && file.fields[at].storage != "NC";
            let mut occurrences = Index::random(rng, field.group.is_some());
            match (rng.u8(..12), field.group) {
                (0, _) => view.push(format!("{occurrence}X"), Element::Bytes(vec![b' '; occurrence])),
                (1, _) => view.push("'a, b.'".into(), Element::Bytes(b"a, b.".into())),
                (2, Some(group)) => view.push(format!("{}C", group_name(group)), Element::GroupCount(group)),
                (3 | 4, Some(group)) if file.members(group).all(is_simple) => {
                    let members = file.members(group).map(|at| (at, file.fields[at].form)).collect();
                    view.push(
                        group_name(group) + &occurrences.text(),
                        Element::Values(members, occurrences, Index::None),
                    );
                }
                (2 | 3, None) if is_simple(at) => {
                    let series = (at..file.fields.len())
                        .take_while(|&at| is_simple(at) && file.fields[at].group.is_none());
                    let series: Vec<_> = series.map(|at| (at, file.fields[at].form)).collect();
                    let text = format!("{}-{}", field.name, file.fields[at + series.len() - 1].name);
                    view.push(text, Element::Values(series, Index::None, Index::None));
                }
                (5, group) if field.is_multiple => {
                    let index = group.map(|_| occurrence.to_string()).unwrap_or_default();
                    view.push(format!("{}{index}C", field.name), Element::ValueCount(at, occurrence));
                }
                (choice, group) => {
                    if field.storage == "NC" && group.is_some() {
                        occurrences = Index::Range(occurrence, occurrence);
                    }
                    let form = match choice {
                        6 if "BFPU".contains(field.form.1) => Some(Form(rng.usize(1..8), 'A')),
                        7..=9 => Some(field.form.relative(rng)),
                        _ => None,
                    };
                    view.push_values(file, at, occurrences, Index::random(rng, field.is_multiple), form);
                }
            }
        }
        view
    }

    pub(super) fn text(&self) -> String {
        self.texts.join(",") + "."
    }

    /// The record buffer, or `None` for response 55.
    pub(super) fn read(&self, file: &File, record: &Record) -> Option<Vec<u8>> {
        let mut out = Vec::new();
        for element in &self.elements {
            match *element {
                Element::Bytes(ref bytes) => out.extend(bytes),
                Element::GroupCount(group) => out.push(record.counts[group] as u8),
                Element::ValueCount(at, occurrence) => out.push(record.get(file, at, occurrence).len() as u8),
                Element::Indicator(at, occurrence) => {
                    out.extend(indicator(&record.get(file, at, occurrence)[0]))
                }
                Element::Values(ref fields, occurrences, indexes) => {
                    let count = file.fields[fields[0].0].group.map_or(0, |group| record.counts[group]);
                    for occurrence in occurrences.among(count, file) {
                        for &(at, form) in fields {
                            let (values, null) =
                                (record.get(file, at, occurrence), file.fields[at].form.null());
                            for index in indexes.among(values.len(), file) {
                                let value = values.get(index - 1).filter(|value| **value != Value::SqlNull);
                                out.extend(form.read(value.unwrap_or(&null), file.is_mainframe)?);
                            }
                        }
                    }
                }
            }
        }
        Some(out)
    }
}

pub(super) fn indicator(value: &Value) -> [u8; 2] {
    if *value == Value::SqlNull { [0xFF; 2] } else { [0; 2] }
}

/// A format and a record buffer, and the record that they make of an old one.
pub(super) struct Update {
    pub(super) format: String,
    pub(super) bytes: Vec<u8>,
    /// `None` for response 55.
    pub(super) record: Option<Record>,
}

impl Update {
    pub(super) fn random(rng: &mut Rng, file: &File, old: &Record) -> Self {
        let (mut texts, mut bytes, mut record, mut fits) = (Vec::new(), Vec::new(), old.clone(), true);
        let mut order: Vec<_> = (0..file.fields.len()).collect();
        rng.shuffle(&mut order);
        for &at in &order[..rng.usize(..=order.len())] {
            let field = &file.fields[at];
            // Each choice is how the format buffer says it, and where the values go.
            let mut place = |count: usize, may_span: bool| {
                let from = rng.usize(1..4);
                let to = from + usize::from(may_span && rng.bool());
                if one_in(rng, 5) {
                    (Index::Last, count + 1..=count + 1)
                } else {
                    (Index::Range(from, to), from..=to)
                }
            };
            let (outer, occurrences) = match field.group {
                // Indicators are read for five occurrences.
                Some(group) => match place(old.counts[group], field.storage != "NC") {
                    (Index::Last, _) if old.counts[group] == 5 => continue,
                    place => place,
                },
                None => (Index::None, 0..=0),
            };
            let (mut inner, indexes) = if field.is_multiple { place(0, true) } else { (Index::None, 1..=1) };
            let replaces = field.is_multiple && field.group.is_none() && one_in(rng, 4);
            if replaces {
                inner = Index::None;
            }
            let form = if one_in(rng, 3) { field.form.relative(rng) } else { field.form };
            let overrides = if form == field.form { String::new() } else { form.to_string() };
            let mentions = if replaces { indexes.clone().count() } else { 1 };
            texts.extend(vec![reference(&field.name, outer, inner) + &overrides; mentions]);

            for occurrence in occurrences {
                let mut values = Vec::new();
                while values.len() < indexes.clone().count() {
                    let value = if one_in(rng, 6) { field.form.null() } else { field.form.any_value(rng) };
                    let is_bounded = field.storage == "FI" || field.form.1 == 'F';
                    let is_storable = !is_bounded || field.form.image(&value).is_some();
                    if let Some(given) = form
                        .bytes(&value, rng.bool())
                        .filter(|_| is_storable || !form.is_text() && one_in(rng, 20))
                    {
                        fits &= is_storable;
                        bytes.extend(given);
                        values.push(value);
                    }
                }
                if field.storage == "NC" && !matches!(outer, Index::Last) && fits && rng.bool() {
                    if rng.bool() {
                        values[0] = Value::SqlNull;
                    }
                    texts.push(format!("{}{}S", field.name, outer.text()));
                    bytes.extend(indicator(&values[0]));
                }
                let start = match inner {
                    Index::Last => old.get(file, at, occurrence).len() + 1,
                    _ => *indexes.start(),
                };
                record.set(file, at, occurrence, (!replaces).then_some(start), values);
            }
        }
        record.settle(file);
        Self { format: texts.join(",") + ".", bytes, record: fits.then_some(record) }
    }
}
