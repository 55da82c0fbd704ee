//! Random files and updates against a naive model, and damaged records against everything that reads them.

use std::ops::ControlFlow;

use fastrand::Rng;
use nucleus_datastore::{RecordEditor, Value, lob_pieces};

use super::Record;

/// Text fields hold `x`s, numeric fields a number; in both the model's value is a count, and 0 is null.
#[derive(Clone, Debug)]
struct Field {
    name: String,
    format: char,
    multiple: bool,
    /// "", "NU", "FI" or "NC".
    option: &'static str,
}

/// A periodic group, or a single field outside one.
#[derive(Debug)]
struct Item {
    periodic: bool,
    fields: Vec<Field>,
    /// Occurrence, field, values. A field that is not MU has no value until it is given one.
    data: Vec<Vec<Vec<u8>>>,
}

impl Field {
    fn random(rng: &mut Rng, number: usize) -> Self {
        let multiple = rng.u8(..4) == 0;
        Self {
            name: format!("{}{}", char::from(b'F' + (number / 10) as u8), number % 10),
            format: ['A', 'B', 'F', 'P', 'U'][rng.usize(..5)],
            multiple,
            option: ["NU", "NU", "NU", "", "FI", "NC"][rng.usize(..if multiple { 5 } else { 6 })],
        }
    }

    fn length(&self) -> usize {
        if self.format == 'A' { 200 } else { 4 }
    }

    /// The overrides under which the tests exchange values.
    fn form(&self) -> &'static str {
        if self.format == 'A' { "200" } else { "3,U" }
    }

    fn in_buffer(&self, value: u8) -> Vec<u8> {
        if self.format == 'A' { format!("{:200}", "x".repeat(value.into())) } else { format!("{value:03}") }
            .into_bytes()
    }

    fn stored(&self, value: u8) -> Vec<u8> {
        match (self.format, value) {
            (_, 0) => vec![],
            ('A', _) => vec![b'x'; value.into()],
            ('F', 128..) => vec![0, value],
            ('B' | 'F', _) => vec![value],
            (_, ..10) => vec![value << 4 | 0xF],
            _ => vec![((value / 100) << 4) | (value / 10 % 10), ((value % 10) << 4) | 0xF],
        }
    }

    fn compressed(&self, value: u8) -> Vec<u8> {
        let mut stored = self.stored(value);
        if stored.is_empty() {
            stored.push(if self.format == 'A' {
                b' '
            } else if "BF".contains(self.format) {
                0
            } else {
                0xF
            });
        }
        match (self.option, stored.len()) {
            ("FI", _) if self.format == 'A' => self.in_buffer(value),
            ("FI", len) => [vec![0; 4 - len], stored].concat(),
            (_, len @ ..127) => [vec![len as u8 + 1], stored].concat(),
            (_, len) => [vec![0x80, len as u8 + 2], stored].concat(),
        }
    }

    /// `None` for an empty field.
    fn compressed_list(&self, values: &[u8]) -> Option<Vec<u8>> {
        match values {
            [] if matches!(self.option, "NU" | "NC") => None,
            _ if self.multiple => Some(
                [vec![values.len() as u8], values.iter().flat_map(|&it| self.compressed(it)).collect()]
                    .concat(),
            ),
            _ => Some(self.compressed(values.first().copied().unwrap_or(0))),
        }
    }
}

struct Model(Vec<Item>);

impl Model {
    fn random(rng: &mut Rng) -> Self {
        let mut numbers = 0..;
        let item = |_| {
            let periodic = rng.u8(..4) == 0;
            let count = if periodic { rng.usize(1..5) } else { 1 };
            let fields: Vec<_> =
                numbers.by_ref().take(count).map(|number| Field::random(rng, number)).collect();
            Item { periodic, data: vec![vec![vec![]]; usize::from(!periodic)], fields }
        };
        Self((0..10).map(item).collect())
    }

