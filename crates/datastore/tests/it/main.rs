//! Data Storage through its public API.

mod keys;
mod records;
mod storage;
