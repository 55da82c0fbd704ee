//! The direct calls.
//!
//! A control block is read into a native copy and written back as the program had it. Its command
//! code tells the character set. An ACBX tells its byte order by its length field; an ACB is
//! big-endian if it is in EBCDIC or the settings say so.

use std::ffi::{c_int, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};

use nucleus_acb::{Abd, Acb, Acbx, BufferKind, ByteOrder, Fault, Response};

use super::buffers::{self, Foreign};
use super::{BAD_PARAMETER, cobol, settings};

/// In the mainframe's form of the extended call, a reserved word and a token precede the ABDs.
const FIRST_ABD_PARAMETER: usize = 3;

/// Who filled in the addresses of the ABDs.
#[derive(Clone, Copy)]
enum Addresses {
    /// They are numbers like any other, in the byte order of the control block.
    Numbers,
    /// A COBOL `POINTER` is native even among big-endian fields.
    Pointers,
}

/// Runs `call`, and leaves a refusal or a panic in the control block.
fn guarded(acbx: &mut Acbx, call: impl FnOnce(&mut Acbx) -> Result<(), Fault>) -> c_int {
    let result = catch_unwind(AssertUnwindSafe(|| call(acbx)));
    if let Err(fault) = result.unwrap_or(Err(Response::COMMUNICATION_FAILED.into())) {
        acbx.refuse(fault);
    }
    acbx.response.into()
}

/// The classic direct call. From GnuCOBOL it also takes the mainframe's extended call.
///
/// # Safety
/// `acb` is null or points to a control block. Each buffer that the command uses is null or as long
/// as the control block says. The others may be anything, or left out.
#[unsafe(no_mangle)]
pub(crate) unsafe extern "C" fn adabas(
    acb: *mut Acb,
    format: *mut c_void,
    record: *mut c_void,
    search: *mut c_void,
    value: *mut c_void,
    isn: *mut c_void,
) -> c_int {
    if acb.is_null() {
        return BAD_PARAMETER;
    }
    // SAFETY: the caller's promise. No command code starts with `F`, as the version of an ACBX does.
    if !matches!(unsafe { acb.read_unaligned() }.command, [b'F', b'2'] | [0xC6, 0xF2]) {
        // SAFETY: the caller's promise.
        return unsafe { classic(acb, [format, record, search, value, isn]) };
    }
    let parameters = cobol::parameters(&[acb.cast(), format, record, search, value, isn]);
    let abds = match parameters.as_deref() {
        Some(parameters) => Ok(parameters.get(FIRST_ABD_PARAMETER..).unwrap_or_default()),
        None => Err(Response::COMMAND_INVALID.into()),
    };
    let abds = abds.map(|abds| abds.iter().map(|abd| abd.cast()));
    // SAFETY: the caller's promise, for a control block that says it is an ACBX.
    unsafe { extended(acb.cast(), abds, Addresses::Pointers) }
}

/// [`adabas`] under the name that COBOL programs call.
///
/// # Safety
/// As for [`adabas`].
#[unsafe(export_name = "ADABAS")]
pub(crate) unsafe extern "C" fn adabas_for_cobol(
    acb: *mut Acb,
    format: *mut c_void,
    record: *mut c_void,
    search: *mut c_void,
    value: *mut c_void,
    isn: *mut c_void,
) -> c_int {
    // SAFETY: the same promises.
    unsafe { adabas(acb, format, record, search, value, isn) }
}

/// The extended direct call.
///
/// # Safety
/// `acbx` is null or points to a control block, and `abds` to `count` pointers, each null or to an
/// ABD. The buffers that the command uses are as those describe them.
#[unsafe(no_mangle)]
pub(crate) unsafe extern "C" fn adabasx(acbx: *mut Acbx, count: c_int, abds: *const *mut Abd) -> c_int {
    // SAFETY: the caller's promises.
    unsafe { extended(acbx, listed(count, abds), Addresses::Numbers) }
}

