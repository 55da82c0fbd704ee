//! The protection log through its public interface, on a simulated disk unless a test says otherwise.

#![cfg(test)]

mod archive;
mod crashes;
mod damage;
mod group_commit;
mod history;
mod records;
mod room;
