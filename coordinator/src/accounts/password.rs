//! What is kept of a password, and the two ways in which a client proves that it knows one.
//!
//! A client either sends the password, or a *scramble*: its hash, masked by the hash of a nonce and
//! of the password's double hash. So checking a scramble takes the double hash, which is quick to
//! guess from. `mysql_native_password` stores it. `caching_sha2_password` stores only a salted
//! Argon2 hash, and has the double hash in memory once it has seen the password.

use std::fmt;
use std::sync::{Arc, OnceLock};

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use sha1::Sha1;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use unnestdb_common::{Code, Error, Result};

use crate::terms::Plugin;

/// What fits in a block of the MySQL protocol's RSA exchange.
const MAX_BYTES: usize = 256;

/// Argon2 takes 19 MiB and a core, so a flood of log-ins must queue for it.
static SLOW_HASHING: Mutex<()> = Mutex::new(());

/// The default is no password.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Password {
    pub plugin: Plugin,
    /// A PHC string of Argon2, or the double hash in hexadecimal. Empty for no password.
    stored: String,
    #[serde(skip)]
    remembered: Arc<OnceLock<Vec<u8>>>,
}

impl Password {
    /// Slow.
    pub fn new(plugin: Plugin, password: impl AsRef<[u8]>) -> Result<Self> {
        let password = password.as_ref();
        if password.len() > MAX_BYTES || password.contains(&0) {
            let message =
                format!("A password has at most {MAX_BYTES} bytes, and none of them zero");
            return Err(Code::InvalidPassword.error(message));
        }
        let double_hash = double_hash_of(plugin, password);
        let stored = match plugin {
            _ if password.is_empty() => String::new(),
            Plugin::CachingSha2 => slow_hash(password)?,
            Plugin::Native => hex::encode(&double_hash),
        };
        Ok(Self { plugin, stored, remembered: Arc::new(double_hash.into()) })
    }

    /// One that nothing matches, and that takes as long to check as a real one. It stands in for
    /// an unknown user's.
    pub fn decoy() -> Self {
        Self { stored: "!".into(), ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.stored.is_empty()
    }

    /// Whether a wrong password or scramble is known to be wrong without the slow hash.
    pub fn is_quick_to_check(&self) -> bool {
        self.plugin == Plugin::Native || self.remembered.get().is_some()
    }

    /// Whether `password` is right, if that can be told without [`Self::matches`]' slow hash.
    pub fn matches_quickly(&self, password: &[u8]) -> Option<bool> {
        if self.is_empty() || password.is_empty() {
            return Some(self.is_empty() && password.is_empty());
        }
        let is_right = self.has_double_hash(&double_hash_of(self.plugin, password));
        (is_right || self.plugin == Plugin::Native).then_some(is_right)
    }

    pub fn matches(&self, password: &[u8]) -> bool {
        self.matches_quickly(password).unwrap_or_else(|| {
            let Ok(stored) = PasswordHash::new(&self.stored) else {
                drop(slow_hash(password));
                return false;
            };
            let _turn = SLOW_HASHING.lock();
            let is_right = Argon2::default().verify_password(password, &stored).is_ok();
            if is_right {
                self.remembered.get_or_init(|| double_hash_of(self.plugin, password));
            }
            is_right
        })
    }

    /// False also for a right scramble, while the double hash is not known.
    pub fn matches_scramble(&self, nonce: &[u8], scramble: &[u8]) -> bool {
        let Some(double_hash) = self.double_hash() else { return false };
        let mask = match self.plugin {
            Plugin::CachingSha2 => hash_of(self.plugin, &[&double_hash, nonce]),
            Plugin::Native => hash_of(self.plugin, &[nonce, &double_hash]),
        };
        let hash: Vec<u8> = scramble.iter().zip(&mask).map(|(left, right)| left ^ right).collect();
        scramble.len() == mask.len() && self.has_double_hash(&hash_of(self.plugin, &[&hash]))
    }

    fn double_hash(&self) -> Option<Vec<u8>> {
        match self.plugin {
            _ if self.is_empty() => None,
            Plugin::CachingSha2 => self.remembered.get().cloned(),
            Plugin::Native => hex::decode(&self.stored).ok(),
        }
    }

    fn has_double_hash(&self, candidate: &[u8]) -> bool {
        self.double_hash().is_some_and(|own| own.ct_eq(candidate).into())
    }
}

/// Keeps the hashes out of logs.
impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Password").field("plugin", &self.plugin).finish_non_exhaustive()
    }
}

fn slow_hash(password: &[u8]) -> Result<String> {
    let _turn = SLOW_HASHING.lock();
    Ok(Argon2::default().hash_password(password).map_err(Error::internal)?.to_string())
}

fn hash_of(plugin: Plugin, parts: &[&[u8]]) -> Vec<u8> {
    match plugin {
        Plugin::CachingSha2 => Sha256::digest(parts.concat()).to_vec(),
        Plugin::Native => Sha1::digest(parts.concat()).to_vec(),
    }
}

fn double_hash_of(plugin: Plugin, password: &[u8]) -> Vec<u8> {
    hash_of(plugin, &[&hash_of(plugin, &[password])])
}
