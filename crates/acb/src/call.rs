//! The direct call: the one way into a database, embedded or remote.

use crate::{Acbx, Buffer, Response};

/// Something that runs Adabas commands for one user.
pub trait DirectCall {
    /// Runs the command in `acbx`. The result is also left in its response field.
    fn call(&mut self, acbx: &mut Acbx, buffers: &mut [Buffer<'_>]) -> Response;
}