    fn fdt(&self) -> String {
        let mut lines = Vec::new();
        for (number, item) in self.0.iter().enumerate() {
            lines.extend(item.periodic.then(|| format!("1,P{number},PE")));
            for field in &item.fields {
                let options = [field.option, if field.multiple { "MU" } else { "" }];
                let options: String =
                    options.iter().filter(|it| !it.is_empty()).map(|it| format!(",{it}")).collect();
                lines.push(format!(
                    "{},{},{},{}{options}",
                    1 + u8::from(item.periodic),
                    field.name,
                    field.length(),
                    field.format
                ));
            }
        }
        lines.join("\n") + "\n1,ZZ,1,A,NU"
    }

    /// Some distinct places: item, occurrence, field and index, from 0.
    fn places(&self, rng: &mut Rng) -> Vec<[usize; 4]> {
        let mut places = Vec::new();
        for _ in 0..rng.usize(1..8) {
            let at = rng.usize(..self.0.len());
            let (item, [occurrence, index]) = (&self.0[at], [rng.usize(..4), rng.usize(..4)]);
            let field = rng.usize(..item.fields.len());
            let place = [
                at,
                occurrence * usize::from(item.periodic),
                field,
                index * usize::from(item.fields[field].multiple),
            ];
            places.extend((!places.contains(&place)).then_some(place));
        }
        places
    }

    /// The element for a place, with `aspect` between name and index.
    fn element(&self, [item, occurrence, field, index]: [usize; 4], aspect: &str) -> String {
        let (item, occurrence, index) = (&self.0[item], occurrence + 1, index + 1);
        let Field { name, multiple, .. } = &item.fields[field];
        match (item.periodic, multiple) {
            (false, false) => format!("{name}{aspect}"),
            (false, true) => format!("{name}{aspect}{index}"),
            (true, false) => format!("{name}{aspect}{occurrence}"),
            (true, true) => format!("{name}{aspect}{occurrence}({index})"),
        }
    }

    /// Changes some values, and gives the format and record buffer that do the same.
    fn update(&mut self, rng: &mut Rng) -> (String, Vec<u8>) {
        let (mut elements, mut buffer) = (Vec::new(), Vec::new());
        for place @ [item, occurrence, field, index] in self.places(rng) {
            let value = rng.u8(..=200) * u8::from(rng.u8(..3) > 0);
            elements.push(format!("{},{}", self.element(place, ""), self.0[item].fields[field].form()));
            let Item { fields, data, .. } = &mut self.0[item];
            buffer.extend(fields[field].in_buffer(value));
            data.resize(data.len().max(occurrence + 1), vec![vec![]; fields.len()]);
            let values = &mut data[occurrence][field];
            values.resize(values.len().max(index + 1), 0);
            values[index] = value;
        }
        for Item { periodic, fields, data } in &mut self.0 {
            for (values, field) in data.iter_mut().flat_map(|occurrence| occurrence.iter_mut().zip(&*fields))
            {
                values.retain(|&value| value != 0 || field.option != "NU");
            }
            let shrinks = *periodic && fields.iter().all(|field| field.option == "NU");
            while data.pop_if(|last| shrinks && last.iter().all(Vec::is_empty)).is_some() {}
        }
        (elements.join(",") + ".", buffer)
    }

