//! The format and record buffers that store or update a record.
//!
//! Adabas sets values by index and leaves the rest. For a list to replace a longer one, the values
//! beyond it must be emptied, and so the old record's counts are needed.

use nucleus_acb::FieldName;
use nucleus_buffers::{Definition, Field, Group, MAX_INDEX, Options};

use crate::column::{Address, Column, FormatText};
use crate::definitions::Definitions;
use crate::{Error, Record, Result, Value};

pub(crate) struct Changes<'a> {
    definitions: &'a Definitions,
    format: FormatText,
    bytes: Vec<u8>,
}

/// Whether the field can be named without an index, once for each value, which replaces its list.
fn replaces_itself(field: &Field) -> bool {
    field.periodic.is_none() && !field.ty.has(Options::LA | Options::LB)
}

impl<'a> Changes<'a> {
    /// The names in `record` whose old counts an update needs.
    pub(crate) fn counted(definitions: &Definitions, record: &Record) -> Result<Vec<String>> {
        let mut names = Vec::new();
        for (name, value) in record.iter() {
            let definition = definitions.find(name)?;
            let is_counted = match definition {
                // No format says "no values", and an empty one must not be added to a list that has none.
                Definition::Field(field) if field.ty.has(Options::MU) => {
                    !replaces_itself(field) || as_list(value).is_empty()
                }
                Definition::Group(group) => group.is_periodic(),
                _ => false,
            };
            if is_counted {
                names.push(definition.name().to_string());
            }
        }
        Ok(names)
    }

    /// The two buffers. `old` has the fields that [`counted`](Self::counted) named.
    pub(crate) fn encode(
        definitions: &'a Definitions,
        record: &Record,
        old: &Record,
    ) -> Result<(String, Vec<u8>)> {
        let mut changes = Self { definitions, format: FormatText::default(), bytes: Vec::new() };
        for (name, value) in record.iter() {
            let definition = definitions.find(name)?;
            let old = old.get(definition.name().as_str());
            match definition {
                Definition::Group(group) if group.is_periodic() => changes.periodic(group, value, old)?,
                Definition::Field(field) => match field.periodic {
                    None => changes.field(field, None, value, old)?,
                    Some(group) => {
                        return Err(Error::unsuitable(
                            name,
                            format!("it belongs in an occurrence of {group}"),
                        ));
                    }
                },
                Definition::Group(_) => {
                    return Err(Error::unsuitable(name, "set the fields of a group one by one"));
                }
                Definition::Derived(_) => {
                    return Err(Error::unsuitable(name, "it is derived from other fields"));
                }
            }
        }
        Ok((changes.format.finish(), changes.bytes))
    }

    fn periodic(&mut self, group: &Group, value: &Value, old: Option<&Value>) -> Result<()> {
        let occurrences = match value {
            Value::Occurrences(occurrences) => within_limit(group.name, occurrences)?,
            Value::Null => &[],
            Value::List(values) if values.is_empty() => &[],
            other => {
                return Err(Error::unsuitable(
                    group.name,
                    format!("a periodic group cannot take {}", other.kind()),
                ));
            }
        };
        let (definitions, old) = (self.definitions, old.map_or(&[][..], Value::occurrences));
        let members = &definitions.fdt.fields()[group.fields.clone()];
        for place in 0..occurrences.len().max(old.len()) {
            let mut set = |member: &Field, value| {
                let old = old.get(place).and_then(|old| old.get(member.name.as_str()));
                self.field(member, Some(place + 1), value, old)
            };
            let Some(occurrence) = occurrences.get(place) else {
                members.iter().try_for_each(|member| set(member, &Value::Null))?;
                continue;
            };
            for (name, value) in occurrence.iter() {
                match definitions.find(name)? {
                    Definition::Field(member) if member.periodic == Some(group.name) => set(member, value)?,
                    _ => return Err(Error::unsuitable(name, format!("it is not a field of {}", group.name))),
                }
            }
        }
        Ok(())
    }

    fn field(
        &mut self,
        field: &Field,
        occurrence: Option<usize>,
        value: &Value,
        old: Option<&Value>,
    ) -> Result<()> {
        let column = self.definitions.column_of(Definition::Field(field))?;
        if !field.ty.has(Options::MU) {
            return self.value(&column, Address { occurrence, index: None }, value);
        }
        let values = within_limit(field.name, as_list(value))?;
        let old_count = old.map_or(0, |old| old.values().len());
        for place in 0..values.len().max(if replaces_itself(field) { old_count.min(1) } else { old_count }) {
            let index = (!replaces_itself(field)).then_some(place + 1);
            self.value(&column, Address { occurrence, index }, values.get(place).unwrap_or(&Value::Null))?;
        }
        Ok(())
    }

    fn value(&mut self, column: &Column, address: Address, value: &Value) -> Result<()> {
        column.push_element(address, &mut self.format);
        column.write_element(value, &mut self.bytes)
    }
}

fn as_list(value: &Value) -> &[Value] {
    match value {
        Value::List(values) => values,
        Value::Null => &[],
        single => std::slice::from_ref(single),
    }
}

fn within_limit<T>(name: FieldName, items: &[T]) -> Result<&[T]> {
    if items.len() > MAX_INDEX.into() {
        return Err(Error::unsuitable(name, format!("it can repeat at most {MAX_INDEX} times")));
    }
    Ok(items)
}
