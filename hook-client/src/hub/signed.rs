//! Records that end in their author's signature.

use rnshook_ticket::{PublicKey, SecretKey, Signature};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::protocol::Codec;

/// A record was changed on its way, or is not from whom it claims.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("it is damaged or forged")]
#[non_exhaustive]
pub struct Forged;

/// A kind of record. No signature of one kind is good for another.
pub(super) struct Kind {
    pub(super) domain: &'static str,
    /// Whether later versions may add fields. If so the record is encoded as CBOR, and otherwise as
    /// postcard.
    pub(super) grows: bool,
}

impl Kind {
    pub(super) fn sign(&self, key: &SecretKey, record: &impl Serialize) -> Vec<u8> {
        let body = match self.grows {
            true => Codec::Binary.encode_body(record).ok(),
            false => postcard::to_stdvec(record).ok(),
        };
        let mut bytes = body.expect("plain data always encodes");
        bytes.extend(key.sign(&self.message(&bytes)).to_bytes());
        bytes
    }

    /// `author` says whose signature the record must bear.
    pub(super) fn open<T: DeserializeOwned>(
        &self,
        bytes: &[u8],
        author: impl FnOnce(&T) -> Result<PublicKey, Forged>,
    ) -> Result<T, Forged> {
        let (body, signature) = bytes.split_last_chunk().ok_or(Forged)?;
        let record = match self.grows {
            true => Codec::Binary.decode_body(body).map_err(|_| Forged)?,
            false => postcard::from_bytes(body).map_err(|_| Forged)?,
        };
        let signature = Signature::from_bytes(signature);
        author(&record)?.verify(&self.message(body), &signature).map_err(|_| Forged)?;
        Ok(record)
    }

    fn message(&self, body: &[u8]) -> Vec<u8> {
        [self.domain.as_bytes(), b"\0", body].concat()
    }
}
