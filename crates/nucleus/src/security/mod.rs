//! Passwords (Additions 3) and cipher codes (Additions 4).

pub(crate) mod admin;
pub(crate) mod cipher;
pub(crate) mod passwords;
pub(crate) mod throttle;

use std::fmt;

use argon2::{Algorithm, Argon2, Params, Version};

use crate::error::{Error, Failure, Outcome, Result};

pub(crate) type Salt = [u8; 16];

/// A password or cipher code: up to eight bytes. It never prints.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Secret([u8; 8]);

impl Secret {
    /// One to eight bytes, as programs put them in Additions 3 or 4 before padding with blanks.
    pub fn new(text: impl AsRef<[u8]>) -> Result<Self> {
        let text = text.as_ref();
        let mut padded = [b' '; 8];
        let secret = padded.get_mut(..text.len()).map(|start| start.copy_from_slice(text));
        secret
            .and_then(|()| Self::from_additions(padded))
            .ok_or_else(|| Error::Invalid("a password or cipher code has 1 to 8 bytes".into()))
    }

    /// `None` for an unused field. Clients pad with blanks or zeros.
    pub(crate) fn from_additions(mut bytes: [u8; 8]) -> Option<Self> {
        let used = bytes.iter().rposition(|&byte| byte != b' ' && byte != 0)? + 1;
        bytes[used..].fill(b' ');
        Some(Self(bytes))
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Secret(..)")
    }
}

/// Argon2id with 19 MiB and two passes. The costs are part of the stored format.
pub(crate) fn slow_hash<const N: usize>(secret: &Secret, salt: &Salt) -> Outcome<[u8; N]> {
    let mut hash = [0; N];
    Params::new(19 * 1024, 2, 1, Some(N))
        .map(|params| Argon2::new(Algorithm::Argon2id, Version::V0x13, params))
        .and_then(|argon| argon.hash_password_into(&secret.0, salt, &mut hash))
        .map_err(|error| Failure::damaged(format_args!("hashing failed: {error}")))?;
    Ok(hash)
}

pub(crate) fn random<const N: usize>() -> Outcome<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes)
        .map_err(|error| Failure::damaged(format_args!("no random bytes: {error}")))?;
    Ok(bytes)
}
