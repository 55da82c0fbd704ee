//! The direct call: the one way into a database, embedded or remote.

use smallvec::SmallVec;

use crate::{Acb, Acbx, Buffer, BufferKind, Fault, Response};

/// The five buffers of a classic call. The control block gives their lengths; a slice may be
/// longer than that, and may be empty if the command does not use it.
#[derive(Debug, Default)]
pub struct AcbBuffers<'a> {
    /// The format buffer.
    pub format: &'a [u8],
    /// The record buffer.
    pub record: &'a mut [u8],
    /// The search buffer.
    pub search: &'a [u8],
    /// The value buffer.
    pub value: &'a [u8],
    /// The ISN buffer.
    pub isn: &'a mut [u8],
}

/// Something that runs Adabas commands for one user.
pub trait DirectCall {
    /// Runs the command in `acbx`. The result is also left in its response field.
    fn call(&mut self, acbx: &mut Acbx, buffers: &mut [Buffer<'_>]) -> Response;

    /// Runs the command in a classic control block, by way of [`call`](Self::call).
    fn call_acb(&mut self, acb: &mut Acb, buffers: AcbBuffers<'_>) -> Response {
        let mut acbx = acb.to_acbx();
        match buffers.used_by(acb, &acbx) {
            Ok(mut buffers) => acbx.response = self.call(&mut acbx, &mut buffers).0,
            Err(fault) => acbx.set_fault(fault),
        }
        acb.update_from(&acbx);
        Response(acb.response)
    }
}

impl<'a> AcbBuffers<'a> {
    /// The buffers that the command uses, cut to their lengths.
    fn used_by(self, acb: &Acb, acbx: &Acbx) -> Result<SmallVec<[Buffer<'a>; 5]>, Fault> {
        let usage = acbx.buffer_usage();
        let length = |kind: BufferKind, available: usize| match acb.buffer_length(kind) {
            _ if !usage.uses(kind) => Ok(None),
            length if length <= available => Ok(Some(length)),
            _ => Err(Fault::new(Response::BUFFER_LENGTH_INVALID, kind.subcode())),
        };
        let mut buffers = SmallVec::new();
        let inputs = [
            (BufferKind::Format, self.format),
            (BufferKind::Search, self.search),
            (BufferKind::Value, self.value),
        ];
        for (kind, bytes) in inputs {
            if let Some(length) = length(kind, bytes.len())? {
                buffers.push(Buffer::input(kind, &bytes[..length]));
            }
        }
        for (kind, space) in [(BufferKind::Record, self.record), (BufferKind::Isn, self.isn)] {
            if let Some(length) = length(kind, space.len())? {
                let send = if usage.reads(kind) { length } else { 0 };
                buffers.push(Buffer::in_out(kind, &mut space[..length], send));
            }
        }
        Ok(buffers)
    }
}

impl<T: DirectCall + ?Sized> DirectCall for &mut T {
    #[inline]
    fn call(&mut self, acbx: &mut Acbx, buffers: &mut [Buffer<'_>]) -> Response {
        (**self).call(acbx, buffers)
    }
}

impl<T: DirectCall + ?Sized> DirectCall for Box<T> {
    #[inline]
    fn call(&mut self, acbx: &mut Acbx, buffers: &mut [Buffer<'_>]) -> Response {
        (**self).call(acbx, buffers)
    }
}
