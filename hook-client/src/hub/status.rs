//! What a node says of itself to a hub.

use rnshook_ticket::{PublicKey, SecretKey};

use super::signed::Kind;
use super::{Forged, Membership};

outputs! {
    /// A node's word on itself.
    struct Status {
        /// The key of the offer under which it says this.
        offer: String,
        /// A later status has a higher number: the node's time, in microseconds since 1970.
        sequence: u64,
        /// Its version.
        version: String,
        /// How it can be reached, as routes in text form.
        routes: Vec<String>,
        /// The paths of its operations.
        operations: Vec<String>,
        /// What is wrong with it.
        troubles: Vec<Trouble>,
    }

    /// Something that should run and does not.
    struct Trouble {
        /// `hook`, `interface` or `node`.
        kind: String,
        /// Its name.
        name: String,
        /// A word or two, such as `faulted` or `down`.
        state: String,
    }
}

impl Status {
    /// The size of the largest signed status, in bytes.
    pub const MAX_LEN: usize = 16 << 10;

    /// Signs the status. [`Self::open`] reads the result.
    pub fn sign(&self, node: &SecretKey) -> Vec<u8> {
        STATUS.sign(node, self)
    }

    /// Checks that the member signed the status. The status names the member's offer, so this also
    /// shows that the node accepts its name.
    pub fn open(bytes: &[u8], member: &Membership) -> Result<Self, Forged> {
        let author = |status: &Self| -> Result<PublicKey, Forged> {
            (status.offer == member.offer.key.to_string()).then_some(member.node).ok_or(Forged)
        };
        if bytes.len() > Self::MAX_LEN { Err(Forged) } else { STATUS.open(bytes, author) }
    }
}

const STATUS: Kind = Kind { domain: "rnshook status v1", grows: true };
