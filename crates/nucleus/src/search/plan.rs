//! A search buffer, compiled against a file's definition.

use std::ops::Bound;

use nucleus_acb::{CodePage, FieldName};
use nucleus_buffers::{Comparator, Criterion, Encoding, Expression, Interval, SearchBuffer};
use nucleus_datastore::{KeyRanges, SearchTerm};

use super::invalid;
use crate::error::Outcome;
use crate::file::definition::Definition;

pub(crate) enum SearchPlan {
    Plain(Node),
    /// Compiled for each call, since the other files may change meanwhile.
    Coupled(SearchBuffer),
}

pub(crate) enum Node {
    /// A value or range of one field, but not these others.
    Span {
        interval: Box<IntervalPlan>,
        except: Vec<IntervalPlan>,
    },
    /// The ISN list under a command ID.
    Saved {
        offset: usize,
        command_id: [u8; 4],
    },
    All(Vec<Node>),
    Any(Vec<Node>),
}

impl Node {
    /// The term and its inverted list, if the node asks for one value of a descriptor that is not periodic.
    #[inline]
    pub(crate) fn single_value(&self, definition: &Definition) -> Option<(&SearchTerm, usize)> {
        let Self::Span { interval, .. } = self else { return None };
        let IntervalPlan { from: End { term, comparator: None | Some(Comparator::Eq), .. }, to: None } =
            &**interval
        else {
            return None;
        };
        let list = term.descriptor().filter(|&list| !definition.descriptors.list()[list].periodic)?;
        Some((term, list))
    }
}

pub(crate) struct IntervalPlan {
    pub(crate) from: End,
    pub(crate) to: Option<End>,
}

pub(crate) struct End {
    pub(crate) term: SearchTerm,
    pub(crate) name: FieldName,
    pub(crate) comparator: Option<Comparator>,
    /// In the search buffer.
    pub(crate) offset: usize,
}

/// The keys at the ends of a range.
type Ends<'k> = (Bound<&'k [u8]>, Bound<&'k [u8]>);

pub(crate) struct Compiler<'c> {
    pub(crate) definition: &'c Definition,
    pub(crate) encoding: &'c Encoding,
    /// Command IDs stay in the caller's character set.
    pub(crate) ebcdic: Option<CodePage>,
    /// Collects the fields whose protection applies.
    pub(crate) fields: Vec<FieldName>,
}

impl Compiler<'_> {
    pub(crate) fn node(&mut self, criterion: &Criterion) -> Outcome<Node> {
        Ok(match criterion {
            Criterion::Field(spans) => {
                let mut nodes = Vec::with_capacity(spans.len());
                for span in spans {
                    let interval = Box::new(self.interval(&span.interval)?);
                    let except = span.except.iter().map(|except| self.exception(&interval, except));
                    let except = except.collect::<Outcome<_>>()?;
                    nodes.push(Node::Span { interval, except });
                }
                match nodes.len() {
                    1 => nodes.swap_remove(0),
                    _ => Node::Any(nodes),
                }
            }
            &Criterion::Saved { offset, mut command_id } => {
                self.ebcdic.inspect(|page| page.encode(&mut command_id));
                Node::Saved { offset, command_id }
            }
            Criterion::All(parts) => {
                Node::All(parts.iter().map(|part| self.node(part)).collect::<Outcome<_>>()?)
            }
            Criterion::Any(parts) => {
                Node::Any(parts.iter().map(|part| self.node(part)).collect::<Outcome<_>>()?)
            }
        })
    }

    /// What follows an N must be values of what the range before it covers.
    fn exception(&mut self, range: &IntervalPlan, interval: &Interval) -> Outcome<IntervalPlan> {
        let except = self.interval(interval)?;
        let End { term, name, offset, .. } = &except.from;
        if term.is_null_indicator()
            || term.occurrence().is_some_and(|own| Some(own) != range.from.term.occurrence())
        {
            return Err(invalid(Some(*name), *offset));
        }
        Ok(except)
    }

    fn interval(&mut self, interval: &Interval) -> Outcome<IntervalPlan> {
        let from = self.end(&interval.from)?;
        let Some(to) = &interval.to else { return Ok(IntervalPlan { from, to: None }) };
        let to = self.end(to)?;
        let is_unordered = |end: &End| end.term.is_phonetic() || end.term.is_null_indicator();
        let opens = matches!(from.comparator, None | Some(Comparator::Eq | Comparator::Ge | Comparator::Gt));
        let closes = matches!(to.comparator, None | Some(Comparator::Eq | Comparator::Le | Comparator::Lt));
        if !opens || is_unordered(&from) {
            return Err(invalid(Some(from.name), from.offset));
        }
        if !closes
            || is_unordered(&to)
            || to.term.occurrence().is_some_and(|own| Some(own) != from.term.occurrence())
        {
            return Err(invalid(Some(to.name), to.offset));
        }
        Ok(IntervalPlan { from, to: Some(End { term: to.term.upper_end(), ..to }) })
    }

    fn end(&mut self, expression: &Expression) -> Outcome<End> {
        let Definition { layout, descriptors, .. } = self.definition;
        let term = SearchTerm::compile(layout, descriptors, expression, self.encoding)?;
        self.fields.extend_from_slice(term.fields());
        Ok(End { term, name: expression.name, comparator: expression.comparator, offset: expression.offset })
    }
}

impl IntervalPlan {
    /// Takes the interval's values from the value buffer. `keys` is working space.
    #[inline]
    pub(crate) fn ranges(&self, values: &[u8], offset: &mut usize, keys: &mut Vec<u8>) -> Outcome<KeyRanges> {
        if self.to.is_some() {
            let (low, high) = self.ends(values, offset, keys)?;
            return Ok(KeyRanges::between(low, high));
        }
        keys.clear();
        self.from.term.key(values, offset, keys)?;
        Ok(KeyRanges::from_comparator(self.from.comparator.unwrap_or(Comparator::Eq), keys))
    }

    /// The ends of a from-to range: response 61 if they are reversed.
    pub(crate) fn ends<'k>(
        &self,
        values: &[u8],
        offset: &mut usize,
        keys: &'k mut Vec<u8>,
    ) -> Outcome<Ends<'k>> {
        let to = self.to.as_ref().unwrap_or(&self.from);
        keys.clear();
        self.from.term.key(values, offset, keys)?;
        let middle = keys.len();
        to.term.key(values, offset, keys)?;
        let (low, high) = keys.split_at(middle);
        if low > high {
            return Err(invalid(Some(to.name), to.offset));
        }
        let bound = |key, end: &End| match end.comparator {
            Some(Comparator::Gt | Comparator::Lt) => Bound::Excluded(key),
            _ => Bound::Included(key),
        };
        Ok((bound(low, &self.from), bound(high, to)))
    }
}
