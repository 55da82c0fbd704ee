//! Which records to find, and in what order to read them.

use crate::Value;

/// Names a field by its short or long name, perhaps with an index. [`field`] makes one.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct FieldRef {
    pub(crate) name: String,
    pub(crate) occurrence: Option<u16>,
    pub(crate) index: Option<u16>,
}

/// Begins a criterion: `field("AE").eq("SMITH")`.
pub fn field(name: impl Into<String>) -> FieldRef {
    FieldRef { name: name.into(), occurrence: None, index: None }
}

impl From<&str> for FieldRef {
    fn from(name: &str) -> Self {
        field(name)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Test {
    Compare(&'static str, Value),
    Between(Value, Value),
    IsNull(bool),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Term {
    pub(crate) field: FieldRef,
    pub(crate) test: Test,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Node {
    Term(Term),
    All(Vec<Node>),
    Any(Vec<Node>),
}

/// A condition on records. `and` and `or` nest freely.
///
/// An MU field or a member of a periodic group meets a test if any of its values does. The empty
/// value of an NU field meets none.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Criteria(pub(crate) Node);

macro_rules! comparisons {
    ($($method:ident $comparator:literal $doc:literal)*) => {$(
        #[doc = $doc]
        pub fn $method(self, value: impl Into<Value>) -> Criteria {
            self.test(Test::Compare($comparator, value.into()))
        }
    )*};
}

impl FieldRef {
    /// Only this occurrence of the field's periodic group, counted from 1.
    pub fn occurrence(self, occurrence: u16) -> Self {
        Self { occurrence: Some(occurrence), ..self }
    }

    /// This value of an MU field that holds large objects, counted from 1.
    pub fn index(self, index: u16) -> Self {
        Self { index: Some(index), ..self }
    }

    comparisons! {
        eq "EQ" "Equal to `value`."
        ne "NE" "Other than `value`."
        gt "GT" "Above `value`."
        ge "GE" "From `value` up."
        lt "LT" "Below `value`."
        le "LE" "Up to `value`."
    }

    /// From `low` to `high`, both included.
    pub fn between(self, low: impl Into<Value>, high: impl Into<Value>) -> Criteria {
        self.test(Test::Between(low.into(), high.into()))
    }

    /// SQL NULL, for an NC field.
    pub fn is_null(self) -> Criteria {
        self.test(Test::IsNull(true))
    }

    /// Anything but SQL NULL, for an NC field.
    pub fn is_not_null(self) -> Criteria {
        self.test(Test::IsNull(false))
    }

    /// All values of this descriptor, highest first.
    pub fn descending(self) -> Scan {
        Scan { order: Order::Descending, ..self.into() }
    }

    fn test(self, test: Test) -> Criteria {
        Criteria(Node::Term(Term { field: self, test }))
    }
}

impl Criteria {
    /// Both conditions.
    pub fn and(self, other: Self) -> Self {
        let parts = |node| if let Node::All(parts) = node { parts } else { vec![node] };
        let mut all = parts(self.0);
        all.extend(parts(other.0));
        Self(Node::All(all))
    }

    /// Either condition.
    pub fn or(self, other: Self) -> Self {
        let parts = |node| if let Node::Any(parts) = node { parts } else { vec![node] };
        let mut any = parts(self.0);
        any.extend(parts(other.0));
        Self(Node::Any(any))
    }

    /// The values of a descriptor that meet this condition, highest first.
    pub fn descending(self) -> Scan {
        Scan { order: Order::Descending, ..self.into() }
    }
}

/// The direction of a sort or a sequence.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Order {
    /// Lowest first.
    #[default]
    Ascending,
    /// Highest first.
    Descending,
}

impl Order {
    pub(crate) fn option(self) -> u8 {
        if self == Self::Ascending { b'A' } else { b'D' }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Extent {
    Whole(FieldRef),
    Within(Criteria),
}

/// A stretch of a descriptor's values: a name for all of them, or one comparison or range.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Scan {
    pub(crate) extent: Extent,
    pub(crate) order: Order,
}

impl From<FieldRef> for Scan {
    fn from(descriptor: FieldRef) -> Self {
        Self { extent: Extent::Whole(descriptor), order: Order::Ascending }
    }
}

impl From<&str> for Scan {
    fn from(descriptor: &str) -> Self {
        field(descriptor).into()
    }
}

impl From<Criteria> for Scan {
    fn from(bounds: Criteria) -> Self {
        Self { extent: Extent::Within(bounds), order: Order::Ascending }
    }
}
