//! Random definitions, and what a record holds under them.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::value::{Form, Value, ebcdic, one_in, pick};

#[derive(Clone, Debug)]
pub(super) struct Field {
    pub(super) name: String,
    pub(super) form: Form,
    /// NU, FI, NC or nothing.
    pub(super) storage: &'static str,
    pub(super) is_multiple: bool,
    pub(super) group: Option<usize>,
}

/// What can be searched: a field, or ranges of bytes of fields.
#[derive(Clone, Debug)]
pub(super) struct Subject {
    pub(super) name: String,
    /// Field, from and to. A field is its own only part, with no range.
    pub(super) parts: Vec<(usize, usize, usize)>,
    pub(super) is_descriptor: bool,
    /// `,UQ`, `,UQ,XI` or nothing.
    pub(super) uniqueness: &'static str,
}

pub(super) struct File {
    pub(super) fields: Vec<Field>,
    /// The fields come first.
    pub(super) subjects: Vec<Subject>,
    pub(super) is_ebcdic: bool,
    pub(super) is_mainframe: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Record {
    /// By field and occurrence, which is 0 outside a periodic group.
    values: BTreeMap<(usize, usize), Vec<Value>>,
    pub(super) counts: [usize; 2],
}

/// Compares as the values of one subject do.
pub(super) type Rank = (i128, Vec<u8>);

pub(super) fn group_name(group: usize) -> String {
    format!("G{}", ["A", "B"][group])
}

impl File {
    pub(super) fn random(rng: &mut Rng) -> Self {
        let mut file = Self {
            fields: Vec::new(),
            subjects: Vec::new(),
            is_ebcdic: one_in(rng, 3),
            is_mainframe: one_in(rng, 3),
        };
        for group in [None, Some(0), None, Some(1), None] {
            for _ in 0..rng.usize(usize::from(file.fields.is_empty())..4) {
                let (form, is_multiple) = (Form::random(rng, "AAAWBFGPPUU"), one_in(rng, 3));
                let storage = match pick(rng, &["", "NU", "NU", "FI", "NC"]) {
                    "FI" if form.0 == 0 => "",
                    "NC" if is_multiple => "NU",
                    storage => storage,
                };
                let (name, at) =
                    (format!("A{}", char::from(b'A' + file.fields.len() as u8)), file.fields.len());
                file.fields.push(Field { name: name.clone(), form, storage, is_multiple, group });
                file.add_subject(rng, name, vec![(at, 0, 0)]);
            }
        }
        for number in 0..rng.usize(..5) {
            let parts: Vec<_> = (0..rng.usize(1..4)).map(|_| file.any_part(rng)).collect();
            if file.can_derive(&parts) {
                file.add_subject(rng, format!("S{number}"), parts);
            }
        }
        file
    }

    fn add_subject(&mut self, rng: &mut Rng, name: String, parts: Vec<(usize, usize, usize)>) {
        let mut subject = Subject { name, parts, is_descriptor: !one_in(rng, 4), uniqueness: "" };
        let can_be_absent = self.parents(&subject).any(|field| matches!(field.storage, "NU" | "NC"));
        if subject.is_descriptor && one_in(rng, if can_be_absent { 10 } else { 60 }) {
            subject.uniqueness =
                if self.group_of(&subject).is_some() && rng.bool() { ",UQ,XI" } else { ",UQ" };
        }
        self.subjects.push(subject);
    }

    fn any_part(&self, rng: &mut Rng) -> (usize, usize, usize) {
        let at = rng.usize(..self.fields.len());
        let Field { form, storage, .. } = self.fields[at];
        let to = rng.usize(1..=if storage == "FI" || form.1 == 'F' { form.0.min(4) } else { 4 });
        (at, rng.usize(1..=to), to)
    }

    fn can_derive(&self, parts: &[(usize, usize, usize)]) -> bool {
        let fields = || parts.iter().map(|part| &self.fields[part.0]);
        let agree = |mut keys: Vec<_>| {
            keys.dedup();
            keys.len() <= 1
        };
        fields().all(|field| !matches!(field.form.1, 'W' | 'G') && (field.form.1 != 'F' || parts.len() > 1))
            && agree(fields().filter(|field| field.is_multiple).map(|field| field.name.clone()).collect())
            && agree(fields().filter_map(|field| field.group.map(group_name)).collect())
    }

