//! Records that N2 stored under a random FDT come back from each format as the same compressed records.

use fastrand::Rng;
use nucleus::acb::{CodePage, Command};
use nucleus::transfer::{DataFormat, Framing, LoadOptions, RawLayout, UnloadOptions};
use nucleus::{Database, Options};

use super::unloaded;
use crate::direct::{self, assert_sound, call, commit};

/// Texts that each format has to treat with care.
const AWKWARD: [&[u8]; 22] = [
    b"",
    b"=1+1",
    b"'=1",
    b"'",
    b" -5",
    b"@A",
    b"x'41'",
    b"'x''",
    b"a,b",
    b"\"",
    b"\"a\" b",
    b"a\r\nb",
    b"\r",
    b"\tx\t",
    b"[1]",
    b"\\u0041",
    b"\0",
    b"\xC4",
    b"\xC3\xA4",
    b"a;=b",
    b"  a",
    b"null",
];

struct Field {
    name: String,
    format: char,
    length: usize,
    options: &'static str,
    is_multiple: bool,
}

impl Field {
    fn random(rng: &mut Rng, name: String) -> Self {
        let format = rng.choice("AAAWBFGPU".chars().collect::<Vec<_>>()).unwrap();
        let length = match format {
            'A' | 'W' => rng.choice([0, 8, 12]).unwrap(),
            'B' => rng.choice([1, 3, 20]).unwrap(),
            'F' => 1 << rng.u8(0..4),
            'G' => 4 << rng.u8(0..2),
            _ => rng.usize(1..=15),
        };
        let is_multiple = rng.u8(0..3) == 0;
        let mut choices = vec!["", ",NU", ",NU,DE", if is_multiple { ",DE" } else { ",NC" }];
        choices.extend(if length == 0 { &[",NU,NB", ",LA", ",LB,NU"][..] } else { &[",FI"] });
        Self { name, format, length, options: rng.choice(choices).unwrap(), is_multiple }
    }

    fn source(&self, level: u8, decimals: u8) -> String {
        let Self { name, format, length, options, is_multiple } = self;
        let decimals = if "PU".contains(*format) { format!(" decimals={decimals}") } else { String::new() };
        let multiple = if *is_multiple { ",MU" } else { "" };
        format!("{level},{name},{length},{format}{options}{multiple} ; LONG-{name}{decimals}\n")
    }

    /// Appends a value as a record buffer has it.
    fn value(&self, rng: &mut Rng, buffer: &mut Vec<u8>) {
        let digits = if rng.u8(0..4) == 0 { 1 } else { 10 };
        let mut value: Vec<u8> = match self.format {
            'A' if self.options.contains("LB") && rng.bool() => (0..700).map(|_| rng.u8(..)).collect(),
            'A' => rng.choice(AWKWARD).unwrap().to_vec(),
            'W' => rng.choice(["", "é ", "＝1", "😀\"", "\u{feff}"]).unwrap().into(),
            'U' => (0..self.length).map(|_| b'0' + rng.u8(..digits)).collect(),
            'P' => (0..self.length).map(|_| rng.u8(..digits) << 4 | rng.u8(..digits)).collect(),
            _ => (0..self.length)
                .map(|_| if digits == 1 { 0 } else { rng.choice([0, 0x7F, 0xF8, 0xFF, 77]).unwrap() })
                .collect(),
        };
        match (self.format, value.last_mut()) {
            ('P', Some(last)) => *last = *last & 0xF0 | rng.u8(0xC..=0xD),
            ('U', Some(last)) if rng.bool() => *last |= 0x40,
            _ => {}
        }
        if self.length == 0 {
            let size =
                [("LB", 4), ("LA", 2)].iter().find(|it| self.options.contains(it.0)).map_or(1, |it| it.1);
            let prefix = ((value.len() + size) as u32).to_ne_bytes();
            buffer.extend(if cfg!(target_endian = "big") { &prefix[4 - size..] } else { &prefix[..size] });
        }
        value.resize(value.len().max(self.length), b' ');
        buffer.extend(value);
    }
}

