//! A response code with the details that a control block can carry.

use std::fmt;

use crate::{BufferKind, FieldName, Response};

/// Why a command was refused, and where in its buffers.
///
/// ```
/// use nucleus_acb::{BufferKind, Fault, Response};
///
/// let fault = Fault::new(Response::FORMAT_INVALID, 4).field("ZZ".parse()?).at(BufferKind::Format, 3);
/// assert!(fault.to_string().ends_with("(field ZZ, format buffer, offset 3)"));
/// # Ok::<(), nucleus_acb::InvalidFieldName>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Fault {
    response: Response,
    subcode: u16,
    field: Option<FieldName>,
    buffer: Option<BufferKind>,
    number: u16,
    offset: u32,
}

impl Fault {
    /// A fault with no further details. Subcode 0 means none.
    #[inline]
    pub const fn new(response: Response, subcode: u16) -> Self {
        Self { response, subcode, field: None, buffer: None, number: 1, offset: 0 }
    }

    /// Names the field at fault.
    #[inline]
    #[must_use]
    pub const fn field(mut self, name: FieldName) -> Self {
        self.field = Some(name);
        self
    }

    /// Names the buffer at fault and the offset in it, counted from 0.
    #[inline]
    #[must_use]
    pub fn at(mut self, buffer: BufferKind, offset: usize) -> Self {
        self.buffer = Some(buffer);
        self.offset = u32::try_from(offset).unwrap_or(u32::MAX);
        self
    }

    /// Says which of several buffers of its kind is meant, counted from 1. The default is the first.
    #[inline]
    #[must_use]
    pub const fn buffer_number(mut self, number: u16) -> Self {
        self.number = number;
        self
    }

    /// The response code.
    #[inline]
    pub const fn response(&self) -> Response {
        self.response
    }

    /// The subcode, or 0.
    #[inline]
    pub const fn subcode(&self) -> u16 {
        self.subcode
    }

    /// The field at fault, if known.
    #[inline]
    pub const fn field_name(&self) -> Option<FieldName> {
        self.field
    }

    /// The kind of buffer at fault, if known.
    #[inline]
    pub const fn buffer(&self) -> Option<BufferKind> {
        self.buffer
    }

    /// Which buffer of that kind, counted from 1.
    #[inline]
    pub const fn number(&self) -> u16 {
        self.number
    }

    /// The offset in that buffer, or 0.
    #[inline]
    pub const fn offset(&self) -> usize {
        self.offset as usize
    }
}

impl From<Response> for Fault {
    #[inline]
    fn from(response: Response) -> Self {
        Self::new(response, 0)
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "response {}", self.response)?;
        if self.subcode != 0 {
            write!(f, "/{}", self.subcode)?;
        }
        write!(f, ": {}", self.response.text())?;
        if let Some(text) = self.response.subcode_text(self.subcode) {
            write!(f, ": {text}")?;
        }
        let field = self.field.map(|name| format!("field {name}"));
        let place = self.buffer.map(|buffer| match self.number {
            0 | 1 => format!("{buffer}, offset {}", self.offset),
            number => format!("{buffer} {number}, offset {}", self.offset),
        });
        let details: Vec<_> = field.into_iter().chain(place).collect();
        if details.is_empty() { Ok(()) } else { write!(f, " ({})", details.join(", ")) }
    }
}

impl std::error::Error for Fault {}
