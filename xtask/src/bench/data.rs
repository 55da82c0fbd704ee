//! The generated staff records. Record n is a function of n, so that every engine gets the same ones.

use std::fmt::Write as _;
use std::io::{self, Write};

use fastrand::Rng;

pub(super) const NAMES: u32 = 20_000;
pub(super) const CITIES: u32 = 1_000;
pub(super) const DEPARTMENTS: u32 = 100;
pub(super) const COUNTRIES: u32 = 20;
pub(super) const SALARIES: u32 = 100_000;
pub(super) const LOWEST_SALARY: u32 = 20_000;
pub(super) const TITLES: u32 = 500;

/// The columns of the CSV file, as Adabas and as SQL name them.
pub(super) const COLUMNS: [(&str, &str); 15] = [
    ("AA", "id"),
    ("AB", "first_name"),
    ("AC", "name"),
    ("AD", "street"),
    ("AE", "city"),
    ("AF", "postcode"),
    ("AG", "country"),
    ("AH", "department"),
    ("AI", "salary"),
    ("AJ", "born"),
    ("AK", "hired"),
    ("AL", "phone"),
    ("AM", "title"),
    ("AN", "mail"),
    ("AO", "remark"),
];

/// What kind of records a table of the benchmark has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Shape {
    Uniform,
    /// The value of rank k is about 1/k as frequent as the most common one.
    Zipf,
    /// Uniform, with a list of languages (MU) and of incomes (PE) in each record.
    Nested,
}

impl Shape {
    pub(super) fn label(self) -> &'static str {
        match self {
            Self::Uniform => "uniform",
            Self::Zipf => "Zipf",
            Self::Nested => "MU and PE",
        }
    }

    /// One of `count` values. Searches draw theirs in the same way, so common values are asked for more often.
    pub(super) fn draw(self, rng: &mut Rng, count: u32) -> u32 {
        if self != Self::Zipf {
            return rng.u32(..count);
        }
        let rank = (f64::from(count + 1).powf(rng.f64()) as u64).clamp(1, count.into()) - 1;
        // Common values must not be neighbours in key order.
        (rank * 7919 % u64::from(count)) as u32
    }
}

/// A pronounceable word that differs for each number.
fn word(number: u32, least_syllables: usize) -> String {
    const SYLLABLES: [&str; 16] = [
        "BA", "KEL", "MO", "RIN", "DU", "SAN", "TE", "LOR", "VI", "NAK", "PO", "GER", "HA", "WIT", "ZE",
        "FUL",
    ];
    let (mut word, mut rest) = (String::new(), number);
    for _ in 0..least_syllables.max((32 - number.leading_zeros()).div_ceil(4) as usize) {
        word.push_str(SYLLABLES[rest as usize % 16]);
        rest /= 16;
    }
    word
}

/// Unique, and in no relation to the order of the records.
pub(super) fn id(number: u32) -> String {
    format!("{:08}", u64::from(number) * 48_271_111 % 100_000_000)
}

pub(super) fn city(value: u32) -> String {
    word(value, 3) + "TON"
}

pub(super) fn department(value: u32) -> String {
    format!("DEPT{value:02}")
}

pub(super) fn country(value: u32) -> String {
    format!("C{value:02}")
}

pub(super) fn title(value: u32) -> String {
    word(value, 3) + " OFFICER"
}

pub(super) struct Employee {
    /// In the order of [`COLUMNS`], as text.
    pub(super) values: [String; 15],
    pub(super) languages: Vec<String>,
    /// Currency and amount.
    pub(super) incomes: Vec<(String, u32)>,
}

impl Employee {
    pub(super) const ID: usize = 0;
    pub(super) const NAME: usize = 2;
    pub(super) const CITY: usize = 4;
    pub(super) const DEPARTMENT: usize = 7;
    pub(super) const SALARY: usize = 8;
    /// The salary and the two dates.
    pub(super) const NUMBERS: std::ops::Range<usize> = 8..11;

