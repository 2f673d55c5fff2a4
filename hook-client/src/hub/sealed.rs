//! Encryption to the holder of an Ed25519 key, by HPKE (RFC 9180).

use ed25519_dalek::{SigningKey, VerifyingKey};
use hpke::aead::ChaCha20Poly1305;
use hpke::kdf::HkdfSha256;
use hpke::kem::X25519HkdfSha256;
use hpke::{Deserializable, OpModeR, OpModeS, Serializable};
use rnshook_ticket::{PublicKey, SecretKey};

use super::Forged;

/// Encrypts `plain` to the key `to`. Decrypting needs the same `purpose`. This fails only for an
/// invalid key, for which nobody can have the secret.
pub(super) fn seal(to: &PublicKey, purpose: &str, plain: &[u8]) -> Result<Vec<u8>, Forged> {
    let to = VerifyingKey::from_bytes(to.as_bytes()).map_err(|_| Forged)?.to_montgomery();
    let to = Deserializable::from_bytes(to.as_bytes()).map_err(|_| Forged)?;
    let (share, secret) = hpke::single_shot_seal::<ChaCha20Poly1305, HkdfSha256, X25519HkdfSha256>(
        &OpModeS::Base,
        &to,
        purpose.as_bytes(),
        plain,
        b"",
    )
    .map_err(|_| Forged)?;
    Ok([&share.to_bytes()[..], &secret].concat())
}

pub(super) fn unseal(key: &SecretKey, purpose: &str, sealed: &[u8]) -> Result<Vec<u8>, Forged> {
    let (share, secret) = sealed.split_first_chunk::<32>().ok_or(Forged)?;
    let key = SigningKey::from_bytes(&key.to_bytes()).to_scalar_bytes();
    hpke::single_shot_open::<ChaCha20Poly1305, HkdfSha256, X25519HkdfSha256>(
        &OpModeR::Base,
        &Deserializable::from_bytes(&key).map_err(|_| Forged)?,
        &Deserializable::from_bytes(share).map_err(|_| Forged)?,
        purpose.as_bytes(),
        secret,
        b"",
    )
    .map_err(|_| Forged)
}
