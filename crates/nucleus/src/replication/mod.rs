//! Copies of a database.

pub(crate) mod copies;
