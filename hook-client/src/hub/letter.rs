//! A request that waits at a hub: a signed envelope that anybody can read, and a body for the node.

use std::fmt;
use std::time::Duration;

use data_encoding::HEXLOWER;
use rnshook_ticket::{PublicKey, SecretKey, Ticket, Timestamp};
use serde::{Deserialize, Serialize};

use super::Forged;
use super::sealed::{seal, unseal};
use super::signed::Kind;
use crate::Error;
use crate::protocol::{Bytes, Codec};

/// Names a letter: the start of its envelope's hash.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LetterId([u8; 16]);

/// What is on the outside of a letter.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Envelope {
    /// The node that it is for.
    pub node: PublicKey,
    /// The key that signed it, and to which its answer is encrypted.
    pub sender: PublicKey,
    /// Orders the sender's letters. It is the time of writing, in microseconds since 1970.
    pub number: u64,
    /// The first second in which it is no longer carried out.
    pub expires: u64,
    /// The length of its body, in bytes.
    pub len: u64,
    digest: [u8; 32],
    /// A note that only the sender can read.
    memo: Vec<u8>,
}

inputs! {
    /// What a letter asks. A node refuses one with a field that it does not know.
    struct Request {
        /// The operation's path.
        operation: String,
        /// Its input, in the binary encoding.
        input: Bytes,
        /// For a confirmation: the [`mark`](super::Deadline::mark) of the change that it confirms.
        confirms: Option<u64>,
    }
}

/// A letter, as it is handed to a hub.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Letter {
    /// The record for [`Envelope::open`].
    pub envelope: Vec<u8>,
    /// The request and its ticket, encrypted to the node.
    pub body: Vec<u8>,
}

impl Letter {
    /// The longest time for which a letter waits.
    pub const MAX_LIFE: Duration = Duration::from_secs(30 * 24 * 60 * 60);
    /// The most bytes of a body: room for the largest module.
    pub const MAX_LEN: u64 = (8 << 20) + (128 << 10);

    /// Writes a letter under `ticket`, signed by its holder. `memo` is for the sender's
    /// own eyes, and is cut to 120 characters.
    pub fn write(
        (ticket, key): (&Ticket, Option<&SecretKey>),
        node: &PublicKey,
        (number, expires): (u64, Timestamp),
        request: &Request,
        memo: &str,
    ) -> Result<Self, Error> {
        let unfit = |_| Error::Protocol("nothing can be encrypted to that node's id".into());
        let sender = ticket.signer(key)?;
        let memo: String = memo.chars().take(120).collect();
        let mut envelope = Envelope {
            node: *node,
            sender: sender.public(),
            number,
            expires: expires.as_secs(),
            len: 0,
            digest: [0; 32],
            memo: seal(&sender.public(), MEMO, memo.as_bytes()).map_err(unfit)?,
        };
        let request = Codec::Binary.encode_body(request)?;
        let shown = ticket.present(node, &envelope.binding(&request), key)?;
        let plain = Codec::Binary.encode_body(&(Bytes(shown), Bytes(request)))?;
        let body = seal(node, BODY, &plain).map_err(unfit)?;
        envelope.len = body.len() as u64;
        envelope.digest = blake3::hash(&body).into();
        Ok(Self { envelope: ENVELOPE.sign(sender, &envelope), body })
    }
}

impl Envelope {
    /// Checks that its sender signed it, and that it keeps to the limits of a letter.
    pub fn open(bytes: &[u8]) -> Result<Self, Forged> {
        let envelope = ENVELOPE.open(bytes, |envelope: &Self| Ok(envelope.sender))?;
        let is_sound = bytes.len() <= 1024
            && envelope.len <= Letter::MAX_LEN
            && envelope.expires <= envelope.written().after(Letter::MAX_LIFE).as_secs();
        is_sound.then_some(envelope).ok_or(Forged)
    }

    /// The letter's id.
    pub fn id(&self) -> LetterId {
        let hash = blake3::hash(&postcard::to_stdvec(self).expect("plain data always encodes"));
        LetterId(std::array::from_fn(|index| hash.as_bytes()[index]))
    }

    /// When it was written, by its sender's clock.
    pub fn written(&self) -> Timestamp {
        Timestamp::from_secs(self.number / 1_000_000)
    }

    /// Whether `body` is the body that the sender signed this envelope for.
    pub fn holds(&self, body: &[u8]) -> bool {
        body.len() as u64 == self.len && blake3::hash(body) == self.digest
    }

    /// The sender's note.
    pub fn memo(&self, sender: &SecretKey) -> Option<String> {
        String::from_utf8(unseal(sender, MEMO, &self.memo).ok()?).ok()
    }

    /// Decrypts a body. Returns the ticket as it is shown, the binding that its proof must be over,
    /// and the [`Request`], still encoded.
    pub fn read(&self, node: &SecretKey, body: &[u8]) -> Result<(Bytes, [u8; 32], Bytes), Forged> {
        if !self.holds(body) || self.node != node.public() {
            return Err(Forged);
        }
        let plain = unseal(node, BODY, body)?;
        let (shown, request): (Bytes, Bytes) =
            Codec::Binary.decode_body(&plain).map_err(|_| Forged)?;
        Ok((shown, self.binding(&request), request))
    }

    /// The value that the ticket's proof signs. It ties the ticket to this request, sender, number
    /// and expiry.
    fn binding(&self, request: &[u8]) -> [u8; 32] {
        blake3::Hasher::new_derive_key(BINDING)
            .update(self.sender.as_bytes())
            .update(&self.number.to_be_bytes())
            .update(&self.expires.to_be_bytes())
            .update(request)
            .finalize()
            .into()
    }
}

/// In hexadecimal.
impl fmt::Display for LetterId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&HEXLOWER.encode(&self.0))
    }
}

const ENVELOPE: Kind = Kind { domain: "rnshook envelope v1", grows: false };
const BODY: &str = "rnshook letter v1";
const MEMO: &str = "rnshook memo v1";
const BINDING: &str = "rnshook letter binding v1";
