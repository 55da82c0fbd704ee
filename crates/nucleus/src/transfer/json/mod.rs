//! JSON Lines: one object a line. An MU field is an array, a periodic group an array of objects.

mod lexer;
mod read;
mod write;

pub(super) use self::lexer::{Lexer, Token};
pub(super) use self::read::{JsonParser, Objects};
pub(super) use self::write::JsonWriter;

/// The only key of an object that holds a value's bytes.
pub(super) const HEX_KEY: &str = "hex";