    /// A format buffer and its answer.
    fn read(&self, rng: &mut Rng) -> (String, Vec<u8>) {
        let (mut elements, mut answer) = (Vec::new(), Vec::new());
        for place @ [item, occurrence, number, index] in self.places(rng) {
            let (item, field) = (&self.0[item], &self.0[item].fields[number]);
            let values = item.data.get(occurrence).map_or(&[][..], |fields| &fields[number]);
            elements.push(format!("{},{}", self.element(place, ""), field.form()));
            answer.extend(field.in_buffer(values.get(index).copied().unwrap_or(0)));
            if field.option == "NC" {
                elements.push(self.element(place, "S"));
                answer.extend([if values.is_empty() { 0xFF } else { 0 }; 2]);
            } else if field.multiple && rng.bool() {
                let (name, form) = (&field.name, field.form());
                elements.push(if item.periodic {
                    format!("{name}1-NC,{name}1-N(1-N),{form}")
                } else {
                    format!("{name}C,{name}1-N,{form}")
                });
                answer.extend(item.data.iter().map(|fields| fields[number].len() as u8));
                answer.extend(
                    item.data
                        .iter()
                        .flat_map(|fields| &fields[number])
                        .flat_map(|&value| field.in_buffer(value)),
                );
            }
        }
        (elements.join(",") + ".", answer)
    }

    /// Like `read`, but of plain fields that have a value, in any order: a format of fixed shape.
    fn read_plain(&self, rng: &mut Rng) -> (String, Vec<u8>) {
        let plain = self
            .0
            .iter()
            .filter(|item| !item.periodic)
            .map(|item| (&item.fields[0], item.data[0][0].first()));
        let mut chosen: Vec<_> = plain
            .filter(|(field, value)| {
                !field.multiple && (field.option != "NC" || value.is_some()) && rng.bool()
            })
            .collect();
        rng.shuffle(&mut chosen);
        let elements: Vec<_> =
            chosen.iter().map(|(field, _)| format!("{},{}", field.name, field.form())).collect();
        (
            elements.join(",") + ".",
            chosen.iter().flat_map(|(field, value)| field.in_buffer(value.copied().unwrap_or(0))).collect(),
        )
    }

    fn compressed(&self) -> Vec<u8> {
        let join = |parts: Vec<Option<Vec<u8>>>| -> Vec<u8> {
            let runs = parts.chunk_by(|a, b| a.is_none() && b.is_none());
            runs.flat_map(|run| run[0].clone().unwrap_or(vec![0xC0 + run.len() as u8])).collect()
        };
        let mut parts = Vec::new();
        for item in &self.0 {
            let mut occurrences = item.data.iter().map(|values| {
                item.fields
                    .iter()
                    .zip(values)
                    .map(|(field, values)| field.compressed_list(values))
                    .collect::<Vec<_>>()
            });
            match item.periodic {
                true => parts
                    .push(Some([vec![item.data.len() as u8], occurrences.flat_map(join).collect()].concat())),
                false => parts.extend(occurrences.next().into_iter().flatten()),
            }
        }
        while parts.pop_if(|last| last.is_none()).is_some() {}
        join(parts)
    }

    /// What a walk must give: field, occurrence, index, and the stored value unless it is SQL NULL.
    fn values(&self) -> Vec<(usize, u16, u16, Option<Vec<u8>>)> {
        let (mut all, mut first) = (Vec::new(), 0);
        for item in &self.0 {
            for (fields, occurrence) in item.data.iter().zip(u16::from(item.periodic)..) {
                for ((field, values), number) in item.fields.iter().zip(fields).zip(first..) {
                    let indexed = values.iter().zip(u16::from(field.multiple)..);
                    all.extend(
                        indexed.map(|(&value, index)| (number, occurrence, index, Some(field.stored(value)))),
                    );
                    if values.is_empty() && !field.multiple {
                        all.push((number, occurrence, 0, (field.option != "NC").then(Vec::new)));
                    }
                }
            }
            first += item.fields.len();
        }
        all.push((first, 0, 0, Some(vec![])));
        all
    }
}

