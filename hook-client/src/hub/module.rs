//! Modules as a hub stores them: encrypted with a key that is derived from their hash.

use std::fmt;

use chacha20poly1305::aead::Aead;
use chacha20poly1305::{ChaCha20Poly1305, KeyInit};

use super::Forged;

/// Finds, encrypts and checks one module. Whoever does not know its hash can do none of those.
#[derive(Clone)]
pub struct ModuleKey(blake3::Hash);

impl ModuleKey {
    /// The most bytes of an encrypted module.
    pub const MAX_LEN: u64 = (8 << 20) + 16;
    /// The most bytes in one answer to `/hub/module/get`.
    pub const PIECE: usize = 32 << 10;

    /// `hash` is the module's BLAKE3 hash, in hexadecimal.
    pub fn from_hash(hash: &str) -> Option<Self> {
        blake3::Hash::from_hex(hash).ok().map(Self)
    }

    /// The key of this module.
    pub fn of(wasm: &[u8]) -> Self {
        Self(blake3::hash(wasm))
    }

    /// The name under which the module is stored and asked for.
    pub fn id(&self) -> String {
        let id = blake3::derive_key("rnshook module id v1", self.0.as_bytes());
        blake3::Hash::from(id).to_string()
    }

    /// Encrypts the module; the result is the same whoever does it. `None` if `wasm` is not the
    /// module that this key is for.
    pub fn seal(&self, wasm: &[u8]) -> Option<Vec<u8>> {
        // The key encrypts only this one text, so the nonce need not change.
        let is_own = blake3::hash(wasm) == self.0;
        is_own.then(|| self.cipher().encrypt(&Default::default(), wasm).ok()).flatten()
    }

    /// The module, if that is what `sealed` holds.
    pub fn open(&self, sealed: &[u8]) -> Result<Vec<u8>, Forged> {
        let wasm = self.cipher().decrypt(&Default::default(), sealed).ok();
        wasm.filter(|wasm| blake3::hash(wasm) == self.0).ok_or(Forged)
    }

    fn cipher(&self) -> ChaCha20Poly1305 {
        let key = blake3::derive_key("rnshook module key v1", self.0.as_bytes());
        ChaCha20Poly1305::new(&key.into())
    }
}

impl fmt::Debug for ModuleKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ModuleKey({})", self.id())
    }
}