    pub(super) fn source(&self, with_descriptors: bool) -> String {
        let mut text = String::from(if self.is_ebcdic { ";@ORDER=EBCDIC\n" } else { "" });
        for (at, Subject { name, parts, is_descriptor, uniqueness }) in self.subjects.iter().enumerate() {
            let index = (*is_descriptor && with_descriptors).then_some(*uniqueness);
            let Some(field) = self.fields.get(at) else {
                let parts = parts
                    .iter()
                    .map(|&(field, from, to)| format!("{}({from},{to})", self.fields[field].name));
                text +=
                    &format!("{name}{}={}\n", index.unwrap_or(",FIELD"), parts.collect::<Vec<_>>().join(","));
                continue;
            };
            if let Some(group) = field.group.filter(|_| self.fields[at - 1].group != field.group) {
                text += &format!("1,{},PE\n", group_name(group));
            }
            text += &format!("{},{name}{}", 1 + u8::from(field.group.is_some()), field.form);
            let index = index.map(|uniqueness| format!("DE{uniqueness}")).unwrap_or_default();
            for option in [field.storage, if field.is_multiple { "MU" } else { "" }, &index] {
                text.extend([",", option].into_iter().filter(|_| !option.is_empty()));
            }
            text += "\n";
        }
        text
    }

    pub(super) fn parents(&self, subject: &Subject) -> impl Iterator<Item = &Field> {
        subject.parts.iter().map(|part| &self.fields[part.0])
    }

    pub(super) fn group_of(&self, subject: &Subject) -> Option<usize> {
        self.parents(subject).find_map(|field| field.group)
    }

    pub(super) fn members(&self, group: usize) -> impl Iterator<Item = usize> {
        (0..self.fields.len()).filter(move |&at| self.fields[at].group == Some(group))
    }

    /// The form in which a subject's values are exchanged. A superdescriptor's bytes are taken as text.
    pub(super) fn form_of(&self, subject: &Subject) -> Form {
        match subject.parts[..] {
            [(field, 0, _)] => self.fields[field].form,
            [(field, from, to)] => {
                let format = self.fields[field].form.1;
                Form(to - from + 1 + usize::from(format == 'P' && from > 1), format)
            }
            _ => Form(subject.parts.iter().map(|(_, from, to)| to - from + 1).sum(), 'A'),
        }
    }

    /// The value of a subject, from one value for each of its parts.
    pub(super) fn derive(&self, subject: &Subject, values: &[Value]) -> Value {
        let slice = |(&(field, from, to), value): (&(usize, usize, usize), _)| {
            let form = Form(if self.fields[field].form.1 == 'F' { 8 } else { 24 }, self.fields[field].form.1);
            let image = form.image(value).unwrap();
            if form.is_text() {
                image[from - 1..to].to_vec()
            } else {
                image[form.0 - to..=form.0 - from].to_vec()
            }
        };
        match (&subject.parts[..], &values[0]) {
            ([(_, 0, _)], value) => value.clone(),
            (&[(field, from, to)], &Value::Number(number)) => {
                let (base, low, high): (i128, _, _) = match self.fields[field].form.1 {
                    'B' => (256, from - 1, to),
                    'U' => (10, from - 1, to),
                    _ => (10, (2 * from).saturating_sub(3), 2 * to - 1),
                };
                Value::Number(number % base.pow(high as u32) / base.pow(low as u32))
            }
            _ => Value::text(subject.parts.iter().zip(values).flat_map(slice).collect()),
        }
    }

    /// A subject's value in a buffer. The parts of a superdescriptor have the dialect's packed sign, and
    /// if there is text among them, the caller's byte order.
    pub(super) fn bytes(
        &self,
        subject: &Subject,
        form: Form,
        value: &Value,
        is_mainframe: bool,
    ) -> Option<Vec<u8>> {
        let mut bytes = form.bytes(value, is_mainframe)?;
        let swaps = cfg!(target_endian = "little") && self.parents(subject).any(|field| field.form.is_text());
        let mut rest = &mut bytes[..];
        for &(field, from, to) in subject.parts.iter().filter(|_| subject.parts.len() > 1) {
            let part = rest.split_off_mut(..=to - from)?;
            match self.fields[field].form.1 {
                'B' | 'F' if swaps => part.reverse(),
                'P' if is_mainframe && from == 1 && part[to - 1] & 15 == 0xC => part[to - 1] |= 15,
                _ => {}
            }
        }
        Some(bytes)
    }

