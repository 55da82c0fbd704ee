//! The languages of Adabas: field definitions, values, and format and search buffers.

mod encoding;
mod fdt;
mod field_type;
mod format_buffer;
pub mod lf;
mod open_buffer;
mod scanner;
mod search_buffer;
mod source;
mod value;

pub use encoding::{Dialect, Encoding, WideEncoding};
pub use fdt::{
    Definition, Derived, DerivedKind, Fdt, FdtError, Field, Group, Parent, Part, Reference, ReferentialAction,
};
pub use field_type::{
    AlphaEncoding, DateTimeMask, FieldType, Format, MAX_INDEX, MAX_LOB_LEN, MAX_LONG_LEN, MAX_TEXT_LEN,
    Options, SystemField,
};
pub use format_buffer::{
    Aspect, Condition, EditMask, Element, ElementKind, FieldElement, FormatBuffer, Index, IndexRange,
    Literal, Overrides, Segment, Selection,
};
pub use jiff::tz::TimeZone;
pub use open_buffer::{OpenBuffer, OpenMode, Usage};
pub use search_buffer::{Comparator, Criterion, Expression, FileSearch, Interval, Link, SearchBuffer, Span};
pub use source::{Ddm, FileParameters, Source, SourceKind, Warning};
pub use value::text::TextError;
pub use value::{Conversion, Fit, stored, text};
