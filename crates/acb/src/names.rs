//! The names of records, files, fields and command sequences. Each has its own type, so none can
//! be passed for another.

use std::fmt;
use std::num::{NonZeroU16, NonZeroU32};
use std::str::FromStr;

macro_rules! number_from_one {
    ($(#[$doc:meta])* $name:ident($nonzero:ident, $int:ident)) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[repr(transparent)]
        pub struct $name($nonzero);

        impl $name {
            /// Number 1.
            pub const MIN: Self = Self($nonzero::MIN);
            /// The highest number.
            pub const MAX: Self = Self($nonzero::MAX);

            /// `None` for zero.
            #[inline]
            pub const fn new(number: $int) -> Option<Self> {
                match $nonzero::new(number) {
                    Some(number) => Some(Self(number)),
                    None => None,
                }
            }

            /// The number, never zero.
            #[inline]
            pub const fn get(self) -> $int {
                self.0.get()
            }

            /// The next higher number, if there is one.
            #[inline]
            pub const fn next(self) -> Option<Self> {
                Self::new(self.get().wrapping_add(1))
            }

            /// The next lower number, if there is one.
            #[inline]
            pub const fn previous(self) -> Option<Self> {
                Self::new(self.get() - 1)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }

        impl FromStr for $name {
            type Err = std::num::ParseIntError;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                text.parse().map(Self)
            }
        }

        impl From<$name> for $int {
            #[inline]
            fn from(number: $name) -> Self {
                number.get()
            }
        }
    };
}

number_from_one! {
    /// Names a record within its file. Zero means "no record" and is not an `Isn`.
    Isn(NonZeroU32, u32)
}

number_from_one! {
    /// Names a file within its database.
    FileNumber(NonZeroU16, u16)
}

/// Names a read sequence, an ISN list or a parsed format within a session.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CommandId([u8; 4]);

impl CommandId {
    /// Asks the database to choose an ID, which it returns in the control block.
    pub const GENERATE: Self = Self([0xFF; 4]);

    /// `None` for blanks or zeros, which mean "no command ID".
    #[inline]
    pub const fn new(bytes: [u8; 4]) -> Option<Self> {
        match bytes {
            [0, 0, 0, 0] | [b' ', b' ', b' ', b' '] => None,
            _ => Some(Self(bytes)),
        }
    }

    /// The bytes as they stand in a control block.
    #[inline]
    pub const fn bytes(self) -> [u8; 4] {
        self.0
    }
}

impl fmt::Display for CommandId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match std::str::from_utf8(&self.0) {
            Ok(text) if text.bytes().all(|byte| matches!(byte, b' '..=b'~')) => f.pad(text),
            _ => f.pad(&format!("X'{:08X}'", u32::from_be_bytes(self.0))),
        }
    }
}

/// The two-character name of a field, group or descriptor: a letter, then a letter or digit.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FieldName([u8; 2]);

impl FieldName {
    /// `None` unless the bytes are a name in ASCII. Case matters.
    #[inline]
    pub const fn new(bytes: [u8; 2]) -> Option<Self> {
        if bytes[0].is_ascii_alphabetic() && bytes[1].is_ascii_alphanumeric() {
            Some(Self(bytes))
        } else {
            None
        }
    }

    /// The name in ASCII.
    #[inline]
    pub const fn bytes(self) -> [u8; 2] {
        self.0
    }

    /// The name as text.
    #[inline]
    pub fn as_str(&self) -> &str {
        std::str::from_utf8(&self.0).expect("a field name is ASCII")
    }
}

impl fmt::Display for FieldName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Debug for FieldName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Text that is not a [`FieldName`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a field name: expected a letter, then a letter or digit")]
pub struct InvalidFieldName(String);

impl FromStr for FieldName {
    type Err = InvalidFieldName;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.as_bytes().try_into().ok().and_then(Self::new).ok_or_else(|| InvalidFieldName(text.to_owned()))
    }
}