/// The FDT, and its fields with whether each is periodic.
fn random_fdt(rng: &mut Rng) -> (String, Vec<(Field, bool)>) {
    let (mut source, mut fields) =
        (String::from(if rng.bool() { ";@ENCODING=ISO-8859-1\n" } else { "" }), Vec::new());
    for first in ('A'..='H').take(rng.usize(2..8)) {
        let is_periodic = rng.u8(0..3) == 0;
        if is_periodic {
            source += &format!("1,{first}Z,PE\n");
        }
        for second in ('A'..='C').take(if is_periodic { rng.usize(1..=3) } else { 1 }) {
            let field = Field::random(rng, format!("{first}{second}"));
            source += &field.source(1 + u8::from(is_periodic), rng.u8(0..4).min(field.length as u8));
            fields.push((field, is_periodic));
        }
    }
    (source, fields)
}

fn store_random_records(database: &Database, rng: &mut Rng, fields: &[(Field, bool)]) -> Vec<u32> {
    let (mut session, mut isn) = (database.session(), 0);
    let mut store = |_| {
        let (mut elements, mut buffer) = (vec!["1X".to_owned()], vec![0]);
        for (field, is_periodic) in fields {
            for occurrence in if *is_periodic { 1..4 } else { 0..1 } {
                for index in if field.is_multiple { 1..4 } else { 0..1 } {
                    if rng.u8(0..3) == 0 {
                        continue;
                    }
                    elements.push(match (occurrence, index) {
                        (0, 0) => field.name.clone(),
                        (0, index) | (index, 0) => format!("{}{index}", field.name),
                        _ => format!("{}{occurrence}({index})", field.name),
                    });
                    field.value(rng, &mut buffer);
                }
            }
        }
        isn += rng.choice([1, 1, 7, 100_000_000]).unwrap();
        call(Command::N2, 1).isn(isn).giving(&(elements.join(",") + "."), buffer).ok(&mut session);
        isn
    };
    let isns = (0..12).map(&mut store).collect();
    commit(&mut session);
    isns
}

#[test]
fn every_format_gives_back_the_same_compressed_records() {
    let mainframe = RawLayout::new().code_page(CodePage::IBM037).framing(Framing::Blocked).ibm_floats(false);
    let ways = [
        (DataFormat::JsonLines, RawLayout::new()),
        (DataFormat::Csv, RawLayout::new()),
        (DataFormat::Raw, RawLayout::new()),
        (DataFormat::Raw, mainframe.count_bytes(2)),
    ];
    for seed in 0..40 {
        let rng = &mut Rng::with_seed(seed);
        let (fdt, fields) = random_fdt(rng);
        let options = Options::new().block_bytes(2048).set("LOGLOADS", seed % 4 == 0);
        let database = direct::database(options, &[fdt.as_str(); 5]);
        let isns = store_random_records(&database, rng, &fields);
        let compressed = |file: u16, isn| {
            call(Command::L1, file.into()).isn(isn).reading("C.", 30_000).ok(&mut database.session()).record
        };
        for (copy, (format, layout)) in (2..).zip(ways) {
            let output =
                unloaded(&database, 1, UnloadOptions::new(format).raw_layout(layout).long_names(rng.bool()));
            let context = format!("seed {seed}, file {copy}\n{fdt}\n{}", String::from_utf8_lossy(&output));
            let options = LoadOptions::new(format).raw_layout(layout).threads(1 + seed as usize % 2);
            let loaded = database
                .load(copy, &output[..], options)
                .unwrap_or_else(|error| panic!("{error}: {context}"));
            assert_eq!((loaded.records, loaded.logged), (12, seed % 4 == 0), "{context}");
            for &isn in &isns {
                assert_eq!(compressed(copy, isn), compressed(1, isn), "ISN {isn}, {context}");
            }
            if format == DataFormat::JsonLines {
                // Another parser takes it for JSON too.
                let values =
                    serde_json::Deserializer::from_slice(&output).into_iter::<serde::de::IgnoredAny>();
                assert_eq!(values.map(Result::unwrap).count(), 12);
            }
        }
        assert_sound(&database);
    }
}
