//! A record, or one occurrence of a periodic group.

use std::fmt;
use std::ops::Index;
use std::sync::Arc;

use nucleus_acb::Isn;
use nucleus_buffers::Fdt;

use crate::Value;
use crate::value::enclosed;

/// Named values. Plain groups are flattened; a periodic group is one value that holds its occurrences.
///
/// A record that was read has short names, and answers to long ones too if the client
/// [has them](crate::Client::attach). Two records are equal if their names and values are, in any order.
#[derive(Clone, Default)]
pub struct Record {
    pub(crate) isn: Option<Isn>,
    pub(crate) fields: Vec<(Arc<str>, Value)>,
    pub(crate) long_names: Option<Arc<Fdt>>,
}

impl Record {
    /// A record without fields.
    pub fn new() -> Self {
        Self::default()
    }

    /// This record with one more field [set](Self::set).
    #[must_use]
    pub fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.set(name, value);
        self
    }

    /// Adds a field or replaces its value.
    pub fn set(&mut self, name: &str, value: impl Into<Value>) {
        match self.get_mut(name) {
            Some(old) => *old = value.into(),
            None => self.fields.push((name.into(), value.into())),
        }
    }

    /// The ISN of a record that was read.
    pub fn isn(&self) -> Option<Isn> {
        self.isn
    }

    /// The value of a field, if the record has it.
    pub fn get(&self, name: &str) -> Option<&Value> {
        self.place(name).map(|place| &self.fields[place].1)
    }

    /// The value of a field, to be changed.
    pub fn get_mut(&mut self, name: &str) -> Option<&mut Value> {
        self.place(name).map(|place| &mut self.fields[place].1)
    }

    /// Takes a field out, so that an update leaves it alone.
    pub fn remove(&mut self, name: &str) -> Option<Value> {
        self.place(name).map(|place| self.fields.remove(place).1)
    }

    /// The names and values, in the order in which they were read or set.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&str, &Value)> {
        self.fields.iter().map(|(name, value)| (&**name, value))
    }

    fn place(&self, name: &str) -> Option<usize> {
        let place = |name: &str| self.fields.iter().position(|(key, _)| **key == *name);
        place(name).or_else(|| place(self.long_names.as_ref()?.find(name)?.name().as_str()))
    }
}

/// The value of a field. It panics if the record does not have the field.
impl Index<&str> for Record {
    type Output = Value;

    #[track_caller]
    fn index(&self, name: &str) -> &Value {
        let Some(value) = self.get(name) else { panic!("the record has no field {name}") };
        value
    }
}

impl PartialEq for Record {
    fn eq(&self, other: &Self) -> bool {
        self.fields.len() == other.fields.len()
            && self.fields.iter().all(|field| other.fields.contains(field))
    }
}

impl<N: AsRef<str>, V: Into<Value>> FromIterator<(N, V)> for Record {
    fn from_iter<I: IntoIterator<Item = (N, V)>>(fields: I) -> Self {
        fields.into_iter().fold(Self::new(), |record, (name, value)| record.with(name.as_ref(), value))
    }
}

/// For people: `{AE: "LINDQVIST", AZ: ["SWE", "ENG"]}`, with long names where they are known.
impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        enclosed(f, ["{", "}"], self.iter(), |(name, value), f| {
            let long_name = self.long_names.as_ref().and_then(|fdt| fdt.find(name)?.long_name());
            write!(f, "{}: ", long_name.unwrap_or(name))?;
            value.quoted(f)
        })
    }
}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(isn) = self.isn {
            write!(f, "ISN {isn} ")?;
        }
        f.debug_map().entries(self.iter()).finish()
    }
}