/// [`adabasx`] under the name that COBOL programs call.
///
/// # Safety
/// As for [`adabasx`].
#[unsafe(export_name = "ADABASX")]
pub(crate) unsafe extern "C" fn adabasx_for_cobol(
    acbx: *mut Acbx,
    count: c_int,
    abds: *const *mut Abd,
) -> c_int {
    // SAFETY: the caller's promises.
    unsafe { extended(acbx, listed(count, abds), Addresses::Pointers) }
}

/// # Safety
/// `abds` is null or points to `count` pointers for as long as the result lives.
unsafe fn listed(count: c_int, abds: *const *mut Abd) -> Result<impl Iterator<Item = *mut Abd>, Fault> {
    let count = usize::try_from(count).ok().filter(|&n| n <= Abd::MAX_COUNT && (n == 0 || !abds.is_null()));
    let count = count.ok_or(Fault::new(Response::ABD_INVALID, 18))?;
    // SAFETY: the caller's promise.
    Ok((0..count).map(move |index| unsafe { abds.add(index).read_unaligned() }))
}

/// # Safety
/// As for [`adabas`], and `acb` is not null.
unsafe fn classic(acb: *mut Acb, addresses: [*mut c_void; 5]) -> c_int {
    use BufferKind::{Format, Isn, Record, Search, Value};
    // SAFETY: the caller's promise; any bytes are a valid `Acb`.
    let mut block = unsafe { acb.read_unaligned() };
    let order = if block.to_acbx().is_ebcdic() { ByteOrder::Big } else { settings::byte_order() };
    if order != ByteOrder::NATIVE {
        block.swap_byte_order();
    }
    let mut acbx = block.to_acbx();
    let response = guarded(&mut acbx, |acbx| {
        let usage = acbx.buffer_usage();
        let mut used = Vec::new();
        for (kind, address) in [Format, Record, Search, Value, Isn].into_iter().zip(addresses) {
            let size = block.buffer_length(kind);
            used.extend(Foreign::if_used(usage, kind, address.cast(), size, size)?);
        }
        // SAFETY: the caller's promise, and only buffers that the command uses are in the list.
        unsafe { buffers::call(acbx, &mut used, order) }
    });
    block.update_from(&acbx);
    if order != ByteOrder::NATIVE {
        block.swap_byte_order();
        // Only the ACBX knows whether Additions 2 starts with a number or a field name.
        acbx.additions2 = block.additions2;
        acbx.swap_byte_order();
        block.additions2 = acbx.additions2;
    }
    // SAFETY: as for the read.
    unsafe { acb.write_unaligned(block) };
    response
}

/// # Safety
/// As for [`adabasx`].
unsafe fn extended(
    acbx: *mut Acbx,
    abds: Result<impl Iterator<Item = *mut Abd>, Fault>,
    addresses: Addresses,
) -> c_int {
    if acbx.is_null() {
        return BAD_PARAMETER;
    }
    // SAFETY: the caller's promise; any bytes are a valid `Acbx`.
    let mut block = unsafe { acbx.read_unaligned() };
    let order = match (Acbx::LENGTH as u16, block.length.to_ne_bytes()) {
        (length, bytes) if bytes == length.to_be_bytes() => ByteOrder::Big,
        (length, bytes) if bytes == length.to_le_bytes() => ByteOrder::Little,
        _ => ByteOrder::NATIVE,
    };
    let pointer_order = match addresses {
        Addresses::Numbers => order,
        Addresses::Pointers => ByteOrder::NATIVE,
    };
    if order != ByteOrder::NATIVE {
        block.swap_byte_order();
    }
    let response = guarded(&mut block, |block| {
        let usage = block.buffer_usage();
        let mut used = Vec::new();
        for abd in abds? {
            // SAFETY: the caller's promise.
            used.extend(unsafe { Foreign::described(usage, abd, order, pointer_order) }?);
        }
        // SAFETY: the caller's promise, and only buffers that the command uses are in the list.
        unsafe { buffers::call(block, &mut used, order) }
    });
    if order != ByteOrder::NATIVE {
        block.swap_byte_order();
    }
    // SAFETY: as for the read.
    unsafe { acbx.write_unaligned(block) };
    response
}
