//! Turns criteria into a search buffer and a value buffer.
//!
//! A search buffer has no parentheses, only three connectors of falling strength: `D` (and), `R` (or),
//! `Y` (and). So the outermost `and` becomes `Y`, and each of its operands is multiplied out.

use nucleus_acb::BufferKind;

use crate::column::Column;
use crate::criteria::{Criteria, Extent, Node, Scan, Term, Test};
use crate::definitions::Definitions;
use crate::{Error, Result, Value};

/// Multiplying out can grow exponentially.
const MAX_TERMS: usize = 4096;

#[derive(Default)]
pub(crate) struct SearchText {
    text: String,
    values: Vec<u8>,
}

/// Alternatives, each a list of terms that must all hold.
type Alternatives<'a> = Vec<Vec<&'a Term>>;

impl SearchText {
    pub(crate) fn of(criteria: &Criteria, definitions: &Definitions) -> Result<Self> {
        let operands =
            if let Node::All(nodes) = &criteria.0 { nodes } else { std::slice::from_ref(&criteria.0) };
        let operands = operands.iter().map(multiplied_out).collect::<Result<Vec<_>>>()?;
        let outer = if operands.iter().all(|alternatives| alternatives.len() == 1) { ",D," } else { ",Y," };
        let (mut search, mut connector) = (Self::default(), "");
        for alternatives in operands {
            for terms in alternatives {
                for term in terms {
                    search.text += connector;
                    search.term(term, &definitions.column(&term.field.name)?)?;
                    connector = ",D,";
                }
                connector = ",R,";
            }
            connector = outer;
        }
        search.text.push('.');
        Ok(search)
    }

    /// The descriptor of a scan, and its bounds.
    pub(crate) fn bounds(scan: &Scan, definitions: &Definitions) -> Result<(Column, Self)> {
        match &scan.extent {
            Extent::Whole(field) if field.occurrence.or(field.index).is_some() => {
                Err(Error::unsuitable(&field.name, "to read one occurrence, give a bound as well"))
            }
            Extent::Whole(field) => Ok((definitions.column(&field.name)?, Self::default())),
            Extent::Within(criteria @ Criteria(Node::Term(term))) => {
                Ok((definitions.column(&term.field.name)?, Self::of(criteria, definitions)?))
            }
            Extent::Within(_) => {
                Err(Error::unsuitable("criteria", "a sequence takes one comparison or range"))
            }
        }
    }

    /// The search and value buffers; none for a scan without bounds.
    pub(crate) fn inputs(&self) -> impl Iterator<Item = (BufferKind, &[u8])> {
        let both = [(BufferKind::Search, self.text.as_bytes()), (BufferKind::Value, &self.values)];
        both.into_iter().filter(|_| !self.text.is_empty())
    }

    fn term(&mut self, Term { field, test }: &Term, column: &Column) -> Result<()> {
        if field.index.is_some() {
            return Err(Error::unsuitable(&field.name, "a search cannot name one value of an MU field"));
        }
        let name =
            format!("{}{}", column.name, field.occurrence.map(|at| at.to_string()).unwrap_or_default());
        let mut operand = |value: &Value| -> Result<String> {
            if value.is_null() {
                return Err(Error::unsuitable(&field.name, "NULL compares with nothing; use is_null"));
            }
            column.encode(value, &mut self.values)?;
            Ok(format!("{name},{}", column.form))
        };
        let text = match test {
            Test::Compare(comparator, value) => format!("{},{comparator}", operand(value)?),
            Test::Between(low, high) => format!("{},S,{}", operand(low)?, operand(high)?),
            Test::IsNull(is_null) => {
                self.values.extend((-i16::from(*is_null)).to_ne_bytes());
                format!("{name}S")
            }
        };
        self.text += &text;
        Ok(())
    }
}

fn multiplied_out(node: &Node) -> Result<Alternatives<'_>> {
    let size = |alternatives: &Alternatives<'_>| alternatives.iter().map(Vec::len).sum::<usize>();
    match node {
        Node::Term(term) => Ok(vec![vec![term]]),
        Node::Any(nodes) => Ok(nodes.iter().map(multiplied_out).collect::<Result<Vec<_>>>()?.concat()),
        Node::All(nodes) => nodes.iter().try_fold(vec![vec![]], |left, node| {
            let right = multiplied_out(node)?;
            if size(&left) * right.len() + size(&right) * left.len() > MAX_TERMS {
                return Err(Error::unsuitable(
                    "criteria",
                    format!("they multiply out to over {MAX_TERMS} terms"),
                ));
            }
            Ok(left
                .iter()
                .flat_map(|first| right.iter().map(move |second| [&first[..], second].concat()))
                .collect())
        }),
    }
}
