//! How a name is bound to a node's key, in a way that the hub cannot influence.
//!
//! An admin signs an offer of the name to whoever has a new secret key. The invitation carries that
//! secret to the node, which uses it to sign the node's own public key.

use std::fmt;
use std::str::FromStr;

use data_encoding::BASE32_NOPAD;
use rnshook_ticket::{HubAddress, PublicKey, SecretKey, Timestamp};
use serde::{Deserialize, Serialize};

use super::Forged;
use super::signed::Kind;

/// The one string with which a node joins a hub. It holds a secret, so there is no `Display`.
#[derive(Clone)]
pub struct Invitation {
    offer: Offer,
    signed_offer: Vec<u8>,
    hub: HubAddress,
    secret: SecretKey,
}

/// The public part of an invitation, which its admin has signed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Offer {
    /// The hub's key.
    pub hub: PublicKey,
    /// The admin's key.
    pub admin: PublicKey,
    /// The name that the node gets.
    pub name: String,
    /// Of two offers of one name, the one with the higher number counts.
    pub serial: u64,
    /// The time by which the node must have joined, in seconds since 1970.
    pub expires: u64,
    /// The public half of the invitation's secret.
    pub key: PublicKey,
}

/// An offer, and the node that took it up.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Membership {
    /// The offer.
    pub offer: Offer,
    /// The node's key.
    pub node: PublicKey,
}

/// Why text is not an invitation. No message repeats any of the text.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvitationError {
    /// It has the wrong prefix.
    #[error("an invitation starts with `{PREFIX}`; `rns-ctl hub invite NAME` makes one")]
    NotAnInvitation,
    /// It is cut short, or was changed.
    #[error("the invitation is damaged or cut short; copy all of it again")]
    Damaged,
    /// It has a format that this version does not know.
    #[error("the invitation is damaged, or needs a newer rnshook")]
    Version,
}

impl Invitation {
    /// Makes one. The hub must be shown [`Self::signed_offer`] before it admits the node.
    pub fn issue(
        admin: &SecretKey,
        hub: &HubAddress,
        name: &str,
        serial: u64,
        expires: Timestamp,
    ) -> Self {
        let secret = SecretKey::generate();
        let offer = Offer {
            hub: hub.id(),
            admin: admin.public(),
            name: name.into(),
            serial,
            expires: expires.as_secs(),
            key: secret.public(),
        };
        Self { signed_offer: OFFER.sign(admin, &offer), offer, hub: hub.clone(), secret }
    }

    /// The invitation as text, secret and all.
    pub fn reveal(&self) -> String {
        let parts = (VERSION, &self.signed_offer, self.hub.url().as_str(), self.secret.to_bytes());
        let bytes = postcard::to_stdvec(&parts).expect("plain data always encodes");
        format!("{PREFIX}{}", BASE32_NOPAD.encode(&bytes).to_ascii_lowercase())
    }

    /// The hub to join.
    pub fn hub(&self) -> &HubAddress {
        &self.hub
    }

    /// What it offers.
    pub fn offer(&self) -> &Offer {
        &self.offer
    }

    /// The offer with its admin's signature, as [`Offer::open`] reads it.
    pub fn signed_offer(&self) -> &[u8] {
        &self.signed_offer
    }

    /// Binds the name to `node`. The result is for [`Membership::open`].
    pub fn accept(&self, node: &PublicKey) -> Vec<u8> {
        MEMBERSHIP.sign(&self.secret, &(&self.signed_offer, node))
    }
}

/// Reads an invitation as people paste it: in either case, among quotes, spaces and line breaks.
impl FromStr for Invitation {
    type Err = InvitationError;

    fn from_str(text: &str) -> Result<Self, InvitationError> {
        let is_part = |character: &char| character.is_ascii_alphanumeric() || *character == '-';
        let text = text.chars().filter(is_part).take(4096).collect::<String>().to_ascii_uppercase();
        let body = text.strip_prefix(&PREFIX.to_ascii_uppercase());
        let bytes = BASE32_NOPAD.decode(body.ok_or(InvitationError::NotAnInvitation)?.as_bytes());
        match bytes.map_err(|_| InvitationError::Damaged)?.split_first() {
            Some((&VERSION, body)) => Self::read(body).ok_or(InvitationError::Damaged),
            Some(_) => Err(InvitationError::Version),
            None => Err(InvitationError::Damaged),
        }
    }
}

impl Invitation {
    fn read(body: &[u8]) -> Option<Self> {
        let ((signed_offer, url, secret), rest): ((Vec<u8>, &str, [u8; 32]), _) =
            postcard::take_from_bytes(body).ok()?;
        let offer = Offer::open(&signed_offer).ok()?;
        let hub = HubAddress::new(offer.hub, url)?;
        let secret = SecretKey::from_bytes(&secret);
        let is_whole = rest.is_empty() && secret.public() == offer.key;
        is_whole.then_some(Self { offer, signed_offer, hub, secret })
    }
}

impl fmt::Debug for Invitation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Invitation({} at {})", self.offer.name, self.hub)
    }
}

impl Offer {
    /// Checks that the admin named in the offer signed it. The caller must decide whether it trusts
    /// that admin.
    pub fn open(bytes: &[u8]) -> Result<Self, Forged> {
        let offer = OFFER.open(bytes, |offer: &Self| Ok(offer.admin))?;
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte);
        let is_name = (1..=64).contains(&offer.name.len()) && offer.name.bytes().all(is_plain);
        is_name.then_some(offer).ok_or(Forged)
    }
}

impl Membership {
    /// Checks the offer, and that the holder of its invitation named this node.
    pub fn open(bytes: &[u8]) -> Result<Self, Forged> {
        let mut offer = None;
        let (_, node) = MEMBERSHIP.open(bytes, |(signed_offer, _): &(Vec<u8>, PublicKey)| {
            Ok(offer.insert(Offer::open(signed_offer)?).key)
        })?;
        Ok(Self { offer: offer.ok_or(Forged)?, node })
    }
}

const PREFIX: &str = "rnshook-invite-";
const VERSION: u8 = 1;
const OFFER: Kind = Kind { domain: "rnshook offer v1", grows: false };
const MEMBERSHIP: Kind = Kind { domain: "rnshook membership v1", grows: false };
