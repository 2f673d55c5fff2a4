//! A group's secret, and all that is derived from it.

use std::fmt;
use std::str::FromStr;

use data_encoding::BASE32_NOPAD;
use rnshook_ticket::SecretKey;

/// What the members of a group share. It is always random and never a passphrase, since strangers
/// in the DHT could try guesses at a passphrase for as long as they liked.
#[derive(Clone)]
pub struct GroupSecret([u8; 32]);

impl GroupSecret {
    /// Makes the secret of a new group.
    pub fn generate() -> Self {
        Self(SecretKey::generate().to_bytes())
    }

    /// The secret as text. It has a checksum, since a node with a mistyped secret would otherwise
    /// just find nobody.
    pub fn reveal(&self) -> String {
        let bytes = [&self.0[..], &self.checksum()].concat();
        format!("{PREFIX}{}", BASE32_NOPAD.encode(&bytes).to_ascii_lowercase())
    }

    /// A value that only members can make. No two purposes give the same.
    pub(super) fn derive(&self, purpose: &str, parts: &[&[u8]]) -> blake3::Hash {
        let mut hasher = blake3::Hasher::new_keyed(&self.0);
        hasher.update(b"rnshook group v1 ").update(purpose.as_bytes()).update(b"\0");
        for part in parts {
            hasher.update(part);
        }
        hasher.finalize()
    }

    /// The work that `nonce` shows for a member's id, in bits.
    pub(super) fn work(&self, id: &[u8; 32], nonce: u64) -> u32 {
        let hash = self.derive("work", &[id, &nonce.to_be_bytes()]);
        u64::from_be_bytes(hash.as_bytes().as_chunks().0[0]).leading_zeros()
    }

    fn checksum(&self) -> [u8; 3] {
        self.derive("checksum", &[]).as_bytes().as_chunks().0[0]
    }
}

impl FromStr for GroupSecret {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text: String = text.split_whitespace().collect::<String>().to_ascii_lowercase();
        let body = text
            .strip_prefix(PREFIX)
            .ok_or("it is not a group's secret; `rns-ctl peer new-group` makes one")?;
        let bytes = BASE32_NOPAD.decode(body.to_ascii_uppercase().as_bytes()).unwrap_or_default();
        match bytes.split_first_chunk().map(|(secret, checksum)| (Self(*secret), checksum)) {
            Some((secret, checksum)) if secret.checksum() == checksum => Ok(secret),
            _ => Err("the group's secret is damaged or cut short; copy it again"),
        }
    }
}

impl fmt::Debug for GroupSecret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("GroupSecret(…)")
    }
}

const PREFIX: &str = "rnshook-group-";

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_reads_back_and_any_wrong_letter_is_noticed() {
        let text = GroupSecret([7; 32]).reveal();
        assert_eq!(
            format!(" {}\n", text.to_uppercase()).parse::<GroupSecret>().unwrap().0,
            [7; 32]
        );
        for place in 0..text.len() {
            let mut wrong = text.clone();
            wrong.replace_range(place..=place, if &text[place..=place] == "b" { "c" } else { "b" });
            assert!(wrong.parse::<GroupSecret>().is_err(), "{wrong}");
        }
        assert_eq!(rnshook_ticket::redact(&text), "rnshook…");
    }
}