    pub(super) fn rank(&self, subject: &Subject, value: &Value) -> Rank {
        let formats: Vec<char> = match subject.parts[..] {
            [(field, ..)] => vec![self.fields[field].form.1; 24],
            _ => subject
                .parts
                .iter()
                .flat_map(|&(field, from, to)| vec![self.fields[field].form.1; to - from + 1])
                .collect(),
        };
        if let &Value::Number(number) = value {
            return (number, Vec::new());
        }
        let image = Form(formats.len(), 'A').image(value).unwrap();
        let order =
            |(byte, format)| if self.is_ebcdic && matches!(format, 'A' | 'U') { ebcdic(byte) } else { byte };
        (0, image.into_iter().zip(formats).map(order).collect())
    }

    /// The values and occurrences that a record has in a subject. An index leaves out the NU nulls.
    pub(super) fn entries(
        &self,
        subject: &Subject,
        record: &Record,
        with_nulls: bool,
    ) -> Vec<(Value, usize)> {
        let mut entries = Vec::new();
        for occurrence in self.group_of(subject).map_or(0..=0, |group| 1..=record.counts[group]) {
            let lists: Vec<_> =
                subject.parts.iter().map(|part| record.get(self, part.0, occurrence)).collect();
            let multiple = self.parents(subject).position(|field| field.is_multiple);
            for index in 0..multiple.map_or(1, |at| lists[at].len()) {
                let choose = |(field, list): (&Field, &Vec<Value>)| {
                    list[if field.is_multiple { index } else { 0 }].clone()
                };
                let values: Vec<_> = self.parents(subject).zip(&lists).map(choose).collect();
                if values.contains(&Value::SqlNull) {
                    continue;
                }
                let derived = self.derive(subject, &values);
                let is_suppressed = self.parents(subject).zip(&values).any(|(field, value)| {
                    field.storage == "NU" && (value.is_null() || values.len() == 1 && derived.is_null())
                });
                if (with_nulls || !is_suppressed) && !entries.contains(&(derived.clone(), occurrence)) {
                    entries.push((derived, occurrence));
                }
            }
        }
        entries
    }
}

impl Record {
    /// The values of an MU field, or the one value of any other.
    pub(super) fn get(&self, file: &File, at: usize, occurrence: usize) -> Vec<Value> {
        let field = &file.fields[at];
        match self.values.get(&(at, field.group.map_or(0, |_| occurrence))) {
            Some(values) => values.clone(),
            None if field.is_multiple => Vec::new(),
            None if field.storage == "NC" => vec![Value::SqlNull],
            None => vec![field.form.null()],
        }
    }

    /// Sets values from `index` on, or with `None` the whole list.
    pub(super) fn set(
        &mut self,
        file: &File,
        at: usize,
        occurrence: usize,
        index: Option<usize>,
        new: Vec<Value>,
    ) {
        let mut values = index.map_or(Vec::new(), |_| self.get(file, at, occurrence));
        let start = index.unwrap_or(1) - 1;
        values.resize(values.len().max(start + new.len()), file.fields[at].form.null());
        values[start..][..new.len()].clone_from_slice(&new);
        self.values.insert((at, occurrence), values);
        if let Some(group) = file.fields[at].group {
            self.counts[group] = self.counts[group].max(occurrence);
        }
    }

    /// What null suppression does at the end of an update.
    pub(super) fn settle(&mut self, file: &File) {
        for (&(at, _), values) in &mut self.values {
            values.retain(|value| {
                !(file.fields[at].is_multiple && file.fields[at].storage == "NU" && value.is_null())
            });
        }
        for group in 0..2 {
            while self.counts[group] > 0
                && file.members(group).all(|at| {
                    file.fields[at].storage == "NU"
                        && self.get(file, at, self.counts[group]).iter().all(Value::is_null)
                })
            {
                self.counts[group] -= 1;
            }
        }
    }
}
