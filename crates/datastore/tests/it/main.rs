//! Data Storage through its public API.

mod storage;