#[test]
fn random_updates_and_reads_match_the_model() {
    for seed in 0..150 {
        let mut rng = Rng::with_seed(seed);
        let mut model = Model::random(&mut rng);
        let mut record = Record::new(&model.fdt());
        for _ in 0..15 {
            let (format, buffer) = model.update(&mut rng);
            // A value of variable length gives the format no fixed shape, and sends it the general way.
            let (format, buffer) = if rng.bool() {
                (format!("ZZ,0,{format}"), [vec![1], buffer].concat())
            } else {
                (format, buffer)
            };
            assert_eq!(record.update(&format, &buffer), Ok(buffer.len()), "seed {seed}: {format}");
            assert_eq!(record.stored(), model.compressed(), "seed {seed}: {format}");

            let (format, answer) = model.read(&mut rng);
            assert_eq!(record.read(&format), Ok(answer), "seed {seed}: {format}");

            let (format, answer) = model.read_plain(&mut rng);
            assert_eq!(record.read(&format), Ok(answer), "seed {seed}: {format}");

            let (start, mut walked) = (rng.usize(..12), Vec::new());
            let fields = start..start + rng.usize(..12);
            let outcome =
                record.layout.walk(record.stored(), fields.clone(), |field, occurrence, index, value| {
                    walked.push((
                        field,
                        occurrence,
                        index,
                        if let Value::Stored(it) = value { Some(it.to_vec()) } else { None },
                    ));
                    ControlFlow::Continue(())
                });
            let expected: Vec<_> =
                model.values().into_iter().filter(|value| fields.contains(&value.0)).collect();
            assert_eq!((outcome, walked), (Ok(()), expected), "seed {seed}");
        }
    }
}

/// Nothing may panic, and whatever the editor accepts it must turn into a sound record.
fn survives_damage(record: &Record, formats: &[&str], rng: &mut Rng) -> usize {
    let plans: Vec<_> = formats.iter().map(|format| record.read_plan(format).expect("sound")).collect();
    let (mut editor, mut out, mut rewritten, mut refused) =
        (RecordEditor::new(), vec![0; 1 << 14], Vec::new(), 0);
    for _ in 0..100 {
        let mut damaged = record.stored().to_vec();
        for _ in 0..rng.usize(1..4) {
            let at = rng.usize(..=damaged.len());
            let byte = [0, 1, 2, 0x80, 0xBF, 0xC0, 0xC1, 0xFF, rng.u8(..)][rng.usize(..9)];
            let (end, new) = if rng.u8(..8) == 0 {
                (damaged.len(), None)
            } else {
                (damaged.len().min(at + rng.usize(..2)), Some(byte))
            };
            damaged.splice(at..end, new);
        }
        for plan in &plans {
            assert!(plan.read(&damaged, &record.lobs, None, &mut out).unwrap_or(0) <= out.len());
        }
        let listed = lob_pieces(&record.layout, &damaged, &record.lobs, drop);
        refused += usize::from(record.layout.check(&damaged).is_err() || listed.is_err());
        if editor.load(&record.layout, Some(&damaged)).is_ok() {
            editor
                .finish(&record.layout, &mut record.lobs.clone(), &mut rewritten)
                .expect("what loads can be written");
            assert_eq!(record.layout.check(&rewritten), Ok(()));
        }
    }
    refused
}

#[test]
fn damaged_records_never_panic() {
    let example = Record::isn_one().with("L1(9000,1).", "'x'");
    let formats =
        ["C.", "GA,DA,4,P,E(NATDATE).", "(AB>0)GB1-N,CB1-N(1-N),0,NFS,NF,9,A,LX,L1L,L1(8000,9),L1,BB1,9,E7."];
    let mut refused = 0;
    for seed in 0..60 {
        let mut rng = Rng::with_seed(seed);
        let mut model = Model::random(&mut rng);
        let mut record = Record::new(&model.fdt());
        for _ in 0..4 {
            let (format, buffer) = model.update(&mut rng);
            assert_eq!(record.update(&format, &buffer), Ok(buffer.len()));
        }
        refused += survives_damage(&record, &[&model.read(&mut rng).0, &model.read(&mut rng).0], &mut rng);
        refused += survives_damage(&example, &formats, &mut rng);
    }
    assert!(refused > 3000, "only {refused} of 12,000 damaged records were noticed");
}
