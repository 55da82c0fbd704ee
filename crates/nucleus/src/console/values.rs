//! Field values as text, both ways. A number is a string too, since JavaScript would round it.

use nucleus_buffers::{Definition, Derived, DerivedKind, Fdt, Format, stored, text};
use serde_json::Value as Json;

use super::http::{Answer, Refusal};
use crate::typed::{Record, Value};

/// An object with the short names as keys.
pub(super) fn record(fdt: &Fdt, record: &Record) -> Json {
    record.iter().filter_map(|(name, value)| Some((name, show(fdt, fdt.find(name)?, value)))).collect()
}

pub(super) fn show(fdt: &Fdt, definition: Definition<'_>, value: &Value) -> Json {
    match (value, definition.ty()) {
        (Value::Null, _) => Json::Null,
        (Value::List(values), _) => values.iter().map(|value| show(fdt, definition, value)).collect(),
        (Value::Occurrences(occurrences), _) => occurrences.iter().map(|one| record(fdt, one)).collect(),
        (Value::Text(parts), _) if is_super(definition) && parts.contains(char::is_control) => {
            Value::from(parts.as_bytes()).to_string().into()
        }
        // `Debug` is the shortest form that parses back.
        (&Value::Float(number), Some(ty)) if ty.length == 4 => format!("{:?}", number as f32).into(),
        (Value::Float(number), _) => format!("{number:?}").into(),
        (&Value::Integer(number), Some(ty)) => match stored::from_i128(ty.format, number) {
            Some(stored) => {
                let mut shown = Vec::new();
                text::write(ty, &stored, &mut shown);
                String::from_utf8_lossy(&shown).into()
            }
            None => number.to_string().into(),
        },
        _ => value.to_string().into(),
    }
}

/// The reverse of [`show`], for a single value.
pub(super) fn parse(definition: Definition<'_>, given: &str) -> Answer<Value> {
    let name = definition.long_name().map_or_else(|| definition.name().to_string(), Into::into);
    let refuse = |cause: &dyn std::fmt::Display| Refusal::bad(format_args!("{name} {given:?}: {cause}"));
    let ty = definition.ty().ok_or_else(|| refuse(&"this is no field with a value of its own"))?;
    let is_text = ty.format.is_text() || is_super(definition);
    match hexadecimal(given) {
        Some(bytes) if is_text || ty.format == Format::Binary => return Ok(Value::Bytes(bytes)),
        _ if is_text => return Ok(given.into()),
        _ => {}
    }
    let mut parsed = Vec::new();
    text::parse(ty, given.as_bytes(), &mut parsed).map_err(|cause| refuse(&cause))?;
    Ok(match ty.format {
        Format::Float => Value::Float(stored::to_f64(ty, &parsed)),
        format => stored::to_i128(format, &parsed).map_or(Value::Bytes(parsed), Value::Integer),
    })
}

/// Its value is its parts as they stand, whatever their formats.
fn is_super(definition: Definition<'_>) -> bool {
    matches!(definition, Definition::Derived(Derived { kind: DerivedKind::Super(_), .. }))
}

/// The bytes of `X'00FF'`.
fn hexadecimal(given: &str) -> Option<Vec<u8>> {
    let (pairs, []) = given.strip_prefix("X'")?.strip_suffix('\'')?.as_bytes().as_chunks::<2>() else {
        return None;
    };
    let digit = |byte: u8| char::from(byte).to_digit(16).map(|digit| digit as u8);
    pairs.iter().map(|&[high, low]| Some(digit(high)? << 4 | digit(low)?)).collect()
}
