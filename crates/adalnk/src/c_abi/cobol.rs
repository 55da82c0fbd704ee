//! The parameter list of a COBOL `CALL`.
//!
//! A mainframe marks the last parameter of a call, so its extended call has no count of ABDs. The C
//! calling convention marks nothing, but the GnuCOBOL runtime keeps the list of the `CALL` in progress.

use std::ffi::{CStr, c_int, c_void};

/// All parameters of the COBOL `CALL` in progress, if it is the one that passed `received`.
/// A C function between the program and this library would have been given others.
pub(super) fn parameters(received: &[*mut c_void]) -> Option<Vec<*mut c_void>> {
    type Number = unsafe extern "C" fn() -> c_int;
    type Address = unsafe extern "C" fn(c_int) -> *mut c_void;
    // SAFETY: these are the signatures in `libcob.h`, and the last two functions need only a runtime
    // that is initialised and a number from 1 to the count.
    let parameters: Vec<_> = unsafe {
        let is_initialised = std::mem::transmute::<*mut c_void, Number>(symbol(c"cob_is_initialized")?);
        let count = std::mem::transmute::<*mut c_void, Number>(symbol(c"cob_get_num_params")?);
        let address = std::mem::transmute::<*mut c_void, Address>(symbol(c"cob_get_param_data")?);
        if is_initialised() == 0 {
            return None;
        }
        (1..=count()).map(|number| address(number)).collect()
    };
    let is_this_call = !parameters.is_empty() && parameters.iter().zip(received).all(|(a, b)| a == b);
    is_this_call.then_some(parameters)
}

/// A function that the process has already loaded.
#[cfg(unix)]
fn symbol(name: &CStr) -> Option<*mut c_void> {
    // SAFETY: `name` is a C string.
    Some(unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) }).filter(|address| !address.is_null())
}

#[cfg(not(unix))]
fn symbol(_name: &CStr) -> Option<*mut c_void> {
    None
}
