//! The passwords and cipher codes that one user has shown, so that each costs one slow hash.

use nucleus_acb::{FileNumber, Response};

use crate::engine::Engine;
use crate::error::Outcome;
use crate::layers::Layers;
use crate::security::cipher::{Cipher, CipherLock};
use crate::security::passwords::{Levels, PasswordHash};
use crate::security::{Secret, slow_hash};

/// Of each kind.
const REMEMBERED: usize = 64;

#[derive(Default)]
pub(crate) struct Credentials {
    /// Only the hash is trusted: what it permits is looked up for each call, so a revocation is immediate.
    passwords: Vec<(Secret, PasswordHash)>,
    ciphers: Vec<(CipherLock, Secret, Cipher)>,
}

impl Credentials {
    /// What `password` may do with `file`: response 201 if it is unknown, `None` if it does not cover the file.
    pub(crate) fn permission<L: Layers>(
        &mut self,
        engine: &Engine<L>,
        password: Secret,
        file: FileNumber,
    ) -> Outcome<Option<Levels>> {
        let hash = match self.passwords.iter().find(|(known, _)| *known == password) {
            Some(&(_, hash)) => hash,
            None => {
                let salt = engine.passwords.read().salt;
                let check = || {
                    let hash = slow_hash(&password, &salt)?;
                    Ok(engine.passwords.read().find(&hash).map(|_| hash))
                };
                let hash =
                    engine.throttle.attempt(&*engine.clock, check)?.ok_or(Response::PASSWORD_UNKNOWN)?;
                remember(&mut self.passwords, (password, hash));
                hash
            }
        };
        let passwords = engine.passwords.read();
        let entry = passwords.find(&hash).ok_or(Response::PASSWORD_UNKNOWN)?;
        Ok(entry.permissions.get(&file.get()).copied())
    }

    /// The cipher behind `lock`: response 200 unless `code` opens it.
    pub(crate) fn cipher<L: Layers>(
        &mut self,
        engine: &Engine<L>,
        lock: &CipherLock,
        code: Secret,
    ) -> Outcome<Cipher> {
        if let Some((.., cipher)) = self.ciphers.iter().find(|known| known.0 == *lock && known.1 == code) {
            return Ok(cipher.clone());
        }
        let unlocked = engine.throttle.attempt(&*engine.clock, || lock.unlock(&code))?;
        let cipher = unlocked.ok_or(Response::SECURITY_VIOLATION)?;
        remember(&mut self.ciphers, (lock.clone(), code, cipher.clone()));
        Ok(cipher)
    }

    /// The cipher behind `lock`, if an earlier call has opened it.
    pub(crate) fn known_cipher(&self, lock: &CipherLock) -> Option<Cipher> {
        self.ciphers.iter().find(|known| known.0 == *lock).map(|known| known.2.clone())
    }
}

fn remember<T>(list: &mut Vec<T>, item: T) {
    list.truncate(REMEMBERED - 1);
    list.insert(0, item);
}
