//! The format buffer for a choice of fields, and the records in its replies.
//!
//! Lists are read as a count and `1-N`. Long values and null indicators cannot be read that way, so
//! where they repeat, the first read leaves placeholders, and a second names each by its index.

use std::sync::Arc;

use nucleus_acb::FieldName;
use nucleus_buffers::{Definition, Dialect, Fdt, MAX_INDEX, Options};

use crate::column::{Address, Column, FormatText, Reply};
use crate::definitions::Definitions;
use crate::{Error, Record, Result, Value};

/// The most values that one record's counts may announce before any of them has been seen.
const MAX_PLACEHOLDERS: usize = 1 << 20;

enum Item {
    Field(Column),
    Periodic { name: FieldName, key: Arc<str>, members: Vec<Column> },
}

pub(crate) struct Selection {
    items: Vec<Item>,
    long_names: Option<Arc<Fdt>>,
    pub(crate) format: String,
}

fn is_deferred(column: &Column) -> bool {
    column.has(Options::MU | Options::PE) && column.has(Options::LA | Options::LB | Options::NC)
}

impl Selection {
    /// `None` selects every field. Members of one periodic group come together, and nothing comes twice.
    pub(crate) fn new(definitions: &Definitions, names: Option<&[String]>) -> Result<Self> {
        let fields = definitions.fdt.fields();
        let mut chosen = Vec::new();
        for name in names.unwrap_or_default() {
            match definitions.find(name)? {
                Definition::Group(group) => {
                    chosen.extend(fields[group.fields.clone()].iter().map(Definition::Field))
                }
                single => chosen.push(single),
            }
        }
        if names.is_none() {
            chosen.extend(fields.iter().map(Definition::Field));
        }

        let mut items = Vec::new();
        let mut seen = std::collections::HashSet::new();
        for definition in chosen.into_iter().filter(|definition| seen.insert(definition.name())) {
            let column = definitions.column_of(definition)?;
            let Some(group) = definition.periodic() else {
                items.push(Item::Field(column));
                continue;
            };
            match items.iter_mut().find(|item| matches!(item, Item::Periodic { name, .. } if *name == group))
            {
                Some(Item::Periodic { members, .. }) => members.push(column),
                _ => items.push(Item::Periodic {
                    name: group,
                    key: group.as_str().into(),
                    members: vec![column],
                }),
            }
        }
        Ok(Self { format: format_of(&items), items, long_names: definitions.attached.clone() })
    }

    /// A session that has not been opened does not know the dialect; the record's length then tells.
    pub(crate) fn decode(&self, bytes: &[u8], dialect: Option<Dialect>) -> Result<Record> {
        let decode = |dialect| {
            let least = usize::from(dialect == Dialect::Mainframe);
            let mut decoder = Decoder { reply: Reply(bytes), least, placeholders: 0, selection: self };
            let fields = self.items.iter().map(|item| decoder.item(item)).collect::<Result<_>>()?;
            decoder.reply.finish().map(|()| self.record(fields))
        };
        dialect.map_or_else(|| decode(Dialect::Open).or_else(|_| decode(Dialect::Mainframe)), decode)
    }

    fn record(&self, fields: Vec<(Arc<str>, Value)>) -> Record {
        Record { isn: None, fields, long_names: self.long_names.clone() }
    }

    /// The places in a decoded record that the second read must fill.
    pub(crate) fn placeholders<'a>(
        &'a self,
        record: &'a mut Record,
    ) -> Vec<(&'a Column, Address, &'a mut Value)> {
        let mut found = Vec::new();
        let mut visit = |column: &'a Column, occurrence, value: &'a mut Value| match value {
            _ if !is_deferred(column) => {}
            Value::List(values) => found.extend(
                (1..)
                    .zip(values)
                    .map(|(index, value)| (column, Address { occurrence, index: Some(index) }, value)),
            ),
            single => found.push((column, Address { occurrence, index: None }, single)),
        };
        for (item, (_, value)) in self.items.iter().zip(&mut record.fields) {
            match (item, value) {
                (Item::Field(column), value) => visit(column, None, value),
                (Item::Periodic { members, .. }, Value::Occurrences(occurrences)) => {
                    for (number, occurrence) in (1..).zip(occurrences) {
                        for (column, (_, value)) in members.iter().zip(&mut occurrence.fields) {
                            visit(column, Some(number), value);
                        }
                    }
                }
                (Item::Periodic { .. }, _) => {}
            }
        }
        found
    }
}

fn format_of(items: &[Item]) -> String {
    let mut format = FormatText::default();
    let repeated = |format: &mut FormatText, column: &Column, occurrences: &str| {
        let Column { name, form, .. } = column;
        if column.has(Options::MU) {
            format.push(format_args!("{name}{occurrences}C,4,B"));
        }
        if !is_deferred(column) {
            let values = if column.has(Options::MU) && !occurrences.is_empty() { "(1-N)" } else { "" };
            format.push(format_args!("{name}1-N{values},{form}"));
        }
    };
    for item in items {
        match item {
            Item::Field(column) if column.has(Options::MU) => repeated(&mut format, column, ""),
            Item::Field(column) => column.push_element(Address::default(), &mut format),
            Item::Periodic { name, members, .. } => {
                format.push(format_args!("{name}C,4,B"));
                members.iter().for_each(|column| repeated(&mut format, column, "1-N"));
            }
        }
    }
    format.finish()
}

struct Decoder<'a> {
    reply: Reply<'a>,
    /// How many values `1-N` yields when there are none: the mainframe gives an empty one.
    least: usize,
    placeholders: usize,
    selection: &'a Selection,
}

impl Decoder<'_> {
    fn item(&mut self, item: &Item) -> Result<(Arc<str>, Value)> {
        match item {
            Item::Field(column) if column.has(Options::MU) => {
                let count = self.count()?;
                Ok((column.key.clone(), Value::List(self.values(column, count)?)))
            }
            Item::Field(column) => Ok((column.key.clone(), column.read_element(&mut self.reply)?)),
            Item::Periodic { key, members, .. } => {
                let count = self.count()?;
                let mut occurrences = vec![self.selection.record(Vec::new()); count];
                for column in members {
                    let values = if column.has(Options::MU) {
                        self.lists(column, count)
                    } else {
                        self.values(column, count)
                    };
                    for (occurrence, value) in occurrences.iter_mut().zip(values?) {
                        occurrence.fields.push((column.key.clone(), value));
                    }
                }
                Ok((key.clone(), Value::Occurrences(occurrences)))
            }
        }
    }

    fn count(&mut self) -> Result<usize> {
        let count = self.reply.unsigned(4)?;
        if count > MAX_INDEX.into() { Err(Error::bad_reply("a count is too high")) } else { Ok(count) }
    }

    fn values(&mut self, column: &Column, count: usize) -> Result<Vec<Value>> {
        if is_deferred(column) {
            self.placeholders += count;
            if self.placeholders > MAX_PLACEHOLDERS {
                return Err(Error::bad_reply("a record has too many long values"));
            }
            return Ok(vec![Value::Null; count]);
        }
        let mut values =
            (0..count.max(self.least)).map(|_| column.decode(&mut self.reply)).collect::<Result<Vec<_>>>()?;
        values.truncate(count);
        Ok(values)
    }

    /// An MU field in each of `occurrences`: all the counts come first.
    fn lists(&mut self, column: &Column, occurrences: usize) -> Result<Vec<Value>> {
        let counts = (0..occurrences.max(self.least)).map(|_| self.count()).collect::<Result<Vec<_>>>()?;
        counts.into_iter().map(|count| self.values(column, count).map(Value::List)).collect()
    }
}
