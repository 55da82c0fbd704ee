//! A file's fields as people write them: long names, decimal places and dates, in both directions.

use std::sync::Arc;

use nucleus_buffers::{Definition, Derived, DerivedKind, Fdt, FieldType, Format, Options, stored, text};

use super::words::{Step, Token, Words};
use crate::typed::{Criteria, Record, Value, field};

/// How deep parentheses may nest.
const MAX_DEPTH: usize = 32;

pub(super) struct Fields {
    pub(super) file: u16,
    pub(super) fdt: Arc<Fdt>,
}

impl Fields {
    pub(super) fn field(&self, words: &mut Words) -> Step<Definition<'_>> {
        let (name, file) = (words.name("a field")?, self.file);
        let unknown =
            || words.refuse(format_args!("file {file} has no field {name}; `fields {file}` lists them"));
        self.fdt.find(&name).ok_or_else(unknown)
    }

    /// Short names.
    pub(super) fn names(&self, words: &mut Words) -> Step<Vec<String>> {
        words.list(|words| Ok(self.field(words)?.name().to_string()))
    }

    pub(super) fn value(&self, of: Definition<'_>, words: &mut Words) -> Step<Value> {
        let ty =
            of.ty().ok_or_else(|| words.refuse("a group has no value of its own; name one of its fields"))?;
        let given = match words.literal()? {
            Token::Word(word) if word.eq_ignore_ascii_case("null") => return Ok(Value::Null),
            Token::Word(given) | Token::Text(given) => given,
            Token::Bytes(bytes) => return Ok(Value::Bytes(bytes)),
            Token::Sign(sign) => sign.into(),
        };
        if is_text(of, ty) {
            return Ok(Value::Text(given));
        }
        let mut number = Vec::new();
        text::parse(ty, given.as_bytes(), &mut number)
            .map_err(|error| words.refuse(format_args!("{}: {error}", label(of))))?;
        Ok(match stored::to_i128(ty.format, &number) {
            Some(integer) => Value::Integer(integer),
            None if ty.format == Format::Float => Value::Float(stored::to_f64(ty, &number)),
            None => Value::Bytes(number),
        })
    }

    pub(super) fn condition(&self, words: &mut Words) -> Step<Criteria> {
        self.any(words, 0)
    }

    fn any(&self, words: &mut Words, depth: usize) -> Step<Criteria> {
        let mut any: Option<Criteria> = None;
        loop {
            let mut all = self.test(words, depth)?;
            while words.take("and") {
                all = all.and(self.test(words, depth)?);
            }
            let so_far = match any {
                Some(earlier) => earlier.or(all),
                None => all,
            };
            if !words.take("or") {
                return Ok(so_far);
            }
            any = Some(so_far);
        }
    }

    fn test(&self, words: &mut Words, depth: usize) -> Step<Criteria> {
        if words.take("(") {
            if depth == MAX_DEPTH {
                return Err(words.refuse("the parentheses nest too deeply"));
            }
            let inner = self.any(words, depth + 1)?;
            return words.require(")").map(|()| inner);
        }
        let of = self.field(words)?;
        let mut tested = field(of.name().as_str());
        if words.take("(") {
            tested = tested.occurrence(words.number("an occurrence")?);
            words.require(")")?;
        }
        let signs = ["=", "<>", "!=", "<", "<=", ">", ">=", "between", "is"];
        let sign = signs.into_iter().find(|sign| words.take(sign));
        let sign = sign.ok_or_else(|| words.expected("=, <>, <, <=, >, >=, `between` or `is`"))?;
        if sign == "is" {
            let test = if words.take("not") { tested.is_not_null() } else { tested.is_null() };
            return words.require("null").map(|()| test);
        }
        let value = self.value(of, words)?;
        Ok(match sign {
            "=" => tested.eq(value),
            "<" => tested.lt(value),
            "<=" => tested.le(value),
            ">" => tested.gt(value),
            ">=" => tested.ge(value),
            "between" => tested.between(value, words.require("and").and_then(|()| self.value(of, words))?),
            _ => tested.ne(value),
        })
    }

    /// `NAME = 'X', LANG = ['A', 'B'], INCOME = [{YEAR = 2024}]`
    pub(super) fn assignments(&self, words: &mut Words) -> Step<Record> {
        self.assigned(words, false)
    }

    fn assigned(&self, words: &mut Words, is_nested: bool) -> Step<Record> {
        let mut record = Record::new();
        words.list(|words| {
            let of = self.field(words)?;
            words.require("=")?;
            let value = if !words.take("[") {
                self.value(of, words)?
            } else if words.take("]") {
                Value::List(Vec::new())
            } else {
                let list = match of {
                    Definition::Group(_) if !is_nested => Value::Occurrences(words.list(|words| {
                        let occurrence = words.require("{").and_then(|()| self.assigned(words, true))?;
                        words.require("}").map(|()| occurrence)
                    })?),
                    _ => Value::List(words.list(|words| self.value(of, words))?),
                };
                words.require("]").map(|()| list)?
            };
            record.set(of.name().as_str(), value);
            Ok(())
        })?;
        Ok(record)
    }

    pub(super) fn label(&self, name: &str) -> String {
        self.fdt.find(name).map_or_else(|| name.into(), label)
    }

    /// For a [`Table`](crate::cli::table::Table), with numbers to the right.
    pub(super) fn heading(&self, name: &str) -> String {
        let is_number = |of: Definition<'_>| {
            of.ty()
                .is_some_and(|ty| !is_text(of, ty) && ty.mask.is_none() && !ty.has(Options::MU | Options::PE))
        };
        format!("{}{}", if self.fdt.find(name).is_some_and(is_number) { ">" } else { "" }, self.label(name))
    }

    pub(super) fn shown(&self, name: &str, value: &Value) -> String {
        let ty = self.fdt.find(name).and_then(Definition::ty);
        match (value, ty) {
            (Value::List(values), _) => {
                values.iter().map(|value| self.shown(name, value)).collect::<Vec<_>>().join(", ")
            }
            (Value::Occurrences(occurrences), _) => {
                let members = |occurrence: &Record| {
                    let members: Vec<_> =
                        occurrence.iter().map(|(name, value)| self.shown(name, value)).collect();
                    format!("{{{}}}", members.join("; "))
                };
                occurrences.iter().map(members).collect::<Vec<_>>().join(" ")
            }
            (&Value::Integer(number), Some(ty))
                if let Some(number) = stored::from_i128(ty.format, number) =>
            {
                let mut shown = Vec::new();
                text::write(ty, &number, &mut shown);
                String::from_utf8_lossy(&shown).into()
            }
            _ => value.to_string(),
        }
    }
}

/// A superdescriptor travels as the bytes of its parts.
fn is_text(of: Definition<'_>, ty: &FieldType) -> bool {
    ty.format.is_text() || matches!(of, Definition::Derived(Derived { kind: DerivedKind::Super(_), .. }))
}

pub(super) fn label(of: Definition<'_>) -> String {
    of.long_name().map_or_else(|| of.name().to_string(), Into::into)
}
