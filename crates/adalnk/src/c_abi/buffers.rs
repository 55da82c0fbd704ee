//! Buffers in a C program's memory.
//!
//! Programs pass the same memory for several buffers, and outputs that were never initialised. So
//! inputs are only ever borrowed for reading, and outputs are made here and then copied out.

use nucleus_acb::adatcp::TRANSFER_LIMIT;
use nucleus_acb::{Abd, Acbx, Buffer, BufferKind, BufferUsage, ByteOrder, Command, Fault, Response};

use super::sessions;

/// A buffer that the command uses.
pub(super) struct Foreign {
    kind: BufferKind,
    address: *mut u8,
    size: usize,
    send: usize,
    is_output: bool,
    /// Where the received length goes; null in a classic call.
    abd: *mut Abd,
    reply: Vec<u8>,
}

impl Foreign {
    pub(super) fn if_used(
        usage: BufferUsage,
        kind: BufferKind,
        address: *mut u8,
        size: usize,
        send: usize,
    ) -> Result<Option<Self>, Fault> {
        if !usage.uses(kind) {
            return Ok(None);
        }
        let send = if usage.reads(kind) { send } else { 0 };
        if size as u64 > Abd::MAX_SIZE || send > size {
            return Err(Fault::new(Response::BUFFER_LENGTH_INVALID, kind.subcode()));
        }
        if size > 0 && address.is_null() {
            return Err(Fault::new(Response::ABD_INVALID, kind.subcode()));
        }
        let is_output = usage.writes(kind);
        Ok(Some(Self { kind, address, size, send, is_output, abd: std::ptr::null_mut(), reply: Vec::new() }))
    }

    /// The buffer of an ABD, if the command uses it. The received length is zeroed in any case.
    /// The ABD has its lengths in `order` and its address in `pointer_order`.
    ///
    /// # Safety
    /// `pointer` is null or points to an ABD.
    pub(super) unsafe fn described(
        usage: BufferUsage,
        pointer: *mut Abd,
        order: ByteOrder,
        pointer_order: ByteOrder,
    ) -> Result<Option<Self>, Fault> {
        if pointer.is_null() {
            return Err(Fault::new(Response::ABD_INVALID, 20));
        }
        // SAFETY: the caller's promise; any bytes are a valid `Abd`.
        let mut abd = unsafe { pointer.read_unaligned() };
        if order != ByteOrder::NATIVE {
            abd.swap_byte_order();
        }
        let kind = abd.checked_kind()?;
        // SAFETY: the caller's promise.
        unsafe { set_received(pointer, 0, order) };
        let address = match abd.location {
            b'I' | 0xC9 => {
                // SAFETY: the caller's promise. A pointer of either width ends where the ABD does.
                let address = unsafe { pointer.add(1).cast::<*mut u8>().sub(1).read_unaligned() };
                match pointer_order == ByteOrder::NATIVE {
                    true => address,
                    false => std::ptr::with_exposed_provenance_mut(address.addr().swap_bytes()),
                }
            }
            0 | b' ' | 0x40 => pointer.cast::<u8>().wrapping_add(Abd::LENGTH),
            _ => return Err(Fault::new(Response::ABD_INVALID, 16)),
        };
        // Programs forget to set the send length of an update, where the format says how much counts.
        let is_update = kind == BufferKind::Record && usage.command().is_some_and(Command::is_update);
        let [size, send] = [abd.size, if is_update { abd.size } else { abd.send }];
        let length = |length| usize::try_from(length).unwrap_or(usize::MAX);
        let buffer = Self::if_used(usage, kind, address, length(size), length(send))?;
        Ok(buffer.map(|buffer| Self { abd: pointer, ..buffer }))
    }

    /// # Safety
    /// The buffer's first `send` bytes are readable, and do not change while the result lives.
    unsafe fn borrow(&mut self) -> Buffer<'_> {
        let sent = match self.send {
            0 => &[],
            // SAFETY: the caller's promise; the address is not null if there is anything to send.
            send => unsafe { std::slice::from_raw_parts(self.address, send) },
        };
        if !self.is_output {
            return Buffer::input(self.kind, sent);
        }
        self.reply = vec![0; self.size];
        self.reply[..sent.len()].copy_from_slice(sent);
        Buffer::in_out(self.kind, &mut self.reply, sent.len())
    }
}

/// # Safety
/// `abd` points to an ABD.
unsafe fn set_received(abd: *mut Abd, length: usize, order: ByteOrder) {
    // SAFETY: the caller's promise.
    unsafe { (&raw mut (*abd).received).write_unaligned(u64::from_ne_bytes(order.u64_bytes(length as u64))) };
}

/// Makes the call for the current identity, and delivers what it returns.
///
/// # Safety
/// Each buffer is valid for its size, and each ABD is still there.
pub(super) unsafe fn call(acbx: &mut Acbx, foreign: &mut [Foreign], order: ByteOrder) -> Result<(), Fault> {
    let transferred = |buffer: &Foreign| if buffer.is_output { buffer.size } else { buffer.send } as u64;
    if foreign.iter().map(transferred).sum::<u64>() > TRANSFER_LIMIT as u64 {
        return Err(Response::TRANSFER_TOO_BIG.into());
    }
    // SAFETY: the caller's promise; nothing is written to the program's memory until these are gone.
    let mut buffers: Vec<_> = foreign.iter_mut().map(|buffer| unsafe { buffer.borrow() }).collect();
    sessions::call(acbx, &mut buffers, order)?;
    let lengths: Vec<_> = buffers.into_iter().map(|buffer| buffer.received()).collect();

    for (buffer, length) in foreign.iter().zip(lengths).filter(|&(_, length)| length > 0) {
        // SAFETY: the caller's promise; only outputs receive, and no more than their size.
        unsafe { buffer.address.copy_from_nonoverlapping(buffer.reply.as_ptr(), length) };
        if !buffer.abd.is_null() {
            // SAFETY: the caller's promise.
            unsafe { set_received(buffer.abd, length, order) };
        }
    }
    Ok(())
}
