//! The buffers of a call, borrowed from the caller.
//!
//! Invariant: neither the bytes sent nor the bytes received exceed a buffer's size.

use std::fmt;

/// What a buffer holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum BufferKind {
    /// Which fields, and in what form.
    Format = b'F',
    /// The values of those fields.
    Record = b'R',
    /// The criteria of a search.
    Search = b'S',
    /// The values that the criteria compare with.
    Value = b'V',
    /// A list of ISNs.
    Isn = b'I',
    /// What lies where in a record buffer that holds several records.
    Multifetch = b'M',
    /// Details about the client, for monitors.
    Performance = b'P',
    /// Data for user exits.
    User = b'U',
}

impl BufferKind {
    /// The kind with this letter, in ASCII or EBCDIC.
    #[inline]
    pub const fn from_letter(letter: u8) -> Option<Self> {
        Some(match letter {
            b'F' | 0xC6 => Self::Format,
            b'R' | 0xD9 => Self::Record,
            b'S' | 0xE2 => Self::Search,
            b'V' | 0xE5 => Self::Value,
            b'I' | 0xC9 => Self::Isn,
            b'M' | 0xD4 => Self::Multifetch,
            b'P' | 0xD7 => Self::Performance,
            b'U' | 0xE4 => Self::User,
            _ => return None,
        })
    }

    /// The letter in ASCII.
    #[inline]
    pub const fn letter(self) -> u8 {
        self as u8
    }

    /// The subcode that names this kind in responses 146 and 253.
    pub const fn subcode(self) -> u16 {
        match self {
            Self::Format => 1,
            Self::Record => 2,
            Self::Search => 3,
            Self::Value => 4,
            Self::Isn => 5,
            Self::User => 6,
            Self::Performance => 7,
            Self::Multifetch => 8,
        }
    }
}

impl fmt::Display for BufferKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Format => "format buffer",
            Self::Record => "record buffer",
            Self::Search => "search buffer",
            Self::Value => "value buffer",
            Self::Isn => "ISN buffer",
            Self::Multifetch => "multifetch buffer",
            Self::Performance => "performance buffer",
            Self::User => "user buffer",
        })
    }
}

#[derive(Debug)]
enum Bytes<'a> {
    Input(&'a [u8]),
    Writable { space: &'a mut [u8], send: usize },
}

/// One buffer of a call: the safe counterpart of an ABD and the memory that it describes.
#[derive(Debug)]
pub struct Buffer<'a> {
    kind: BufferKind,
    bytes: Bytes<'a>,
    received: usize,
}

impl<'a> Buffer<'a> {
    /// A buffer that is sent whole and cannot receive.
    #[inline]
    pub const fn input(kind: BufferKind, bytes: &'a [u8]) -> Self {
        Self { kind, bytes: Bytes::Input(bytes), received: 0 }
    }

    /// A buffer that only receives.
    #[inline]
    pub const fn output(kind: BufferKind, space: &'a mut [u8]) -> Self {
        Self { kind, bytes: Bytes::Writable { space, send: 0 }, received: 0 }
    }

    /// A buffer that sends its first `send` bytes, or all if it is shorter, and can receive.
    #[inline]
    pub fn in_out(kind: BufferKind, space: &'a mut [u8], send: usize) -> Self {
        let send = send.min(space.len());
        Self { kind, bytes: Bytes::Writable { space, send }, received: 0 }
    }

    /// What the buffer holds.
    #[inline]
    pub const fn kind(&self) -> BufferKind {
        self.kind
    }

    /// The whole length.
    #[inline]
    pub const fn size(&self) -> usize {
        self.contents().len()
    }

    /// Whether the buffer can receive.
    #[inline]
    pub const fn is_writable(&self) -> bool {
        matches!(self.bytes, Bytes::Writable { .. })
    }

    #[inline]
    const fn contents(&self) -> &[u8] {
        match &self.bytes {
            Bytes::Input(bytes) => bytes,
            Bytes::Writable { space, .. } => space,
        }
    }

    /// The bytes that the caller sends.
    #[inline]
    pub fn sent(&self) -> &[u8] {
        match &self.bytes {
            Bytes::Input(bytes) => bytes,
            Bytes::Writable { space, send } => &space[..*send],
        }
    }

    /// Where the reply goes: the whole buffer, or nothing if it is an input.
    #[inline]
    pub fn space(&mut self) -> &mut [u8] {
        match &mut self.bytes {
            Bytes::Input(_) => &mut [],
            Bytes::Writable { space, .. } => space,
        }
    }

    /// How many bytes the last call returned.
    #[inline]
    pub const fn received(&self) -> usize {
        self.received
    }

    /// Declares the first `length` bytes of [`space`](Self::space), at most all, to be the reply.
    #[inline]
    pub fn set_received(&mut self, length: usize) {
        self.received = length.min(self.space().len());
    }

    /// The bytes that the last call returned.
    #[inline]
    pub fn reply(&self) -> &[u8] {
        &self.contents()[..self.received]
    }
}
