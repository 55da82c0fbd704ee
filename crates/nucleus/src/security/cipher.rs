//! Ciphered files: records and LOB pieces are sealed before they reach a block or the log.
//!
//! ```text
//! nonce (24) | XChaCha20 ciphertext | Poly1305 tag (16)
//! ```
//!
//! The tag also covers the area and ISN, so a sealed record cannot be passed off as another.

use chacha20poly1305::{AeadInPlace, KeyInit, Tag, XChaCha20Poly1305, XNonce};
use nucleus_acb::Isn;
use nucleus_protect::Area;
use serde::{Deserialize, Serialize};

use super::{Salt, Secret, random, slow_hash};
use crate::engine::hex;
use crate::error::{Failure, Outcome};

const NONCE_BYTES: usize = 24;
const TAG_BYTES: usize = 16;

/// What the catalog keeps of a cipher code: enough to recognise it, not to decipher.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct CipherLock {
    #[serde(with = "hex")]
    salt: Salt,
    #[serde(with = "hex")]
    verifier: [u8; 32],
}

impl CipherLock {
    pub(crate) fn new(code: &Secret) -> Outcome<Self> {
        let salt = random()?;
        Ok(Self { salt, verifier: derive(code, &salt)?.1 })
    }

    /// The cipher, if `code` is the right one. Slow on purpose.
    pub(crate) fn unlock(&self, code: &Secret) -> Outcome<Option<Cipher>> {
        let (key, verifier) = derive(code, &self.salt)?;
        Ok((verifier == self.verifier).then(|| Cipher(XChaCha20Poly1305::new(&key.into()))))
    }
}

/// The key and the verifier: independent halves of one hash.
fn derive(code: &Secret, salt: &Salt) -> Outcome<([u8; 32], [u8; 32])> {
    let hash: [u8; 64] = slow_hash(code, salt)?;
    Ok((std::array::from_fn(|i| hash[i]), std::array::from_fn(|i| hash[32 + i])))
}

/// The key of one ciphered file.
#[derive(Clone)]
pub(crate) struct Cipher(XChaCha20Poly1305);

impl Cipher {
    pub(crate) fn seal(&self, area: Area, isn: Isn, plain: &[u8], sealed: &mut Vec<u8>) -> Outcome {
        let nonce: [u8; NONCE_BYTES] = random()?;
        sealed.clear();
        sealed.extend_from_slice(&nonce);
        sealed.extend_from_slice(plain);
        let tag = self
            .0
            .encrypt_in_place_detached(&nonce.into(), &identity(area, isn), &mut sealed[NONCE_BYTES..])
            .map_err(|_| Failure::damaged("a record is too long to cipher"))?;
        sealed.extend_from_slice(&tag);
        Ok(())
    }

    pub(crate) fn open(&self, area: Area, isn: Isn, sealed: &[u8], plain: &mut Vec<u8>) -> Outcome {
        let forged = || Failure::damaged(format_args!("the ciphered record with ISN {isn} is not authentic"));
        let (nonce, rest) = sealed.split_first_chunk::<NONCE_BYTES>().ok_or_else(forged)?;
        let (text, tag) = rest.split_last_chunk::<TAG_BYTES>().ok_or_else(forged)?;
        plain.clear();
        plain.extend_from_slice(text);
        self.0
            .decrypt_in_place_detached(&XNonce::from(*nonce), &identity(area, isn), plain, &Tag::from(*tag))
            .map_err(|_| forged())
    }
}

fn identity(area: Area, isn: Isn) -> [u8; 5] {
    let [a, b, c, d] = isn.get().to_le_bytes();
    [u8::from(area == Area::Lob), a, b, c, d]
}

/// What is stored for a record or piece: itself, or `scratch` after ciphering.
#[inline]
pub(crate) fn stored<'a>(
    cipher: Option<&Cipher>,
    area: Area,
    isn: Isn,
    plain: &'a [u8],
    scratch: &'a mut Vec<u8>,
) -> Outcome<&'a [u8]> {
    let Some(cipher) = cipher else { return Ok(plain) };
    cipher.seal(area, isn, plain, scratch)?;
    Ok(scratch)
}

/// The compressed record behind `stored`: itself, or `scratch` after deciphering.
#[inline]
pub(crate) fn plain<'a>(
    cipher: Option<&Cipher>,
    isn: Isn,
    stored: &'a [u8],
    scratch: &'a mut Vec<u8>,
) -> Outcome<&'a [u8]> {
    let Some(cipher) = cipher else { return Ok(stored) };
    cipher.open(Area::Data, isn, stored, scratch)?;
    Ok(scratch)
}
