//! The protection log: before and after images, group commit and reading it back.
