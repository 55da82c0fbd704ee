//! The entry points of `libadalnkx.so`, as `include/adabasx.h` declares them.
//!
//! Invariant: no panic leaves a function, no pointer need be aligned, and no buffer is touched
//! unless the command uses it. Each call returns the response code that it leaves in the control block.

mod buffers;
mod identity;
mod sessions;
mod settings;

use std::ffi::{CStr, c_char, c_int, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use nucleus_acb::{Abd, Acb, Acbx, BufferKind, Fault, Response};

use self::buffers::Foreign;
use self::identity::Identity;

/// What a function returns for a parameter that it cannot use.
const BAD_PARAMETER: c_int = -1;

/// Runs `call`, and leaves a refusal or a panic in the control block.
fn guarded(acbx: &mut Acbx, call: impl FnOnce(&mut Acbx) -> Result<(), Fault>) -> c_int {
    let result = catch_unwind(AssertUnwindSafe(|| call(acbx)));
    if let Err(fault) = result.unwrap_or(Err(Response::COMMUNICATION_FAILED.into())) {
        acbx.refuse(fault);
    }
    acbx.response.into()
}

/// Runs a function that has no control block.
fn guarded_setting(change: impl FnOnce() -> Option<()>) -> c_int {
    catch_unwind(AssertUnwindSafe(change)).ok().flatten().map_or(BAD_PARAMETER, |()| 0)
}

/// The classic direct call.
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
    use BufferKind::{Format, Isn, Record, Search, Value};
    if acb.is_null() {
        return BAD_PARAMETER;
    }
    // SAFETY: the caller's promise; any bytes are a valid `Acb`.
    let mut block = unsafe { acb.read_unaligned() };
    if matches!(block.command, [b'F', b'2'] | [0xC6, 0xF2]) {
        // An ACBX, whose parameter list cannot be counted here. Its response field is in the same place.
        block.response = Response::COMMAND_INVALID.0;
    } else {
        let mut acbx = block.to_acbx();
        guarded(&mut acbx, |acbx| {
            let usage = acbx.buffer_usage();
            let mut used = Vec::new();
            for (kind, address) in
                [(Format, format), (Record, record), (Search, search), (Value, value), (Isn, isn)]
            {
                let size = block.buffer_length(kind);
                used.extend(Foreign::if_used(usage, kind, address.cast(), size, size)?);
            }
            // SAFETY: the caller's promise, and only buffers that the command uses are in the list.
            unsafe { buffers::call(acbx, &mut used) }
        });
        block.update_from(&acbx);
    }
    // SAFETY: as for the read.
    unsafe { acb.write_unaligned(block) };
    block.response.into()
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
    if acbx.is_null() {
        return BAD_PARAMETER;
    }
    // SAFETY: the caller's promise; any bytes are a valid `Acbx`.
    let mut block = unsafe { acbx.read_unaligned() };
    let response = guarded(&mut block, |block| {
        let count =
            usize::try_from(count).ok().filter(|&n| n <= Abd::MAX_COUNT && (n == 0 || !abds.is_null()));
        let usage = block.buffer_usage();
        let mut used = Vec::new();
        for index in 0..count.ok_or(Fault::new(Response::ABD_INVALID, 18))? {
            // SAFETY: the caller's promise.
            used.extend(unsafe { Foreign::described(usage, abds.add(index).read_unaligned()) }?);
        }
        // SAFETY: the caller's promise, and only buffers that the command uses are in the list.
        unsafe { buffers::call(block, &mut used) }
    });
    // SAFETY: as for the read.
    unsafe { acbx.write_unaligned(block) };
    response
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
    // SAFETY: the same promises.
    unsafe { adabasx(acbx, count, abds) }
}

/// Makes this thread's later calls those of the given user. Null returns to the thread's own identity.
///
/// # Safety
/// `identity` is null or points to an identity: 32 bytes at level 3, 24 bytes below.
#[unsafe(no_mangle)]
pub(crate) unsafe extern "C" fn lnk_set_adabas_id(identity: *const u8) -> c_int {
    guarded_setting(|| {
        identity::adopt((!identity.is_null()).then(|| {
            // SAFETY: the caller's promise; the level comes first at every level.
            let level = unsafe { identity.cast::<u16>().read_unaligned() };
            // SAFETY: the caller's promise.
            Identity::decode(unsafe { std::slice::from_raw_parts(identity, Identity::length(level)) })
        }))
    })
}

/// Copies out the identity under which this thread calls.
///
/// # Safety
/// `identity` is null or points to `length` writable bytes.
#[unsafe(no_mangle)]
pub(crate) unsafe extern "C" fn lnk_get_adabas_id(length: c_int, identity: *mut u8) -> c_int {
    guarded_setting(|| {
        let room = usize::try_from(length).ok().filter(|_| !identity.is_null())?;
        let bytes = identity::share()?.encode(room)?;
        // SAFETY: the caller's promise; `encode` made no more than `room` bytes.
        unsafe { identity.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
        Some(())
    })
}

/// Takes a login for a database. ADATCP carries none, so it goes unused, as it does for any database
/// without authentication; passwords travel in Additions 3.
#[unsafe(no_mangle)]
pub(crate) extern "C" fn lnk_set_uid_pw(
    _database_id: c_int,
    _user: *const c_char,
    _password: *const c_char,
) -> c_int {
    0
}

/// Takes a mainframe login, which goes unused like that of [`lnk_set_uid_pw`].
#[unsafe(export_name = "AdaSetSaf")]
pub(crate) extern "C" fn set_saf(_login: *const c_void) -> c_int {
    0
}

/// Limits the wait for a reply from one database, or with ID 0 from all. Zero seconds is no limit.
#[unsafe(export_name = "AdaSetTimeout")]
pub(crate) extern "C" fn set_timeout(database_id: c_int, seconds: c_int) -> c_int {
    guarded_setting(|| {
        let timeout = Duration::from_secs(seconds.try_into().ok()?);
        settings::set_timeout(
            database_id.try_into().ok()?,
            Some(timeout).filter(|timeout| !timeout.is_zero()),
        );
        Some(())
    })
}

/// Takes `NUCLEUS_DATABASES=…` in place of the environment variable, for sessions yet to begin.
///
/// # Safety
/// `parameter` is null or a C string.
#[unsafe(export_name = "AdaSetParameter")]
pub(crate) unsafe extern "C" fn set_parameter(parameter: *const c_char) -> c_int {
    guarded_setting(|| {
        // SAFETY: the caller's promise.
        let text = (!parameter.is_null()).then(|| unsafe { CStr::from_ptr(parameter) })?.to_str().ok()?;
        settings::set_parameter(text)
    })
}
