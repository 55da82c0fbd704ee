//! The names of columns and keys, and the fields they stand for.

use nucleus_acb::FieldName;
use nucleus_buffers::{Definition, Fdt};

use super::{Checked, excerpt, flaw};

pub(super) const ISN: &str = "ISN";

/// What a name stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Target {
    Isn,
    /// An index into the FDT's fields.
    Field(usize),
    /// An index into the FDT's groups.
    Group(usize),
    Ignored,
}

/// Natural calls it `*ISN`.
pub(super) fn is_isn(name: &str) -> bool {
    name.strip_prefix('*').unwrap_or(name).eq_ignore_ascii_case(ISN)
}

pub(super) fn resolve(fdt: &Fdt, ignored: &[String], name: &str) -> Checked<Target> {
    let name = name.trim();
    if ignored.iter().any(|other| other.trim().to_lowercase() == name.to_lowercase()) {
        return Ok(Target::Ignored);
    }
    if is_isn(name) {
        return Ok(Target::Isn);
    }
    let name_shown = || excerpt(name.as_bytes());
    match fdt.find(name).or_else(|| fdt.find(&long_name_for(name))) {
        Some(Definition::Field(field)) => Ok(Target::Field(field.index)),
        Some(Definition::Group(group)) => {
            Ok(Target::Group(fdt.groups().iter().take_while(|other| other.name != group.name).count()))
        }
        Some(Definition::Derived(_)) => Err(flaw(format_args!(
            "{} is derived from other fields and cannot be loaded; --ignore leaves it out",
            name_shown()
        ))),
        None => Err(flaw(format_args!("the file has no field {}; --ignore leaves it out", name_shown()))),
    }
}

/// The long name that comes closest to a heading such as `Price (net)`.
pub(super) fn long_name_for(heading: &str) -> String {
    let words = heading.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    let name: String = words.collect::<Vec<_>>().join("-").to_uppercase().chars().take(31).collect();
    if name.starts_with(char::is_alphabetic) { name } else { format!("#{name}") }
}

/// Splits `BONUS(2,1)`, `BONUS[2][1]`, `AT2(1)` or `BONUS_2_1` in each way that could be meant.
pub(super) fn indexed(heading: &str) -> impl Iterator<Item = (&str, Vec<u32>)> {
    let mut indexes = Vec::new();
    let mut rest = heading.trim();
    std::iter::from_fn(move || {
        let digits = rest.trim_end_matches([')', ']', ' ']);
        let name = digits.trim_end_matches(|c: char| c.is_ascii_digit());
        // The digit of a short name such as A1 is no index.
        let name = if name.len() == 1 { digits.get(..2)? } else { name };
        indexes.insert(0, digits[name.len()..].parse().ok()?);
        rest = name.trim_end_matches(['(', '[', ',', '.', '_', '-', ' ']);
        Some((rest, indexes.clone()))
    })
    .take(2)
}

/// For messages.
pub(super) fn label(definition: Definition<'_>) -> String {
    match definition.long_name() {
        Some(long) => format!("{} ({long})", definition.name()),
        None => definition.name().to_string(),
    }
}

pub(super) fn label_of(fdt: &Fdt, name: FieldName) -> String {
    fdt.get(name).map_or_else(|| name.to_string(), label)
}

/// The name for output: the long one if it is wanted and leads back to this definition.
pub(super) fn heading(fdt: &Fdt, name: FieldName, long: bool) -> String {
    let leads_back = |long: &&str| !is_isn(long) && fdt.find(long).is_some_and(|found| found.name() == name);
    let long_name = fdt.get(name).and_then(Definition::long_name).filter(|_| long).filter(leads_back);
    long_name.map_or_else(|| name.to_string(), str::to_owned)
}