    pub(super) fn new(number: u32, shape: Shape) -> Self {
        let rng = &mut Rng::with_seed(u64::from(number).wrapping_mul(0x9E37_79B9_7F4A_7C15));
        let date =
            |rng: &mut Rng, years| format!("{}{:02}{:02}", rng.u32(years), rng.u32(1..13), rng.u32(1..29));
        let (first_name, name) = (word(rng.u32(..2000), 3), word(shape.draw(rng, NAMES), 4));
        let mail = format!("{first_name}.{name}@example.org").to_lowercase();
        let values = [
            id(number),
            first_name,
            name,
            format!("{} {} STREET", rng.u32(1..400), word(rng.u32(..50_000), 4)),
            city(shape.draw(rng, CITIES)),
            rng.u32(10_000..100_000).to_string(),
            country(shape.draw(rng, COUNTRIES)),
            department(shape.draw(rng, DEPARTMENTS)),
            (LOWEST_SALARY + shape.draw(rng, SALARIES)).to_string(),
            date(rng, 1955..2005),
            date(rng, 1985..2025),
            format!("0{}-{}", rng.u32(100..1000), rng.u32(1_000_000..10_000_000)),
            title(shape.draw(rng, TITLES)),
            mail,
            (0..5).map(|_| word(rng.u32(..4096), 3)).collect::<Vec<_>>().join(" "),
        ];
        let (mut languages, mut incomes) = (Vec::new(), Vec::new());
        if shape == Shape::Nested {
            languages = (0..rng.u32(1..4)).map(|_| format!("L{:02}", rng.u32(..40))).collect();
            incomes =
                (0..rng.u32(1..5)).map(|_| (format!("X{:02}", rng.u32(..12)), rng.u32(1..200_000))).collect();
        }
        Self { values, languages, incomes }
    }

    pub(super) fn number(&self, column: usize) -> i64 {
        self.values[column].parse().unwrap_or_default()
    }
}

/// Records 1 to `count` without their lists, under a header of short names.
pub(super) fn write_csv(out: &mut impl Write, count: u32, shape: Shape) -> io::Result<()> {
    writeln!(out, "{}", COLUMNS.map(|(name, _)| name).join(","))?;
    (1..=count).try_for_each(|number| writeln!(out, "{}", Employee::new(number, shape).values.join(",")))
}

/// Records 1 to `count` with their lists.
pub(super) fn write_json_lines(out: &mut impl Write, count: u32, shape: Shape) -> io::Result<()> {
    for number in 1..=count {
        let (employee, mut line) = (Employee::new(number, shape), String::new());
        for (column, ((name, _), value)) in COLUMNS.iter().zip(&employee.values).enumerate() {
            let quote = if Employee::NUMBERS.contains(&column) { "" } else { "\"" };
            let _ = write!(line, "\"{name}\":{quote}{value}{quote},");
        }
        let incomes = employee
            .incomes
            .iter()
            .map(|(currency, amount)| format!(r#"{{"PB":"{currency}","PC":{amount}}}"#));
        writeln!(
            out,
            r#"{{{line}"MA":{:?},"PA":[{}]}}"#,
            employee.languages,
            incomes.collect::<Vec<_>>().join(",")
        )?;
    }
    Ok(())
}

/// Folds an engine's answers into a number, so that two engines can be compared.
///
/// The untimed first run takes in every byte. The timed ones touch each value and no more.
pub(super) struct Digest {
    pub(super) sum: u64,
    thorough: bool,
}

impl Digest {
    pub(super) fn new(thorough: bool) -> Self {
        Self { sum: 0, thorough }
    }

    #[inline]
    pub(super) fn number(&mut self, number: u64) {
        self.sum = (self.sum.rotate_left(5) ^ number).wrapping_add(1);
    }

    /// Trailing blanks do not count.
    #[inline]
    pub(super) fn text(&mut self, text: &[u8]) {
        if self.thorough {
            text.trim_ascii_end().iter().for_each(|&byte| self.number(byte.into()));
        } else {
            self.number(text.first().copied().unwrap_or_default().into());
        }
    }
}
