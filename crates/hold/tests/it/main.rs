//! The hold queue through its public interface. Under `--cfg loom` only the loom models are built.

#![cfg(test)]

#[cfg(loom)]
mod interleavings;
#[cfg(not(loom))]
mod model;
#[cfg(not(loom))]
mod scale;
